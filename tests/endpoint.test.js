import assert from "node:assert/strict";
import { once } from "node:events";
import fs from "node:fs";
import http from "node:http";
import net from "node:net";
import { test } from "node:test";
import { Client, StreamableHTTPClientTransport } from "@modelcontextprotocol/client";
import { startFixture } from "./support/fixture.js";
import { LINKS, META, MODERN, text } from "./support/host.js";
import { eventually } from "./support/log.js";
import { world } from "./support/provider.js";

const INITIALIZE = {
  jsonrpc: "2.0",
  id: 1,
  method: "initialize",
  params: { protocolVersion: "2025-11-25", capabilities: {}, clientInfo: { name: "h" } },
};

async function served(t, options, flags = []) {
  const { user, provider } = await world(t, options);
  const endpoint = async (...more) =>
    JSON.parse((await user.run(["endpoint", provider.url, "--json", ...more])).stdout);
  return { user, provider, endpoint, opened: await endpoint(...flags) };
}

/** Through `http`, because `fetch` will not send a foreign Host. */
async function send({ url, headers }, body = INITIALIZE, more = {}, { method = "POST", signal } = {}) {
  const all = Object.entries({ "content-type": "application/json", ...headers, ...more }).filter(
    ([, value]) => value !== undefined,
  );
  const request = http
    .request(url, { method, headers: Object.fromEntries(all), signal, agent: false })
    .end(method === "POST" ? JSON.stringify(body) : undefined);
  const [response] = await once(request, "response");
  const content = Buffer.concat(await response.toArray()).toString();
  return {
    status: response.statusCode,
    session: response.headers["mcp-session-id"],
    reply: JSON.parse(content.match(/\{.*\}(?=\s*$)/)?.[0] ?? "null"),
  };
}

function modernCall(name) {
  const _meta = { [`${META}protocolVersion`]: MODERN, [`${META}clientCapabilities`]: {} };
  const body = { jsonrpc: "2.0", id: 1, method: "tools/call", params: { name, arguments: { text: "hi" }, _meta } };
  return [body, { "mcp-protocol-version": MODERN, "mcp-method": "tools/call", "mcp-name": name }];
}

for (const mode of ["legacy", { pin: MODERN }]) {
  test(`the official client's call survives a dead login over HTTP (${mode.pin ?? mode}), and the key stays here`, async (t) => {
    const { user, provider, opened } = await served(t);
    await user.login(provider);
    const client = new Client(
      { name: "http-host", version: "1" },
      { capabilities: LINKS, versionNegotiation: { mode } },
    );
    const prompts = [];
    client.setRequestHandler("elicitation/create", ({ params }) => {
      prompts.push(provider.consent(params.url));
      return { action: "accept" };
    });
    await client.connect(
      new StreamableHTTPClientTransport(new URL(opened.url), { requestInit: { headers: opened.headers } }),
    );
    t.after(() => client.close());
    assert.equal((await client.listTools()).tools[0].name, "echo");
    provider.oauth.revokeAll();
    assert.equal((await client.callTool({ name: "echo", arguments: { text: "hi" } })).content[0].text, "hi");
    assert.equal(prompts.length, 1);

    const key = opened.headers.Authorization.slice(7);
    assert.ok(
      provider.site.requests.items.every(({ headers, body }) => !JSON.stringify([headers, body]).includes(key)),
    );
    assert.ok(user.files().every(([, content]) => !content.includes(key)));
  });
}

test("a wrong key, a foreign Origin or a foreign Host is refused, and only loopback is served", async (t) => {
  const { provider, opened } = await served(t, { open: true });
  const { port } = new URL(opened.url);
  for (const [headers, status] of [
    [{ Authorization: undefined }, 401],
    [{ Authorization: "Bearer " }, 401],
    [{ Authorization: opened.headers.Authorization.slice(0, -1) }, 401],
    [{ Authorization: `${opened.headers.Authorization}0` }, 401],
    [{ origin: "https://evil.example.test" }, 403],
    [{ origin: "null" }, 403],
    [{ origin: "http://localhost:1" }, 403],
    [{ host: `evil.example.test:${port}` }, 403],
  ]) {
    assert.equal((await send(opened, INITIALIZE, headers)).status, status, JSON.stringify(headers));
  }
  assert.equal(provider.site.requests.length, 0);
  await assert.rejects(once(net.connect(port, "127.0.0.2"), "connect"));
  assert.equal(
    (await send(opened, INITIALIZE, { host: `localhost:${port}`, origin: `http://localhost:${port}` })).status,
    200,
  );
});

