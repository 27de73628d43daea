// Where the RFCs, or the libraries under Reentry, could cost a login.
import assert from "node:assert/strict";
import { test } from "node:test";
import { text } from "./support/host.js";
import { eventually, gate } from "./support/log.js";
import { signedIn, world } from "./support/provider.js";
import { freePort } from "./support/sandbox.js";
import { json, raw } from "./support/web.js";

test("a rotation whose reply outlasts the call's patience is still saved, even by a daemon that is stopping", async (t) => {
  const { user, provider, host } = await signedIn(t);
  const released = gate();
  const slowly = (response, request) =>
    provider.oauth.token(request, (body) => released.then(() => json(response, body)));
  provider.auth.intercept("/token", slowly, 1);
  provider.oauth.revokeAccess();
  assert.match(text(await host.call()), /slow to renew the login, which is kept/);
  const stopped = user.run(["daemon", "stop"]);
  await eventually(async () => !(await user.daemon()));
  released.open();
  await stopped;
  assert.deepEqual([text(await host.call()), provider.refreshes.length, user.tabs.length], ["hi", 1, 1]);
});

test("after a 303 the tokens are fetched, and neither a code nor a refresh token is sent again", async (t) => {
  const { user, provider } = await world(t);
  let tokens;
  provider.auth.intercept("/token", (response, request) =>
    provider.oauth.token(request, (body) => {
      tokens = body;
      raw(response, 303, "", { location: "/result" });
    }),
  );
  provider.auth.intercept("/result", (response) => json(response, tokens));
  await user.login(provider);
  provider.oauth.revokeAccess();
  assert.equal(text(await (await user.host([provider.url])).call()), "hi");
  assert.deepEqual(
    provider.auth.seen("/result").map(({ method, body }) => [method, body]),
    [
      ["GET", ""],
      ["GET", ""],
    ],
  );
});

for (const [spelling, after] of Object.entries({
  seconds: () => "120",
  "a date": () => new Date(Date.now() + 120_000).toUTCString(),
})) {
  test(`a provider's Retry-After in ${spelling} is heeded`, async (t) => {
    const { provider, host } = await signedIn(t);
    provider.auth.intercept("/token", (response) => raw(response, 429, "", { "retry-after": after() }));
    provider.oauth.revokeAccess();
    // Reentry's own first pause is half a second.
    for (const until = Date.now() + 1500; Date.now() < until; )
      assert.match(text(await host.call()), /is kept.*429.*a pause of 1[12]\d s/);
    assert.equal(provider.refreshes.length, 1);
  });
}

test("one narrow reply does not narrow later refreshes", async (t) => {
  const { provider, host } = await signedIn(t, {}, { flags: ["--scope", "read write"] });
  for (const token of [{ scope: "read" }, undefined]) {
    provider.options.token = token;
    provider.oauth.revokeAccess();
    await host.call();
  }
  assert.deepEqual(
    provider.refreshes.map(({ form }) => form.scope),
    ["read write", "read write"],
  );
});

test("an ID token lives as long as its provider says, though the clocks disagree", async (t) => {
  const id_token = `e30.${Buffer.from(JSON.stringify({ iat: 1000, exp: 4600 })).toString("base64url")}.sig`;
  const options = { token: { id_token }, accepts: (token) => token === id_token };
  const { provider, host } = await signedIn(t, options, { flags: ["--use-id-token"] });
  assert.deepEqual([text(await host.call()), provider.refreshes], ["hi", []]);
});

const OBJECTIONS = {
  "the refresh grant": [
    (asked) => asked.grant_types.includes("refresh_token"),
    "grant_types can only contain 'authorization_code'",
  ],
  "a public client": [(asked) => asked.token_endpoint_auth_method === "none", "unsupported token_endpoint_auth_method"],
};
for (const [what, [objects, error_description]] of Object.entries(OBJECTIONS)) {
  test(`a registration gives up ${what} if the provider objects`, async (t) => {
    const { user, provider } = await world(t, { registration: { client_secret: "a client's secret" } });
    provider.auth.intercept(
      ({ path, json: asked }) => path === "/register" && objects(asked),
      (response) => json(response, { error: "invalid_client_metadata", error_description }, 400),
    );
    if (what === "the refresh grant") provider.options.registration = undefined;
    await user.login(provider);
    assert.equal(provider.auth.seen("/register").length, 2);
  });
}

test("an objection to the redirect URI costs no refresh grant, and a document behind a loop is only a miss", async (t) => {
  const { user, provider } = await world(t, { sameOrigin: true });
  const objection = {
    error: "invalid_redirect_uri",
    error_description: "localhost is not allowed for this grant_type",
  };
  provider.site.intercept("/register", (response) => json(response, objection, 400), 1);
  provider.site.intercept(
    ({ path }) => path.includes("protected-resource"),
    (response, { path }) => raw(response, 302, "", { location: path }),
  );
  await user.login(provider);
  assert.deepEqual(provider.site.seen("/register")[1].json.grant_types, ["authorization_code", "refresh_token"]);
});

test("the device flow gives up a scope that Reentry added, and names a fault that outlasts it", async (t) => {
  const { user, provider } = await world(t, { metadata: { scopes_supported: ["offline_access"] } });
  provider.auth.intercept(
    ({ form }) => form.scope?.includes("offline"),
    (response) => json(response, { error: "invalid_scope" }, 400),
  );
  provider.auth.intercept("/token", (response) => raw(response, 403, "<title>Blocked by policy</title>"));
  const { stderr } = await user.run(["login", provider.url, "--device-code", "--sign-in-timeout", "4"]);
  assert.match(stderr, /403 Forbidden.*Blocked by policy.*firewall/s);
  assert.deepEqual(
    provider.auth.seen("/device").map(({ form }) => form.scope),
    ["read offline_access", "read"],
  );
});

