import assert from "node:assert/strict";
import { test } from "node:test";
import { FORMS, Host, text } from "./support/host.js";
import { Log } from "./support/log.js";
import { event, openStream, said } from "./support/mcp.js";
import { openServer, world } from "./support/provider.js";
import { json, raw } from "./support/web.js";

test("unknown methods, unknown fields and long numbers pass both ways to the byte", async (t) => {
  const { provider, host } = await openServer(t);
  const payload = '{"big":18446744073709551615,"odd":-9007199254740993,"fine":0.10000000000000000001,"s":"\\ud800 é"}';
  provider.site.intercept("x/custom", (response, { json: { id } }) =>
    raw(response, 200, `{\n  "jsonrpc": "2.0",\r\n  "id": ${id},\n  "result": ${payload},\n  "extra": [1]\n}`, {
      "content-type": "application/json",
    }),
  );
  host.write(`{"jsonrpc":"2.0","id":9223372036854775807,"method":"x/custom","params":${payload},"trace":true}`);
  await host.messages.next((message) => message.extra);
  assert.equal(
    host.process.lines.items.at(-1),
    `{"jsonrpc":"2.0","id":9223372036854775807,"result":${payload},"extra":[1]}`,
  );
  assert.ok(provider.site.seen("x/custom")[0].body.endsWith(`"params":${payload},"trace":true}`));

  host.notify("notifications/x", { a: 1 });
  assert.deepEqual((await provider.site.next("notifications/x")).json.params, { a: 1 });
  await provider.mcp.streams.next();
  provider.mcp.broadcast("notifications/y", { b: 2 });
  assert.deepEqual((await host.next("notifications/y")).params, { b: 2 });
});

test("a slow call holds up no other, and a large result arrives whole", async (t) => {
  const gate = new Log();
  const large = "é".repeat(3_000_000);
  const tools = { slow: { run: () => gate.next().then(() => said(large)) } };
  const { host } = await openServer(t, { tools, stream: true });
  const slow = host.call("slow");
  const quick = await Promise.all(Array.from({ length: 50 }, (_, n) => host.call("echo", { text: `${n}` })));
  assert.deepEqual(
    quick.map(text),
    quick.map((_, n) => `${n}`),
  );
  gate.push(true);
  assert.ok(text(await slow) === large);
});

test("the server's requests reach the host, and cancellations cross in both directions", async (t) => {
  const run = async (_, { ask, notify }) => {
    const withdrawn = ask("elicitation/create", { message: "first", requestedSchema: {} });
    const answer = await ask("sampling/createMessage", { messages: [] });
    notify("notifications/cancelled", { requestId: withdrawn.id });
    return said(answer.result.model);
  };
  const tools = { run: { run }, hang: { run: () => new Promise(() => {}) } };
  const { provider, host } = await openServer(t, { tools }, { capabilities: { ...FORMS, sampling: {} } });
  const call = host.call("run");
  const form = await host.next("elicitation/create");
  host.answer(await host.next("sampling/createMessage"), { model: "m" });
  assert.equal(text(await call), "m");
  assert.equal((await host.next("notifications/cancelled")).params.requestId, form.id);

  const hung = host.call("hang");
  const { json: sent } = await provider.site.next((request) => request.json?.params?.name === "hang");
  host.notify("notifications/cancelled", { requestId: hung.id, reason: "bored" });
  assert.deepEqual((await provider.site.next("notifications/cancelled")).json.params, {
    requestId: sent.id,
    reason: "bored",
  });
});

test("each malformed line gets an error, and the proxy lives on", async (t) => {
  const { host } = await openServer(t);
  for (const [line, code, id = null] of [
    ["{nonsense", -32700],
    ['"text"', -32600],
    ["[]", -32600],
    ['{"jsonrpc":"2.0","id":5}', -32600, 5],
    ['{"jsonrpc":"2.0","id":{},"method":"ping"}', -32600],
    ['{"jsonrpc":"2.0","id":6,"method":7}', -32600, 6],
    ['{"jsonrpc":"2.0","id":8,"method":"ping","Method":"tools/call"}', -32600, 8],
    [`${"[".repeat(100_000)}`, -32700],
  ]) {
    host.write(line);
    assert.equal((await host.reply(id)).error.code, code, line.slice(0, 60));
  }
  host.process.child.stdin.write(Buffer.from([0xff, 0xfe, 0x0a, 0x0d, 0x0a]));
  assert.equal((await host.reply(null)).error.code, -32700);
  assert.equal(text(await host.call()), "hi");
});

test("a batch is split for the server and answered as one", async (t) => {
  const { host } = await openServer(t, {}, { version: "2025-03-26" });
  const call = (id) => ({
    jsonrpc: "2.0",
    id,
    method: "tools/call",
    params: { name: "echo", arguments: { text: `t${id}` } },
  });
  host.write(JSON.stringify([call(1), { jsonrpc: "2.0", method: "notifications/x" }, call(2), 3]));
  const batch = await host.messages.next(Array.isArray);
  assert.deepEqual(batch.map((reply) => (reply.error ? reply.error.code : text(reply))).sort(), [-32600, "t1", "t2"]);
});

