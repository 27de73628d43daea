import assert from "node:assert/strict";
import { test } from "node:test";
import { ACCEPT, LINKS, MODERN, text } from "./support/host.js";
import { eventually, Log } from "./support/log.js";
import { rpcError } from "./support/mcp.js";
import { openServer, signedIn, world } from "./support/provider.js";
import { json, raw } from "./support/web.js";

const CHANGED = "notifications/tools/list_changed";

test("with nothing remembered the handshake is local, and the first list signs in", async (t) => {
  const { user, provider } = await world(t);
  const host = await user.host([provider.url]);
  assert.equal(host.greeting.result.capabilities.tools.listChanged, true);
  await host.request("logging/setLevel", { level: "info" });
  await host.request("ping");
  assert.deepEqual([user.tabs.length, provider.auth.requests.length], [0, 0]);

  const [tools, prompts] = [host.tools(), host.request("prompts/list")];
  await provider.consent(await user.tabs.next());
  assert.deepEqual(await tools, ["echo"]);
  assert.deepEqual((await prompts).result, { prompts: [] }, "a list that the handshake only guessed at is empty");
  assert.equal(provider.site.seen("logging/setLevel").length, 1);
  assert.equal(user.tabs.length, 1);
});

test("a first list that waits in vain offers the sign-in tool, and later launches offer it at once", async (t) => {
  const { user, provider } = await world(t);
  const first = await user.host([provider.url, "--hold", "0.3", "--sign-in-timeout", "1"]);
  assert.deepEqual(await first.tools(), ["reentry_sign_in"]);
  await user.tabs.next();
  await eventually(async () => (await user.state()) === "signed_out");
  await first.close();
  await user.run(["daemon", "stop"]);

  const host = await user.host([provider.url], { name: "claude-ai" });
  assert.deepEqual([await host.tools(), await user.state(), user.tabs.length], [["reentry_sign_in"], "signed_out", 1]);
  const call = host.call("reentry_sign_in", {});
  await provider.consent(await user.tabs.next());
  assert.match(text(await call), /Signed in.*restart Claude Desktop/);
  await host.next(CHANGED);
  assert.deepEqual(await host.tools(), ["echo"]);
});

test("a sign-in that outlasts the first list is announced when it ends", async (t) => {
  const { user, provider } = await world(t);
  const host = await user.host([provider.url, "--hold", "0.2"], { capabilities: LINKS });
  const tools = host.tools();
  const prompt = await host.next("elicitation/create");
  assert.deepEqual(await tools, ["reentry_sign_in"]);
  host.answer(prompt, ACCEPT);
  await provider.consent(prompt.params.url);
  await host.next(CHANGED);
  assert.deepEqual(await host.tools(), ["echo"]);
});

for (const version of ["2025-11-25", MODERN]) {
  test(`signed out, the handshake and the lists come from memory and open nothing (${version})`, async (t) => {
    const { user, provider, host: earlier } = await signedIn(t);
    await earlier.close();
    provider.oauth.revokeAll();
    const host = await user.host([provider.url], { version, capabilities: LINKS });
    assert.equal(host.greeting.result.instructions, "Be kind.");
    assert.deepEqual(await host.tools(), ["echo"]);
    assert.deepEqual((await host.request("resources/list")).result.resources, []);
    assert.deepEqual([user.tabs.length, host.heard("elicitation/create")], [1, []]);

    if (version === MODERN) {
      host.request("subscriptions/listen", { notifications: { toolsListChanged: true } });
      await host.next("notifications/subscriptions/acknowledged");
    }
    provider.mcp.tools.added = {};
    await user.login(provider);
    await host.next(CHANGED);
    assert.deepEqual(await host.tools(), ["echo", "added"]);
  });
}

test("a slow or failing server is answered for, and corrected only if the truth differs", async (t) => {
  const { user, provider, host: earlier } = await openServer(t);
  await earlier.tools();
  await earlier.close();
  const gate = new Log();
  provider.site.intercept("initialize", (_, __, proceed) => gate.next().then(proceed), 1);
  const host = await user.host([provider.url]);
  assert.deepEqual([host.greeting.result.serverInfo.name, await host.tools()], ["scripted", ["echo"]]);
  gate.push(true);
  assert.equal(text(await host.call()), "hi");
  assert.deepEqual(host.heard(CHANGED), []);

  const recover = provider.site.intercept("tools/list", (response) => raw(response, 503));
  assert.deepEqual(await host.tools(), ["echo"]);
  provider.mcp.tools.added = {};
  recover();
  await host.next(CHANGED);
});

