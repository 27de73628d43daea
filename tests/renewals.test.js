// What a failed refresh may cost, and what a proxy is told of a login that has died.
import assert from "node:assert/strict";
import { test } from "node:test";
import { library, takeClock } from "./support/clock.js";
import { text } from "./support/host.js";
import { eventually, gate } from "./support/log.js";
import { signedIn, world } from "./support/provider.js";
import { asProxy } from "./support/questions.js";
import { freePort } from "./support/sandbox.js";
import { json, raw } from "./support/web.js";

const isRefresh = (request) => request.form.grant_type === "refresh_token";
const isCall = (request) => request.json?.method === "tools/call";
const rejection = ({ Ok }, guess) => ({ token: Ok.token?.bearer, challenge: "", guess });

/** A login whose access token is dead, and whose provider answers `which` with `fail`. */
async function failing(t, which, fail) {
  const { user, provider } = await world(t);
  const moveTo = takeClock(user);
  await user.login(provider);
  const host = await user.host([provider.url, "--hold", "0"]);
  await host.call();
  const recover = provider.auth.intercept(which, fail);
  provider.oauth.revokeAccess();
  /** Calls until the provider has been asked `count` times, and gives the reply to the last call. */
  const tries = (count) =>
    eventually(async () => {
      const reply = await host.call();
      return provider.refreshes.length >= count && reply;
    });
  return { user, provider, host, moveTo, recover, tries };
}

test("a provider that answers a revoked grant with 503 keeps the login, and a sign-in is offered when that lasts", async (t) => {
  const { user, provider, host, moveTo, tries } = await failing(t, isRefresh, (response) => raw(response, 503));
  assert.match(text(await host.call()), /is kept.*the refresh.*503.*`reentry login http/);
  assert.match(text(await tries(3)), /is kept/);
  moveTo("+50");
  assert.ok((await tries(4)).result._meta.auth_required);
  assert.equal((await user.status()).logins[0].can_refresh, true);
  await provider.consent(await user.tabs.next());
  assert.deepEqual([text(await host.call()), user.tabs.length], ["hi", 2]);
});

test("while that sign-in is on offer, the old refresh token is used if the provider recovers", async (t) => {
  const { provider, host, moveTo, recover, tries } = await failing(t, isRefresh, (response) => raw(response, 503));
  await tries(1);
  moveTo("+50");
  assert.match(text(await tries(2)), /is kept/);
  assert.ok((await tries(3)).result._meta.auth_required);
  recover();
  await eventually(async () => text(await host.call()) === "hi");
  assert.equal(provider.authorizations.length, 1);
});

test("a call that is held for that sign-in goes on by itself if the provider recovers", async (t) => {
  const { user, provider, recover } = await failing(t, isRefresh, (response) => raw(response, 400, "Bad Request"));
  const call = (await user.host([provider.url])).call();
  await user.tabs.next();
  recover();
  assert.deepEqual([text(await call), await user.state(), provider.authorizations.length], ["hi", "signed_in", 1]);
});

test("a 503 with Retry-After for a revoked grant leads to a sign-in too", async (t) => {
  const pause = (response) => raw(response, 503, "", { "retry-after": "1" });
  const { host, moveTo, tries } = await failing(t, isRefresh, pause);
  assert.match(text(await host.call()), /is kept.*`reentry login http/);
  moveTo("+50");
  assert.ok((await tries(3)).result._meta.auth_required);
});

for (const [status, error] of [
  [405, "not_allowed"],
  [404, "invalid_request"],
  [403, { code: "invalid_request" }],
  [409, "refresh_token_locked"],
]) {
  test(`a gateway's ${status} ${JSON.stringify(error)} ends no login`, async (t) => {
    const { user, provider, host } = await signedIn(t, {}, { flags: ["--hold", "0"] });
    provider.auth.intercept(isRefresh, (response) => json(response, { error }, status), 2);
    provider.oauth.revokeAccess();
    assert.deepEqual([text(await host.call()), user.tabs.length], ["hi", 1]);
  });
}

