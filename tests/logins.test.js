import assert from "node:assert/strict";
import { test } from "node:test";
import { ACCEPT, LINKS, text } from "./support/host.js";
import { eventually, Log } from "./support/log.js";
import { signedIn, world } from "./support/provider.js";
import { json, raw } from "./support/web.js";

const isRefresh = (request) => request.form.grant_type === "refresh_token";
const expiry = (user) => eventually(async () => Date.parse((await user.status()).logins[0].expires_at) < Date.now());

test("four proxies cause one registration, one tab and one refresh, though the first is killed", async (t) => {
  const { user, provider } = await world(t);
  const hosts = await Promise.all([1, 2, 3, 4].map(() => user.host([provider.url], { detached: true })));
  const lists = hosts.map((host) => host.tools().catch(() => "killed"));
  const tab = await user.tabs.next();
  process.kill(-hosts[0].process.child.pid, "SIGKILL");
  await provider.consent(tab);
  assert.deepEqual(await Promise.all(lists), ["killed", ["echo"], ["echo"], ["echo"]]);

  // The refresh is held back until every proxy has been refused, so that all of them race for it.
  const alive = [...hosts.slice(1), await user.host([provider.url])];
  await alive[3].call();
  const before = provider.site.seen("tools/call").length;
  provider.auth.intercept(isRefresh, (_, __, proceed) =>
    eventually(() => provider.site.seen("tools/call").length >= before + 12).then(proceed),
  );
  provider.oauth.revokeAccess();
  const replies = await Promise.all(alive.flatMap((host) => [host.call(), host.call(), host.call()]));
  assert.ok(replies.every((reply) => text(reply) === "hi"));
  assert.deepEqual(
    [provider.auth.seen("/register").length, user.tabs.length, provider.refreshes.length, provider.oauth.reused],
    [1, 1, 1, []],
  );
});

test("ten calls after expiry cost one refresh and no refusal, also after a restart", async (t) => {
  const { user, provider } = await world(t, { expiresIn: 1 });
  for (const account of ["running", "restarted"]) {
    provider.options.expiresIn = 1;
    await user.run(["logout", provider.url]);
    await user.login(provider);
    const early = account === "running" && (await user.host([provider.url]));
    await expiry(user);
    provider.options.expiresIn = 3600;
    if (!early) await user.run(["daemon", "stop"]);
    const [refreshes, tabs, requests] = [
      provider.refreshes.length,
      user.tabs.length,
      provider.site.seen("tools/call").length,
    ];
    const host = early || (await user.host([provider.url]));
    const replies = await Promise.all(Array.from({ length: 10 }, () => host.call()));
    assert.ok(replies.every((reply) => text(reply) === "hi"));
    assert.deepEqual(
      [
        provider.refreshes.length - refreshes,
        user.tabs.length - tabs,
        provider.site.seen("tools/call").length - requests,
      ],
      [1, 0, 10],
    );
    await host.close();
  }
});

test("a rotated token is saved before it is used", async (t) => {
  const { user, provider, host } = await signedIn(t);
  provider.oauth.revokeAccess();
  const bearsNewToken = (request) => request.json?.method === "tools/call" && provider.refreshes.length === 1;
  provider.site.intercept(bearsNewToken, (_, __, proceed) => user.killDaemon().then(proceed), 1);
  assert.equal(text(await host.call()), "hi");
  provider.oauth.revokeAccess();
  assert.equal(text(await host.call()), "hi");
  assert.deepEqual([provider.oauth.reused, user.tabs.length], [[], 1]);
});

test("where only calls are protected, a call signs in, and so does login with no challenge", async (t) => {
  const { user, provider } = await world(t, { open: (request) => request.json?.method !== "tools/call" });
  const host = await user.host([provider.url]);
  assert.deepEqual([await host.tools(), user.tabs.length], [["echo"], 0]);
  const call = host.call();
  await provider.consent(await user.tabs.next());
  assert.equal(text(await call), "hi");
  await user.login(provider, [provider.url, "--account", "other"]);
  assert.equal(provider.authorizations[1].scope, "read");
});

