// Where a provider refuses one way, or announces an address that cannot be right, and one safe way is left.
import assert from "node:assert/strict";
import { generateKeyPairSync } from "node:crypto";
import { test } from "node:test";
import { text } from "./support/host.js";
import { Provider, world } from "./support/provider.js";
import { freePort, Sandbox } from "./support/sandbox.js";
import { consentDirectly, privateCa, publicInternet } from "./support/tls.js";
import { json, raw } from "./support/web.js";

const isRefresh = (request) => request.form.grant_type === "refresh_token";
const client = (fields) => ["--static-oauth-client-info", JSON.stringify(fields)];
const renamed = (uri) => uri.replace("localhost", "127.0.0.1");
const redirectHosts = (provider) => provider.authorizations.map((query) => new URL(query.redirect_uri).hostname);

async function renew({ user, provider }, flags = []) {
  await user.run(["daemon", "stop"]);
  provider.oauth.revokeAccess();
  const host = await user.host([provider.url, ...flags, "--hold", "0"]);
  assert.equal(text(await host.call()), "hi");
  await host.close();
}

test("the loopback name in a registration's reply is adopted, and no other change to the URI", async (t) => {
  for (const [rewrite, expected] of [
    [renamed, "127.0.0.1"],
    [(uri) => renamed(uri).replace(/:\d+/, ""), "127.0.0.1"],
    [(uri) => uri.replace("localhost", "127.0.0.1.example.test"), "localhost"],
    [(uri) => renamed(uri).replace(/:\d+/, ":1"), "localhost"],
    [(uri) => `${renamed(uri)}/other`, "localhost"],
  ]) {
    const { user, provider } = await world(t, { clients: [{ client_id: "new" }] });
    provider.auth.intercept("/register", (response, request) =>
      json(response, { client_id: "new", redirect_uris: request.json.redirect_uris.map(rewrite) }),
    );
    await user.login(provider);
    await user.login(provider);
    assert.deepEqual([redirectHosts(provider), provider.auth.seen("/register").length], [[expected, expected], 1]);
  }
});

test("a firewall's 403 to one loopback name leads to the other", async (t) => {
  const { user, provider } = await world(t);
  provider.auth.intercept(
    ({ body }) => body.includes("localhost"),
    (response) => raw(response, 403, "<html>Blocked"),
  );
  await user.login(provider);
  assert.deepEqual(redirectHosts(provider), ["127.0.0.1"]);
});

test("a firewall's words give up nothing else, and the name that got past it is kept", async (t) => {
  const { user, provider } = await world(t);
  provider.auth.intercept(
    (request) => request.json?.scope,
    (response) => json(response, { error: "invalid_client_metadata" }, 400),
  );
  provider.auth.intercept(
    ({ body }) => body.includes("localhost"),
    (response) => raw(response, 403, "Blocked. Refresh the page."),
  );
  await user.login(provider);
  assert.deepEqual(
    [redirectHosts(provider), provider.auth.seen("/register").at(-1).json.grant_types.length],
    [["127.0.0.1"], 2],
  );
});

