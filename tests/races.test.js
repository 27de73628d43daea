// Orders of events in which a call could run twice or unapproved, go unanswered, or hold up another.
import assert from "node:assert/strict";
import { test } from "node:test";
import { setTimeout as pause } from "node:timers/promises";
import { ACCEPT, FORMS, LINKS, META, MODERN, text } from "./support/host.js";
import { eventually, gate } from "./support/log.js";
import { event, openStream, rpcError, said } from "./support/mcp.js";
import { openServer, world } from "./support/provider.js";
import { json, raw } from "./support/web.js";

const FORM = { message: "Which?", requestedSchema: { type: "object", properties: {} } };
const CHANGED = "notifications/tools/list_changed";
const never = () => new Promise(() => {});

test("marks that a list_changed has overtaken approve nothing", async (t) => {
  const { provider, host } = await openServer(
    t,
    { tools: { x: { annotations: { readOnlyHint: true } } } },
    { flags: ["--approve", "destructive", "--hold", "0.2"] },
  );
  await provider.mcp.streams.next();
  const overtaken = async (response, { json: { id } }) => {
    provider.mcp.tools.x.annotations = {};
    provider.mcp.broadcast(CHANGED);
    await host.next(CHANGED);
    json(response, { id, result: { tools: [{ name: "x", annotations: { readOnlyHint: true } }] } });
  };
  for (const list of [() => host.tools(), () => "the call fetches the list itself"]) {
    provider.site.intercept("tools/list", overtaken, 1);
    await list();
    assert.ok((await host.call("x")).result._meta.approval_required);
    provider.mcp.broadcast(CHANGED);
    await host.next(CHANGED);
  }
  assert.equal(provider.calls.length, 0);
});

test("calls that waited for one gateway link run side by side", async (t) => {
  let [isConnected, running] = [false, 0];
  const together = gate();
  const elicitations = [{ mode: "url", url: "https://mail.example.test/", message: "Connect", elicitationId: "g1" }];
  const run = () => {
    if (!isConnected) throw rpcError(-32042, "Connect first", { elicitations });
    if (++running === 3) together.open(said("done"));
    return together;
  };
  const { provider, host } = await openServer(
    t,
    { tools: { slow: { run } } },
    { capabilities: LINKS, flags: ["--elicitation", "request"] },
  );
  const calls = [1, 2, 3].map(() => host.call("slow"));
  host.answer(await host.next("elicitation/create"), ACCEPT);
  await eventually(() => provider.calls.length === 3);
  isConnected = true;
  provider.mcp.broadcast("notifications/elicitation/complete", { elicitationId: "g1" });
  assert.deepEqual((await Promise.all(calls)).map(text), ["done", "done", "done"]);
});

for (const dialect of ["legacy", "modern"]) {
  test(`an error that only sounds like a lost session repeats no call (${dialect})`, async (t) => {
    const { provider, host } = await openServer(t, { dialect });
    const errors = [
      [400, -32000, "Charged, but the checkout session has expired"],
      [404, -32602, "Mail sent, but the recipient's session id is unknown"],
      [500, -32022, "The write failed half way"],
    ];
    for (const [status, code, message] of errors) {
      provider.site.intercept(
        "tools/call",
        (response, { json: { id } }) => json(response, { id, error: { code, message } }, status),
        1,
      );
      assert.equal(text(await host.call()), message);
    }
    assert.deepEqual([text(await host.call()), provider.site.seen("tools/call").length], ["hi", errors.length + 1]);
  });
}

test("words about the session cost no session while that still works", async (t) => {
  const { provider, host } = await openServer(t);
  for (const [status, code, message] of [
    [400, -32602, "Argument session_id must be a UUID"],
    [404, -32002, "Session not found, so start over"],
    [400, -32000, "Your session expired an hour ago"],
  ]) {
    provider.site.intercept(
      "tools/call",
      (response, { json: { id } }) => json(response, { id, error: { code, message } }, status),
      1,
    );
    assert.deepEqual([text(await host.call()), text(await host.call())], [message, "hi"]);
    assert.equal(provider.site.seen("initialize").length, 1);
  }
});

