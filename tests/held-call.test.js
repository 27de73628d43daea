import assert from "node:assert/strict";
import { test } from "node:test";
import { ACCEPT, FORMS, LINKS, MODERN, text, timeToRead } from "./support/host.js";
import { said } from "./support/mcp.js";
import { signedIn } from "./support/provider.js";

const COMPLETE = "notifications/elicitation/complete";
const UUID = /^[0-9a-f]{8}-[0-9a-f]{4}-4[0-9a-f]{3}-[89ab][0-9a-f]{3}-[0-9a-f]{12}$/;

/** A host whose login has just been revoked. */
async function revoked(t, hostOptions, options) {
  const scene = await signedIn(t, options, hostOptions);
  scene.provider.oauth.revokeAll();
  return scene;
}

test("a host with URL elicitation gets the provider's link, the completion and then the result", async (t) => {
  const { user, provider, host } = await revoked(t, { capabilities: LINKS });
  const calls = [host.call(), host.call("echo", { text: "two" })];
  const prompt = await host.next("elicitation/create");
  assert.equal(prompt.params.mode, "url");
  assert.match(prompt.params.elicitationId, UUID);
  assert.ok(prompt.params.url.startsWith(`${provider.auth.origin}/authorize?`));
  host.answer(prompt, ACCEPT);
  await host.request("ping");
  assert.equal(provider.calls.length, 0, "accept does not mean signed in");

  await provider.consent(prompt.params.url);
  assert.deepEqual((await Promise.all(calls)).map(text), ["hi", "two"]);
  const order = host.messages.items.map((message) => message.method ?? message.id);
  assert.ok(order.indexOf(COMPLETE) < order.indexOf(calls[0].id));
  assert.deepEqual(
    host.heard(COMPLETE).map(({ params }) => params),
    [{ elicitationId: prompt.params.elicitationId }],
  );
  assert.deepEqual([host.heard("elicitation/create").length, provider.calls.length, user.tabs.length], [1, 2, 1]);
});

test("the call returns even if the host answers its prompt only afterwards", async (t) => {
  const { provider, host } = await revoked(t, { capabilities: LINKS });
  const call = host.call();
  const prompt = await host.next("elicitation/create");
  await provider.consent(prompt.params.url);
  assert.equal(text(await call), "hi");
  host.answer(prompt, ACCEPT);
  assert.equal(text(await host.call()), "hi");
});

test("--elicitation error gives error -32042, and the completion on which the host retries", async (t) => {
  const { provider, host } = await revoked(t, { flags: ["--elicitation", "error"] });
  const { error } = await host.call();
  assert.equal(error.code, -32042);
  assert.match(error.message, /http:\/\/127\.0\.0\.1:\d+\/\.reentry\/[0-9a-f]{32}/);
  const [{ mode, url, elicitationId }] = error.data.elicitations;
  assert.equal(mode, "url");
  await provider.consent(url);
  assert.equal((await host.next(COMPLETE)).params.elicitationId, elicitationId);
  assert.equal(provider.calls.length, 0);
  assert.equal(text(await host.call()), "hi");
});

test("--elicitation request and off override what the host declares", async (t) => {
  const asked = await revoked(t, {
    flags: ["--elicitation", "request"],
  });
  asked.host.call();
  assert.equal((await asked.host.next("elicitation/create")).params.mode, "url");

  const { user, provider, host } = await revoked(t, { capabilities: LINKS, flags: ["--elicitation", "off"] });
  const call = host.call();
  await provider.consent(await user.tabs.next());
  assert.equal(text(await call), "hi");
  assert.deepEqual([...host.heard("elicitation/create"), ...host.heard(COMPLETE)], []);
});

for (const [who, options] of [
  ["a host with forms only", { capabilities: FORMS }],
  ["Codex, which declines http links unseen,", { name: "codex-mcp-client", capabilities: LINKS }],
]) {
  test(`${who} is asked without the URL, and a yes opens the browser`, async (t) => {
    const { user, provider, host } = await revoked(t, options);
    const call = host.call();
    const form = await host.next("elicitation/create");
    assert.ok(form.params.requestedSchema);
    assert.doesNotMatch(JSON.stringify(form), /https?:/);
    assert.equal(user.tabs.length, 1);
    host.answer(form, ACCEPT);
    await provider.consent(await user.tabs.next());
    assert.equal(text(await call), "hi");
  });
}

test("a host that fails to ask is passed over for the browser", async (t) => {
  const { user, provider, host } = await revoked(t, { capabilities: { elicitation: { url: {} } } });
  const call = host.call();
  const { id } = await host.next("elicitation/create");
  host.write(JSON.stringify({ jsonrpc: "2.0", id, error: { code: -32601, message: "no" } }));
  await provider.consent(await user.tabs.next());
  assert.equal(text(await call), "hi");
});

