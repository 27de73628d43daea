// Google as its documentation describes it. No live service was contacted.
// https://developers.google.com/identity/protocols/oauth2/native-app
// https://developers.google.com/identity/protocols/oauth2/limited-input-device
// The codes that those pages do not list for a refresh are the ones that Chromium's own client expects.
import assert from "node:assert/strict";
import { test } from "node:test";
import { text } from "./support/host.js";
import { callsAndRenews, client, loginByDevice, namedProvider } from "./support/named-provider.js";
import { freePort } from "./support/sandbox.js";
import { refusedRefreshes } from "./support/verdicts.js";
import { json, raw } from "./support/web.js";

const [ISSUER, API] = ["https://accounts.google.com", "https://oauth2.googleapis.com"];
const [FILES, MAIL] = ["drive.file", "gmail.readonly"].map((name) => `https://www.googleapis.com/auth/${name}`);
const [DESKTOP, TV] = ["desktop", "tv"].map((client_id) => ({ client_id, client_secret: "GOCSPX-a_secret" }));
const STATUSES = { invalid_client: 401, authorization_pending: 428 };

const routes = (provider) => ({
  "/.well-known/openid-configuration": (_, response) =>
    json(response, {
      issuer: ISSUER,
      authorization_endpoint: `${ISSUER}/o/oauth2/v2/auth`,
      device_authorization_endpoint: `${API}/device/code`,
      token_endpoint: `${API}/token`,
      revocation_endpoint: `${API}/revoke`,
      scopes_supported: ["openid", "email", "profile"],
      token_endpoint_auth_methods_supported: ["client_secret_post", "client_secret_basic"],
      code_challenge_methods_supported: ["plain", "S256"],
    }),
  "/o/oauth2/v2/auth": (request, response) => {
    const { scope = "", access_type } = request.query;
    if (!scope.split(" ").every((name) => [FILES, MAIL].includes(name))) return raw(response, 400, "invalid_scope");
    provider.options.refresh = access_type === "offline";
    provider.standard("/authorize", request, response);
  },
  "/device/code": (request, response) => {
    if (request.form.client_id !== TV.client_id) return json(response, { error: "invalid_client" }, 401);
    if (request.form.scope !== FILES) return json(response, { error: "invalid_scope" }, 400);
    provider.standard("/device", request, response);
  },
  "/token": (request, response) => {
    if (!/^(authorization_code|refresh_token|urn:.*:device_code)$/.test(request.form.grant_type))
      return json(response, { error: "unsupported_grant_type" }, 400);
    provider.oauth.token(request, (body, status) => json(response, body, STATUSES[body.error] ?? status));
  },
  // One token takes with it every grant that the user has given to the Cloud project.
  "/revoke": (_, response) => {
    provider.oauth.revokeAll();
    json(response, {});
  },
});

async function google(t, app = DESKTOP) {
  const scene = await namedProvider(t, {
    issuer: `${ISSUER}/`,
    hosts: ["oauth2.googleapis.com", "www.google.com"],
    routes,
    clients: [DESKTOP, TV],
    rotate: false,
    resourceMetadata: { scopes_supported: [FILES] },
    device: { verification_uri: undefined, verification_url: "https://www.google.com/device" },
  });
  return { ...scene, flags: [`${await freePort()}`, ...client(app)] };
}

test("Google: a desktop client gets offline access, and no token is revoked before logout", async (t) => {
  const scene = await google(t);
  const { user, provider, flags } = scene;
  await user.login(provider, [provider.url, ...flags]);
  await user.login(provider, [provider.url, ...flags]);
  const host = await callsAndRenews(scene, flags);
  provider.oauth.revokeAccess();
  assert.equal(text(await host.call()), "hi");
  assert.deepEqual(
    provider.auth.seen("/o/oauth2/v2/auth").map(({ query }) => query.prompt),
    ["consent", "consent"],
  );
  assert.deepEqual(provider.auth.seen("/revoke"), []);
  await user.run(["logout", provider.url, ...flags]);
  assert.equal(provider.auth.seen("/revoke")[0].form.token, provider.grants("refresh_token")[0].refresh_token);
});

test("Google: --authorize-param overrides the preset", async (t) => {
  const { user, provider, flags } = await google(t);
  await user.login(provider, [provider.url, ...flags, "--authorize-param", "prompt=select_account"]);
  const { access_type, prompt } = provider.auth.seen("/o/oauth2/v2/auth")[0].query;
  assert.deepEqual([access_type, prompt], ["offline", "select_account"]);
});

test("Google: the device flow waits through a 428, and its login is renewed", async (t) => {
  const scene = await google(t, TV);
  await loginByDevice(scene, scene.flags);
  await callsAndRenews(scene, ["--device-code", ...scene.flags]);
  assert.equal(scene.provider.grants("device_code").length, 2);
});

test("Google: a device flow that the organization bars ends at once", async (t) => {
  const { user, provider, flags } = await google(t, TV);
  provider.auth.intercept("/token", (response) => json(response, { error: "org_internal" }, 403));
  const { stderr } = await user.run(["login", provider.url, "--device-code", "--sign-in-timeout", "5", ...flags]);
  assert.match(stderr, /refused.*org_internal/);
  assert.equal(provider.grants("device_code").length, 1);
});

test("Google: what it does not offer is named, with what to do instead", async (t) => {
  const { user, provider } = await google(t);
  for (const [flags, expected] of [
    [[], /does not let clients register[\s\S]*--static-oauth-client-info/],
    [["--client-credentials", ...client(DESKTOP)], /unsupported_grant_type/],
    [["--device-code", ...client(DESKTOP)], /invalid_client[\s\S]*--static-oauth-client-info/],
    [["--device-code", "--scope", MAIL, ...client(TV)], /invalid_scope[\s\S]*--scope/],
  ]) {
    assert.match((await user.run(["login", provider.url, ...flags])).stderr, expected);
  }
});

refusedRefreshes("Google", google, {
  dead: [[400, { error: "invalid_grant", error_subtype: "invalid_rapt" }]],
  unknown: [
    [400, { error: "admin_policy_enforced" }],
    [401, { error: "unauthorized_client", error_description: "Unauthorized" }],
  ],
  later: [
    [403, { error: "rate_limit_exceeded" }],
    [400, { error: "internal_failure" }],
  ],
  client: [[401, { error: "deleted_client" }]],
});
