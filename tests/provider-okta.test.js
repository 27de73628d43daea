// Okta's org and custom authorization servers, scripted from https://developer.okta.com/docs/reference/api/oidc/ and
// https://developer.okta.com/docs/guides/device-authorization-grant/main/. That registration wants an API token is from
// https://github.com/modelcontextprotocol/modelcontextprotocol/issues/695. No live service was asked.
import assert from "node:assert/strict";
import { describe, test } from "node:test";
import { text } from "./support/host.js";
import {
  app,
  assertionOf,
  callsAndRenews,
  checkRefusal,
  client,
  clientKey,
  loginByDevice,
  namedProvider,
} from "./support/named-provider.js";
import { json } from "./support/web.js";

const ORG = "https://acme.okta.com";
const CUSTOM = `${ORG}/oauth2/default`;
const refusal = (error, error_description) => ({ error, error_description });

/** A custom server gives the scope `read` by default. A redirect URI must match to the port. */
async function okta(t, issuer = CUSTOM, options = {}) {
  const base = issuer === ORG ? "/oauth2/v1" : "/oauth2/default/v1";
  const redirect_uris = [];
  const metadata = {
    issuer,
    authorization_endpoint: `${ORG}${base}/authorize`,
    token_endpoint: `${ORG}${base}/token`,
    device_authorization_endpoint: `${ORG}${base}/device/authorize`,
    revocation_endpoint: `${ORG}${base}/revoke`,
    registration_endpoint: `${ORG}/oauth2/v1/clients`,
    code_challenge_methods_supported: ["S256"],
    scopes_supported: ["openid", "profile", "offline_access"],
    token_endpoint_auth_methods_supported: ["client_secret_basic", "client_secret_post", "private_key_jwt", "none"],
  };
  const objection = ({ form, headers, path }) => {
    if (!form.client_id && !headers.authorization) return [refusal("invalid_client"), 401];
    if (form.client_secret && headers.authorization) return [refusal("invalid_request"), 400];
    if (form.client_id !== "signer") return;
    const { header, claims } = assertionOf(form, scene.key) ?? {};
    const isRight = header?.alg === "RS256" && claims.aud === ORG + path && claims.exp <= Date.now() / 1000 + 3600;
    if (!isRight) return [refusal("invalid_client"), 401];
  };
  const routes = (provider) => {
    const guarded = (handle) => (request, response) => {
      const refused = objection(request);
      refused ? json(response, ...refused) : handle(request, response);
    };
    const standard = (path) => (request, response) => provider.standard(path, request, response);
    return {
      [`${issuer.slice(ORG.length)}/.well-known/openid-configuration`]: (_, response) => json(response, metadata),
      "/oauth2/v1/clients": (_, response) => json(response, { errorCode: "E0000005", errorSummary: "No session" }, 403),
      [`${base}/authorize`]: standard("/authorize"),
      [`${base}/device/authorize`]: guarded(standard("/device")),
      [`${base}/revoke`]: guarded(standard("/revoke")),
      [`${base}/token`]: guarded((request, response) =>
        provider.oauth.token(request, ({ refresh_token, ...body }, status) =>
          json(response, { ...body, ...(body.scope?.includes("offline_access") && { refresh_token }) }, status),
        ),
      ),
    };
  };
  const scene = await namedProvider(t, {
    issuer,
    routes,
    clients: [
      { client_id: "app", redirect_uris },
      { client_id: "signer", redirect_uris },
      { client_id: "robot", client_secret: "s", token_endpoint_auth_method: "client_secret_basic" },
    ],
    grant: (scopes) => (scopes.length ? scopes : ["read"]),
    resourceMetadata: { scopes_supported: [issuer === ORG ? "openid" : "read"] },
    ...options,
  });
  redirect_uris.push(`http://localhost:${scene.port}/oauth/callback`);
  return scene;
}

function signer(scene) {
  scene.key = clientKey(scene.user);
  return ["--port", `${scene.port}`, ...client({ client_id: "signer", private_key_file: scene.key.key, key_id: "k1" })];
}

describe("Okta", { concurrency: 4 }, () => {
  for (const [name, issuer, clientOf] of [
    ["the org server", ORG, app],
    ["a custom server", CUSTOM, app],
    ["a custom server, with a signed JWT for each endpoint", CUSTOM, signer],
  ]) {
    test(`a person signs in, calls, refreshes and revokes at ${name}`, async (t) => {
      const scene = await okta(t, issuer);
      const { user, provider } = scene;
      const flags = clientOf(scene);
      await user.login(provider, [provider.url, ...flags]);
      await callsAndRenews(scene, flags);
      const token = provider.site.seen("tools/call").at(-1).headers.authorization.replace("Bearer ", "");
      assert.ok(provider.oauth.scopesOf(token));
      await user.run(["logout", provider.url]);
      assert.equal(provider.oauth.scopesOf(token), undefined);
    });
  }

  test("its refusal to register a client leads to the redirect URI to put on file", async (t) => {
    const { user, provider } = await okta(t);
    await assert.rejects(user.login(provider), /No session.*localhost:\d+\/oauth\/callback.*--static-oauth-client/s);
  });

  test("where nobody names a scope, the login has the default ones, and refreshes", async (t) => {
    const tools = { notes: { scope: "read", run: () => ({ content: [{ type: "text", text: "notes" }] }) } };
    const scene = await okta(t, CUSTOM, { resourceMetadata: { scopes_supported: undefined }, tools });
    const { user, provider } = scene;
    await user.login(provider, [provider.url, ...app(scene)]);
    const host = await user.host([provider.url, ...app(scene), "--hold", "0"]);
    assert.equal(text(await host.call("notes")), "notes");
    provider.oauth.revokeAccess();
    assert.deepEqual([text(await host.call("notes")), user.tabs.length], ["notes", 1]);
  });

  test("the device flow gives a login that refreshes", async (t) => {
    const scene = await okta(t);
    await loginByDevice(scene, app(scene));
    await callsAndRenews(scene, ["--device-code", ...app(scene)]);
  });

  for (const [name, issuer, clientOf] of [
    ["a secret that is held to Basic", CUSTOM, () => client({ client_id: "robot", client_secret: "s" })],
    ["a JWT for the token endpoint", ORG, signer],
  ]) {
    test(`a machine signs in with ${name}, after one wrong guess at most`, async (t) => {
      const scene = await okta(t, issuer);
      await callsAndRenews(scene, ["--client-credentials", ...clientOf(scene)]);
      assert.ok(scene.provider.grants("client_credentials").length <= 3);
    });
  }

  for (const [cause, verdict, status, body] of [
    ["an expired token", "dead", 400, refusal("invalid_grant", "The refresh token is invalid or expired.")],
    ["every scope", "unknown", 400, refusal("invalid_scope")],
    ["its form", "unknown", 400, refusal("invalid_request")],
    ["its grant type", "unknown", 400, refusal("unsupported_grant_type")],
    ["a policy", "unknown", 400, refusal("access_denied")],
    ["an unknown client", "later", 400, { errorCode: "invalid_client", errorSummary: "No such client" }],
    ["the rate limit", "later", 429, { errorCode: "E0000047", errorSummary: "Too many" }],
  ]) {
    test(`a refresh that is refused for ${cause} counts as ${verdict}`, async (t) => {
      const scene = await okta(t);
      await checkRefusal(scene, app(scene), verdict, status, body);
    });
  }
});