test("a call that is parked keeps no lock from the others", async (t) => {
  const { provider, host } = await openServer(t, {}, { version: MODERN, capabilities: FORMS, flags: ["--read-only"] });
  const [{ response: stream }, parked] = [await provider.mcp.streams.next(), gate()];
  const askFirst = (_response, _request, proceed) => {
    stream.write(event({ id: "q", method: "elicitation/create", params: FORM }));
    return parked.then(proceed);
  };
  provider.site.intercept("tools/list", askFirst, 1);
  const round = await host.call();
  parked.open();
  assert.deepEqual(
    [round.result.resultType, text(await host.call()), provider.calls.length],
    ["input_required", "hi", 1],
  );
});

test("a round that the host abandons does not keep a later call from being asked", async (t) => {
  const ask = { run: async (_, context) => said((await context.ask("elicitation/create", FORM)).result.action) };
  const { host } = await openServer(t, { dialect: "sse", tools: { ask } }, { version: MODERN, capabilities: FORMS });
  await host.call("ask");
  assert.equal(text(await host.retry(await host.call("ask"), ACCEPT, "ask")), "accept");
});

test("a retry that comes with its call's cancellation is answered, and does not run", async (t) => {
  const { provider, host } = await openServer(
    t,
    {},
    { version: MODERN, capabilities: FORMS, flags: ["--approve", "all"] },
  );
  const first = host.call();
  const [round, { stdin }] = [await first, host.process.child];
  stdin.cork();
  host.notify("notifications/cancelled", { requestId: first.id });
  const retry = host.retry(round, { ...ACCEPT, content: { decision: "once" } });
  stdin.uncork();
  assert.deepEqual([/unknown, used or expired/.test(text(await retry)), provider.calls.length], [true, 0]);
});

test("a call that is parked in a later round is cancelled under that round's id", async (t) => {
  const { user, provider } = await world(t);
  const host = await user.host([provider.url, "--approve", "all"], { version: MODERN, capabilities: LINKS });
  const second = host.retry(await host.call(), { ...ACCEPT, content: { decision: "once" } });
  const round = await second;
  await provider.consent(Object.values(round.result.inputRequests)[0].params.url);
  host.notify("notifications/cancelled", { requestId: second.id });
  assert.match(text(await host.retry(round, ACCEPT)), /unknown, used or expired/);
  assert.equal(provider.calls.length, 0);
});

test("a host's malformed answer fails the server's question, not the host's own request of that id", async (t) => {
  const ask = { run: async (_, context) => said((await context.ask("ping", {})).error.message) };
  const { host } = await openServer(t, { tools: { ask } });
  host.write('{"id":1,"method":"tools/call","params":{"name":"ask"}}');
  const question = await host.next("ping");
  host.answer(question, undefined);
  assert.deepEqual(
    [question.id, /not a JSON-RPC message/.test((await host.reply(1)).result.content[0].text)],
    [1, true],
  );
});

test("subscriptions that are slow or fail to be restored hold up no call, and are restored in the end", async (t) => {
  const { provider, host } = await openServer(t);
  await host.request("resources/subscribe", { uri: "note:1" });
  const answered = gate();
  provider.site.intercept("resources/subscribe", (response) => answered.then(() => raw(response, 503)), 1);
  provider.mcp.sessions.clear();
  assert.equal(text(await host.call()), "hi");
  answered.open();
  await eventually(() => provider.site.seen("resources/subscribe").length === 3);
  await host.close();
  assert.equal(provider.mcp.sessions.size, 0);
});

test("an endpoint that closes answers the calls that it cuts short", async (t) => {
  const { user, provider } = await world(t, { open: true, tools: { slow: { run: never } } });
  const { url, headers } = JSON.parse((await user.run(["endpoint", provider.url, "--json"])).stdout);
  const post = (body, more) =>
    fetch(url, { method: "POST", headers: { ...headers, ...more }, body: JSON.stringify(body) });
  const session = (await post({ id: 1, method: "initialize" })).headers.get("mcp-session-id");
  const call = post({ id: 2, method: "tools/call", params: { name: "slow" } }, { "mcp-session-id": session });
  await provider.calls.next();
  await user.run(["endpoint", provider.url, "--rotate"]);
  assert.match(
    await (await call).text(),
    /"id":2.*closed this connection before the server answered\. The call may have run/,
  );
});

