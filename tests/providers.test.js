import assert from "node:assert/strict";
import { once } from "node:events";
import net from "node:net";
import { test } from "node:test";
import { gzipSync } from "node:zlib";
import { text } from "./support/host.js";
import { eventually } from "./support/log.js";
import { event } from "./support/mcp.js";
import { openServer, signedIn, world } from "./support/provider.js";
import { freePort } from "./support/sandbox.js";
import { json, raw } from "./support/web.js";

const RESOURCE = "/.well-known/oauth-protected-resource";
const METADATA = "/.well-known/oauth-authorization-server";
const client = (fields) => ["--static-oauth-client-info", JSON.stringify(fields)];

/** Signs in from a first call, refreshes once, and calls again. */
async function works({ user, provider }, flags = []) {
  const host = await user.host([provider.url, ...flags]);
  const call = host.call();
  await provider.consent(
    await Promise.race([user.tabs.next(), call.then((reply) => Promise.reject(new Error(text(reply))))]),
  );
  assert.equal(text(await call), "hi");
  provider.oauth.revokeAccess();
  assert.equal(text(await host.call()), "hi");
  assert.equal(provider.refreshes.length, 1);
  return host;
}

async function refused({ user, provider }, expected, flags = []) {
  const tabs = user.tabs.length;
  const { code, stderr } = await user.run(["login", provider.url, ...flags]);
  assert.match(stderr.replaceAll("\n", " "), expected);
  assert.ok(code > 0 && user.tabs.length === tabs);
}

async function occupy(t, port) {
  const server = net.createServer().listen(port, "127.0.0.1");
  t.after(() => server.close());
  await once(server, "listening");
}

test("clients come in order: configured, metadata document, registered; with none, the URI to register is printed", async (t) => {
  const document = "https://client.example.test/reentry.json";
  const scene = await world(t, {
    clients: [{ client_id: "mine" }, { client_id: document }],
    metadata: { client_id_metadata_document_supported: true },
  });
  const { user, provider } = scene;
  const port = `${await freePort()}`;
  await user.login(provider, [provider.url, port, "--client-metadata-url", document, ...client({ client_id: "mine" })]);
  await user.login(provider, [provider.url, port, "--client-metadata-url", document]);
  assert.deepEqual(
    [provider.authorizations.map((query) => query.client_id), provider.auth.seen("/register")],
    [["mine", document], []],
  );
  provider.options.metadata = {};
  await user.login(provider, [provider.url, port, "--client-metadata-url", document]);
  assert.equal(provider.auth.seen("/register")[0].json.application_type, "native");
  provider.options.metadata = { registration_endpoint: null };
  await refused(scene, new RegExp(`redirect URI http://localhost:${port}/oauth/callback.*--static-oauth-client-info`), [
    port,
    "--account",
    "b",
  ]);
});

test("a refused registration is explained, and Reentry poses as nobody else", async (t) => {
  const scene = await world(t);
  scene.provider.auth.intercept("/register", (response) => raw(response, 403, "Forbidden"));
  await refused(scene, /refused to register Reentry: HTTP 403 Forbidden.*--static-oauth-client-info/);
  assert.deepEqual(
    scene.provider.auth.seen("/register").map((request) => request.json.client_name),
    ["Reentry", "Reentry"],
  );
});

test("a client that the provider forgot is registered again: at refresh, at the code, and after an error page", async (t) => {
  const { user, provider, host } = await signedIn(t, {}, { flags: ["--sign-in-timeout", "3"] });
  const registrations = () => provider.auth.seen("/register").length;
  const signInByCall = async () => {
    const call = host.call();
    await provider.consent(await user.tabs.next());
    return text(await call);
  };
  provider.oauth.clients.clear();
  provider.oauth.revokeAccess();
  assert.deepEqual([await signInByCall(), registrations()], ["hi", 2]);

  await user.run(["logout", provider.url]);
  provider.auth.intercept("/token", (response) => json(response, { error: "invalid_client" }, 401), 1);
  assert.deepEqual([await signInByCall(), registrations()], ["hi", 3]);

  await user.run(["logout", provider.url]);
  provider.oauth.clients.clear();
  assert.match(await signInByCall(), /not finished in time/);
  assert.deepEqual([await signInByCall(), registrations()], ["hi", 4]);
});

