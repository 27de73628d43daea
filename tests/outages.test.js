// Nothing gives up for good, and nothing hurries for ever.
import assert from "node:assert/strict";
import { test } from "node:test";
import { library } from "./support/clock.js";
import { ACCEPT, FORMS, LINKS, MODERN, text } from "./support/host.js";
import { eventually, gate } from "./support/log.js";
import { event, openStream, rpcError, said } from "./support/mcp.js";
import { openServer, signedIn, world } from "./support/provider.js";
import { hasDeadToken } from "./support/refusals.js";
import { json, raw } from "./support/web.js";

const CHANGED = "notifications/tools/list_changed";
const isStream = ({ method, json }) => method === "GET" || json?.method === "subscriptions/listen";
const isResume = ({ headers }) => headers["last-event-id"];

/** Refuses what matches, and notes when. */
function outage(site, which, refuse) {
  const times = [];
  const end = site.intercept(which, (response, request) => {
    times.push(performance.now());
    refuse(response, request);
  });
  return { end, times, gap: (nth) => times[nth] - times[nth - 1], reached: (n) => eventually(() => times.length >= n) };
}

test("a first launch that meets an outage and then a challenge leads to a sign-in", async (t) => {
  const { user, provider } = await world(t);
  const down = outage(provider.site, "/mcp", (response) => raw(response, 502));
  const host = await user.host([provider.url], { capabilities: LINKS });
  const { error } = await host.request("tools/list");
  assert.match(error.message, /502/);
  assert.doesNotMatch(error.message, /login/);
  down.end();
  await host.next(CHANGED);
  const [tools, prompt] = [host.tools(), await host.next("elicitation/create")];
  host.answer(prompt, ACCEPT);
  await provider.consent(prompt.params.url);
  assert.deepEqual(await tools, ["echo"]);
});

test("so does one that meets an outage of the provider, and the host is invited ever more rarely", async (t) => {
  const { user, provider } = await world(t);
  const down = outage(
    provider.auth,
    () => true,
    (response) => raw(response, 503),
  );
  const host = await user.host([provider.url]);
  const invited = [];
  while (invited.length < 3) {
    assert.match((await host.request("tools/list")).error.message, /503/);
    await host.next(CHANGED);
    invited.push(performance.now());
  }
  assert.ok(invited[2] - invited[1] > 1900, String(invited));
  down.end();
  const tools = host.tools();
  await provider.consent(await user.tabs.next());
  assert.deepEqual(await tools, ["echo"]);
});

for (const [trouble, prompts] of Object.entries({
  fails: () => Promise.reject(rpcError(-32603, "Internal error")),
  hangs: gate,
})) {
  test(`a list that ${trouble} after a sign-in keeps no other from being announced`, async (t) => {
    const { user, provider } = await world(t, { methods: { "prompts/list": prompts } });
    const host = await user.host([provider.url, "--hold", "0.2"]);
    await host.request("prompts/list");
    assert.deepEqual(await host.tools(), ["reentry_sign_in"]);
    await provider.consent(await user.tabs.next());
    await host.next(CHANGED);
    assert.deepEqual(await host.tools(), ["echo"]);
  });
}

test("a list that the server refuses is asked for ever more rarely, and announced when it works", async (t) => {
  const { provider, host } = await openServer(t, { methods: { "prompts/list": () => ({ prompts: [{ name: "a" }] }) } });
  await host.tools();
  const broken = outage(provider.site, "prompts/list", (response, { json: { id } }) =>
    json(response, { jsonrpc: "2.0", id, error: { code: -32603, message: "Internal error" } }),
  );
  assert.equal((await host.request("prompts/list")).error.message, "Internal error");
  await broken.reached(3);
  broken.end();
  await host.next("notifications/prompts/list_changed");
  assert.ok(broken.gap(2) > 1900 && performance.now() - broken.times[2] > 3900, String(broken.times));
  assert.deepEqual(host.heard(CHANGED), []);
});

for (const [dialect, version] of [["legacy"], ["modern"], ["legacy", MODERN]]) {
  for (const status of [503, 403, 404]) {
    test(`a stream comes back after a run of ${status}, tried ever more rarely (${dialect}, ${version})`, async (t) => {
      const { user, provider, host } = await signedIn(t, { dialect }, { version });
      if (version) host.request("subscriptions/listen", { notifications: { toolsListChanged: true } });
      const { response } = await provider.mcp.streams.next();
      const down = outage(provider.site, isStream, (refused) => raw(refused, status));
      response.destroy();
      await down.reached(4);
      provider.mcp.tools.added = {};
      down.end();
      await host.next(CHANGED);
      assert.ok(down.gap(3) > 700, String(down.times));
      const sessions = dialect === "legacy" ? 1 : 0;
      assert.deepEqual([provider.mcp.sessions.size, provider.refreshes.length, user.tabs.length], [sessions, 0, 1]);
    });
  }
}