test("a call that times out is cancelled at the server", async (t) => {
  const silent = { run: (_, { response }) => never(openStream(response)) };
  const { provider, host } = await openServer(t, { tools: { silent } }, { flags: ["--body-timeout", "0.3"] });
  assert.match(text(await host.call("silent")), /silent for longer than --body-timeout/);
  const [call, cancellation] = [
    await provider.site.next("tools/call"),
    await provider.site.next("notifications/cancelled"),
  ];
  assert.equal(cancellation.json.params.requestId, call.json.id);
});

test("a stream that has only kept alive for longer than --body-timeout is still resumed", async (t) => {
  const { provider, host } = await openServer(t, {}, { flags: ["--body-timeout", "2"] });
  provider.site.intercept("tools/call", async (response, { json: { id } }) => {
    provider.site.intercept(
      ({ headers }) => headers["last-event-id"],
      (rest) => openStream(rest).end(event({ id, result: said("late") })),
    );
    openStream(response).write("id: 1\nretry: 10\ndata:\n\n");
    for (let beats = 0; beats < 25; beats++) response.write(await pause(100, ": alive\n\n"));
    response.end();
  });
  assert.equal(text(await host.call()), "late");
});

test("a bare 202 is not waited on where the server has no stream to answer by", async (t) => {
  const { user, provider } = await world(t, { open: true });
  provider.site.intercept(
    ({ method }) => method === "GET",
    (response) => raw(response, 405),
  );
  provider.site.intercept("tools/call", (response) => raw(response, 202));
  assert.match(
    text(await (await user.host([provider.url])).call()),
    /did not answer as an MCP server|before it answered/,
  );
});

test("progress goes on rising where a server counts each round from the start", async (t) => {
  const run = (_, { notify, params }) => {
    for (const progress of [1, 2]) notify("notifications/progress", { ...params._meta, progress });
    return params.requestState ? said("done") : { resultType: "input_required", requestState: "s" };
  };
  const { host } = await openServer(t, { dialect: "modern", tools: { count: { run } } });
  await host.call("count", {}, { _meta: { progressToken: "p" } });
  assert.deepEqual(
    host.heard("notifications/progress").map(({ params }) => params.progress),
    [1, 2, 4, 5],
  );
});

test("a server's requestState that looks like Reentry's own still comes back to it", async (t) => {
  const run = (_, { params }) =>
    params.requestState ? said(params.requestState) : { resultType: "input_required", requestState: "reentry.abc" };
  const { host } = await openServer(t, { dialect: "modern", tools: { chained: { run } } }, { version: MODERN });
  assert.equal(text(await host.call("chained")), "reentry.abc");
});

test("a listen promises only what the server took, and ends under the host's id", async (t) => {
  const { provider, host } = await openServer(t, { dialect: "modern" }, { version: MODERN });
  provider.site.intercept("subscriptions/listen", (response, { json: { id, params } }) => {
    const [_meta, notifications] = [{ [`${META}subscriptionId`]: id }, { resourceSubscriptions: ["note:1"] }];
    openStream(response).write(
      event({ method: "notifications/subscriptions/acknowledged", params: { notifications, _meta } }),
    );
    if (params.notifications.other) response.end(event({ id, result: { resultType: "complete", _meta } }));
  });
  host.request("subscriptions/listen", { notifications: { resourceSubscriptions: ["note:1", "note:2"] } });
  const { params } = await host.next("notifications/subscriptions/acknowledged");
  assert.deepEqual(params.notifications, { resourceSubscriptions: ["note:1"] });
  const relayed = host.request("subscriptions/listen", { notifications: { other: true } });
  assert.equal((await relayed).result._meta[`${META}subscriptionId`], relayed.id);
});