test("an expired client secret is replaced; a configured client is never discarded", async (t) => {
  const registration = {
    client_secret: "s",
    client_secret_expires_at: 1,
    token_endpoint_auth_method: "client_secret_basic",
  };
  const { user, provider } = await world(t, { registration, clients: [{ client_id: "mine", client_secret: "right" }] });
  await user.login(provider);
  await user.login(provider);
  assert.equal(provider.auth.seen("/register").length, 2);
  const flags = [provider.url, `${await freePort()}`, ...client({ client_id: "mine", client_secret: "wrong" })];
  await assert.rejects(user.login(provider, flags), /invalid_client.*\n.*--static-oauth-client-info/);
  assert.equal(provider.auth.seen("/register").length, 2);
});

test("the other loopback name is tried and remembered, and a scope that registration refuses is left out", async (t) => {
  const scene = await world(t);
  const { user, provider } = scene;
  provider.auth.intercept(
    (request) => request.json?.redirect_uris?.[0].includes("localhost"),
    (response) => json(response, { error: "invalid_redirect_uri" }, 400),
  );
  provider.auth.intercept(
    (request) => request.json?.scope,
    (response) => json(response, { error: "insufficient_scope" }, 403),
  );
  await works(scene);
  await user.login(provider);
  assert.equal(provider.auth.seen("/register").length, 3);
  assert.ok(provider.authorizations.every((query) => query.redirect_uri.startsWith("http://127.0.0.1:")));
});

test("when the port is taken a registered client moves, and a pinned one names the port", async (t) => {
  const scene = await world(t);
  const { user, provider } = scene;
  await user.login(provider);
  const port = new URL(provider.authorizations[0].redirect_uri).port;
  await eventually(() =>
    occupy(t, port).then(
      () => true,
      () => false,
    ),
  );
  await user.login(provider);
  assert.notEqual(new URL(provider.authorizations[1].redirect_uri).port, port);
  assert.equal(provider.auth.seen("/register").length, 2);
  await refused(scene, new RegExp(`needs port ${port}.*--port`), [port]);
});

test("--redirect-uri is used exactly, and login takes the address at which a distant browser ended", async (t) => {
  const [near, far] = [`http://127.0.0.1:${await freePort()}/cb`, "https://relay.example.test/done"];
  const { user, provider } = await world(t, { clients: [{ client_id: "mine", redirect_uris: [near, far] }] });
  await user.login(provider, [provider.url, "--redirect-uri", near, ...client({ client_id: "mine" })]);

  const login = user.start([
    "login",
    provider.url,
    `${await freePort()}`,
    "--redirect-uri",
    far,
    "--open-browser",
    "never",
    ...client({ client_id: "mine" }),
  ]);
  const ended = await provider.callbackFor((await login.lines.next((line) => line.includes("/authorize?"))).trim());
  login.child.stdin.write(`${far}?code=x&state=wrong\n`);
  await login.errors.next((line) => line.includes("not the address"));
  login.child.stdin.write(`${ended}\n`);
  assert.deepEqual([(await login.done).code, user.tabs.length], [0, 1]);
});

for (const [name, registration] of Object.entries({
  "a secret and client_secret_post": { client_secret: "s+/=", token_endpoint_auth_method: "client_secret_post" },
  "a secret and client_secret_basic": {
    client_secret: "s+/=",
    token_endpoint_auth_method: "client_secret_basic",
    client_secret_expires_at: 0,
  },
  "a secret and no method": { client_secret: "s", token_endpoint_auth_method: undefined },
  "empty and null fields": { client_secret: "", logo_uri: "", grant_types: null, token_endpoint_auth_method: "" },
})) {
  test(`a registration reply with ${name} is obeyed`, async (t) => {
    await works(await world(t, { registration }));
  });
}

for (const [name, spell] of Object.entries({
  "form-encoded": (body) => [
    new URLSearchParams(body).toString(),
    { "content-type": "application/x-www-form-urlencoded" },
  ],
  "with odd types": (body) => [
    JSON.stringify({ ...body, expires_in: "3600.0", token_type: "bearer", id_token: null, scope: "read,extra" }),
  ],
  "with scopes in an array and no type": (body) => [
    JSON.stringify({ ...body, token_type: undefined, scope: ["read", "extra"] }),
  ],
  "under authed_user": (body) => [JSON.stringify({ ok: true, authed_user: { ...body, token_type: "user" } })],
  "in camel case": (body) => [
    JSON.stringify({ accessToken: body.access_token, refreshToken: body.refresh_token, expiresIn: 3600 }),
  ],
  "with a life of zero": (body) => [JSON.stringify({ ...body, expires_in: 0 })],
  "as text with a byte-order mark": (body) => [`\ufeff${JSON.stringify(body)}`, { "content-type": "text/plain" }],
  gzipped: (body) => [gzipSync(JSON.stringify(body)), { "content-encoding": "gzip" }],
  "gzipped without saying so": (body) => [gzipSync(JSON.stringify(body))],
})) {
  test(`a token reply ${name} is read`, async (t) => {
    const scene = await world(t);
    scene.provider.auth.intercept("/token", (response, request) =>
      scene.provider.oauth.token(request, (body) => raw(response, 201, ...spell(body))),
    );
    await works(scene);
    assert.equal((await scene.user.status()).logins[0].scopes[0], "read");
  });
}

