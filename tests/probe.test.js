// What the probe and the steps after it may cost, and when a refused call is sent again.
import assert from "node:assert/strict";
import { test } from "node:test";
import { setTimeout as pause } from "node:timers/promises";
import { library } from "./support/clock.js";
import { text } from "./support/host.js";
import { eventually, gate } from "./support/log.js";
import { rpcError, said } from "./support/mcp.js";
import { openServer, signedIn, world } from "./support/provider.js";
import { hasDeadToken, refuse, sessionOf } from "./support/refusals.js";
import { json, raw } from "./support/web.js";

const DENIED = { status: 403, words: "Zugriff verweigert" };
const GONE = { status: 400, shape: "rpc", code: -32000, words: "Sitzung unbekannt" };
const CHALLENGE_AFTER_PROGRESS = {
  ...GONE,
  status: 200,
  shape: "result",
  challenge: "meta",
  isStream: true,
  hasProgress: true,
};
const isCall = ({ json }) => json?.method === "tools/call";
const toServer = ({ path }) => path === "/mcp";
const times = (count, make) => Array.from({ length: count }, (_, index) => make(index));

/** A host that has made one call. `methods` lists what the server has got since, and `costs` what the login has paid. */
async function working(t, options, hostOptions) {
  const { user, provider, host } = await signedIn(t, options, hostOptions);
  await provider.mcp.streams.next();
  await host.call("echo", { text: "before" });
  const { site } = provider;
  const [start, session] = [site.requests.length, sessionOf(site.seen(isCall)[0])];
  const methods = () => site.requests.items.slice(start).map(({ method, json }) => json?.method ?? method);
  const count = (method) => methods().filter((sent) => sent === method).length;
  return {
    user,
    provider,
    host,
    methods,
    count,
    onSession: (request) => sessionOf(request) === session,
    withDeadToken: (request) => hasDeadToken(provider, request),
    refusing: (which, refusal, limit) =>
      site.intercept(which, (response, request) => refuse(provider, refusal, response, request), limit),
    costs: () => ({ tabs: user.tabs.length - 1, refreshes: provider.refreshes.length }),
    runs: (words = "hi") => provider.calls.filter((call) => call.arguments.text === words).length,
    keptSession: () => sessionOf(site.seen(isCall).at(-1)) === session && provider.mcp.sessions.has(session),
  };
}

/** Holds the next `count` calls until all have come, and then answers each with `refusal(index)`. */
function refuseTogether(provider, count, refusal) {
  const [all, held] = [gate(), []];
  const hold = (response, request) => {
    if (held.push([response, request]) < count) return;
    for (const [index, call] of held.entries()) refuse(provider, refusal(index), ...call);
    all.open();
  };
  provider.site.intercept("tools/call", hold, count);
  return all;
}

for (const dialect of ["legacy", "modern", "sse"]) {
  test(`a working call costs no other request (${dialect})`, async (t) => {
    const { host, methods } = await working(t, { dialect });
    for (let calls = 0; calls < 5; calls++) assert.equal(text(await host.call()), "hi");
    assert.deepEqual(methods(), Array(5).fill("tools/call"));
  });
}

for (const [what, refusal] of [
  ["an isError result", { status: 200, shape: "result", words: "401 Unauthorized: token expired" }],
  ["a 429", { status: 429, shape: "rpc", code: -32001, words: "Session not found" }],
]) {
  test(`${what} is not probed`, async (t) => {
    const { host, refusing, methods, costs } = await working(t);
    refusing("tools/call", refusal, 1);
    assert.ok(text(await host.call()).includes(refusal.words));
    assert.equal(text(await host.call()), "hi");
    assert.deepEqual([methods(), costs()], [["tools/call", "tools/call"], { tabs: 0, refreshes: 0 }]);
  });
}

const spelt = (number) => String(number).replace(/\d/g, (digit) => "abcdefghij"[digit]);
const FAILING = { tools: { fail: { run: ({ code, words }) => Promise.reject(rpcError(code, words)) } } };