test("a stream that is refused at first is tried again", async (t) => {
  const { user, provider } = await world(t, { open: true });
  provider.site.intercept(isStream, (response) => raw(response, 403), 1);
  await (await user.host([provider.url])).tools();
  await provider.mcp.streams.next();
  assert.equal(provider.mcp.sessions.size, 1);
});

test("a stream that ends at once is opened ever more rarely", async (t) => {
  const { user, provider } = await world(t, { open: true });
  const flapping = outage(provider.site, isStream, (response) => openStream(response).end());
  await user.host([provider.url]);
  await flapping.reached(5);
  assert.ok(flapping.gap(4) > 700, String(flapping.times));
});

test("an HTTP+SSE server that comes back gets a session again, unasked", async (t) => {
  const { provider, host } = await openServer(t, { dialect: "sse" });
  await host.tools();
  const down = outage(provider.site, "/mcp", (response) => raw(response, 502));
  provider.mcp.streams.items.at(-1).response.destroy();
  await down.reached(3);
  provider.mcp.tools.added = {};
  down.end();
  await host.next(CHANGED);
  assert.equal(text(await host.call()), "hi");
});

/** A call whose stream breaks after an event with an id. */
async function brokenCall(t) {
  const { user, provider, host } = await signedIn(t);
  provider.site.intercept("tools/call", (response) => openStream(response).end("id: 1\ndata:\n\n"), 1);
  const finish = (response) =>
    openStream(response).end(event({ id: provider.site.seen("tools/call")[0].json.id, result: said("late") }, "2"));
  return { user, provider, host, finish, call: host.call() };
}

for (const [how, status, revoke, tabs] of [
  ["a 403", 403, "revokeAccess", 1],
  ["a 400", 400, "revokeAccess", 1],
  ["a 401 and a revoked grant", 401, "revokeAll", 2],
]) {
  test(`a resume whose token has died, with ${how}, gets its result`, async (t) => {
    const { user, provider, finish, call } = await brokenCall(t);
    provider.site.intercept(isResume, finish);
    provider.site.intercept(
      (request) => request.json?.method !== "tools/call" && hasDeadToken(provider, request),
      (response) => raw(response, status),
    );
    provider.oauth[revoke]();
    user.tabs.next().then(
      (tab) => provider.consent(tab),
      () => "none is needed",
    );
    assert.deepEqual([text(await call), provider.site.seen("tools/call").length, user.tabs.length], ["late", 1, tabs]);
  });
}

test("a resume outlasts a refresh that fails", async (t) => {
  const { provider, finish, call } = await brokenCall(t);
  provider.site.intercept((request) => isResume(request) && !hasDeadToken(provider, request), finish);
  provider.auth.intercept("/token", (response) => raw(response, 503), 1);
  provider.site.intercept(isResume, (response) => provider.oauth.revokeAccess() ?? raw(response, 401), 1);
  assert.equal(text(await call), "late");
});

test("a logout ends a call that is being resumed, and opens no tab", async (t) => {
  const { user, provider, call } = await brokenCall(t);
  await outage(provider.site, isResume, (response) => openStream(response).end()).reached(2);
  await user.run(["logout", provider.url]);
  assert.match(text(await call), /has signed out.*may have run/);
  assert.equal(user.tabs.length, 1);
});

test("resumes that bring only keep-alives under new ids slow down", async (t) => {
  const { provider } = await brokenCall(t);
  const polled = outage(provider.site, isResume, (response) =>
    openStream(response).end(`id: n${polled.times.length}\nevent: ping\ndata: alive\n\n`),
  );
  await polled.reached(4);
  assert.ok(polled.gap(3) > 700, String(polled.times));
});

test("a call whose progress rises is resumed for as long as that lasts", async (t) => {
  const { user, provider } = await world(t, { open: true }, { LD_PRELOAD: library, FAKETIME: "+0 x10" });
  provider.site.intercept("tools/call", (response) => openStream(response).end("id: 1\ndata:\n\n"), 1);
  const polled = outage(provider.site, isResume, (response) => {
    const progress = {
      method: "notifications/progress",
      params: { progressToken: "p", progress: polled.times.length },
    };
    const result = { id: provider.site.seen("tools/call")[0].json.id, result: said("late") };
    openStream(response).end(event(polled.times.length < 15 ? progress : result));
  });
  const host = await user.host([provider.url]);
  assert.equal(text(await host.call("echo", {}, { _meta: { progressToken: "p" } })), "late");
});