for (const [outage, fail] of [
  ["503 with a page", (response) => raw(response, 503, "<html><title>Down</title>")],
  ["429", (response) => json(response, { error: "rate_limited" }, 429)],
  ["a reset", (response) => response.socket.destroy()],
  ["500 that says invalid_grant", (response) => json(response, { error: "invalid_grant" }, 500)],
  ["a firewall's 403", (response) => raw(response, 403, "<html>Blocked")],
  ["a gateway's 403 in JSON", (response) => json(response, { error: "Forbidden" }, 403)],
  ["a captive portal", (response) => raw(response, 200, "<html>Hotel")],
  ["temporarily_unavailable", (response) => json(response, { error: "temporarily_unavailable" }, 400)],
]) {
  test(`a refresh that meets ${outage} keeps the login, backs off and recovers`, async (t) => {
    const { user, provider, host } = await signedIn(t);
    const times = [];
    const recover = provider.auth.intercept("/token", (response, request) => {
      if (isRefresh(request)) times.push(performance.now());
      fail(response);
    });
    provider.oauth.revokeAccess();
    const replies = await Promise.all(Array.from({ length: 10 }, () => host.call()));
    assert.ok(replies.every((reply) => /could not be renewed, and is kept/.test(text(reply))));
    // Calls that follow each other share no failure, so only the pauses keep them from the provider.
    await eventually(() => host.call().then(() => times.length >= 3));
    assert.ok(times[1] - times[0] > 450 && times[2] - times[1] > 950, String(times));
    assert.equal(await user.state(), "offline");
    recover();
    await eventually(async () => text(await host.call()) === "hi");
    assert.deepEqual([await user.state(), user.tabs.length], ["signed_in", 1]);
  });
}

for (const [status, body, tries = 1] of [
  // This one may be about the scope parameter, so it is tried without.
  [400, { error: "invalid_request" }, 2],
  [400, { error: "unauthorized_client" }],
  [403, { error: "invalid_grant" }],
  [200, { ok: false, error: "invalid_refresh_token" }],
  [400, { code: 400, error_code: "refresh_token_not_found", msg: "gone" }],
  [400, { error: { type: "OAuthException", message: "expired" } }],
  [401, "", 3],
]) {
  test(`a dead grant spelled ${status} ${JSON.stringify(body)} costs one sign-in`, async (t) => {
    const { user, provider, host } = await signedIn(t);
    provider.auth.intercept(isRefresh, (response) => json(response, body, status));
    provider.oauth.revokeAccess();
    const call = host.call();
    await provider.consent(await user.tabs.next());
    assert.deepEqual([text(await call), provider.refreshes.length], ["hi", tries]);
  });
}

test("a refresh repeats the scope and resource, keeps an old refresh token, and drops a scope that is refused", async (t) => {
  const { user, provider, host } = await signedIn(t, { rotate: false });
  const renew = async () => {
    provider.oauth.revokeAccess();
    assert.equal(text(await host.call()), "hi");
  };
  await renew();
  provider.auth.intercept(
    (request) => isRefresh(request) && request.form.scope,
    (response) => json(response, { error: "invalid_scope" }, 400),
  );
  await renew();
  assert.deepEqual(
    provider.refreshes.map(({ form }) => [form.scope, form.resource]),
    [
      ["read", provider.url],
      ["read", provider.url],
      [undefined, provider.url],
    ],
  );
  assert.deepEqual([new Set(provider.refreshes.map(({ form }) => form.refresh_token)).size, user.tabs.length], [1, 1]);
});

test("offline access is asked for only where it is advertised, and never with --no-offline-access", async (t) => {
  const { user, provider } = await world(t);
  await user.login(provider, [provider.url, "--account", "plain"]);
  provider.options.metadata = { scopes_supported: ["read", "offline_access"] };
  await user.login(provider, [provider.url, "--account", "advertised"]);
  await user.login(provider, [
    provider.url,
    "--account",
    "refused",
    "--no-offline-access",
    "--scope",
    "read offline_access",
  ]);
  assert.deepEqual(
    provider.authorizations.map(({ scope, prompt }) => [scope, prompt]),
    [
      ["read", undefined],
      ["read offline_access", undefined],
      ["read", undefined],
    ],
  );
  assert.deepEqual(provider.auth.seen("/register").at(-1).json.grant_types, ["authorization_code"]);
  assert.deepEqual(
    (await user.status()).logins.map((login) => [login.account, login.can_refresh]),
    [
      ["advertised", true],
      ["plain", true],
      ["refused", false],
    ],
  );
  assert.match((await user.run(["status"])).stdout, /cannot renew itself/);
});

test("a scope that Reentry added is given up in the same tab, and the user's own is not", async (t) => {
  const deny = ({ scope }) => /offline_access|admin/.test(scope) && "invalid_scope";
  const { user, provider } = await world(t, { deny, metadata: { scopes_supported: ["offline_access"] } });
  await user.login(provider);
  assert.deepEqual(
    [provider.authorizations.map(({ scope }) => scope), user.tabs.length],
    [["read offline_access", "read"], 1],
  );
  await assert.rejects(
    user.login(provider, [provider.url, "--account", "b", "--scope", "admin"]),
    /invalid_scope.*\n.*--scope/,
  );
});