test("the answer to a guessed spelling of the client ends no login", async (t) => {
  const client = { client_id: "mine", client_secret: "s" };
  const flags = ["--hold", "0", "--port", `${await freePort()}`, "--static-oauth-client-info", JSON.stringify(client)];
  const metadata = { token_endpoint_auth_methods_supported: ["client_secret_post"] };
  const { provider, host } = await signedIn(t, { clients: [client], metadata }, { flags });
  const refuse = (error) => (response) => json(response, { error }, 400);
  provider.auth.intercept(({ headers }) => headers.authorization, refuse("invalid_grant"));
  provider.auth.intercept(isRefresh, refuse("invalid_client"), 1);
  provider.oauth.revokeAccess();
  await eventually(async () => {
    const reply = await host.call();
    assert.ok(!reply.result._meta?.auth_required);
    return text(reply) === "hi";
  });
});

for (const [trouble, which, fail] of [
  ["an outage of the whole token endpoint", "/token", (response) => raw(response, 503)],
  [
    "a firewall before the whole token endpoint",
    "/token",
    (response) => json(response, { error: "access_denied" }, 403),
  ],
  ["a 429", isRefresh, (response) => raw(response, 429)],
  [
    "a 503 with Retry-After at the whole token endpoint",
    "/token",
    (response) => raw(response, 503, "", { "retry-after": "1" }),
  ],
  ["a broken connection", isRefresh, (response) => response.socket.destroy()],
]) {
  test(`${trouble} opens no tab, however long it lasts`, async (t) => {
    const { user, moveTo, tries } = await failing(t, which, fail);
    await tries(1);
    moveTo("+30m");
    assert.deepEqual([/is kept/.test(text(await tries(4))), user.tabs.length], [true, 1]);
  });
}

test("in a long outage refreshes become rare, and they never stop", async (t) => {
  const speed = 40;
  const { user, provider } = await world(t, {}, { LD_PRELOAD: library, FAKETIME: `+0 x${speed}` });
  await user.login(provider);
  const host = await user.host([provider.url]);
  await host.call();
  const times = [];
  const recover = provider.auth.intercept(isRefresh, (response) => {
    times.push((performance.now() * speed) / 1000);
    raw(response, 429);
  });
  provider.oauth.revokeAccess();
  await eventually(() => host.call().then(() => times.length >= 24));
  assert.ok(times[23] - times[22] > 30, String(times));
  recover();
  await eventually(async () => text(await host.call()) === "hi");
});

for (const [status, body] of [
  [400, "Bad Request"],
  [401, ""],
  [400, '{"error":"Bad Request"}'],
  [401, '{"error":"invalid_api_key"}'],
  [200, '{"ok":false,"error":"invalid_auth"}'],
  [403, "<html>Blocked"],
]) {
  test(`a refresh answered with ${status} ${body} costs nothing once, and a sign-in if it is repeated`, async (t) => {
    const { user, provider, host } = await signedIn(t);
    provider.auth.intercept(isRefresh, (response) => raw(response, status, body), 1);
    provider.oauth.revokeAccess();
    const first = await Promise.race([host.call().then(text), user.tabs.next()]);
    assert.equal(first, "hi");

    provider.auth.intercept(isRefresh, (response) => raw(response, status, body));
    provider.oauth.revokeAccess();
    const call = host.call();
    const tab = await eventually(() => user.tabs.items[1]);
    assert.deepEqual([provider.refreshes.length, (await user.status()).logins[0].can_refresh], [5, true]);
    await provider.consent(tab);
    assert.equal(text(await call), "hi");
  });
}