for (const action of ["decline", "cancel"]) {
  for (const capabilities of [LINKS, FORMS]) {
    test(`${action} opens nothing and ends the hold (${Object.keys(capabilities.elicitation)})`, async (t) => {
      const { user, provider, host } = await revoked(t, { capabilities, flags: ["--hold", "600"] });
      const call = host.call();
      const prompt = await host.next("elicitation/create");
      if (action === "cancel") await timeToRead();
      host.answer(prompt, { action });
      const reply = await call;
      assert.ok(reply.result.isError);
      assert.match(text(reply), /declined/);
      assert.deepEqual([user.tabs.length, provider.calls.length], [1, 0]);
    });
  }
}

test("when the hold ends first, the result has the link and the sign-in stays open", async (t) => {
  const { user, provider, host } = await revoked(t, {
    flags: ["--hold", "0.3", "--open-browser", "never"],
    loginFlags: [],
  });
  const reply = await host.call();
  const { url, elicitation_id, type } = reply.result._meta.auth_required;
  assert.deepEqual([reply.result.isError, type], [true, "oauth2"]);
  assert.match(elicitation_id, UUID);
  assert.ok(text(reply).includes(url) && /retry/.test(text(reply)));
  assert.ok((await host.request("resources/read", { uri: "a:b" })).error.message.includes(url));
  assert.deepEqual([await user.state(), user.tabs.length], ["pending", 1]);

  assert.equal((await provider.consent(url)).status, 200);
  assert.equal(text(await host.call()), "hi");
  await assert.rejects(fetch(url), "the link dies with its sign-in");
  assert.equal(provider.calls.length, 1);
});

test("a browser that cannot be opened ends the hold at once, with the link", async (t) => {
  const { provider, host } = await revoked(t, { env: { BROWSER: "/no/such/browser" }, flags: ["--hold", "600"] });
  const reply = await host.call();
  assert.match(text(reply), /Could not start the browser/);
  await provider.consent(reply.result._meta.auth_required.url);
  assert.equal(text(await host.call()), "hi");
});

test("a cancelled call never runs, and its sign-in stays open", async (t) => {
  const { user, provider, host } = await revoked(t);
  const cancelled = host.call("echo", { text: "never" });
  const tab = await user.tabs.next();
  host.notify("notifications/cancelled", { requestId: cancelled.id });
  await host.request("ping");
  assert.equal((await provider.consent(tab)).status, 200);
  assert.equal(text(await host.call()), "hi");
  assert.deepEqual(
    provider.calls.items.map((call) => call.arguments.text),
    ["hi"],
  );
  assert.deepEqual(
    host.messages.filter((message) => message.id === cancelled.id),
    [],
  );
});

test("progress rises through the hold and on through the server's own", async (t) => {
  const run = (_, { params, notify }) => {
    for (const progress of [0, 1])
      notify("notifications/progress", { progressToken: params._meta.progressToken, progress, total: 2 });
    return said("done");
  };
  const { user, provider, host } = await revoked(t, {}, { tools: { work: { run } } });
  const call = host.call("work", {}, { _meta: { progressToken: 7 } });
  await host.next("notifications/progress");
  await provider.consent(await user.tabs.next());
  await call;
  const reports = host.heard("notifications/progress").map(({ params }) => params);
  assert.ok(
    reports.length >= 3 &&
      reports.every(
        (report, at) => report.progressToken === 7 && (at === 0 || report.progress > reports[at - 1].progress),
      ),
  );
  assert.equal(reports.at(-1).total - reports.at(-1).progress, 1);
});

test("a refused consent gives one message, and the failure page another try", async (t) => {
  const { user, provider, host } = await revoked(t);
  Object.assign(provider.options, { deny: "access_denied", callback: { error_description: "<b>no</b>\u001b[2J" } });
  const call = host.call();
  const page = await provider.consent(await user.tabs.next());
  assert.match(text(await call), /refused the sign-in: access_denied \("<b>no<\/b> \[2J"\).*Try again/);
  assert.ok(page.html.includes("&lt;b&gt;no") && !page.html.includes("<b>no"));

  Object.assign(provider.options, { deny: undefined, callback: undefined });
  const again = new URL(page.html.match(/href="(\/\.reentry\/\w+)"/)[1], page.url);
  assert.match((await provider.consent(again)).html, /Signed in to/);
  assert.equal(text(await host.call()), "hi");
});

test("elicitation/track reports progress and the ending, to its own connection only", async (t) => {
  const { user, provider, host } = await revoked(t, { flags: ["--elicitation", "error"] });
  const track = (from, elicitationId) =>
    from.request("elicitation/track", { elicitationId, _meta: { progressToken: "t" } });
  provider.options.deny = "access_denied";
  const [first] = (await host.call()).error.data.elicitations;
  const failing = track(host, first.elicitationId);
  assert.equal((await host.next("notifications/progress")).params.progressToken, "t");
  assert.equal((await track(await user.host([provider.url]), first.elicitationId)).error.code, -32602);
  assert.equal((await track(host, "unknown")).error.code, -32602);
  await provider.consent(first.url);
  assert.equal((await failing).result.status, "failed");
  assert.match((await failing).result.error, /access_denied/);

  provider.options.deny = undefined;
  const [second] = (await host.call()).error.data.elicitations;
  const tracking = track(host, second.elicitationId);
  await provider.consent(second.url);
  assert.deepEqual((await tracking).result, { status: "complete" });
});

