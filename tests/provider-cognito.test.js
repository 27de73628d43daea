// Amazon Cognito as its documentation describes it. No live service was contacted.
// https://docs.aws.amazon.com/cognito/latest/developerguide/token-endpoint.html
// https://docs.aws.amazon.com/cognito/latest/developerguide/revocation-endpoint.html
// Its refusal of a resource follows users' reports.
import assert from "node:assert/strict";
import { test } from "node:test";
import { callsAndRenews, client, namedProvider } from "./support/named-provider.js";
import { freePort } from "./support/sandbox.js";
import { refusedRefreshes } from "./support/verdicts.js";
import { json, raw } from "./support/web.js";

const ISSUER = "https://cognito-idp.eu-west-1.amazonaws.com/eu-west-1_pool";
const DOMAIN = "acme.auth.eu-west-1.amazoncognito.com";
const APP = { client_id: "app", client_secret: "asecret", token_endpoint_auth_method: "client_secret_basic" };
const UNBOUND = "custom scopes requested for resource-binding must be assigned to the resource being requested";

/** `identifier` is that of the pool's resource server, with which its scopes begin. */
async function cognito(t, identifier = "https://mcp.example.test/mcp") {
  const [scope, redirect] = [`${identifier}/read`, `http://localhost:${await freePort()}/callback`];
  const routes = (provider) => ({
    "/eu-west-1_pool/.well-known/openid-configuration": (_, response) =>
      json(response, {
        issuer: ISSUER,
        authorization_endpoint: `https://${DOMAIN}/oauth2/authorize`,
        token_endpoint: `https://${DOMAIN}/oauth2/token`,
        revocation_endpoint: `https://${DOMAIN}/oauth2/revoke`,
        scopes_supported: ["openid", "email", "phone", "profile"],
        token_endpoint_auth_methods_supported: ["client_secret_basic", "client_secret_post"],
      }),
    "/oauth2/authorize": (request, response) => {
      const { resource = identifier, state } = request.query;
      const back = (fields) =>
        raw(response, 302, "", { location: `${redirect}?${new URLSearchParams({ ...fields, state })}` });
      if (request.query.scope !== scope) return back({ error: "invalid_request", error_description: "invalid_scope" });
      if (resource !== identifier) return back({ error: "invalid_request", error_description: UNBOUND });
      provider.standard("/authorize", request, response);
    },
    "/oauth2/token": (request, response) =>
      provider.oauth.token(request, (body) => json(response, { ...body, scope: undefined }, body.error ? 400 : 200)),
    "/oauth2/revoke": (request, response) => {
      if (!request.headers.authorization) return json(response, { error: "invalid_client" }, 401);
      if (!request.form.token.startsWith("refresh")) return json(response, { error: "unsupported_token_type" }, 400);
      provider.standard("/revoke", request, response);
    },
  });
  const scene = await namedProvider(t, {
    issuer: ISSUER,
    hosts: [DOMAIN],
    routes,
    clients: [{ ...APP, redirect_uris: [redirect] }],
    resourceMetadata: { scopes_supported: [scope] },
    rotate: false,
  });
  const app = client({ client_id: APP.client_id, client_secret: APP.client_secret });
  return { ...scene, app, flags: ["--redirect-uri", redirect, ...app] };
}

test("Cognito: a sign-in uses S256 though it is not advertised, and logout revokes it", async (t) => {
  const scene = await cognito(t);
  const { user, provider, flags } = scene;
  await user.login(provider, [provider.url, ...flags]);
  await callsAndRenews(scene, flags);
  const token = provider.site.seen("tools/call").at(-1).headers.authorization.replace("Bearer ", "");
  const { code, stderr } = await user.run(["logout", provider.url, ...flags]);
  assert.deepEqual([code, stderr, provider.oauth.scopesOf(token)], [0, "", undefined]);
});

test("Cognito: scopes of a resource server under another name need --disable-resource-parameter", async (t) => {
  const scene = await cognito(t, "notes");
  const { user, provider, flags } = scene;
  await assert.rejects(user.login(provider, [provider.url, ...flags]), /--disable-resource-parameter/);
  flags.push("--disable-resource-parameter");
  await user.login(provider, [provider.url, ...flags]);
  await callsAndRenews(scene, flags);
});

test("Cognito: a machine signs in with its secret", async (t) => {
  const scene = await cognito(t);
  await callsAndRenews(scene, ["--client-credentials", ...scene.app]);
});

refusedRefreshes("Cognito", cognito, {
  dead: [[400, { error: "invalid_grant" }]],
  // The app client may not refresh, which is a setting.
  unknown: [[400, { error: "unauthorized_client" }]],
  client: [[400, { error: "invalid_client" }]],
});