for (const killDaemon of [false, true]) {
  test(`logout does not wait for a refresh, whose late tokens are never used (daemon killed: ${killDaemon})`, async (t) => {
    const options = { metadata: killDaemon ? { revocation_endpoint: undefined } : {} };
    const { user, provider, host } = await signedIn(t, options, { flags: ["--hold", "0"] });
    const [issued, released] = [gate(), gate()];
    provider.auth.intercept(isRefresh, (response, request) =>
      provider.oauth.token(request, (body) => {
        issued.open(body);
        released.then(() => json(response, body));
      }),
    );
    provider.site.intercept("tools/call", (response) => raw(response, 401), 1);
    const stuck = host.call();
    const late = await issued;
    const logout = user.run(["logout", provider.url]);
    // A call that came just before the news of the sign-out counts as having come after it.
    assert.match(text(await stuck), /has signed out|needs you to sign in/);
    assert.equal((await logout).code, 0);
    if (killDaemon) await user.killDaemon();
    released.open();
    if (!killDaemon) await provider.auth.next(({ form }) => form.token === late.refresh_token);
    assert.ok((await host.call()).result._meta.auth_required);
    assert.deepEqual([provider.calls.length, (await user.status()).logins[0].can_refresh], [0, false]);
  });
}

for (const path of ["/register", "/token"]) {
  test(`logout does not wait for a sign-in that hangs at ${path}, which then stores nothing`, async (t) => {
    const { user, provider } = await world(t);
    const released = gate();
    provider.auth.intercept(path, (_, __, proceed) => released.then(proceed));
    const call = (await user.host([provider.url])).call();
    const page = path === "/token" && user.tabs.next().then((tab) => provider.consent(tab));
    await provider.auth.next(path);
    assert.equal((await user.run(["logout", provider.url])).code, 0);
    released.open();
    assert.match(text(await call), /called off by a sign-out/);
    if (page) await Promise.all([page, provider.auth.next("/revoke")]);
    assert.equal(await user.state(), "signed_out");
  });
}

for (const [cause, options, flags, kill] of [
  ["a dead grant", {}, [], ({ provider }) => provider.oauth.revokeAll()],
  ["no refresh token", { refresh: false }, [], () => {}],
  [
    "the ceiling",
    {},
    ["--max-scopes", "read"],
    ({ provider }) => Object.assign(provider.options, { token: { scope: "all" } }),
  ],
]) {
  test(`a login that lapses by ${cause} says so, also after a restart, until a sign-in or a logout`, async (t) => {
    const { user, provider } = await world(t, options);
    const moveTo = takeClock(user);
    const args = [provider.url, ...flags];
    const proxy = await asProxy(t, user, args);
    const lapsed = async () => (await proxy.access()).Ok.lapsed;
    assert.equal(await lapsed(), false);
    for (const [hours, mend] of [
      [2, () => user.login(provider, args)],
      [4, () => user.run(["logout", provider.url])],
    ]) {
      await user.login(provider, args);
      kill({ provider });
      moveTo(`+${hours}h`);
      assert.equal(await lapsed(), true);
      await user.killDaemon();
      assert.equal(await lapsed(), true);
      provider.options.token = undefined;
      await mend();
      assert.equal(await lapsed(), false);
    }
  });
}

test("a lapsed login signs in by its last challenge where a ping shows none, and only a logout makes it nobody's", async (t) => {
  const options = { open: (request) => !isCall(request), challenge: 'Bearer scope="special"' };
  const { user, provider } = await world(t, options);
  const call = (await user.host([provider.url])).call();
  await provider.consent(await user.tabs.next());
  await call;
  const proxy = await asProxy(t, user, [provider.url]);
  const lapse = async () => {
    provider.oauth.revokeAll();
    assert.equal((await proxy.access(rejection(await proxy.access()))).Ok.lapsed, true);
  };
  await lapse();
  const { Ok: signIn } = await proxy.begin();
  assert.deepEqual(signIn.scopes, ["special"]);
  await provider.consent(signIn.url);

  await lapse();
  provider.site.intercept(
    ({ path }) => path.includes(".well-known"),
    (response) => raw(response, 404),
  );
  const [, command] = (await proxy.begin()).Err.remedy.match(/`reentry (logout .*)`/);
  assert.equal((await proxy.access()).Ok.lapsed, true);
  assert.match((await user.run(["doctor", provider.url])).stdout, /The login has ended/);
  await user.run(command.split(" "));
  assert.equal((await proxy.access()).Ok.lapsed, false);
});

