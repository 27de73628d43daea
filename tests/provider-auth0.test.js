// Auth0, scripted from https://auth0.com/docs/api/authentication, https://auth0.com/docs/tokens/refresh-tokens/use-refresh-tokens,
// https://auth0.com/docs/get-started/authentication-and-authorization-flow/authenticate-with-private-key-jwt and
// https://auth0.com/ai/docs/mcp/guides/resource-param-compatibility-profile. The refusals of a secret, a dead token and a
// blocked user are from https://github.com/auth0/node-auth0/issues/682, https://community.auth0.com/t/120406 and
// https://github.com/auth0/auth0-spa-js/pull/1525. No live service was asked.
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

const ISSUER = "https://acme.eu.auth0.com/";
const API = "https://mcp.example.test/mcp";
const AUDIENCE = ["--authorize-param", `audience=${API}`];
const forApi = (scene) => [...AUDIENCE, ...app(scene)];
const refusal = (error, error_description) => ({ error, error_description });
const UNAUTHORIZED = refusal("access_denied", "Unauthorized");

/** A token is good at the server only if it was asked for with its `audience`, or with `resource` under the profile. */
async function auth0(t, { compatibilityProfile = false } = {}) {
  const metadata = {
    issuer: ISSUER,
    authorization_endpoint: `${ISSUER}authorize`,
    token_endpoint: `${ISSUER}oauth/token`,
    device_authorization_endpoint: `${ISSUER}oauth/device/code`,
    revocation_endpoint: `${ISSUER}oauth/revoke`,
    registration_endpoint: `${ISSUER}oidc/register`,
    code_challenge_methods_supported: ["S256", "plain"],
    scopes_supported: ["openid", "profile", "offline_access"],
    token_endpoint_auth_methods_supported: ["client_secret_basic", "client_secret_post", "private_key_jwt", "none"],
  };
  const isForApi = ({ audience, resource }) => (audience ?? (compatibilityProfile && resource)) === API;
  const isProven = (form) => {
    const { header, claims } = assertionOf(form, scene.key) ?? {};
    const isShort = claims?.exp - claims?.iat <= 300 && claims.jti.length <= 64;
    return isShort && header.alg === "RS256" && claims.aud === ISSUER;
  };
  let grantIsForApi = false;
  const routes = (provider) => ({
    "/.well-known/openid-configuration": (_, response) => json(response, metadata),
    "/oidc/register": (request, response) => provider.standard("/register", request, response),
    "/oauth/revoke": (request, response) => provider.standard("/revoke", request, response),
    "/authorize": (request, response) => {
      grantIsForApi = isForApi(request.query);
      provider.standard("/authorize", request, response);
    },
    "/oauth/device/code": (request, response) => {
      grantIsForApi = request.form.audience === API;
      provider.standard("/device", request, response);
    },
    "/oauth/token": (request, response) => {
      const { form } = request;
      if (form.client_id === "signer" && !isProven(form)) return json(response, refusal("invalid_client"), 401);
      provider.oauth.token(request, ({ refresh_token, ...body }) => {
        if (body.error === "invalid_client") return json(response, UNAUTHORIZED, 401);
        if (body.error) return json(response, body, 403);
        if (form.grant_type === "client_credentials" && form.audience !== API)
          return json(response, refusal("access_denied", "No audience"), 403);
        if (form.grant_type !== "client_credentials" && !grantIsForApi) body.access_token = "for-userinfo-only";
        json(response, { ...body, ...(body.scope.includes("offline_access") && { refresh_token }) });
      });
    },
  });
  const clients = [{ client_id: "app" }, { client_id: "signer" }, { client_id: "robot", client_secret: "s" }];
  const scene = await namedProvider(t, { issuer: ISSUER, routes, clients });
  return scene;
}

describe("Auth0", { concurrency: 4 }, () => {
  for (const [name, flagsOf, tenant] of [
    ["a client and an audience", forApi],
    ["no options, where the tenant takes registrations and resources", () => [], { compatibilityProfile: true }],
  ]) {
    test(`a person signs in, calls, refreshes and revokes with ${name}`, async (t) => {
      const scene = await auth0(t, tenant);
      const flags = flagsOf(scene);
      const { user, provider } = scene;
      await user.login(provider, [provider.url, ...flags]);
      await callsAndRenews(scene, flags);
      await user.run(["logout", provider.url]);
      const latest = provider.oauth.secrets.findLast((secret) => secret.startsWith("refresh"));
      assert.equal(provider.auth.seen("/oauth/revoke")[0].form.token, latest);
    });
  }

  test("a token for no audience is explained", async (t) => {
    const { user, provider } = await auth0(t);
    const call = (await user.host([provider.url])).call();
    await provider.consent(await user.tabs.next());
    assert.match(text(await call), /--authorize-param audience=/);
  });

  test("the device flow sends the audience, and polls on after a 403", async (t) => {
    const scene = await auth0(t);
    await loginByDevice(scene, forApi(scene));
    assert.equal(scene.provider.auth.seen("/oauth/device/code")[0].form.audience, API);
    assert.equal(scene.provider.grants("device_code").length, 2);
    await callsAndRenews(scene, ["--device-code", ...forApi(scene)]);
  });

  test("a machine sends the audience with its secret", async (t) => {
    const robot = client({ client_id: "robot", client_secret: "s" });
    await callsAndRenews(await auth0(t), ["--client-credentials", ...AUDIENCE, ...robot]);
  });

  test("a machine's JWT is for the issuer, with its slash", async (t) => {
    const scene = await auth0(t);
    scene.key = clientKey(scene.user);
    const signer = client({ client_id: "signer", private_key_file: scene.key.key });
    await callsAndRenews(scene, ["--client-credentials", ...AUDIENCE, ...signer]);
  });

  test("a wrong secret, which it calls access_denied, is named as the cause", async (t) => {
    const { user, provider } = await auth0(t);
    const robot = client({ client_id: "robot", client_secret: "wrong" });
    const { stderr } = await user.run(["login", provider.url, "--client-credentials", ...AUDIENCE, ...robot]);
    assert.match(stderr, /access_denied.*secret.*--static-oauth-client-info/s);
  });

  for (const [cause, verdict, status, body] of [
    ["an expired token", "dead", 403, refusal("invalid_grant", "Unknown or invalid refresh token.")],
    ["a blocked user", "unknown", 403, refusal("invalid_grant", "user is blocked")],
    ["a second factor", "unknown", 403, { error: "mfa_required", mfa_token: "mfa" }],
    ["its grant type", "unknown", 403, refusal("unauthorized_client")],
    ["the client", "later", 401, UNAUTHORIZED],
    ["the rate limit", "later", 429, refusal("too_many_requests")],
  ]) {
    test(`a refresh that is refused for ${cause} counts as ${verdict}`, async (t) => {
      const scene = await auth0(t);
      await checkRefusal(scene, forApi(scene), verdict, status, body);
    });
  }
});