test("the session is carried on every request, and ended when the host leaves", async (t) => {
  const { provider, host } = await openServer(t);
  const last = host.call();
  assert.equal((await host.close()).code, 0);
  assert.equal(text(await last), "hi", "a call under way is still answered");
  const [, opening, ...rest] = provider.site.seen("/mcp");
  assert.equal(opening.json.params.clientInfo.name, "test-host");
  assert.ok(
    rest.every(
      ({ headers }) =>
        headers["mcp-session-id"] && headers["mcp-protocol-version"] === "2025-11-25" && headers["user-agent"],
    ),
  );
  assert.deepEqual([rest.at(-1).method, provider.mcp.sessions.size], ["DELETE", 0]);
});

test("--header expands variables, and an unset one is named to the host", async (t) => {
  const flags = ["--header", "X-Team:${TEAM}-${TEAM}"];
  const { user, provider, host } = await openServer(t, {}, { flags, env: { TEAM: "rød" } });
  const expected = Buffer.from("rød-rød").toString("latin1");
  await host.call();
  assert.equal(provider.site.seen("tools/call")[0].headers["x-team"], expected);

  const without = await user.host([provider.url, ...flags]);
  assert.match(without.greeting.error.message, /variable TEAM is not set/);
  assert.equal((await without.process.done).code, 2);
  assert.equal(provider.site.seen((request) => request.headers["x-team"] !== expected).length, 0);
});