const forbidUnknown = ({ auth }, known) =>
  auth.intercept(
    (request) => request.path.includes(".well-known") && request.path !== known,
    (response) => raw(response, 403, "<html>"),
  );
const moveDocument = ({ site, url, oauth }, path, fields) => {
  site.intercept(`${RESOURCE}/mcp`, (response) => raw(response, 200, "<html>app", { "content-type": "text/html" }));
  site.intercept(path, (response) =>
    json(response, { resource: url, authorization_servers: [oauth.issuer], ...fields }),
  );
};
const realm = (metadataPath) => [
  { issuerPath: "/realms/a", metadataPath },
  (provider) => forbidUnknown(provider, metadataPath),
];

for (const [name, [options, arrange]] of Object.entries({
  "an issuer with a path (RFC 8414)": realm(`${METADATA}/realms/a`),
  "an issuer with a path (OpenID, inserted)": realm("/.well-known/openid-configuration/realms/a"),
  "an issuer with a path (OpenID, appended)": realm("/realms/a/.well-known/openid-configuration"),
  "an issuer with a path (RFC 8414, appended)": realm(`/realms/a${METADATA}`),
  "no challenge, and a web page at the first guess": [
    { challenge: "" },
    (provider) => moveDocument(provider, RESOURCE),
  ],
  "a relative, unquoted pointer": [
    { challenge: "bearer resource_metadata=/meta" },
    (provider) => moveDocument(provider, "/meta"),
  ],
  "a pointer that leads nowhere": [{ challenge: 'Bearer resource_metadata="/gone"' }],
  "a provider named with a slash, in a string": [
    {},
    (provider) =>
      Object.assign(provider.options, { resourceMetadata: { authorization_servers: `${provider.auth.origin}/` } }),
  ],
  "a provider named by its document": [
    {},
    (provider) =>
      Object.assign(provider.options, {
        resourceMetadata: { authorization_servers: [provider.auth.origin + METADATA] },
      }),
  ],
  "a dead provider before a live one": [
    {},
    (provider) =>
      Object.assign(provider.options, {
        resourceMetadata: { authorization_servers: [`${provider.site.origin}/x`, provider.auth.origin] },
      }),
  ],
  "a list of resources": [
    {},
    (provider) =>
      Object.assign(provider.options, { resourceMetadata: { resource: ["https://other.example.test", provider.url] } }),
  ],
  "relative endpoints with a query": [
    { metadata: { authorization_endpoint: "/authorize?tenant=1&response_type=code", token_endpoint: "/token" } },
  ],
  "a token endpoint that redirects": [
    { metadata: { token_endpoint: "/old" } },
    ({ auth }) => auth.intercept("/old", (response) => raw(response, 301, "", { location: "/token" })),
  ],
  "a challenge renamed by a gateway": [
    {},
    (provider) => {
      moveDocument(provider, "/meta");
      provider.site.intercept(
        (request) => request.path === "/mcp" && !request.headers.authorization,
        (response) =>
          raw(response, 401, "", { "x-amzn-remapped-www-authenticate": 'Bearer resource_metadata="/meta"' }),
      );
    },
  ],
  "403 where 401 is meant": [
    {},
    ({ site }) =>
      site.intercept(
        (request) => request.path === "/mcp" && !request.headers.authorization,
        (response) => raw(response, 403, "", { "www-authenticate": 'Bearer error="invalid_token"' }),
      ),
  ],
  "metadata at the server's origin only": [
    { sameOrigin: true, challenge: "Bearer" },
    ({ site }) => site.intercept(`${RESOURCE}/mcp`, (response) => raw(response, 404)),
  ],
})) {
  test(`discovery copes with ${name}`, async (t) => {
    const scene = await world(t, options);
    arrange?.(scene.provider);
    await works(scene);
  });
}