test("address, key and limits survive a restart; --rotate and --off retire the key", async (t) => {
  const { user, endpoint, opened } = await served(t, { open: true, tools: { wipe: {} } }, ["--read-only"]);
  await user.killDaemon();
  assert.deepEqual(await endpoint(), opened);
  assert.match(text((await send(opened, ...modernCall("wipe"))).reply), /--read-only/);

  const rotated = await endpoint("--rotate");
  assert.deepEqual([rotated.url, (await send(opened)).status, (await send(rotated)).status], [opened.url, 401, 200]);
  assert.match(text((await send(rotated, ...modernCall("wipe"))).reply), /--read-only/);
  await endpoint("--off");
  await assert.rejects(send(rotated));
  assert.notDeepEqual((await endpoint()).headers, rotated.headers);
});

test("a port that is found taken is reported, and its key retired", async (t) => {
  const { user, provider, opened } = await served(t, { open: true }, ["--ignore-tool", "echo"]);
  await user.run(["daemon", "stop"]);
  const squatter = net.createServer().listen(new URL(opened.url).port, "127.0.0.1");
  await once(squatter, "listening");
  await eventually(async () => /took port .* key was retired/.test((await user.run(["status"])).stderr));
  squatter.close();
  await user.run(["daemon", "stop"]);
  const { stdout, stderr } = await user.run(["endpoint", provider.url, "--json"]);
  assert.match(stderr, /key was retired/);
  assert.equal((await send({ ...JSON.parse(stdout), headers: opened.headers })).status, 401);
  assert.match(text((await send(JSON.parse(stdout), ...modernCall("echo"))).reply), /--ignore-tool/);
});

test("sessions are checked, can be ended, and are bounded in number", async (t) => {
  const { opened } = await served(t, { open: true });
  const ping = async (session) =>
    (await send(opened, { jsonrpc: "2.0", id: 2, method: "ping" }, { "mcp-session-id": session })).status;
  const sessions = [];
  for (let count = 0; count < 65; count++) sessions.push((await send(opened)).session);
  assert.deepEqual(
    [await ping(undefined), await ping("unknown"), await ping(sessions[0]), await ping(sessions[1])],
    [400, 404, 404, 200],
  );
  assert.equal((await send(opened, null, { "mcp-session-id": sessions[1] }, { method: "DELETE" })).status, 200);
  assert.equal(await ping(sessions[1]), 404);
});

test("a modern request's headers must agree with its body, and closing its stream cancels it", async (t) => {
  const { user, provider, opened } = await served(t);
  const [body, headers] = modernCall("echo");
  for (const wrong of [
    { "mcp-name": "other" },
    { "mcp-method": undefined },
    { "mcp-protocol-version": "2025-11-25" },
    { "mcp-name": "=?base64?!?=" },
  ]) {
    const { status, reply } = await send(opened, body, { ...headers, ...wrong });
    assert.deepEqual([status, reply.error.code], [400, -32020]);
  }
  const withLinks = (more) => ({
    ...body,
    params: { ...body.params, ...more, _meta: { ...body.params._meta, [`${META}clientCapabilities`]: LINKS } },
  });
  const { requestState, inputRequests } = (await send(opened, withLinks(), headers)).reply.result;
  const [
    [
      key,
      {
        params: { url: tab },
      },
    ],
  ] = Object.entries(inputRequests);
  const retry = JSON.stringify(withLinks({ requestState, inputResponses: { [key]: { action: "accept" } } }));
  const abort = new AbortController();
  const held = (
    await fetch(opened.url, {
      method: "POST",
      headers: { ...opened.headers, ...headers },
      body: retry,
      signal: abort.signal,
    })
  ).text();
  abort.abort();
  await assert.rejects(held);
  await eventually(async () => (await user.run(["audit", "--json"])).stdout.includes("cancelled"));
  await provider.consent(tab);
  assert.deepEqual([text((await send(opened, body, headers)).reply), provider.calls.length], ["hi", 1]);
});

test("endpoint offers to start the daemon at login, and does so when told", async (t) => {
  const { user, provider } = await world(t);
  assert.match((await user.run(["endpoint", provider.url])).stderr, /--start-at-login/);
  await user.run(["endpoint", provider.url, "--start-at-login"]);
  const [entry] = fs
    .readdirSync(`${user.dir}/.config/autostart`)
    .map((name) => `${user.dir}/.config/autostart/${name}`);
  await user.run(["daemon", "stop"]);
  startFixture(user, "gio", ["launch", entry]);
  await eventually(() => user.daemon());
});