for (const [fault, handler, expected] of [
  [
    "a wrong path",
    (response) => raw(response, 404, "nothing here"),
    /HTTP 404 Not Found \("nothing here"\).*Check the URL/,
  ],
  [
    "a web page",
    (response) => raw(response, 200, "<html><title>Welcome</title>", { "content-type": "text/html" }),
    /not answer as an MCP server.*Welcome.*Check the URL/,
  ],
  ["other JSON", (response) => json(response, { hello: 1 }), /not answer as an MCP server/],
  ["an outage", (response) => raw(response, 503, "<html>"), /HTTP 503.*try again later\.$/],
  ["a rate limit", (response) => raw(response, 429, "", { "retry-after": "7" }), /try again in 7 s/],
  ["a plain 403", (response) => raw(response, 403, "Forbidden"), /HTTP 403.*If it wants a sign-in, run `reentry login/],
  ["a redirect loop", (response) => raw(response, 307, "", { location: "/mcp" }), /redirects in a loop/],
]) {
  test(`${fault} gives a cause and a remedy, and no sign-in`, async (t) => {
    const { user, provider } = await world(t);
    provider.site.intercept("/mcp", handler);
    const host = await user.host([provider.url]);
    assert.ok(host.greeting.result);
    assert.match((await host.request("tools/list")).error.message, expected);
    const reply = await host.call();
    assert.ok(reply.result.isError);
    assert.match(text(reply), expected);
    assert.deepEqual([user.tabs.length, provider.auth.requests.length], [0, 0]);
  });
}

test("a server that is down is named, and its tools are announced when it comes back", async (t) => {
  const { user, provider } = await world(t, { open: true });
  provider.site.stop();
  const host = await user.host([provider.url]);
  assert.match((await host.request("tools/list")).error.message, /Could not connect to 127\.0\.0\.1:\d+.*server is up/);
  await provider.site.restart();
  await host.next("notifications/tools/list_changed");
  assert.deepEqual(await host.tools(), ["echo"]);
});

test("a wrong URL, name or config is told to the host and on stderr", async (t) => {
  const { user } = await world(t);
  const refusal = async (...args) => {
    const host = new Host(user.start(args));
    await host.open();
    const { code, stderr } = await host.process.done;
    assert.ok(code === 2 && stderr.startsWith("error:"));
    return host.greeting.error.message;
  };
  assert.match(await refusal("http://mcp.example.test/mcp"), /plain http.*--allow-http/);
  assert.match(await refusal("ftp://127.0.0.1/"), /not a scheme/);
  assert.match(await refusal("mcp.example.test/mcp"), /write it as https:\/\/mcp\.example\.test\/mcp/);
  for (const leftOver of ["mcp-remote", "mcp-remote@latest"])
    assert.match(await refusal("-y", leftOver, "https://mcp.example.test/mcp"), /Drop it, and any -y/);
  assert.match(await refusal("statsu"), /Did you mean `reentry status`/);
  user.config('[servers.notes]\nurl = "https://a.example.test"\nhold = = 3\n');
  assert.match(await refusal("notes"), /config\.toml, line 3, column 8/);
});

for (const [how, breakIt] of [
  ["before any response", (response) => response.socket.destroy()],
  ["in the middle of a stream", (response) => openStream(response).end(": bye\n\n")],
  [
    "in the middle of a body",
    (response) => response.writeHead(200, { "content-length": 99 }).write('{"js', () => response.socket.destroy()),
  ],
  ["at a gateway", (response) => raw(response, 502, "Bad Gateway")],
]) {
  test(`a call that breaks ${how} fails, and is never repeated`, async (t) => {
    const { provider, host } = await openServer(t);
    await host.call();
    provider.site.intercept("tools/call", breakIt, 1);
    assert.match(text(await host.call()), /may have run|took effect/);
    assert.equal(provider.site.seen("tools/call").length, 2);
    assert.equal(text(await host.call()), "hi");
  });
}

test("a list whose connection dies is simply asked for again", async (t) => {
  const { provider, host } = await openServer(t);
  provider.site.intercept("tools/list", (response) => response.socket.destroy(), 1);
  assert.deepEqual(await host.tools(), ["echo"]);
});

test("a broken stream is resumed from its last whole event", async (t) => {
  const { provider, host } = await openServer(t);
  let id;
  provider.site.intercept("tools/call", (response, request) => {
    id = request.json.id;
    openStream(response).end('retry: 20\nid: e1\ndata:\n\nid: e2\ndata: {"jsonrpc":"2.');
  });
  const resumes = (request) => request.headers["last-event-id"] === "e1";
  provider.site.intercept(resumes, (response) =>
    openStream(response).end(event({ id, result: said("resumed") }, "e2")),
  );
  provider.site.intercept(resumes, (response) => raw(response, 503), 1);
  assert.equal(text(await host.call()), "resumed");
  assert.equal(provider.site.seen("tools/call").length, 1);
});

test("a quiet stream that is closed is opened again where it left off", async (t) => {
  const { provider, host } = await openServer(t);
  (await provider.mcp.streams.next()).response.end(event({ method: "notifications/one" }, "e7"));
  await provider.site.next((request) => request.headers["last-event-id"] === "e7");
  (await provider.mcp.streams.next()).response.write(event({ method: "notifications/two" }));
  await Promise.all([host.next("notifications/one"), host.next("notifications/two")]);
});

for (const [spelling, forget] of [
  ["404", undefined],
  [
    "400",
    (response) =>
      json(
        response,
        { jsonrpc: "2.0", id: null, error: { code: -32000, message: "Bad Request: No valid session ID provided" } },
        400,
      ),
  ],
  ["401", (response) => raw(response, 401, "Unauthorized: Session not found")],
  ["410", (response) => raw(response, 410)],
]) {
  test(`a session that is lost with ${spelling} is rebuilt unseen, with its log level and subscriptions`, async (t) => {
    const { user, provider, host } = await openServer(t);
    await host.request("resources/subscribe", { uri: "note:1" });
    await host.request("logging/setLevel", { level: "debug" });
    const [old] = provider.mcp.sessions;
    provider.mcp.sessions.clear();
    if (forget) provider.site.intercept((request) => request.headers["mcp-session-id"] === old, forget);
    assert.deepEqual((await Promise.all([host.call(), host.call()])).map(text), ["hi", "hi"]);
    const [current, ...others] = provider.mcp.sessions;
    const sent = provider.site
      .seen((request) => request.json?.id && request.headers["mcp-session-id"] === current)
      .map((request) => request.json.method);
    assert.deepEqual(sent, ["tools/list", "logging/setLevel", "resources/subscribe", "tools/call", "tools/call"]);
    assert.deepEqual([others, provider.calls.length, user.tabs.length], [[], 2, 0]);
  });
}

test("a tool's own error never passes for a lost session, whatever its status", async (t) => {
  for (const dialect of ["legacy", "modern"]) {
    const { provider, host } = await openServer(t, { dialect });
    for (const [status, code, message] of [
      [400, -32603, "Boom"],
      [400, -32602, "Invalid session id"],
      [409, -32000, "Charged, but the session id is stale"],
      [404, -32602, "No such note"],
    ]) {
      provider.site.intercept(
        "tools/call",
        (response, request) =>
          json(response, { jsonrpc: "2.0", id: request.json.id, error: { code, message } }, status),
        1,
      );
      assert.deepEqual((await host.call()).error, { code, message });
    }
    assert.equal(provider.calls.length, 0);
  }
});

test("a malformed error reaches the host well formed", async (t) => {
  const { provider, host } = await openServer(t);
  provider.site.intercept("tools/call", (response) => json(response, { error: "rate limited" }));
  const { jsonrpc, error } = await host.call();
  assert.deepEqual([jsonrpc, error], ["2.0", { code: -32603, message: "rate limited" }]);
});

for (const status of [400, 401, 404, 405, 200]) {
  test(`a GET that is answered with ${status} is done without`, async (t) => {
    const { user, provider } = await world(t, { open: true });
    provider.site.intercept(
      (request) => request.method === "GET",
      (response) => raw(response, status),
    );
    const host = await user.host([provider.url]);
    for (let round = 0; round < 3; round++) assert.equal(text(await host.call()), "hi");
    assert.deepEqual(
      [provider.site.seen((request) => request.method === "GET").length, provider.site.seen("initialize").length],
      [1, 1],
    );
  });
}