test("scopes are the user's, else the challenge's, else the resource's, else none", async (t) => {
  const { user, provider } = await world(t, { challenge: 'Bearer scope="challenged"' });
  await user.login(provider, [provider.url, "--account", "a", "--scope", "mine too"]);
  await user.login(provider, [provider.url, "--account", "b"]);
  provider.options.challenge = "Bearer";
  await user.login(provider, [provider.url, "--account", "c"]);
  provider.options.resourceMetadata = { scopes_supported: [] };
  await user.login(provider, [provider.url, "--account", "d"]);
  assert.deepEqual(
    provider.authorizations.map(({ scope }) => scope),
    ["mine too", "challenged", "read", undefined],
  );
});

test("a step-up asks for the union, survives a decline, and stops if it is still short", async (t) => {
  const tools = { write: { scope: "write" }, admin: { scope: "admin" } };
  const grant = (scopes) => scopes.filter((scope) => scope !== "admin");
  const { provider, host } = await signedIn(t, { tools, grant }, { capabilities: LINKS });
  const declined = host.call("write");
  const prompt = await host.next("elicitation/create");
  assert.match(prompt.params.message, /more access, since its tool write needs write/);
  host.answer(prompt, { action: "decline" });
  assert.ok((await declined).result.isError);
  assert.equal(text(await host.call()), "hi");

  for (const [tool, expected] of [
    ["write", /write ran/],
    ["admin", /scopes "admin", which were already asked for/],
  ]) {
    const call = host.call(tool);
    const { params, id } = await host.next("elicitation/create");
    host.answer({ id }, ACCEPT);
    await provider.consent(params.url);
    assert.match(text(await call), expected);
  }
  assert.match(text(await host.call("admin")), /already asked for/);
  assert.deepEqual(
    provider.authorizations.map(({ scope }) => scope),
    ["read", "read write", "read write admin"],
  );
  assert.equal(provider.refreshes.length, 0);
});

for (const refresh of [true, false]) {
  test(`a fresh token that is refused ends in an explanation, in every process (refresh token: ${refresh})`, async (t) => {
    const { user, provider } = await world(t, { accepts: () => false, refresh });
    const host = await user.host([provider.url]);
    const call = host.call();
    await provider.consent(await user.tabs.next());
    for (const reply of [await call, await host.call(), await (await user.host([provider.url])).call()]) {
      assert.match(text(reply), /refused even a fresh token: HTTP 401.*audience.*--use-id-token/);
    }
    assert.equal(user.tabs.length, 1);
    assert.ok(provider.refreshes.length <= 2);
  });
}

test("a host that retries by itself is not sent round in circles either", async (t) => {
  const { user, provider } = await world(t, { accepts: () => false });
  const host = await user.host([provider.url, "--elicitation", "error"]);
  await provider.consent((await host.call()).error.data.elicitations[0].url);
  await host.next("notifications/elicitation/complete");
  assert.match(text(await host.call()), /refused even a fresh token/);
});

test("two accounts on one URL have separate logins, lists and audit lines", async (t) => {
  const { user, provider, host } = await signedIn(t);
  const other = await user.host([provider.url, "--account", "work", "--hold", "0.2"]);
  assert.deepEqual(await other.tools(), ["reentry_sign_in"]);
  await provider.consent(await user.tabs.next());
  await Promise.all([host.call(), other.call()]);
  assert.equal(
    new Set(
      provider.site
        .seen((request) => request.json?.method === "tools/call")
        .map(({ headers }) => headers.authorization),
    ).size,
    2,
  );
  await user.run(["logout", provider.url, "--account", "work"]);
  assert.deepEqual(
    (await user.status()).logins.map(({ account, state }) => [account, state]),
    [
      ["default", "signed_in"],
      ["work", "signed_out"],
    ],
  );
  await Promise.all([host.close(), other.close()]);
  const calls = (await user.run(["audit", "--json", "--tool", "echo"])).stdout
    .split("\n")
    .map((line) => JSON.parse(line).account);
  assert.deepEqual(calls.sort(), ["default", "work"]);
});

test("after logout a running proxy stops using a token that the provider still honours", async (t) => {
  for (const killDaemon of [false, true]) {
    const { user, provider, host } = await signedIn(
      t,
      { metadata: { revocation_endpoint: undefined } },
      { flags: ["--hold", "0"] },
    );
    assert.equal(text(await host.call()), "hi");
    if (killDaemon) await user.killDaemon();
    assert.match((await user.run(["logout", provider.url])).stdout, /offers no way to revoke/);
    assert.ok((await host.call()).result._meta.auth_required);
    assert.equal(provider.calls.length, 1);
  }
});