for (const [how, failure, most] of [
  ["all alike", () => ({ code: -32000, words: "No such city" }), 10],
  ["each in other words", (index) => ({ code: -32000, words: `No such city: ${spelt(index)}` }), 20],
  ["each with another code", (index) => ({ code: 1000 + index, words: "No such city" }), 40],
]) {
  test(`300 failing calls get few probes, and a token that dies then is still cured (${how})`, async (t) => {
    const { provider, host, refusing, withDeadToken, count, costs, runs } = await working(t, FAILING);
    for (const args of times(300, failure)) assert.equal(text(await host.call("fail", args)), args.words);
    const probes = count("tools/list");
    assert.ok(probes > 0 && probes <= most, `${probes} probes`);
    assert.deepEqual([count("initialize"), costs()], [0, { tabs: 0, refreshes: 0 }]);

    refusing(withDeadToken, { status: 200, shape: "rpc", code: -32000, words: "Anmeldung abgelaufen" });
    provider.oauth.revokeAccess();
    // Where every failure was new, this one looks like more of the same, and has to wait for its probe.
    if (how === "all alike") assert.equal(text(await host.call()), "hi");
    else await eventually(async () => text(await host.call()) === "hi");
    assert.deepEqual([runs(), costs()], [1, { tabs: 0, refreshes: 1 }]);
  });
}

test("failures that come together share a probe", async (t) => {
  const { provider, host, count } = await working(t);
  const refused = refuseTogether(provider, 12, (index) => ({ ...GONE, status: 200, code: 1000 + index }));
  const allHeard = refused.then(() => host.call());
  provider.site.intercept("tools/list", (_response, _request, proceed) => allHeard.then(proceed), 1);
  const replies = await Promise.all(times(12, () => host.call()));
  assert.deepEqual(replies.map(text), Array(12).fill(GONE.words));
  // The first probe may have left before the other failures came, and then says nothing about them.
  assert.ok([1, 2].includes(count("tools/list")), `${count("tools/list")} probes`);
});

test("calls that lose their session together share one new session", async (t) => {
  const { provider, host, refusing, onSession, count, costs } = await working(t);
  refusing(onSession, GONE);
  refuseTogether(provider, 12, () => GONE);
  const replies = await Promise.all(times(12, (index) => host.call("echo", { text: `call ${index}` })));
  assert.deepEqual(
    replies.map(text),
    times(12, (index) => `call ${index}`),
  );
  assert.deepEqual([provider.calls.length, count("initialize"), costs()], [13, 1, { tabs: 0, refreshes: 0 }]);
  assert.ok(count("tools/list") <= 4, "the old session, the new one, the old one again, and the new list");
});

test("calls that lose their token together share one refresh", async (t) => {
  const { provider, host, refusing, withDeadToken, count, costs, runs, keptSession } = await working(t);
  provider.oauth.revokeAccess();
  refusing(withDeadToken, DENIED);
  refuseTogether(provider, 12, () => DENIED);
  assert.deepEqual((await Promise.all(times(12, () => host.call()))).map(text), Array(12).fill("hi"));
  assert.deepEqual([runs(), costs(), keptSession()], [12, { tabs: 0, refreshes: 1 }, true]);
  assert.ok(count("tools/list") <= 3, "the old token, the new one, and the old one again");
});

for (const endsSession of [false, true]) {
  test(`a call that ran and says "not found" runs once (its session ends: ${endsSession})`, async (t) => {
    const { provider, host, refusing, onSession, count, runs } = await working(t);
    const charged = {
      status: 404,
      shape: "rpc",
      code: -32000,
      words: "Charged, but the receipt template was not found",
    };
    const run = (response, request) => {
      provider.calls.push(request.json.params);
      if (endsSession) refusing(onSession, { ...charged, words: "Session was not found" });
      refuse(provider, charged, response, request);
    };
    provider.site.intercept("tools/call", run, 1);
    assert.deepEqual((await host.call()).error, { code: -32000, message: charged.words });
    assert.equal(text(await host.call("echo", { text: "next" })), "next");
    assert.deepEqual([runs(), count("tools/call"), count("initialize")], [1, 2, endsSession ? 1 : 0]);
  });
}

for (const [what, refusal, difference] of [
  ["an OAuth description under 200", { ...GONE, status: 200, shape: "oauth" }, { words: "Charged, but no receipt" }],
  ["an internal error under a redirect", { ...GONE, status: 302 }, { code: -32603 }],
]) {
  test(`a call that ran is not sent again if only ${what} shows it`, async (t) => {
    const { provider, host, refusing, onSession, runs } = await working(t);
    const run = (response, request) => {
      provider.calls.push(request.json.params);
      refusing(onSession, refusal);
      refuse(provider, { ...refusal, ...difference }, response, request);
    };
    provider.site.intercept("tools/call", run, 1);
    await host.call();
    assert.deepEqual([runs(), text(await host.call("echo", { text: "next" }))], [1, "next"]);
  });
}