test("the proxy exits when its input closes in the middle of a sign-in", async (t) => {
  const { user, provider, host } = await revoked(t, { flags: ["--hold", "600"] });
  host.call();
  const tab = await user.tabs.next();
  assert.equal((await host.close()).code, 0);
  await provider.consent(tab);
  assert.deepEqual([await user.state(), provider.calls.length], ["signed_in", 0]);
});

for (const dialect of ["legacy", "modern"]) {
  test(`a 2026 host is asked by input_required, and its retry waits for the sign-in (${dialect} server)`, async (t) => {
    const { provider, host } = await revoked(t, { version: MODERN, capabilities: LINKS }, { dialect });
    const round = await host.call();
    assert.equal(round.result.resultType, "input_required");
    const [{ method, params }] = Object.values(round.result.inputRequests);
    assert.deepEqual([method, params.mode], ["elicitation/create", "url"]);
    const retry = host.retry(round, ACCEPT);
    await provider.consent(params.url);
    assert.deepEqual([text(await retry), (await retry).result.resultType], ["hi", "complete"]);
    assert.doesNotMatch(JSON.stringify(provider.calls.items), /requestState|inputResponses/);
    assert.deepEqual(
      host.messages.filter((message) => message.method),
      [],
    );
  });
}

test("a long sign-in is renewed by state-only rounds: one prompt, and fewer than ten rounds", async (t) => {
  const { provider, host } = await revoked(t, { version: MODERN, capabilities: LINKS, flags: ["--hold", "0.1"] });
  const rounds = [await host.call()];
  while (rounds.at(-1).result.resultType === "input_required") rounds.push(await host.retry(rounds.at(-1), ACCEPT));
  assert.ok(rounds.length > 3 && rounds.length < 10);
  assert.equal(rounds.filter((round) => round.result.inputRequests).length, 1);
  await provider.consent(rounds.at(-1).result._meta.auth_required.url);
  assert.equal(text(await host.call()), "hi");
});

test("requestState is single-use and bound to its request, and a call that is not retried never runs", async (t) => {
  const { provider, host } = await revoked(t, { version: MODERN, capabilities: LINKS });
  const round = await host.call();
  await provider.consent(Object.values(round.result.inputRequests)[0].params.url);
  assert.match(text(await host.retry(round, ACCEPT, "echo", { text: "other" })), /belongs to another request/);
  assert.match(text(await host.retry(round, ACCEPT, "other")), /belongs to another request/);
  const forged = { result: { ...round.result, requestState: `reentry.${"0".repeat(32)}` } };
  assert.equal((await host.retry(forged, ACCEPT)).error.code, -32602);
  assert.equal(provider.calls.length, 0);

  assert.equal(text(await host.retry(round, ACCEPT)), "hi");
  assert.match(text(await host.retry(round, ACCEPT)), /unknown, used or expired/);
  assert.equal(provider.calls.length, 1);
});

test("a 2026 host's decline stands, even if the sign-in has finished meanwhile", async (t) => {
  const { provider, host } = await revoked(t, { version: MODERN, capabilities: LINKS });
  const round = await host.call();
  await provider.consent(Object.values(round.result.inputRequests)[0].params.url);
  assert.match(text(await host.retry(round, { action: "decline" })), /declined/);
  assert.equal(provider.calls.length, 0);
});

test("a login may die in the middle of the server's own round trip", async (t) => {
  const question = {
    method: "elicitation/create",
    params: { message: "Name?", requestedSchema: { type: "object", properties: {} } },
  };
  const run = (_, { params }) =>
    params.requestState
      ? said(`${params.requestState} ${JSON.stringify(params.inputResponses)}`)
      : { resultType: "input_required", requestState: "theirs", inputRequests: { q: question } };
  const { provider, host } = await signedIn(
    t,
    { dialect: "modern", tools: { ask: { run } } },
    { version: MODERN, capabilities: LINKS },
  );
  const theirs = await host.call("ask", {});
  assert.equal(theirs.result.requestState, "theirs");
  provider.oauth.revokeAll();
  const ours = await host.retry(theirs, { action: "accept", content: { name: "Ada" } }, "ask", {});
  const done = host.retry(ours, ACCEPT, "ask", {});
  await provider.consent(Object.values(ours.result.inputRequests)[0].params.url);
  assert.equal(text(await done), 'theirs {"q":{"action":"accept","content":{"name":"Ada"}}}');
});