test("a resume outlasts an outage", async (t) => {
  const { provider, finish, call } = await brokenCall(t);
  provider.site.intercept(isResume, finish);
  provider.site.intercept(isResume, (response) => raw(response, 503), 4);
  assert.equal(text(await call), "late");
});

test("resumes that bring nothing slow down, and then fail the call", async (t) => {
  const { provider, host, call } = await brokenCall(t);
  const replay = event({ method: "notifications/message", params: { level: "info", data: "again" } }, "1");
  const nothingNew = ["", replay, "event: ping\ndata: alive\n\n"];
  const empty = outage(provider.site, isResume, (response) =>
    openStream(response).end(nothingNew[empty.times.length % 3]),
  );
  assert.match(text(await call), /closed the connection before it answered.*may have run/);
  assert.ok(empty.times.length < 15, String(empty.times));
  assert.equal(text(await host.call()), "hi");
});

test("a notifications/initialized that gets no response holds nothing up", async (t) => {
  const { user, provider } = await world(t, { open: true });
  provider.site.intercept("notifications/initialized", () => {});
  assert.deepEqual(await (await user.host([provider.url])).tools(), ["echo"]);
});

const LIMITS = ["--headers-timeout", "1", "--body-timeout", "1"];

/** Has a server send its progress or its form on the shared stream, while its reply is to be plain JSON. */
function onSharedStream(work) {
  const run = async (_, { server }) => work((await server.streams.next()).response, server);
  return { tools: { slow: { run } } };
}

test("a call whose progress flows on the shared stream is not cut as silent, and is once that stops", async (t) => {
  const server = onSharedStream(async (stream) => {
    for (let progress = 1; progress <= 30; progress++) {
      stream.write(event({ method: "notifications/progress", params: { progressToken: "p", progress } }));
      await new Promise((resolve) => setTimeout(resolve, 100));
    }
    await gate();
  });
  const { host } = await openServer(t, server, { flags: LIMITS });
  assert.match(text(await host.call("slow", {}, { _meta: { progressToken: "p" } })), /silent.*--headers-timeout/);
  assert.equal(host.heard("notifications/progress").length, 30);
});

for (const [dialect, noise] of [
  ["legacy", event({ id: "p", method: "ping" })],
  ["sse", ": alive\n\n"],
]) {
  test(`keep-alives on the shared stream keep no silent call waiting (${dialect})`, async (t) => {
    const server = onSharedStream((stream) => {
      const timer = setInterval(() => stream.write(noise), 100);
      t.after(() => clearInterval(timer));
      return gate();
    });
    const { host } = await openServer(t, { ...server, dialect }, { flags: LIMITS });
    assert.match(text(await host.call("slow")), /silent/);
  });
}

test("a long Retry-After ends with the first call that works", async (t) => {
  const { user, provider } = await world(t, { open: true });
  const down = outage(provider.site, "/mcp", (response) => raw(response, 503, "", { "retry-after": "300" }));
  const host = await user.host([provider.url]);
  assert.ok((await host.request("tools/list")).error);
  down.end();
  assert.equal(text(await host.call()), "hi");
  await host.next(CHANGED);
});

test("a list heeds Retry-After", async (t) => {
  const { provider, host } = await openServer(t);
  await host.tools();
  const limited = outage(provider.site, "tools/list", (response) => raw(response, 429, "", { "retry-after": "2" }));
  await host.tools();
  await limited.reached(2);
  assert.ok(limited.gap(1) > 1900, String(limited.times));
});

test("a call whose form is open is not cut either", async (t) => {
  const answered = gate();
  const server = onSharedStream((stream) => {
    stream.write(event({ id: "form", method: "elicitation/create", params: { message: "?", requestedSchema: {} } }));
    return answered.then(() => said("done"));
  });
  const { user, provider, host } = await openServer(t, server, { flags: LIMITS, capabilities: FORMS });
  const [call, form] = [host.call("slow"), await host.next("elicitation/create")];
  // Another connection's calls show that the limit has passed.
  provider.mcp.tools.silent = { run: gate };
  const other = await user.host([provider.url, ...LIMITS]);
  for (const _ of [1, 2]) assert.match(text(await other.call("silent")), /silent/);
  host.answer(form, ACCEPT);
  await provider.site.next(({ json }) => json?.id === "form");
  answered.open();
  assert.equal(text(await call), "done");
});