test("a guess starts no sign-in and drops no token, even while refreshes fail", async (t) => {
  for (const refresh of [false, true]) {
    const { user, provider } = await world(t, { refresh });
    const proxy = await asProxy(t, user, [provider.url]);
    assert.match((await proxy.begin({ rejection: { challenge: "", guess: "a" } })).Err.remedy, /reentry login/);
    await user.login(provider);
    provider.auth.intercept(isRefresh, (response) => raw(response, 400, "no"));
    const held = await proxy.access();
    await eventually(async () => {
      assert.ok(!(await proxy.access(rejection(held, "a"))).Ok?.lapsed);
      return !refresh || provider.refreshes.length >= 3;
    });
    assert.ok((await proxy.begin({ rejection: rejection(held, "a") })).Err);
    assert.deepEqual(await proxy.access(), held);
  }
});

test("a machine's first token needs no challenge, and its login never lapses", async (t) => {
  const client = { client_id: "robot", client_secret: "s" };
  const { user, provider } = await world(t, { clients: [client] });
  const proxy = await asProxy(t, user, [
    provider.url,
    "--client-credentials",
    "--static-oauth-client-info",
    JSON.stringify(client),
  ]);
  const first = await proxy.access({ challenge: "", guess: "a" });
  assert.ok(first.Ok.token);
  provider.auth.intercept("/token", (response) => json(response, { error: "invalid_grant" }, 400));
  const { Ok: next } = await proxy.access(rejection(first));
  assert.deepEqual([next.token, next.lapsed], [null, false]);
});

test("a machine's first token backs off in an outage, and comes after it", async (t) => {
  const client = { client_id: "robot", client_secret: "s" };
  const { user, provider } = await world(t, { clients: [client] });
  const times = [];
  const recover = provider.auth.intercept("/token", (response) => {
    times.push(performance.now());
    raw(response, 503);
  });
  const host = await user.host([
    provider.url,
    "--client-credentials",
    "--static-oauth-client-info",
    JSON.stringify(client),
  ]);
  await eventually(() => host.call().then(() => times.length >= 3));
  assert.ok(times[2] - times[1] > 950, String(times));
  recover();
  await eventually(async () => text(await host.call()) === "hi");
});

test("a machine's first token heeds Retry-After", async (t) => {
  const client = { client_id: "robot", client_secret: "s" };
  const { user, provider } = await world(t, { clients: [client] });
  const times = [];
  provider.auth.intercept(
    "/token",
    (response) => times.push(performance.now()) && raw(response, 429, "", { "retry-after": "2" }),
  );
  const host = await user.host([
    provider.url,
    "--client-credentials",
    "--static-oauth-client-info",
    JSON.stringify(client),
  ]);
  await eventually(() => host.call().then(() => times.length >= 2));
  assert.ok(times[1] - times[0] > 1900, String(times));
});

test("a key is stored while another login's refresh hangs", async (t) => {
  const { user, provider, host } = await failing(t, isRefresh, () => {});
  host.call();
  const { socket } = await provider.auth.next(isRefresh);
  assert.deepEqual(
    [(await user.run(["secret", "set", "other"], { input: "a-key" })).code, socket.destroyed],
    [0, false],
  );
  socket.destroy();
});

test("a bare 403 leads to a sign-in once the provider has refused the refresh too", async (t) => {
  const { user, provider } = await signedIn(t);
  const host = await user.host([provider.url]);
  await host.call();
  provider.oauth.clients.clear();
  provider.oauth.revokeAll();
  provider.site.intercept(
    ({ path, headers }) =>
      path === "/mcp" && !provider.oauth.scopesOf(headers.authorization?.slice(7)) && headers.authorization,
    (response) => raw(response, 403),
  );
  user.tabs.watch((tab) => provider.consent(tab));
  assert.equal(text(await host.call()), "hi");
});

test("the doctor renews a token that is refused with a bare 403", async (t) => {
  const { user, provider } = await signedIn(t);
  const { authorization } = provider.site.seen("tools/list")[0].headers;
  provider.site.intercept(
    ({ headers }) => headers.authorization === authorization,
    (response) => raw(response, 403),
  );
  assert.match((await user.run(["doctor", provider.url])).stdout, /the server takes the token/);
});