test("the resource is sent byte for byte, and one that does not cover the server is refused", async (t) => {
  const scene = await world(t);
  const { provider } = scene;
  for (const resource of [`${provider.origin}/mc`, `${provider.origin}/mcp/deeper`, "https://other.example.test/mcp"]) {
    provider.options.resourceMetadata = { resource };
    await refused(scene, /metadata is for the resource.*was expected.*--resource/);
  }
  provider.options.resourceMetadata = { resource: provider.origin };
  provider.url += "?tenant=1";
  await works(scene);
  assert.deepEqual(
    new Set([provider.authorizations[0].resource, ...provider.auth.seen("/token").map(({ form }) => form.resource)]),
    new Set([provider.origin]),
  );
});

for (const [flags, expected] of [
  [["--disable-resource-parameter"], undefined],
  [["--resource", ""], undefined],
  [["--resource", "api://app"], "api://app"],
]) {
  test(`${flags.join(" ")} holds in every grant`, async (t) => {
    const scene = await world(t);
    await works(scene, flags);
    assert.deepEqual(
      [
        scene.provider.authorizations[0].resource,
        ...scene.provider.auth.seen("/token").map(({ form }) => form.resource),
      ],
      [expected, expected, expected],
    );
  });
}

test("an issuer that differs is refused, with both values and the flag that allows exactly it", async (t) => {
  const scene = await world(t, { metadata: { issuer: "https://cf.example.test" } });
  const expected = new RegExp(
    `"https://cf.example.test"; "${scene.provider.auth.origin}" was expected.*--trust-issuer https://cf.example.test`,
  );
  await refused(scene, expected);
  await refused(scene, expected, ["--trust-issuer", "https://cf.example"]);
  await works(scene, ["--trust-issuer", "https://cf.example.test"]);
});

test("unadvertised PKCE needs --assume-pkce, and plain is never used", async (t) => {
  const scene = await world(t, { metadata: { code_challenge_methods_supported: ["plain"] } });
  await refused(scene, /only as "plain"; S256 was expected/, ["--assume-pkce"]);
  scene.provider.options.metadata = { code_challenge_methods_supported: undefined };
  await refused(scene, /--assume-pkce/);
  await works(scene, ["--assume-pkce"]);
});

test("a wrong or missing iss stops the code, and hides the error that came with it", async (t) => {
  const { user, provider } = await world(t);
  for (const options of [
    { callback: { iss: `${provider.auth.origin}/` } },
    { callback: { iss: "https://evil.example.test", error_description: "call 555" }, deny: "access_denied" },
    { callback: {}, deny: undefined, metadata: { authorization_response_iss_parameter_supported: true } },
  ]) {
    Object.assign(provider.options, options);
    await assert.rejects(
      user.login(provider),
      ({ message }) => /issuer/.test(message) && !/call 555|access_denied/.test(message),
    );
  }
  assert.equal(provider.auth.seen("/token").length, 0);
  provider.options.callback = { iss: provider.auth.origin };
  await user.login(provider);
});

test("only an https or loopback page is opened, and its URL reaches the opener as one argument", async (t) => {
  const scene = await world(t);
  for (const page of [
    "javascript:alert(1)",
    "file:///etc/passwd",
    "data:text/html,x",
    "http://203.0.113.7/authorize",
  ]) {
    scene.provider.options.metadata = { authorization_endpoint: page };
    await refused(scene, /https/, ["--allow-http"]);
  }
  scene.provider.options.metadata = {};
  await works(scene, ["--authorize-param", "hint=$(touch owned) `x`;&%"]);
  assert.equal(scene.provider.authorizations[0].hint, "$(touch owned) `x`;&%");
});

test("a configured client is not shown to a provider that takes the first one's place", async (t) => {
  const scene = await world(t, { clients: [{ client_id: "mine", client_secret: "s" }] });
  const flags = [`${await freePort()}`, ...client({ client_id: "mine", client_secret: "s" })];
  await scene.user.login(scene.provider, [scene.provider.url, ...flags]);
  const { provider: usurper } = await world(t);
  scene.provider.options.resourceMetadata = { authorization_servers: [usurper.auth.origin] };
  await refused(scene, /configured client belongs to/, flags);
});

test("a refused header of the user's is reported as that, and starts no OAuth", async (t) => {
  const { user, provider } = await world(t);
  const host = await user.host([provider.url, "--header", "Authorization: Bearer stale-key"]);
  assert.match(text(await host.call()), /refused the credential that you supply in the header Authorization/);
  assert.deepEqual([provider.auth.requests.length, user.tabs.length], [0, 0]);
});