test("the device flow slows down when told to, and further after an outage", async (t) => {
  const { user, provider } = await world(t);
  const replies = [(response) => json(response, { error: "slow_down" }, 400), (response) => raw(response, 503)];
  const polls = [];
  provider.auth.intercept("/token", (response, _request, proceed) => {
    provider.oauth.approveDevice("WDJB-MJHT");
    (replies[polls.push(performance.now()) - 1] ?? proceed)(response);
  });
  assert.equal((await user.run(["login", provider.url, "--device-code"])).code, 0);
  assert.ok(polls[1] - polls[0] >= 6000 && polls[2] - polls[1] >= 12_000, String(polls));
});

test("a provider that revokes at its token endpoint is still told the resource of each grant", async (t) => {
  const { user, provider } = await world(t);
  provider.options.metadata = { revocation_endpoint: `${provider.auth.origin}/token` };
  await user.login(provider);
  provider.oauth.revokeAccess();
  await (await user.host([provider.url])).call();
  await user.run(["logout", provider.url]);
  assert.deepEqual(
    provider.auth
      .seen("/token")
      .slice(0, 3)
      .map(({ form }) => [form.grant_type, form.resource]),
    [
      ["authorization_code", provider.url],
      ["refresh_token", provider.url],
      [undefined, undefined],
    ],
  );
});

for (const method of ["client_secret_basic", "client_secret_post"]) {
  test(`a provider that offers both ways to send a secret may hold a client to ${method}`, async (t) => {
    const client = { client_id: "my:app", client_secret: "s+/=" };
    const { user, provider } = await world(t, {
      clients: [{ ...client, token_endpoint_auth_method: method }],
      metadata: { token_endpoint_auth_methods_supported: ["client_secret_basic", "client_secret_post"] },
    });
    const args = [provider.url, `${await freePort()}`, "--static-oauth-client-info", JSON.stringify(client)];
    await user.login(provider, args);
    provider.oauth.revokeAccess();
    assert.equal(text(await (await user.host(args)).call()), "hi");
    assert.ok(
      provider.auth.seen("/token").every(({ form, headers }) => !form.client_secret !== !headers.authorization),
    );
  });
}

test("a comma in a scope's value is kept, in a challenge, a flag and a token reply", async (t) => {
  const [rated, coded] = ["films:rating=G,PG-13", "labs?code=1,2"];
  const { user, provider } = await world(t, { tools: { watch: { scope: rated } } });
  const host = await user.host([provider.url, "--scope", `read,${coded}, write`]);
  user.tabs.watch((tab) => provider.consent(tab));
  assert.equal(text(await host.call("watch")), "watch ran");
  assert.deepEqual((await user.status()).logins[0].scopes.sort(), [rated, coded, "read", "write"]);
});

test("a token that needs a proof is refused, and never sent", async (t) => {
  const { user, provider } = await world(t);
  for (const token_type of ["DPoP", "mac", "PoP"]) {
    provider.options.token = { token_type };
    await assert.rejects(user.login(provider), /a bearer token was expected/);
  }
  assert.equal(provider.site.seen(({ headers }) => headers.authorization).length, 0);
});

test("another tenant's metadata is refused, and a key in the query is neither sent for it nor quoted", async (t) => {
  const { user, provider } = await world(t, { challenge: "Bearer" });
  const [tenant, key] = [(name) => `${provider.url}?tenant=${name}`, "&sig=a-key-in-the-url"];
  const refusal = async (...flags) => (await user.run(["login", tenant("a") + key, ...flags])).stderr;
  provider.options.resourceMetadata = { resource: tenant("b") + key };
  assert.match(await refusal(), /metadata is for the resource \S*tenant=b&sig=…".*--resource \S*sig=…$/s);
  assert.match(await refusal("--resource", `${provider.url}#top`), /has a fragment/);

  provider.options.resourceMetadata = { resource: `${tenant("a")}#top` };
  await user.login(provider, [tenant("a") + key]);
  assert.equal(provider.authorizations[0].resource, tenant("a"));
  assert.deepEqual(
    provider.site.seen(({ path, query }) => path !== "/mcp" && query.sig),
    [],
  );
});

test("a document behind a loop hides no fault of the next one", async (t) => {
  const { user, provider } = await world(t);
  provider.auth.intercept(
    () => true,
    (response, { path }) => (path.includes("openid") ? raw(response, 503) : raw(response, 302, "", { location: path })),
  );
  assert.match((await user.run(["login", provider.url])).stderr, /503 Service Unavailable/);
});

for (const methods of [["client_secret_basic", "client_secret_post"], undefined]) {
  test(`a wrong secret costs no login, whatever is said to its second spelling (offered: ${methods})`, async (t) => {
    const client = { client_id: "mine", client_secret: "right" };
    const flags = [`${await freePort()}`, "--static-oauth-client-info", JSON.stringify(client)];
    const options = { clients: [client], metadata: { token_endpoint_auth_methods_supported: methods } };
    const { user, provider, host } = await signedIn(t, options, { flags });
    const isSecondSpelling = ({ path, headers }) =>
      path === "/token" && Boolean(headers.authorization) === Boolean(methods);
    provider.auth.intercept(isSecondSpelling, (response) => json(response, { error: "invalid_request" }, 400));
    client.client_secret = "rotated";
    provider.oauth.revokeAccess();
    assert.match(text(await host.call()), /invalid_client.*id and secret/);
    client.client_secret = "right";
    await eventually(async () => text(await host.call()) === "hi");
    assert.deepEqual([provider.auth.seen(isSecondSpelling).length > 0, user.tabs.length], [true, 1]);
  });
}
