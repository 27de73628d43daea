// Slack as its documentation describes it. No live service was contacted.
// https://docs.slack.dev/reference/methods/oauth.v2.access
// https://docs.slack.dev/authentication/using-pkce
// The metadata follows what users have published of https://mcp.slack.com/.well-known/oauth-authorization-server.
import assert from "node:assert/strict";
import { test } from "node:test";
import { text } from "./support/host.js";
import { callsAndRenews, client, namedProvider } from "./support/named-provider.js";
import { freePort } from "./support/sandbox.js";
import { refusedRefreshes } from "./support/verdicts.js";
import { json } from "./support/web.js";

const SCOPES = ["channels:history", "chat:write"];
const [PUBLIC, CONFIDENTIAL] = [{ client_id: "1.1" }, { client_id: "1.2", client_secret: "a-secret" }];
/** Every refusal comes with status 200, and has no description. */
const no = (error) => [200, { ok: false, error }];

function token(provider, request, response) {
  const { grant_type, client_id } = request.form;
  const refuse = (error) => json(response, no(error)[1]);
  if (!provider.oauth.clients.has(client_id)) return refuse("invalid_client_id");
  const isRefresh = grant_type === "refresh_token";
  if (!isRefresh && grant_type !== "authorization_code") return refuse("invalid_grant_type");
  provider.oauth.token(request, (body) => {
    if (body.error === "invalid_client") return refuse("bad_client_secret");
    if (body.error) return refuse(isRefresh ? "invalid_refresh_token" : "invalid_code");
    const tokens = { ...body, token_type: "user", scope: body.scope.replaceAll(" ", ",") };
    json(response, { ok: true, ...(isRefresh ? tokens : { authed_user: { id: "U1", ...tokens } }) });
  });
}

async function slack(t, { app = PUBLIC, issuer = "https://mcp.slack.com", ...options } = {}) {
  const redirect = `http://localhost:${await freePort()}/callback`;
  const scene = await namedProvider(t, {
    issuer: "https://mcp.slack.com",
    hosts: ["slack.com"],
    clients: [PUBLIC, CONFIDENTIAL].map((fields) => ({ ...fields, redirect_uris: [redirect] })),
    resourceMetadata: { scopes_supported: SCOPES },
    expiresIn: 43_200,
    routes: (provider) => ({
      "/.well-known/oauth-authorization-server": (_, response) =>
        json(response, {
          issuer,
          authorization_endpoint: "https://slack.com/oauth/v2_user/authorize",
          token_endpoint: "https://slack.com/api/oauth.v2.user.access",
          token_endpoint_auth_methods_supported: ["client_secret_post"],
          code_challenge_methods_supported: ["S256"],
          scopes_supported: SCOPES,
        }),
      "/oauth/v2_user/authorize": (request, response) => provider.standard("/authorize", request, response),
      "/api/oauth.v2.user.access": (request, response) => token(provider, request, response),
    }),
    ...options,
  });
  return { ...scene, flags: ["--redirect-uri", redirect, ...client(app)] };
}

for (const [name, options] of Object.entries({
  "an app with PKCE and no secret": {},
  "an app with a secret, under the parent's name as issuer,": { app: CONFIDENTIAL, issuer: "https://slack.com" },
})) {
  test(`Slack: ${name} signs in and follows the rotation of its tokens`, async (t) => {
    const scene = await slack(t, options);
    const { user, provider, flags } = scene;
    await user.login(provider, [provider.url, ...flags]);
    const host = await callsAndRenews(scene, flags);
    provider.oauth.revokeAccess();
    assert.equal(text(await host.call()), "hi");
    assert.deepEqual([(await user.status()).logins[0].scopes, provider.grants("refresh_token").length], [SCOPES, 2]);
  });
}

test("Slack: without rotation a token has no end, and logout works with no way to revoke it", async (t) => {
  const { user, provider, flags } = await slack(t, { refresh: false, token: { expires_in: undefined } });
  await user.login(provider, [provider.url, ...flags]);
  assert.equal(text(await (await user.host([provider.url, ...flags])).call()), "hi");
  assert.equal((await user.run(["logout", provider.url, ...flags])).code, 0);
  assert.notEqual(await user.state(), "signed_in");
});

test("Slack: what it does not offer is named, and so is a wrong secret", async (t) => {
  const { user, provider, flags } = await slack(t, { app: { ...CONFIDENTIAL, client_secret: "wrong" } });
  for (const [others, expected] of [
    [[], /does not let clients register[\s\S]*--static-oauth-client-info/],
    [["--device-code", ...client(PUBLIC)], /does not offer the device flow/],
    [["--client-credentials", ...client(CONFIDENTIAL)], /invalid_grant_type/],
  ]) {
    assert.match((await user.run(["login", provider.url, ...others])).stderr, expected);
  }
  await assert.rejects(user.login(provider, [provider.url, ...flags]), /bad_client_secret[\s\S]*id and secret/);
});

refusedRefreshes("Slack", slack, {
  dead: [no("invalid_refresh_token"), no("token_revoked")],
  // The first may mean a barred address, and the second only begins like the standard's proof.
  unknown: [no("invalid_auth"), no("invalid_grant_type")],
  later: [
    no("fatal_error"),
    no("accesslimited"),
    no("org_login_required"),
    no("team_added_to_org"),
    [429, no("ratelimited")[1], { "retry-after": "1" }],
  ],
  client: [no("invalid_client_id")],
});
