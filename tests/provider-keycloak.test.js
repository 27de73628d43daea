// Keycloak as its source behaves. No running Keycloak was contacted.
// https://github.com/keycloak/keycloak/tree/main/services/src/main/java/org/keycloak: RefreshTokenGrantType,
// TokenManager, OAuth2GrantTypeBase, DeviceEndpoint, DeviceGrantType and ClientIdAndSecretAuthenticator.
// https://github.com/keycloak/keycloak/issues/9710 (PKCE in the device flow)
// https://github.com/keycloak/keycloak/issues/38576 (the age of a signed JWT)
import assert from "node:assert/strict";
import { createHash, generateKeyPairSync, verify } from "node:crypto";
import { test } from "node:test";
import { text } from "./support/host.js";
import { callsAndRenews, client, loginByDevice, namedProvider } from "./support/named-provider.js";
import { freePort } from "./support/sandbox.js";
import { refusedRefreshes } from "./support/verdicts.js";
import { json } from "./support/web.js";

const [ORIGIN, REALM] = ["https://sso.example.test", "/realms/acme"];
const [ISSUER, AT] = [ORIGIN + REALM, `${REALM}/protocol/openid-connect`];
const APP = { client_id: "app", client_secret: "a-secret" };
const KEYS = generateKeyPairSync("rsa", { modulusLength: 2048 });
const BAD_CLIENT = "Invalid client or Invalid client credentials";
const no = (error, error_description) => ({ error, error_description });

/** The client that a fresh JWT proves. `used` holds the ids of earlier ones. */
function signer(jwt, used) {
  const [header, body, signature] = jwt.split(".");
  const { iss, sub, aud, iat, jti } = JSON.parse(Buffer.from(body, "base64url"));
  const isSigned = verify(
    "sha256",
    Buffer.from(`${header}.${body}`),
    KEYS.publicKey,
    Buffer.from(signature, "base64url"),
  );
  const isFresh = Date.now() / 1000 - iat < 60 && !used.has(jti) && used.add(jti);
  return isSigned && isFresh && iss === sub && aud === ISSUER ? sub : undefined;
}

function routes(provider) {
  const { options } = provider;
  const used = new Set();
  let challenge;
  const token = (request, response) => {
    const form = { ...request.form };
    if (!form.grant_type) return json(response, no("invalid_request", "Missing form parameter: grant_type"), 400);
    if (form.client_assertion || form.client_id === "robot")
      form.client_id = form.client_assertion && signer(form.client_assertion, used);
    if (form.scope?.split(" ").includes(options.removedScope))
      return json(response, no("invalid_scope", `Invalid scopes: ${form.scope}`), 400);
    const proof = form.code_verifier && createHash("sha256").update(form.code_verifier).digest("base64url");
    if (form.device_code && proof !== challenge) return json(response, no("invalid_grant", "PKCE"), 400);
    provider.oauth.token({ ...request, form }, (body, status) => {
      if (body.error === "invalid_client") {
        const isKnown = provider.oauth.clients.has(form.client_id) || request.headers.authorization;
        return json(response, no(isKnown ? "unauthorized_client" : "invalid_client", BAD_CLIENT), 401);
      }
      if (options.lacksOfflineRole && body.scope?.includes("offline_access"))
        return json(response, no("not_allowed", "Offline tokens not allowed for the user or client"), 400);
      json(response, body, status);
    });
  };
  return {
    [`${REALM}/.well-known/openid-configuration`]: (_, response) =>
      json(response, {
        issuer: ISSUER,
        authorization_endpoint: `${ORIGIN}${AT}/auth`,
        device_authorization_endpoint: `${ORIGIN}${AT}/auth/device`,
        token_endpoint: `${ORIGIN}${AT}/token`,
        revocation_endpoint: `${ORIGIN}${AT}/revoke`,
        registration_endpoint: `${ISSUER}/clients-registrations/openid-connect`,
        scopes_supported: ["openid", "offline_access", "read", "write"],
        token_endpoint_auth_methods_supported: ["private_key_jwt", "client_secret_basic", "client_secret_post"],
        code_challenge_methods_supported: ["plain", "S256"],
        authorization_response_iss_parameter_supported: true,
      }),
    [`${REALM}/clients-registrations/openid-connect`]: (request, response) => {
      const policy = options.barsHost ? "Trusted Hosts" : request.json.scope && "Allowed Client Scopes";
      if (policy) return json(response, no("insufficient_scope", `Policy '${policy}' rejected request`), 403);
      provider.standard("/register", request, response);
    },
    [`${AT}/auth`]: (request, response) => provider.standard("/authorize", request, response),
    [`${AT}/auth/device`]: (request, response) => {
      const { client_id, code_challenge, code_challenge_method } = request.form;
      if (client_id !== "tv")
        return json(response, no("invalid_grant", "Client not allowed for OAuth 2.0 Device Authorization Grant"), 400);
      if (options.enforcesPkce && code_challenge_method !== "S256")
        return json(response, no("invalid_request", "Missing parameter: code_challenge_method"), 400);
      challenge = code_challenge;
      provider.standard("/device", request, response);
    },
    [`${AT}/token`]: token,
    [`${AT}/revoke`]: (request, response) => provider.standard("/revoke", request, response),
  };
}

