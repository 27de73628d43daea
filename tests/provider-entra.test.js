// Microsoft Entra ID and External ID, scripted from these pages under https://learn.microsoft.com/entra/identity-platform/:
// v2-oauth2-auth-code-flow, v2-oauth2-device-code, v2-oauth2-client-creds-grant-flow, certificate-credentials, reply-url
// and reference-error-codes. They do not pair most numbers with an `error`. The refresh of `.default` follows
// https://github.com/github/copilot-cli/issues/4464 and https://github.com/punkpeye/mcp-remote/pull/357, and External
// ID's issuer https://github.com/AzureAD/microsoft-authentication-library-for-js/pull/8595. No live service was asked.
import assert from "node:assert/strict";
import { createHash } from "node:crypto";
import fs from "node:fs";
import { describe, test } from "node:test";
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
import { json, raw } from "./support/web.js";

const ID = "aaaabbbb-0000-cccc-1111-dddd2222eeee";
const [SCOPE, DEFAULT] = ["api://notes/read", "api://notes/.default"];
const MACHINE = ["--client-credentials", "--scope", DEFAULT];
const external = (path, id = ID) => ({
  tenant: `https://contoso.ciamlogin.com/${path}`,
  issuer: `https://${id}.ciamlogin.com/${id}/v2.0`,
});
const refusal = (error, number) => ({ error, error_description: `AADSTS${number}: No.`, error_codes: [number] });

/** The server names `tenant`, whose metadata names `issuer`. Its client and its API are one app. */
async function entra(t, { tenant = `https://login.microsoftonline.com/${ID}`, issuer = `${tenant}/v2.0` } = {}) {
  const [path, endpoints] = [new URL(tenant).pathname, `${tenant}/oauth2/v2.0`];
  const isProven = (form) => {
    const { header, claims } = assertionOf(form, scene.key) ?? {};
    const thumbprint = header && createHash("sha256").update(scene.key.x509.raw).digest("base64url");
    const isRight = header?.alg === "PS256" && header.typ === "JWT" && header["x5t#S256"] === thumbprint;
    return isRight && claims.aud === `${endpoints}/token` && claims.nbf <= Date.now() / 1000;
  };
  const objection = (form) => {
    const scopes = form.scope?.split(" ") ?? [];
    if (form.resource) return refusal("invalid_request", 901002);
    if (!form.client_id) return refusal("invalid_request", 900144);
    if (form.client_id === "signer" && !isProven(form)) return refusal("invalid_client", 700027);
    if (scopes.includes(DEFAULT) && scopes.includes(SCOPE)) return refusal("invalid_scope", 70011);
    if (form.grant_type === "client_credentials" && form.scope !== DEFAULT) return refusal("invalid_scope", 70011);
    if (form.grant_type === "refresh_token" && !form.scope) return refusal("invalid_request", 90009);
    if (!form.grant_type && !form.scope) return refusal("invalid_request", 900144);
  };
  const routes = (provider) => ({
    [`${path}/v2.0/.well-known/openid-configuration`]: (_, response) =>
      json(response, {
        issuer,
        authorization_endpoint: `${endpoints}/authorize`,
        token_endpoint: `${endpoints}/token`,
        device_authorization_endpoint: `${endpoints}/devicecode`,
        token_endpoint_auth_methods_supported: ["client_secret_post", "private_key_jwt", "client_secret_basic"],
        scopes_supported: ["openid", "profile", "email", "offline_access"],
      }),
    [`${path}/oauth2/v2.0/authorize`]: (request, response) => {
      const isOnFile = /^http:\/\/localhost(:\d+)?\/oauth\/callback$/.test(request.query.redirect_uri);
      const error = isOnFile ? objection(request.query) : refusal("invalid_request", 50011);
      error ? raw(response, 200, error.error_description) : provider.standard("/authorize", request, response);
    },
    [`${path}/oauth2/v2.0/devicecode`]: (request, response) => {
      const error = objection(request.form);
      error ? json(response, error, 400) : provider.standard("/device", request, response);
    },
    [`${path}/oauth2/v2.0/token`]: (request, response) => {
      const error = objection(request.form);
      if (error) return json(response, error, error.error === "invalid_client" ? 401 : 400);
      provider.oauth.token(request, ({ scope, refresh_token, ...body }, status) => {
        if (body.error || request.form.grant_type === "client_credentials") return json(response, body, status);
        const offline = scope.includes("offline_access") && { refresh_token };
        json(response, { ...body, ...offline, scope: scope.includes(DEFAULT) ? `${SCOPE} ${DEFAULT}` : SCOPE });
      });
    },
  });
  const scene = await namedProvider(t, {
    issuer: `${tenant}/v2.0`,
    routes,
    clients: [{ client_id: "app" }, { client_id: "signer" }, { client_id: "robot", client_secret: "a~b+c" }],
    resourceMetadata: { scopes_supported: [SCOPE] },
    device: { verification_uri: "https://microsoft.com/devicelogin" },
  });
  return scene;
}