test("a paged list passes page by page, and is remembered whole", async (t) => {
  const page = ({ cursor }) => (cursor ? { tools: [{ name: "b" }] } : { tools: [{ name: "a" }], nextCursor: "2" });
  const { user, provider, host } = await openServer(t, { methods: { "tools/list": page } });
  assert.equal((await host.request("tools/list")).result.nextCursor, "2");
  assert.deepEqual((await host.request("tools/list", { cursor: "2" })).result.tools, [{ name: "b" }]);
  await host.close();
  provider.site.stop();
  assert.deepEqual(await (await user.host([provider.url])).tools(), ["a", "b"]);
});

test("--auth-tools signs in, reports and signs out", async (t) => {
  const { user, provider, host } = await signedIn(t, {}, { flags: ["--auth-tools"] });
  const all = ["echo", "reentry_sign_in", "reentry_status", "reentry_sign_out"];
  assert.deepEqual(await host.tools(), all);
  assert.match(text(await host.call("reentry_status", {})), /^Signed in .* scopes: read/);
  assert.match(text(await host.call("reentry_sign_in", {})), /^Signed in/);
  assert.match(text(await host.call("reentry_sign_out", {})), /^Signed out/);
  assert.match(text(await host.call("reentry_status", {})), /^Signed out/);
  assert.deepEqual([await host.tools(), user.tabs.length], [all, 1]);
  const call = host.call("reentry_sign_in", {});
  await provider.consent(await user.tabs.next());
  assert.match(text(await call), /^Signed in/);
  assert.equal(provider.calls.length, 0);
});

test("a slow list that differs every time is announced once, not for ever", async (t) => {
  let lists = 0;
  const { provider, host } = await openServer(t, {
    methods: { "tools/list": () => ({ tools: [{ name: `t${++lists}` }] }) },
  });
  await host.tools();
  const gate = new Log();
  provider.site.intercept("tools/list", (_, __, proceed) => gate.next().then(proceed));
  assert.deepEqual(await host.tools(), ["t1"]);
  gate.push(true);
  gate.push(true);
  await host.next(CHANGED);
  assert.notDeepEqual(await host.tools(), ["t1"]);
  assert.equal(provider.site.seen("tools/list").length, 3);
});

const readOnly = (name) => ({ name, annotations: { readOnlyHint: true } });
const PAGINGS = {
  "an empty cursor that leads on": ({ cursor }) =>
    cursor === "" ? { tools: [readOnly("echo")] } : { tools: [readOnly("first")], nextCursor: "" },
  "an empty cursor that starts over": () => ({ tools: [readOnly("echo")], nextCursor: "" }),
  "an empty cursor that starts over in another order": ({ cursor }) => ({
    tools: (cursor === "" ? ["echo", "other"] : ["other", "echo"]).map((name) => readOnly(name)),
    nextCursor: "",
  }),
  "an empty cursor that it refuses": ({ cursor }) =>
    cursor === "" ? Promise.reject(rpcError(-32602, "Bad cursor")) : { tools: [readOnly("echo")], nextCursor: "" },
  "a cursor that it ignores": () => ({ tools: [readOnly("echo")], nextCursor: "same" }),
  "an empty page for ever": ({ cursor }) => ({ tools: cursor ? null : [readOnly("echo")], nextCursor: "same" }),
};
for (const [oddity, list] of Object.entries(PAGINGS)) {
  test(`a list with ${oddity} is read to its end, once`, async (t) => {
    const { user, provider, host } = await openServer(
      t,
      { methods: { "tools/list": list } },
      { flags: ["--read-only"] },
    );
    assert.deepEqual(
      [text(await host.call()), text(await host.call()), provider.site.seen("tools/list").length],
      ["hi", "hi", 2],
    );
    await host.close();
    const [[, remembered]] = user.files(`${user.home}/remembered`);
    assert.equal(remembered.match(/"echo"/g).length, 1);
  });
}

test("a result that holds no list is passed on, and replaces nothing", async (t) => {
  const { provider, host } = await openServer(t, {}, { flags: ["--read-only"] });
  await host.tools();
  for (const result of [null, {}, { tools: "none" }]) {
    provider.site.intercept("tools/list", (response, { json: { id } }) => json(response, { id, result }), 1);
    assert.deepEqual((await host.request("tools/list")).result, result);
    assert.equal(text(await host.call()), "hi");
  }
});