test("logout revokes, and signs out even while the provider is down", async (t) => {
  const { user, provider } = await signedIn(t);
  const token = provider.site.seen("tools/list")[0].headers.authorization.slice(7);
  assert.match((await user.run(["logout", provider.url])).stdout, /revoked its tokens/);
  assert.equal(provider.oauth.scopesOf(token), undefined);
  assert.match((await user.run(["logout", provider.url])).stdout, /not signed in/);

  await user.login(provider);
  provider.auth.stop();
  const { code, stderr } = await user.run(["logout", provider.url]);
  assert.deepEqual([code, await user.state()], [0, "signed_out"]);
  assert.match(stderr, /were not revoked/);
});

test("login and logout by URL cover every known login of that URL and account", async (t) => {
  const { user, provider } = await world(t);
  const variants = [
    ["--header", "X-Team: red"],
    ["--authorize-param", "audience=api"],
  ];
  for (const flags of variants) await user.login(provider, [provider.url, ...flags]);
  await user.run(["logout", provider.url]);
  await user.run(["daemon", "stop"]);
  assert.deepEqual(
    (await user.status()).logins.map(({ state }) => state),
    ["signed_out", "signed_out"],
  );

  const done = user.run(["login", provider.url]);
  for (const _ of variants) await provider.consent(await user.tabs.next());
  assert.equal((await done).code, 0);
  for (const flags of variants)
    assert.equal(text(await (await user.host([provider.url, ...flags, "--scope", "read"])).call()), "hi");
  assert.equal((await user.status()).logins.length, 2);
});

test("a refresh that hangs holds up no other login", async (t) => {
  const { user, provider, host } = await signedIn(t);
  await user.login(provider, [provider.url, "--account", "other"]);
  const gate = new Log();
  provider.auth.intercept(isRefresh, (_, __, proceed) => gate.next().then(proceed), 1);
  provider.oauth.revokeAccess();
  const stuck = host.call();
  await provider.auth.next(isRefresh);
  assert.equal(text(await (await user.host([provider.url, "--account", "other"])).call()), "hi");
  assert.equal((await user.status()).logins.length, 2);
  gate.push(true);
  assert.equal(text(await stuck), "hi");
});

test("a server that refuses good tokens for a moment does not cost the login", async (t) => {
  const { user, provider, host } = await signedIn(t, {}, { flags: ["--hold", "0"] });
  provider.site.intercept("tools/call", (response) => raw(response, 401), 2);
  assert.ok((await host.call()).result._meta.auth_required);
  assert.deepEqual(
    [text(await host.call()), provider.authorizations.length, (await user.status()).logins[0].can_refresh],
    ["hi", 1, true],
  );
});

test("a 401 that speaks of a session is still cured by a refresh", async (t) => {
  const { provider, host } = await signedIn(t, {
    open: (request) => request.json?.method !== "tools/call",
    challenge: 'Bearer error_description="Your session has expired"',
  });
  provider.oauth.revokeAccess();
  assert.deepEqual([text(await host.call()), provider.refreshes.length], ["hi", 1]);
});

test("daemon stop waits for a refresh that is under way", async (t) => {
  const { user, provider, host } = await signedIn(t);
  provider.auth.intercept(
    isRefresh,
    (_, __, proceed) => eventually(async () => !(await user.daemon())).then(proceed),
    1,
  );
  provider.oauth.revokeAccess();
  const call = host.call();
  await provider.auth.next(isRefresh);
  await user.run(["daemon", "stop"]);
  assert.equal(text(await call), "hi");
  provider.oauth.revokeAccess();
  assert.deepEqual([text(await host.call()), provider.oauth.reused, user.tabs.length], ["hi", [], 1]);
});

test("login with other options replaces a useless sign-in, and a URL without its query finds the login", async (t) => {
  const { user, provider } = await world(t);
  const url = `${provider.url}?project=a`;
  const useless = user.run(["login", url, "--scope", "wrong"]);
  await user.tabs.next();
  await user.login(provider, [url, "--scope", "right"]);
  assert.deepEqual([(await useless).code, provider.authorizations.map(({ scope }) => scope)], [3, ["right"]]);
  await user.run(["logout", provider.url]);
  await user.login(provider);
  assert.deepEqual(
    (await user.status()).logins.map((login) => [login.url, login.state]),
    [[url, "signed_in"]],
  );
});

test("another try asks for what the first one did", async (t) => {
  const { user, provider } = await world(t, {
    open: (request) => request.json?.method !== "tools/call",
    challenge: 'Bearer scope="special"',
    deny: "access_denied",
  });
  (await user.host([provider.url])).call();
  const page = await provider.consent(await user.tabs.next());
  await provider.consent(new URL(page.html.match(/href="(\/\.reentry\/\w+)"/)[1], page.url));
  assert.deepEqual(
    provider.authorizations.map(({ scope }) => scope),
    ["special", "special"],
  );
});