describe("Entra", { concurrency: 4 }, () => {
  const common = "https://login.microsoftonline.com/common";
  for (const [name, where, flags = []] of [
    ["a tenant"],
    ["common", { tenant: common, issuer: "https://login.microsoftonline.com/{tenantid}/v2.0" }],
    ["a tenant, for .default", undefined, ["--scope", DEFAULT]],
    ["External ID, by name and id", external(ID)],
    ["External ID, by name alone", external("contoso.onmicrosoft.com")],
  ]) {
    test(`a person signs in, calls, refreshes and signs out at ${name}`, async (t) => {
      const scene = await entra(t, where);
      const { user, provider } = scene;
      await user.login(provider, [provider.url, ...app(scene), ...flags]);
      await callsAndRenews(scene, [...app(scene), ...flags]);
      const { code } = await user.run(["logout", provider.url]);
      assert.deepEqual([code, user.tabs.length, await user.state()], [0, 1, "signed_out"]);
    });
  }

  test("External ID may not answer for one tenant's id with another's", async (t) => {
    const scene = await entra(t, external(ID, ID.replace("aaaa", "ffff")));
    const { user, provider } = scene;
    await assert.rejects(user.login(provider, [provider.url, ...app(scene)]), /names the issuer.*ffff/);
  });

  test("with no client, the redirect URI to put on file is printed", async (t) => {
    const { user, provider } = await entra(t);
    await assert.rejects(user.login(provider), /localhost:\d+\/oauth\/callback.*--static-oauth-client-info/s);
  });

  test("where nobody names a scope, --scope is asked for and no tab opens", async (t) => {
    const scene = await entra(t);
    const { user, provider } = scene;
    provider.options.resourceMetadata = { scopes_supported: undefined };
    await assert.rejects(user.login(provider, [provider.url, ...app(scene)]), /names no scope.*--scope/s);
    assert.equal(user.tabs.length, 0);
  });

  test("the device flow gives a login that refreshes", async (t) => {
    const scene = await entra(t);
    await loginByDevice(scene, app(scene));
    await callsAndRenews(scene, ["--device-code", ...app(scene)]);
  });

  test("a machine signs in with a secret, and is told to name a scope if the server's is for people", async (t) => {
    const scene = await entra(t);
    const robot = client({ client_id: "robot", client_secret: "a~b+c" });
    const { stderr } = await scene.user.run(["login", scene.provider.url, "--client-credentials", ...robot]);
    assert.match(stderr, /AADSTS70011.*--scope/s);
    await callsAndRenews(scene, [...MACHINE, ...robot]);
  });

  for (const [name, parts, where] of [
    ["in a file of its own", ["key"]],
    ["after its key", ["key", "certificate"]],
    ["before its key", ["certificate", "key"]],
    ["at External ID", ["key"], external(ID)],
  ]) {
    test(`a machine signs in with a certificate ${name}, and no request is refused`, async (t) => {
      const scene = await entra(t, where);
      scene.key = clientKey(scene.user);
      const pem = scene.user.write("app.pem", parts.map((part) => fs.readFileSync(scene.key[part])).join(""));
      const certificate_file = parts.includes("certificate") ? undefined : scene.key.certificate;
      const signer = client({ client_id: "signer", private_key_file: pem, certificate_file });
      await callsAndRenews(scene, [...MACHINE, ...signer]);
      assert.equal(scene.provider.grants("client_credentials").length, 2);
    });
  }

  for (const [cause, verdict, error, number, status = 400] of [
    ["a token that lay unused", "dead", "invalid_grant", 700082],
    ["a revoked token", "dead", "invalid_grant", 50173],
    ["the sign-in frequency", "dead", "invalid_grant", 70043],
    ["Conditional Access", "unknown", "invalid_grant", 53003],
    ["a second factor", "unknown", "interaction_required", 50076],
    ["a number that is not documented", "unknown", "invalid_grant", 7000899],
    ["every scope", "unknown", "invalid_scope", 70011],
    ["a disabled app", "unknown", "unauthorized_client", 7000112],
    ["an expired secret", "later", "invalid_client", 7000222, 401],
    ["an outage", "later", "temporarily_unavailable", 90033],
  ]) {
    test(`a refresh that is refused for ${cause} counts as ${verdict}`, async (t) => {
      const scene = await entra(t);
      await checkRefusal(scene, app(scene), verdict, status, refusal(error, number));
    });
  }
});
