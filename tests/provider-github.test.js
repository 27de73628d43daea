// GitHub as its documentation describes it. No live service was contacted.
// https://docs.github.com/en/apps/creating-github-apps/authenticating-with-a-github-app/generating-a-user-access-token-for-a-github-app
// https://docs.github.com/en/apps/creating-github-apps/authenticating-with-a-github-app/refreshing-user-access-tokens
// The 404 for a client that it does not know is from https://github.com/octokit/auth-oauth-user.js/issues/239.
import assert from "node:assert/strict";
import { test } from "node:test";
import { text } from "./support/host.js";
import { callsAndRenews, client, loginByDevice, namedProvider } from "./support/named-provider.js";
import { freePort } from "./support/sandbox.js";
import { refusedRefreshes } from "./support/verdicts.js";
import { json, raw } from "./support/web.js";

const ISSUER = "https://github.com/login/oauth";
const APP = { client_id: "Iv23app", client_secret: "a-secret" };

/** Refusals too come with status 200, and as a form unless JSON is asked for. */
function answer(request, response, body) {
  if (request.headers.accept?.includes("application/json")) return json(response, body);
  raw(response, 200, `${new URLSearchParams(body)}`, { "content-type": "application/x-www-form-urlencoded" });
}

/** The client is documented as parameters only, never as a header. */
const ofApp = (route) => (request, response) =>
  request.form.client_id === APP.client_id ? route(request, response) : json(response, { error: "Not Found" }, 404);

function routes(provider) {
  const fromDevice = new Set();
  const token = (request, response) => {
    const { grant_type, device_code, refresh_token } = request.form;
    if (grant_type === "client_credentials") return answer(request, response, { error: "unsupported_grant_type" });
    const needsNoSecret = device_code || fromDevice.has(refresh_token);
    const form = { ...request.form, ...(needsNoSecret && APP) };
    provider.oauth.token({ form, headers: {} }, (body) => {
      const spelled = {
        invalid_client: "incorrect_client_credentials",
        invalid_grant: refresh_token ? "bad_refresh_token" : "bad_verification_code",
      };
      if (body.error) return answer(request, response, { error: spelled[body.error] ?? body.error });
      if (needsNoSecret) fromDevice.add(body.refresh_token);
      answer(request, response, { ...body, token_type: "bearer" });
    });
  };
  return {
    "/.well-known/oauth-authorization-server/login/oauth": (_, response) =>
      json(response, {
        issuer: ISSUER,
        authorization_endpoint: `${ISSUER}/authorize`,
        token_endpoint: `${ISSUER}/access_token`,
        code_challenge_methods_supported: ["S256"],
      }),
    "/login/oauth/authorize": (request, response) => provider.standard("/authorize", request, response),
    "/login/oauth/access_token": ofApp(token),
    "/login/device/code": ofApp((request, response) => provider.standard("/device", request, response)),
  };
}

async function github(t, { app = APP, ...options } = {}) {
  const redirect = `http://127.0.0.1:${await freePort()}/callback`;
  const scene = await namedProvider(t, {
    issuer: ISSUER,
    server: "api.githubcopilot.com",
    routes,
    clients: [{ ...APP, redirect_uris: [redirect] }],
    resourceMetadata: { scopes_supported: ["repo", "read:org"] },
    expiresIn: 28_800,
    token: { scope: "", refresh_token_expires_in: 15_897_600 },
    device: { verification_uri: "https://github.com/login/device" },
    ...options,
  });
  return { ...scene, flags: ["--redirect-uri", redirect, ...client(app)] };
}

test("GitHub: a GitHub App signs in, and uses each refresh token once", async (t) => {
  const scene = await github(t);
  const { user, provider, flags } = scene;
  await user.login(provider, [provider.url, ...flags]);
  const host = await callsAndRenews(scene, flags);
  provider.oauth.revokeAccess();
  assert.deepEqual([text(await host.call()), provider.grants("refresh_token").length], ["hi", 2]);
});

test("GitHub: an OAuth app's token has no end and the scopes that the user left it", async (t) => {
  const token = { scope: "gist,repo", expires_in: undefined };
  const { user, provider, flags } = await github(t, { refresh: false, token });
  await user.login(provider, [provider.url, ...flags]);
  assert.equal(text(await (await user.host([provider.url, ...flags])).call()), "hi");
  assert.deepEqual((await user.status()).logins[0].scopes, ["gist", "repo"]);
  assert.equal((await user.run(["logout", provider.url, ...flags])).code, 0);
});

test("GitHub: the device flow, which it does not advertise, needs no secret even for a refresh", async (t) => {
  const scene = await github(t);
  const flags = client({ client_id: APP.client_id });
  await loginByDevice(scene, flags);
  await callsAndRenews(scene, ["--device-code", ...flags]);
});

test("GitHub: what the app may not do is named, and so is a wrong secret", async (t) => {
  const { user, provider, flags } = await github(t, { app: { ...APP, client_secret: "wrong" } });
  provider.auth.intercept("/login/device/code", (response) => json(response, { error: "device_flow_disabled" }, 400));
  for (const [others, expected] of [
    [[], /does not let clients register[\s\S]*--static-oauth-client-info/],
    [["--device-code", ...client(APP)], /device_flow_disabled[\s\S]*Allow this kind of sign-in/],
    [["--client-credentials", ...client(APP)], /unsupported_grant_type/],
  ]) {
    assert.match((await user.run(["login", provider.url, ...others])).stderr, expected);
  }
  await assert.rejects(
    user.login(provider, [provider.url, ...flags]),
    /incorrect_client_credentials[\s\S]*id and secret/,
  );
});

refusedRefreshes("GitHub", github, {
  dead: [[200, { error: "bad_refresh_token" }]],
  // An empty request gets a 404 here, which must not pass for an outage.
  unknown: [[200, { error: "unsupported_grant_type" }]],
  later: [[503, { error: "Service Unavailable" }]],
  client: [[200, { error: "incorrect_client_credentials" }]],
});