async function keycloak(t, options) {
  const clients = [APP, { client_id: "tv" }, { client_id: "robot" }];
  const scene = await namedProvider(t, { issuer: ISSUER, routes, clients, callback: { iss: ISSUER }, ...options });
  return { ...scene, flags: [`${await freePort()}`, ...client(APP)] };
}

/** Consents, and returns where Reentry sends the browser next, without going there. */
async function consentOnce(provider, page) {
  const callback = await new Promise((resolve) => {
    const response = { writeHead: (_, { location }) => ({ end: () => resolve(location) }) };
    provider.standard("/authorize", { query: Object.fromEntries(new URL(page).searchParams) }, response);
  });
  return (await fetch(callback, { redirect: "manual" })).headers.get("location");
}

test("Keycloak: Reentry registers past the policy on scopes, gets an offline token, and revokes it", async (t) => {
  const scene = await keycloak(t);
  const { user, provider } = scene;
  await user.login(provider);
  await callsAndRenews(scene, []);
  assert.deepEqual((await user.status()).logins[0].scopes, ["read", "offline_access"]);
  const token = provider.site.seen("tools/call").at(-1).headers.authorization.replace("Bearer ", "");
  await user.run(["logout", provider.url]);
  assert.equal(provider.oauth.scopesOf(token), undefined);
});

test("Keycloak: a policy that bars registration, and a client without the device grant, are explained", async (t) => {
  const { user, provider } = await keycloak(t, { barsHost: true });
  const refusal = async (...flags) => (await user.run(["login", provider.url, ...flags])).stderr;
  assert.match(await refusal(), /Trusted Hosts[\s\S]*--static-oauth-client-info/);
  assert.match(await refusal("--device-code", ...client(APP)), /Allow this kind of sign-in/);
});

test("Keycloak: a user who may have no offline token signs in without one, in the same tab", async (t) => {
  const scene = await keycloak(t, { lacksOfflineRole: true });
  const { user, provider, flags } = scene;
  const login = user.run(["login", provider.url, ...flags]);
  await consentOnce(provider, await consentOnce(provider, await user.tabs.next()));
  assert.deepEqual([(await login).code, user.tabs.length], [0, 1]);
  await callsAndRenews(scene, flags);
});

test("Keycloak: a scope that was taken off the client does not stop a refresh", async (t) => {
  const scene = await keycloak(t);
  const flags = [...scene.flags, "--scope", "read write"];
  await scene.user.login(scene.provider, [scene.provider.url, ...flags]);
  scene.provider.options.removedScope = "write";
  await callsAndRenews(scene, flags);
});

for (const enforcesPkce of [false, true]) {
  test(`Keycloak: the device flow works for a client that ${enforcesPkce ? "must" : "need not"} use PKCE`, async (t) => {
    const scene = await keycloak(t, { enforcesPkce });
    await loginByDevice(scene, client({ client_id: "tv" }));
    await callsAndRenews(scene, ["--device-code", ...client({ client_id: "tv" })]);
  });
}

test("Keycloak: a machine signs in with a secret or a signed JWT, and a wrong secret is called that", async (t) => {
  const scene = await keycloak(t);
  const flags = (fields) => ["--client-credentials", "--account", fields.client_id, ...client(fields)];
  const wrong = await scene.user.host([scene.provider.url, ...flags({ ...APP, client_secret: "wrong" })]);
  assert.match(text(await wrong.call()), /id and secret/);
  await callsAndRenews(scene, flags(APP));
  const private_key = KEYS.privateKey.export({ type: "pkcs8", format: "pem" });
  await callsAndRenews(scene, flags({ client_id: "robot", private_key }));
});

refusedRefreshes("Keycloak", keycloak, {
  dead: [[400, no("invalid_grant", "Stale token")]],
  unknown: [
    [400, no("invalid_scope", "Client no longer has requested consent from user")],
    [400, no("not_allowed", "Offline tokens not allowed for the user or client")],
  ],
  // The first is a wrong or expired secret, and the second a client that is unknown or only disabled.
  client: [
    [401, no("unauthorized_client", BAD_CLIENT)],
    [401, no("invalid_client", BAD_CLIENT)],
  ],
});