test("a dead token that is refused by a stream with no reply in it is cured for the next call", async (t) => {
  const { provider, host, refusing, withDeadToken, costs } = await working(t);
  refusing(withDeadToken, { ...DENIED, status: 200, shape: "json", isStream: true });
  provider.oauth.revokeAccess();
  await host.call();
  assert.equal(text(await host.call("echo", { text: "next" })), "next");
  assert.deepEqual(costs(), { tabs: 0, refreshes: 1 });
});

for (const [when, { delay = 0, hasProgress }, isSentAgain] of [
  ["at once", {}, true],
  ["seconds later than the probe", { delay: 3000 }, false],
  ["after progress", { hasProgress: true }, false],
]) {
  test(`a call that is refused ${when} is ${isSentAgain ? "" : "not "}sent again, and the next call works`, async (t) => {
    const { provider, host, refusing, onSession, count } = await working(t);
    const refusal = { ...GONE, status: 200, isStream: true };
    refusing(onSession, refusal);
    const answer = (response, request) =>
      pause(delay).then(() => refuse(provider, { ...refusal, hasProgress }, response, request));
    provider.site.intercept("tools/call", answer, 1);
    const reply = await host.call("echo", { text: "hi" }, { _meta: { progressToken: "p" } });
    assert.deepEqual([text(reply), count("tools/call")], isSentAgain ? ["hi", 2] : [GONE.words, 1]);
    assert.equal(text(await host.call()), "hi");
    assert.deepEqual([count("tools/call"), count("initialize")], [isSentAgain ? 3 : 2, 1]);
  });
}

for (const status of [401, 403]) {
  test(`a session that is tied to its token is replaced after a refresh (a dead token gets ${status})`, async (t) => {
    const { provider, host, refusing, withDeadToken, costs, runs, keptSession } = await working(t);
    const ownerOf = (session) =>
      provider.site.seen((request) => sessionOf(request) === session)[0].headers.authorization;
    const isStranger = (request) => sessionOf(request) && ownerOf(sessionOf(request)) !== request.headers.authorization;
    refusing(isStranger, { status: 403, words: "Diese Sitzung gehört jemand anderem" });
    refusing(withDeadToken, { ...DENIED, status });
    provider.oauth.revokeAccess();
    assert.equal(text(await host.call()), "hi");
    assert.deepEqual([runs(), costs(), keptSession()], [1, { tabs: 0, refreshes: 1 }, false]);
  });
}

for (const [what, isRefused] of [
  ["cannot be opened", toServer],
  ["opens and does not work", ({ json }) => json?.method?.startsWith("tools/")],
]) {
  test(`the old session is kept if a new one ${what}`, async (t) => {
    const { host, refusing, count, costs, keptSession } = await working(t);
    const end = refusing(isRefused, { status: 404, shape: "rpc", code: -32001, words: "Session not found" });
    assert.match(text(await host.call()), /Session not found/);
    assert.ok(count("initialize") > 0, "a new one was tried");
    end();
    assert.deepEqual([text(await host.call()), keptSession(), costs().tabs], ["hi", true, 0]);
  });
}

test("the old session is kept if it works again by the time that a new one does", async (t) => {
  const { provider, host, refusing, onSession, count, runs, keptSession } = await working(t);
  const end = refusing(onSession, GONE);
  provider.site.intercept("initialize", (_response, _request, proceed) => {
    end();
    return proceed();
  });
  assert.deepEqual([text(await host.call()), runs(), count("initialize"), keptSession()], ["hi", 1, 1, true]);
  const { headers } = await provider.site.next(({ method }) => method === "DELETE");
  assert.notEqual(headers["mcp-session-id"], sessionOf(provider.site.seen(isCall)[0]), "the spare one is ended");
});

test("nothing is replaced while another request on the session shows life", async (t) => {
  let isDone = false;
  t.after(() => {
    isDone = true;
  });
  const run = async (_, { notify, params }) => {
    for (let progress = 1; !isDone; await pause(50))
      notify("notifications/progress", { ...params._meta, progress: progress++ });
    return said("done");
  };
  const { host, refusing, onSession, count, costs, keptSession } = await working(t, { tools: { long: { run } } });
  const long = host.call("long", {}, { _meta: { progressToken: "p" } });
  await host.next("notifications/progress");
  const end = refusing(onSession, GONE);
  assert.equal(text(await host.call()), GONE.words);
  assert.deepEqual([count("tools/list"), count("initialize"), costs()], [1, 0, { tabs: 0, refreshes: 0 }]);
  end();
  isDone = true;
  assert.deepEqual([text(await long), text(await host.call()), keptSession()], ["done", "hi", true]);
});

