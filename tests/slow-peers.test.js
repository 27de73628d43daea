// Whoever is slow, or does not read at all, holds up nobody else and costs no memory.
import assert from "node:assert/strict";
import { once } from "node:events";
import fs from "node:fs";
import http from "node:http";
import net from "node:net";
import { test } from "node:test";
import { META, MODERN, text } from "./support/host.js";
import { eventually, gate, standstill } from "./support/log.js";
import { said } from "./support/mcp.js";
import { world } from "./support/provider.js";
import { binary } from "./support/sandbox.js";
import { connectToDaemon } from "./support/socket.js";
import { raw } from "./support/web.js";

const MESSAGES = 1500;

/** A tool that logs 100 MB as fast as it is read: on its own stream or, with `shared`, on the server's shared one. */
function chatterbox() {
  const tool = { annotations: { readOnlyHint: true } };
  let sent = 0;
  tool.run = async ({ shared }, { notify, response, server }) => {
    const stream = shared ? (await eventually(() => server.streams.items.at(-1))).response : response;
    for (; sent < MESSAGES; sent++) {
      const params = { level: "error", data: String(sent).padEnd(65_536) };
      shared ? server.broadcast("notifications/message", params) : notify("notifications/message", params);
      if (stream.writableNeedDrain) await once(stream, "drain");
    }
    return said("done");
  };
  const stalls = async () => assert.ok((await standstill(() => sent)) < MESSAGES / 2);
  return { tool, stalls, finishes: () => eventually(() => sent === MESSAGES) };
}

for (const [dialect, shared] of [
  ["legacy", false],
  ["legacy", true],
  ["sse", true],
  ["modern", false],
]) {
  test(`a host that stops reading slows the server, and then gets all in order (${dialect}, shared: ${shared})`, async (t) => {
    const { tool, stalls } = chatterbox();
    const { user, provider } = await world(t, { open: true, dialect, tools: { chat: tool } });
    user.cap({ megabytes: 50, seconds: 60 });
    const host = await user.host([provider.url]);
    host.process.child.stdout.pause();
    const call = host.call("chat", { shared });
    await stalls();
    const cancelled = host.call();
    host.notify("notifications/cancelled", { requestId: cancelled.id });
    host.process.child.stdout.resume();
    assert.equal(text(await call), "done");
    await eventually(() => host.heard("notifications/message").length === MESSAGES);
    assert.ok(host.heard("notifications/message").every(({ params }, index) => Number(params.data) === index));
    assert.equal(provider.calls.length, 1);
  });
}

test("a host that has stopped reading is still heard to leave, after a bad line too", async (t) => {
  const { tool, stalls } = chatterbox();
  const { user, provider } = await world(t, { open: true, tools: { chat: tool } });
  const host = await user.host([provider.url]);
  const { child } = host.process;
  // Its last line will be torn.
  child.stdout.removeAllListeners("data").removeAllListeners("end").pause();
  host.call("chat", {});
  await stalls();
  child.stdin.end("rubbish\n");
  await eventually(() => child.exitCode === 0);
});

test("a host that sends rubbish and reads nothing is no longer read", async (t) => {
  const { user, provider } = await world(t, { open: true });
  user.cap({ megabytes: 50 });
  const host = await user.host([provider.url]);
  const { stdin, stdout } = host.process.child;
  stdout.pause();
  let [sent, isOver] = [0, false];
  const sending = (async () => {
    for (; !isOver; sent += 1000) if (!stdin.write("rubbish\n".repeat(1000))) await once(stdin, "drain");
  })();
  await standstill(() => sent);
  isOver = true;
  stdout.resume();
  await sending;
  assert.equal(text(await host.call()), "hi");
  assert.equal(host.messages.filter(({ id }) => id === null).length, sent);
});

test("a host that never reads standard error loses only log lines", async (t) => {
  const { user, provider } = await world(t, { open: true });
  const host = await user.host([provider.url, "--debug"]);
  host.process.child.stderr.pause();
  provider.site.intercept("tools/call", (response) => raw(response, 500, "trouble ".repeat(30)), 1500);
  for (let count = 0; count < 1500; count++) await host.call();
  assert.equal(text(await host.call()), "hi");
});

/** Gives a function that makes a 2026 call on the HTTP endpoint, and returns its response unread. */
async function endpointOf(t, options) {
  const { user, provider } = await world(t, { open: true, ...options });
  user.cap({ megabytes: 60, seconds: 60 });
  const { url, headers } = JSON.parse((await user.run(["endpoint", provider.url, "--json"])).stdout);
  const _meta = { [`${META}protocolVersion`]: MODERN, [`${META}clientCapabilities`]: {}, [`${META}logLevel`]: "info" };
  return async (name, args = { text: "hi" }) => {
    const own = { "mcp-protocol-version": MODERN, "mcp-method": "tools/call", "mcp-name": name };
    const request = http.request(url, { method: "POST", headers: { ...headers, ...own } });
    request.end(JSON.stringify({ id: 1, method: "tools/call", params: { name, arguments: args, _meta } }));
    return (await once(request, "response"))[0];
  };
}