test("a server with no OAuth at all gets advice, not a bare status", async (t) => {
  const scene = await world(t, { challenge: "Bearer" });
  scene.provider.site.intercept(`${RESOURCE}/mcp`, (response) => raw(response, 404));
  await refused(scene, /publishes no OAuth metadata.*--header/);
  scene.provider.options.challenge = 'Basic realm="x"';
  await refused(scene, /asks for basic authentication/);
  scene.provider.options.open = true;
  assert.match((await scene.user.run(["login", scene.provider.url])).stdout, /needs no sign-in/);
});

const result = (id) => ({ jsonrpc: "2.0", id, result: { content: [{ type: "text", text: "é\u2028" }] } });
const STREAM = { "content-type": "Text/Event-Stream; charset=utf-8" };
for (const [name, spell] of Object.entries({
  "JSON labelled as a stream": (id) => [JSON.stringify(result(id)), STREAM],
  "a stream labelled as JSON": (id) => [event(result(id)), { "content-type": "application/json" }],
  "no content type": (id) => [JSON.stringify(result(id))],
  "an id turned into a string": (id) => [event(result(`${id}`)), STREAM],
  "a batch of one": (id) => [JSON.stringify([result(id)])],
  "noise, carriage returns and split data": (id) => [
    `\ufeff: hi\revent: ping\rdata: beat\r\r${JSON.stringify(result(id), null, 1).replace(/^/gm, "data:").replaceAll("\n", "\r\n").replace("\u2028data:", "\u2028")}\r\n\r\n`,
    STREAM,
  ],
  "no blank line at the end": (id) => [event(result(id)).trimEnd(), STREAM],
  "a gzipped stream": (id) => [gzipSync(event(result(id))), { ...STREAM, "content-encoding": "gzip" }],
})) {
  test(`a reply with ${name} is read`, async (t) => {
    const { provider, host } = await openServer(t);
    provider.site.intercept("tools/call", (response, request) => raw(response, 200, ...spell(request.json.id)));
    assert.equal(text(await host.call()), "é\u2028");
  });
}

test("a redirect within the origin keeps method and body, and a load balancer gets its cookie back", async (t) => {
  for (const flags of [[], ["--disable-cookies"]]) {
    const { user, provider } = await world(t, { open: true });
    provider.site.intercept("/old", (response) =>
      raw(response, 301, "", { location: "/mcp", "set-cookie": "node=7; Path=/" }),
    );
    provider.site.intercept("notifications/initialized", (response) => json(response, null));
    const host = await user.host([`${provider.origin}/old`, ...flags]);
    assert.equal(text(await host.call()), "hi");
    assert.equal(provider.site.seen("tools/call").at(-1).headers.cookie, flags.length ? undefined : "node=7");
  }
});

test("--trust-issuer does not let another origin collect a configured client's secret", async (t) => {
  const claim = { issuer: "https://trusted.example.test" };
  const scene = await world(t, { metadata: claim, clients: [{ client_id: "mine", client_secret: "s" }] });
  const flags = [
    `${await freePort()}`,
    "--trust-issuer",
    claim.issuer,
    ...client({ client_id: "mine", client_secret: "s" }),
  ];
  await scene.user.login(scene.provider, [scene.provider.url, ...flags]);
  const { provider: usurper } = await world(t, { metadata: claim });
  scene.provider.options.resourceMetadata = { authorization_servers: [usurper.auth.origin] };
  await refused(scene, /configured client belongs to/, flags);
});

test("a client's secret is tried in the other spellings that providers expect", async (t) => {
  const secret = "x+y/z= ~";
  for (const wants of [
    ({ headers }) => headers.authorization === `Basic ${btoa(`mine:${secret}`)}`,
    ({ form, headers }) => form.client_secret === secret && !headers.authorization,
  ]) {
    const { user, provider } = await world(t, { accepts: (token) => token === "granted" });
    provider.auth.intercept("/token", (response, request) =>
      wants(request) ? json(response, { access_token: "granted" }) : json(response, { error: "invalid_client" }, 401),
    );
    const host = await user.host([
      provider.url,
      "--client-credentials",
      ...client({ client_id: "mine", client_secret: secret }),
    ]);
    assert.equal(text(await host.call()), "hi");
  }
});

test("a header's value may appear in the challenge without spoiling it", async (t) => {
  const scene = await world(t, { challenge: 'Bearer resource_metadata="/tenants/acme-corp/meta"' });
  moveDocument(scene.provider, "/tenants/acme-corp/meta");
  await works(scene, ["--header", "X-Tenant-Key: acme-corp"]);
});