/** A server that serves anybody who brings no token, once the user has signed in. */
async function optionalLogin(t, refusal, options) {
  const scene = await working(t, options);
  scene.provider.options.open = ({ headers }) => !headers.authorization;
  scene.refusing(scene.withDeadToken, refusal);
  const callsAsNobody = () => scene.provider.site.seen(isCall).filter(({ headers }) => !headers.authorization).length;
  return { ...scene, callsAsNobody };
}

for (const status of [401, 403]) {
  test(`where a login is optional, a revoked one is signed in again and no call runs as nobody (${status})`, async (t) => {
    const { user, provider, host, callsAsNobody, runs } = await optionalLogin(t, { ...DENIED, status });
    provider.oauth.revokeAll();
    const call = host.call();
    await provider.consent(await Promise.race([user.tabs.next(), call.then((reply) => assert.fail(text(reply)))]));
    assert.deepEqual([text(await call), runs(), callsAsNobody()], ["hi", 1, 0]);
  });
}

for (const [why, options] of [
  ["the provider is down", {}],
  ["there is no refresh token", { refresh: false }],
]) {
  test(`where a login is optional and ${why}, a refused call fails and does not run as nobody`, async (t) => {
    const { provider, host, callsAsNobody, runs, costs } = await optionalLogin(t, DENIED, options);
    provider.auth.intercept("/token", (response) => raw(response, 503));
    provider.oauth.revokeAccess();
    for (const _ of [1, 2]) assert.match(text(await host.call()), /Zugriff verweigert.*`reentry login /);
    assert.deepEqual([runs(), callsAsNobody(), costs().tabs], [0, 0, 0]);
  });
}

test("a renewal that did not help is not repeated, for another host either", async (t) => {
  const { user, provider, host, refusing, count, costs } = await working(t);
  const other = await user.host([provider.url]);
  await other.tools();
  const end = refusing(toServer, { ...DENIED, stamp: "uuid" });
  for (const caller of [host, host, other, other]) {
    const probes = count("tools/list");
    await eventually(async () => {
      assert.match(text(await caller.call()), /Zugriff verweigert/);
      return count("tools/list") > probes;
    });
    assert.deepEqual(costs(), { tabs: 0, refreshes: 1 });
  }
  end();
  assert.deepEqual([text(await host.call()), text(await other.call())], ["hi", "hi"]);
});

test("a gateway's time limit, which the probe meets too while the tool blocks the server, repeats no call", async (t) => {
  const { provider, host, count } = await working(t);
  const timeOut = (response) => setTimeout(() => raw(response, 408, "upstream timed out"), 4200);
  provider.site.intercept(toServer, timeOut, 2);
  assert.match(text(await host.call()), /timed out/);
  assert.equal(count("tools/call"), 1);
});

const POINTER = { "www-authenticate": 'Bearer resource_metadata="/.well-known/oauth-protected-resource/mcp"' };

test("a pointer that a gateway adds to every response is no challenge", async (t) => {
  const { provider, host, refusing, count, costs } = await working(t);
  provider.site.intercept(
    toServer,
    (response, _, proceed) => response.setHeaders(new Map(Object.entries(POINTER))) && proceed(),
  );
  await host.call();
  refusing(isCall, { ...DENIED, challenge: "pointer" }, 1);
  assert.match(text(await host.call()), /Zugriff verweigert/);
  provider.mcp.sessions.clear();
  assert.deepEqual([text(await host.call()), count("initialize"), costs()], ["hi", 1, { tabs: 0, refreshes: 0 }]);
});

for (const [what, refusal] of Object.entries({
  "a tool's error with a bare pointer": { ...GONE, status: 422, challenge: "pointer" },
  "a challenge that follows progress": CHALLENGE_AFTER_PROGRESS,
})) {
  test(`${what} repeats no call`, async (t) => {
    const { host, refusing, count, costs } = await working(t, {}, { flags: ["--hold", "0"] });
    refusing(isCall, refusal);
    assert.match(text(await host.call("echo", {}, { _meta: { progressToken: 1 } })), /Sitzung unbekannt/);
    assert.deepEqual([count("tools/call"), costs().tabs], [1, 0]);
  });
}

for (const [what, ofCall, ofProbe] of [
  ["a status that it names", { message: "Failed with status code 504" }, { message: "Failed with status code 401" }],
  [
    "the words in its data",
    { message: "No", data: "Charged, but no receipt" },
    { message: "No", data: "Session not found" },
  ],
]) {
  test(`a refusal that differs from the probe's only in ${what} repeats no call`, async (t) => {
    const { provider, host, onSession, count } = await working(t);
    provider.site.intercept(onSession, (response, request) =>
      json(response, {
        jsonrpc: "2.0",
        id: request.json?.id,
        error: { code: -32000, ...(isCall(request) ? ofCall : ofProbe) },
      }),
    );
    assert.equal(text(await host.call()), ofCall.message);
    assert.deepEqual([count("tools/call"), text(await host.call())], [1, "hi"]);
  });
}

for (const [trouble, list] of Object.entries({ hangs: gate, fails: () => Promise.reject(rpcError(-32603, "Boom")) })) {
  test(`a lost session is replaced although the list ${trouble}`, async (t) => {
    const { provider, host, count, costs } = await working(t);
    provider.options.methods = { "tools/list": list };
    provider.mcp.sessions.clear();
    assert.deepEqual([text(await host.call()), count("initialize"), costs().refreshes], ["hi", 1, 0]);
  });
}

test("a list that fails inside the server costs no session and no refresh", async (t) => {
  const { provider, host, count, costs } = await working(t);
  provider.options.methods = { "tools/list": () => Promise.reject(rpcError(-32603, "Boom")) };
  assert.equal(text(await host.request("tools/list")), "Boom");
  assert.deepEqual([count("initialize"), costs().refreshes], [0, 0]);
});

test("a probe that hangs keeps no later call from its cure", async (t) => {
  const { provider, host } = await working(t);
  provider.site.intercept("tools/list", gate, 1);
  const own = host.call("unknown");
  await eventually(() => provider.site.seen("tools/list").length > 1);
  provider.mcp.sessions.clear();
  assert.deepEqual([text(await host.call()), text(await own)], ["hi", "Unknown tool"]);
});

test("a firewall whose answers vary costs no session", async (t) => {
  const { host, refusing, keptSession } = await working(t);
  const isAboutTools = ({ json }) => json?.method?.startsWith("tools/");
  const end = refusing(isAboutTools, { status: 503, words: "down" });
  refusing(isAboutTools, DENIED, 2);
  await host.call();
  end();
  assert.deepEqual([text(await host.call()), keptSession()], ["hi", true]);
});

test("a lost session is replaced at once, whatever its Retry-After", async (t) => {
  const { host, refusing, onSession } = await working(t);
  refusing(onSession, { ...GONE, status: 404, hasRetryAfter: true });
  assert.equal(text(await host.call()), "hi");
});

for (const [what, refusal] of Object.entries({
  "a 403 with the pointer that its successes have too": { ...DENIED, challenge: "pointer" },
  "a JSON-RPC error with a pointer": { ...GONE, challenge: "pointer" },
  "a challenge after progress": CHALLENGE_AFTER_PROGRESS,
})) {
  test(`a server whose login is optional gets a sign-in by ${what}`, async (t) => {
    const { user, provider, host } = await openServer(t);
    const headers = new Map(Object.entries(refusal.status === 403 ? POINTER : {}));
    provider.site.intercept(toServer, (response, _, proceed) => response.setHeaders(headers) && proceed());
    provider.site.intercept(
      (request) => isCall(request) && !request.headers.authorization,
      (response, request) => refuse(provider, refusal, response, request),
    );
    await host.tools();
    user.tabs.watch((tab) => provider.consent(tab));
    assert.equal(text(await host.call("echo", { text: "hi" }, { _meta: { progressToken: 1 } })), "hi");
  });
}

test("a host is told of the lists of a session that replaces a lost one", async (t) => {
  const { provider, host } = await working(t);
  provider.mcp.tools.added = {};
  provider.mcp.sessions.clear();
  assert.equal(text(await host.call()), "hi");
  await host.next("notifications/tools/list_changed");
});

test("a blip opens no session, which might end the old one", async (t) => {
  const { host, refusing, count } = await working(t);
  refusing(toServer, { status: 502, words: "Bad Gateway" }, 2);
  await host.call();
  assert.deepEqual([text(await host.call()), count("initialize")], ["hi", 0]);
});

test("a rate limit that outlasts its Retry-After costs no other request", async (t) => {
  const { host, refusing, methods } = await working(t);
  refusing(toServer, { ...DENIED, hasRetryAfter: true });
  const began = performance.now();
  await eventually(async () => /try again in 1 s/.test(text(await host.call())) && performance.now() - began > 2500);
  assert.deepEqual([...new Set(methods())], ["tools/call"]);
});

test("a dead token that is refused with Retry-After is renewed when that lasts", async (t) => {
  const { user, provider } = await world(t, {}, { LD_PRELOAD: library, FAKETIME: "+0 x5" });
  await user.login(provider);
  const host = await user.host([provider.url]);
  await host.tools();
  provider.site.intercept(
    (request) => hasDeadToken(provider, request),
    (response) => raw(response, 403, "", { "retry-after": "1" }),
  );
  provider.oauth.revokeAccess();
  await eventually(async () => text(await host.call()) === "hi");
  assert.equal(provider.refreshes.length, 1);
});

test("an outage in several spellings costs one refresh", async (t) => {
  const { host, refusing, costs } = await working(t);
  for (const status of [502, 503, 504]) {
    const end = refusing(toServer, { status, words: "down" });
    assert.match(text(await host.call()), /new session/);
    end();
  }
  assert.deepEqual(costs(), { tabs: 0, refreshes: 1 });
});

test("a token that is signed out during a probe is not sent again", async (t) => {
  const { user, provider, host, count } = await working(t);
  provider.mcp.sessions.clear();
  const signedOut = gate();
  provider.site.intercept("tools/list", (response) => signedOut.then(() => raw(response, 404)), 1);
  const call = host.call();
  await eventually(() => count("tools/list") > 0);
  await user.run(["logout", provider.url]);
  signedOut.open();
  assert.deepEqual([(await call).error.code, count("initialize"), user.tabs.length], [-32001, 0, 1]);
});

/** A server that lists its tools to anybody, and guards only calls. */
async function openLists(t) {
  const scene = await working(t);
  scene.provider.options.open = (request) => !isCall(request);
  return scene;
}

test("where only calls are guarded, a bare 4xx earns a renewal for the next call, and no second sending", async (t) => {
  const { provider, host, refusing, withDeadToken, count, costs, keptSession } = await openLists(t);
  refusing((request) => isCall(request) && withDeadToken(request), DENIED);
  provider.oauth.revokeAccess();
  assert.match(text(await host.call()), /Zugriff verweigert/);
  assert.deepEqual([count("tools/call"), costs()], [1, { tabs: 0, refreshes: 1 }]);
  assert.deepEqual([text(await host.call()), count("tools/call"), keptSession()], ["hi", 2, true]);
});

test("where only calls are guarded, a 4xx that stays earns one renewal in all", async (t) => {
  const { host, refusing, count, costs } = await openLists(t);
  refusing(isCall, DENIED);
  for (let calls = 0; calls < 6; calls++) assert.match(text(await host.call()), /Zugriff verweigert/);
  assert.deepEqual([count("tools/call"), count("initialize"), costs()], [6, 0, { tabs: 0, refreshes: 1 }]);
});

for (const refusal of [DENIED, GONE, { status: 503, shape: "html", words: "Wartungsarbeiten" }]) {
  test(`when nothing helps, the message says what was tried and the way out (${refusal.status})`, async (t) => {
    const { provider, host, refusing, count, costs } = await working(t);
    refusing(toServer, refusal);
    const message = text(await host.call());
    for (const part of [refusal.words, "new session", "renewed token", `\`reentry login ${provider.url}\``])
      assert.ok(message.includes(part), `"${part}" is not in: ${message}`);
    assert.deepEqual([count("tools/call"), costs()], [1, { tabs: 0, refreshes: 1 }]);
  });
}

test("a challenge in a tool's result holds the call through a sign-in", async (t) => {
  const { user, provider, host, refusing, withDeadToken, costs, runs } = await openLists(t);
  const refusal = { status: 200, shape: "result", challenge: "meta", words: "Bitte anmelden" };
  refusing((request) => isCall(request) && (withDeadToken(request) || !request.headers.authorization), refusal);
  provider.oauth.revokeAll();
  const call = host.call();
  const tab = await Promise.race([user.tabs.next(), call.then((reply) => assert.fail(text(reply)))]);
  assert.equal(runs(), 0);
  await provider.consent(tab);
  assert.deepEqual([text(await call), runs(), costs()], ["hi", 1, { tabs: 1, refreshes: 1 }]);
});