const read = async (response) => Buffer.concat(await response.toArray()).toString();

test("on the endpoint, a response that is not read holds up no other", async (t) => {
  const { tool, stalls } = chatterbox();
  const call = await endpointOf(t, { dialect: "modern", tools: { chat: tool } });
  const unread = await call("chat");
  await stalls();
  assert.match(await read(await call("echo")), /"text":"hi"/);
  assert.equal((await read(unread)).match(/^data: /gm).length, MESSAGES + 1);
});

test("an unread response holds up no shared stream: it loses logs from there, and keeps its answer", async (t) => {
  const { tool, finishes } = chatterbox();
  const call = await endpointOf(t, { tools: { chat: tool } });
  const unread = await call("chat", { shared: true });
  await finishes();
  const events = (await read(unread)).match(/^data: .*/gm);
  assert.ok(events.length > 1 && events.length < MESSAGES / 2, `${events.length} events`);
  assert.match(events.at(-1), /"text":"done"/);
});

test("a watcher that stops reading is sent only the newest status", async (t) => {
  const { user, provider } = await world(t);
  const servers = (count) =>
    Array.from({ length: count }, (_, index) => `[servers.s${index}]\nurl = "${provider.url}/${index}"\n`);
  user.config(servers(30).join(""));
  await user.status();
  const [watcher, editor] = [await connectToDaemon(t, user), await connectToDaemon(t, user)];
  await watcher.ask({ watch: { desktop: false } });
  watcher.socket.pause();
  for (let count = 0; count < 200; count++) await editor.ask({ config_changed: {} });
  user.config(servers(1).join(""));
  await editor.ask({ config_changed: {} });
  watcher.socket.resume();
  await watcher.heard.next(({ event }) => event?.status.logins.length === 1);
  assert.ok(watcher.heard.length < 100, `${watcher.heard.length} messages`);
});

const IDLERS = {
  "say nothing": () => "",
  "never finish their headers": () => "GET /oauth/callback HTTP/1.1\r\nhost: x",
  "never finish their body": () => "POST /oauth/callback HTTP/1.1\r\nhost: x\r\ncontent-length: 9\r\n\r\na",
  "never read their answers": () => "GET / HTTP/1.1\r\nhost: x\r\n\r\n".repeat(20),
};

/** Opens more connections than the daemon may have files. */
async function besiege(t, port, words) {
  for (let count = 0; count < 700; count++) {
    const socket = net.connect(port, "127.0.0.1").on("error", () => {});
    t.after(() => socket.destroy());
    await once(socket, "connect");
    socket.write(words);
  }
}

for (const [how, words] of Object.entries(IDLERS)) {
  test(`connections that ${how} starve neither the redirect listener nor the endpoint`, async (t) => {
    const { user, provider } = await world(t);
    user.cap({ megabytes: 100, files: 600 });
    const { url, headers } = JSON.parse((await user.run(["endpoint", provider.url, "--json"])).stdout);
    const call = (await user.host([provider.url])).call();
    const callback = await provider.callbackFor(await user.tabs.next());
    await besiege(t, new URL(url).port, words());
    await besiege(t, callback.port, words());

    // The browser's own connection has to outlast a second siege, while the provider is slow.
    const redeemed = gate();
    provider.auth.intercept("/token", (_response, _request, proceed) => redeemed.then(proceed));
    const page = fetch(callback);
    await provider.auth.next("/token");
    await besiege(t, callback.port, words());
    redeemed.open();
    assert.deepEqual([(await page).status, text(await call)], [200, "hi"]);
    const greeting = await fetch(url, { method: "POST", headers, body: '{"id":1,"method":"initialize"}' });
    assert.equal(greeting.status, 200);
  });
}

test("files and a shell's pipes work as standard streams, and are handed on as they were", async (t) => {
  const { user, provider } = await world(t, { open: true });
  const input = user.write(
    "input",
    '{"id":1,"method":"tools/call","params":{"name":"echo","arguments":{"text":"hi"}}}',
  );
  const shell = (script) => user.run(["-c", script, binary, provider.url, input], { program: "sh" });
  await shell('"$0" "$1" < "$2" > output');
  assert.match(fs.readFileSync(`${user.dir}/output`, "utf8"), /"text":"hi"/);
  const { stdout } = await shell('cat "$2" | { "$0" "$1"; grep -h flags /proc/self/fdinfo/[01]; } | cat');
  const blocks = stdout
    .match(/^flags:.*/gm)
    .map((line) => !(Number.parseInt(line.slice(6), 8) & fs.constants.O_NONBLOCK));
  assert.deepEqual([/"text":"hi"/.test(stdout), blocks], [true, [true, true]]);
});