for (const [secret, outcome] of [
  ["s", /^hi$/],
  ["wrong", /invalid_client.*Check the client's id and secret/],
]) {
  test(`a provider that spends the code on a refused try is asked again in the same tab (secret ${secret})`, async (t) => {
    const known = { client_id: "mine", client_secret: "s", token_endpoint_auth_method: "client_secret_post" };
    const metadata = { token_endpoint_auth_methods_supported: ["client_secret_basic"] };
    const { user, provider } = await world(t, { clients: [known], metadata });
    const isSpent = ({ form }) => provider.auth.seen((seen) => form.code && seen.form.code === form.code).length > 1;
    provider.auth.intercept(isSpent, (response) => json(response, { error: "invalid_grant" }, 400));
    user.tabs.watch((tab) => provider.consent(tab));
    const flags = ["--port", `${await freePort()}`, ...client({ client_id: "mine", client_secret: secret })];
    const host = await user.host([provider.url, ...flags]);
    for (const _ of [1, 2]) assert.match(text(await host.call()), outcome);
    assert.deepEqual([user.tabs.length, provider.authorizations.length], [1, 2]);
  });
}

test("a registration that is refused without a hint gives up one thing at a time", async (t) => {
  const { user, provider } = await world(t);
  const refusal = { error: "invalid_client_metadata", error_description: "Bereich unbekannt" };
  provider.auth.intercept(
    (request) => request.json?.scope,
    (response) => json(response, refusal, 400),
  );
  await user.login(provider);
  assert.deepEqual(
    [redirectHosts(provider), provider.auth.seen("/register").at(-1).json.grant_types.length],
    [["localhost"], 2],
  );
});

for (const [how, flags, arrange] of [
  [
    "a refusal, for a registered client",
    [],
    ({ options }) => {
      options.deny = ({ redirect_uri }) => redirect_uri.includes("localhost") && "invalid_redirect_uri";
    },
  ],
  [
    "a refusal, for a configured client",
    client({ client_id: "mine" }),
    ({ auth }) =>
      auth.intercept(
        ({ form }) => form.redirect_uri?.includes("localhost"),
        (response) => json(response, { error: "redirect_uri_mismatch" }, 400),
      ),
  ],
  [
    "the redirect itself",
    client({ client_id: "mine" }),
    ({ auth }) =>
      auth.intercept("/authorize", (_, request, proceed) => {
        request.query.redirect_uri = renamed(request.query.redirect_uri);
        proceed();
      }),
  ],
]) {
  test(`the other loopback name is tried in the same tab, and remembered, after ${how}`, async (t) => {
    const { user, provider } = await world(t, { clients: [{ client_id: "mine" }] });
    arrange(provider);
    const args = [provider.url, `${await freePort()}`, ...flags];
    await user.login(provider, args);
    await user.run(["logout", provider.url]);
    await user.login(provider, args);
    assert.deepEqual([provider.authorizations.length, user.tabs.length], [3, 2]);
  });
}

test("the other loopback name is tried once only, and never against the user's choice", async (t) => {
  const { user, provider } = await world(t, { deny: "invalid_redirect_uri" });
  await assert.rejects(user.login(provider), /invalid_redirect_uri/);
  await assert.rejects(user.login(provider, [provider.url, "--account", "b", "--host", "localhost"]));
  assert.deepEqual(redirectHosts(provider), ["localhost", "127.0.0.1", "localhost"]);
});

for (const [stated, wanted] of [
  ["client_secret_basic", "client_secret_post"],
  ["client_secret_post", "client_secret_basic"],
  ["none", "client_secret_post"],
]) {
  test(`a client that is registered for ${stated} and held to ${wanted} finds that out once`, async (t) => {
    const registered = { client_id: "new", client_secret: "s" };
    const scene = await world(t, { clients: [{ ...registered, token_endpoint_auth_method: wanted }] });
    const { user, provider } = scene;
    provider.auth.intercept("/register", (response) =>
      json(response, { ...registered, token_endpoint_auth_method: stated }),
    );
    await user.login(provider);
    await renew(scene);
    assert.equal(provider.refreshes.length, 1);
  });
}

test("the client's id is added to the body whatever words ask for it, and a method that the user names is kept", async (t) => {
  const mine = { client_id: "mine", client_secret: "s", token_endpoint_auth_method: "client_secret_basic" };
  const scene = await world(t, { clients: [mine] });
  const { user, provider } = scene;
  provider.auth.intercept(
    ({ path, form }) => path === "/token" && !form.client_id,
    (response) => json(response, { error: "invalid_request", error_description: "Kennung fehlt" }, 400),
  );
  const flags = [`${await freePort()}`, ...client(mine)];
  await user.login(provider, [provider.url, ...flags]);
  await renew(scene, flags);
  assert.equal(provider.refreshes.length, 1);
  mine.token_endpoint_auth_method = "client_secret_post";
  await assert.rejects(user.login(provider, [provider.url, ...flags]), /invalid_client/);
  assert.deepEqual(
    provider.auth.seen(({ form }) => form.client_secret),
    [],
  );
});

for (const [wanted, error, sent] of [
  [undefined, "invalid_request", ["granted", undefined, undefined]],
  ["read", "invalid_scope", ["granted", undefined, "read", "read"]],
]) {
  test(`a refresh that must have the scope ${wanted} finds that out once`, async (t) => {
    const scene = await world(t, { grant: () => ["granted"] });
    const { user, provider } = scene;
    provider.auth.intercept(
      (request) => isRefresh(request) && request.form.scope !== wanted,
      (response) => json(response, { error }, 400),
    );
    await user.login(provider);
    await renew(scene);
    await renew(scene);
    assert.deepEqual(
      provider.refreshes.map(({ form }) => form.scope),
      sent,
    );
  });
}

test("a signed JWT is addressed to the token endpoint after invalid_client, at the issuer's origin only", async (t) => {
  const key = generateKeyPairSync("ec", { namedCurve: "P-256" }).privateKey.export({ type: "pkcs8", format: "pem" });
  for (const at of ["auth", "site"]) {
    const { user, provider } = await world(t, { accepts: (token) => token === "granted" });
    const endpoint = `${provider[at].origin}/token`;
    provider.options.metadata = { token_endpoint: endpoint };
    provider[at].intercept("/token", (response, { form }) => {
      const { aud } = JSON.parse(Buffer.from(form.client_assertion.split(".")[1], "base64url"));
      json(response, ...(aud === endpoint ? [{ access_token: "granted" }] : [{ error: "invalid_client" }, 401]));
    });
    const host = await user.host([
      provider.url,
      "--client-credentials",
      ...client({ client_id: "robot", private_key: key }),
    ]);
    assert.match(text(await host.call()), at === "auth" ? /^hi$/ : /invalid_client.*id and key/);
  }
});

const PUBLIC = "https://mcp.example.test";

/** A public server that is its own provider. The test's forward proxy connects to nothing else. */
async function behindProxy(t, options) {
  const user = new Sandbox(t);
  const ca = privateCa(user, ["mcp.example.test"]);
  const provider = await Provider.start(t, {
    tls: ca.server,
    sameOrigin: true,
    publicOrigin: PUBLIC,
    issuer: PUBLIC,
    ...options,
  });
  const { origin } = await publicInternet(t, { "mcp.example.test": provider.site.port });
  Object.assign(user.env, { https_proxy: origin, http_proxy: origin, NODE_EXTRA_CA_CERTS: ca.file("ca.pem") });
  user.tabs.watch((tab) => consentDirectly(provider, tab));
  return { user, provider, call: async (...flags) => text(await (await user.host([provider.url, ...flags])).call()) };
}

for (const inner of [
  "http://0.0.0.0:8000",
  "http://localhost:8000",
  "https://10.0.0.7",
  "http://mcp.example.test:8000",
]) {
  test(`a server that calls itself ${inner} everywhere is signed in to at its real address`, async (t) => {
    const { user, provider, call } = await behindProxy(t, {
      issuer: inner,
      challenge: `Bearer resource_metadata="${inner}/meta"`,
    });
    provider.site.intercept(
      ({ path }) => path.includes("protected-resource"),
      (response) => raw(response, 404),
    );
    provider.site.intercept("/meta", (response) =>
      json(response, { resource: `${inner}/mcp`, authorization_servers: [inner] }),
    );
    assert.equal(await call(), "hi");
    const tab = new URL(user.tabs.items[0]);
    assert.deepEqual([tab.origin, tab.searchParams.get("resource")], [PUBLIC, `${PUBLIC}/mcp`]);
  });
}

const INNER = "http://localhost:8000";
for (const [guard, options, refusal] of [
  ["another path's resource", { resourceMetadata: { resource: `${INNER}/other` } }, /metadata is for the resource/],
  ["an issuer that the server did not name", { metadata: { issuer: INNER } }, /names the issuer/],
  ["a third issuer", { issuer: INNER, metadata: { issuer: "https://other.example.test" } }, /pointed Reentry to/],
  ["a redirect from the inner issuer", { issuer: INNER, callback: { iss: INNER } }, /came back from the issuer/],
  [
    "a provider without PKCE",
    { issuer: INNER, metadata: { code_challenge_methods_supported: ["plain"] } },
    /pointed Reentry to/,
  ],
  [
    "an endpoint that is not at its origin",
    { metadata: { token_endpoint: `${INNER}/elsewhere` } },
    /--allow-private-network/,
  ],
]) {
  test(`reading an address as the server's own still refuses ${guard}`, async (t) => {
    const { provider, call } = await behindProxy(t, options);
    assert.match(await call(), refusal);
    assert.deepEqual(
      provider.site.seen(({ form }) => form.code),
      [],
    );
  });
}

test("an inner address that is allowed is used if it answers, and the server's own if it does not", async (t) => {
  const { user, provider } = await world(t);
  const { provider: inner } = await world(t);
  inner.auth.intercept("/token", (response, request) => provider.oauth.handle(request, response));
  provider.options.metadata = { token_endpoint: `http://localhost:${inner.auth.port}/token` };
  const exchanges = () => [inner, provider].map(({ auth }) => auth.seen(({ form }) => form.code).length);
  await user.login(provider);
  assert.deepEqual(exchanges(), [1, 0]);
  inner.auth.stop();
  await user.login(provider);
  assert.deepEqual(exchanges(), [1, 1]);
});
