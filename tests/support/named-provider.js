import assert from "node:assert/strict";
import { constants, verify, X509Certificate } from "node:crypto";
import { once } from "node:events";
import fs from "node:fs";
import https from "node:https";
import { runFixture } from "./fixture.js";
import { text } from "./host.js";
import { eventually } from "./log.js";
import { Provider } from "./provider.js";
import { freePort, Sandbox } from "./sandbox.js";
import { privateCa, publicInternet } from "./tls.js";
import { json, raw } from "./web.js";

const SERVER = "mcp.example.test";

/** The flag that gives Reentry a client. */
export const client = (fields) => ["--static-oauth-client-info", JSON.stringify(fields)];

/**
 * An MCP server at https://mcp.example.test/mcp, whose provider has its real host names. All of it is on loopback.
 *
 * `issuer` is what the server names, and `hosts` are the provider's further names. `routes(provider)` maps each of the
 * provider's paths to `(request, response) => …`; any other path is a 404. `provider.oauth` keeps codes and tokens for
 * routes that hand a request on with `standard`. Other options are those of `Provider`.
 * The result's `port` is free for a redirect: the default one follows from the options, so tests would share it.
 */
export async function namedProvider(t, { issuer, hosts = [], routes, server = SERVER, ...options }) {
  const user = new Sandbox(t);
  const names = [new URL(issuer).hostname, ...hosts];
  const ca = privateCa(user, [server, ...names]);
  const provider = await Provider.start(t, { tls: ca.server, publicOrigin: `https://${server}`, issuer, ...options });
  const ports = Object.fromEntries(names.map((name) => [name, provider.auth.port]));
  const internet = await publicInternet(t, { [server]: provider.site.port, ...ports });
  Object.assign(user.env, { https_proxy: internet.origin, NODE_EXTRA_CA_CERTS: ca.file("ca.pem") });

  const table = routes(provider);
  const serve = (response, request) => (table[request.path] ?? (() => raw(response, 404)))(request, response);
  provider.auth.intercept(() => true, serve);
  /** Answers as the standard provider's `/authorize`, `/token`, `/device`, `/register` or `/revoke` would. */
  provider.standard = (path, request, response) => provider.oauth.handle({ ...request, path }, response);
  /** The forms of the token requests with this grant type. */
  provider.grants = (type) => provider.auth.seen(({ form }) => form.grant_type?.endsWith(type)).map(({ form }) => form);
  provider.consent = async (tab) => {
    const { hostname, pathname, search } = new URL(tab);
    assert.ok(names.includes(hostname), tab);
    const target = { host: "127.0.0.1", port: provider.auth.port, path: pathname + search, ca: ca.server.ca };
    const [page] = await once(https.get({ ...target, headers: { host: hostname }, agent: false }), "response");
    const body = Buffer.concat(await page.toArray());
    assert.ok(page.headers.location, `the sign-in page says ${page.statusCode} ${body}`);
    // Reentry may send the tab back to the provider, whose real name must never be looked up.
    assert.match(page.headers.location, /^http:\/\/(localhost|127\.0\.0\.1):/);
    const callback = await fetch(page.headers.location, { redirect: "manual" });
    await callback.text();
    if (callback.headers.has("location")) await provider.consent(callback.headers.get("location"));
  };
  return { user, provider, internet, ca, port: await freePort() };
}

/** The flags for the public client `app`, with a port of its own. */
export const app = ({ port }) => ["--port", `${port}`, ...client({ client_id: "app" })];

/** Makes a call, and then another that needs a new token. Returns the host. */
export async function callsAndRenews({ user, provider }, flags) {
  const host = await user.host([provider.url, ...flags]);
  assert.equal(text(await host.call()), "hi");
  provider.oauth.revokeAccess();
  assert.equal(text(await host.call()), "hi");
  return host;
}

/** Runs `reentry login --device-code`, with a person who approves after the first poll. */
export async function loginByDevice({ user, provider }, flags) {
  provider.auth
    .next(({ form }) => form.device_code)
    .then(
      () => provider.oauth.approveDevice("WDJB-MJHT"),
      () => {},
    );
  const { code, stderr } = await user.run(["login", provider.url, "--device-code", ...flags]);
  assert.equal(code, 0, stderr);
}

/** An RSA key and its certificate in the user's folder, as `app.key` and `app.crt`. */
export function clientKey(user) {
  const [key, certificate] = ["key", "crt"].map((kind) => `${user.dir}/app.${kind}`);
  const request = ["req", "-x509", "-newkey", "rsa:2048", "-nodes", "-subj", "/CN=app"];
  runFixture("openssl", [...request, "-keyout", key, "-out", certificate]);
  return { key, certificate, x509: new X509Certificate(fs.readFileSync(certificate)) };
}

const usedIds = new Set();

/** The header and claims of a form's client assertion, if it is fresh, new, its client's, and signed with the key. */
export function assertionOf(form, { x509 } = {}) {
  if (!x509 || form.client_assertion_type !== "urn:ietf:params:oauth:client-assertion-type:jwt-bearer") return;
  const parts = form.client_assertion.split(".");
  const [header, claims] = parts.slice(0, 2).map((part) => JSON.parse(Buffer.from(part, "base64url")));
  const padding = { RS256: constants.RSA_PKCS1_PADDING, PS256: constants.RSA_PKCS1_PSS_PADDING }[header.alg];
  const key = { key: x509.publicKey, padding, saltLength: 32 };
  const isSigned = verify("sha256", Buffer.from(`${parts[0]}.${parts[1]}`), key, Buffer.from(parts[2], "base64url"));
  const now = Date.now() / 1000;
  const isFresh = claims.iat <= now && now < claims.exp && !usedIds.has(claims.jti);
  usedIds.add(claims.jti);
  if (isSigned && isFresh && claims.iss === form.client_id && claims.sub === form.client_id) return { header, claims };
}

/**
 * Signs in, has every refresh refused with `status` and `body`, and checks what becomes of the login. The `verdict` is
 * "dead" (deleted), "unknown" (kept, with a sign-in on offer) or "later" (kept, with none). A kept one must work again.
 */
export async function checkRefusal({ user, provider }, flags, verdict, status, body) {
  await user.login(provider, [provider.url, ...flags]);
  const host = await user.host([provider.url, ...flags, "--hold", "0"]);
  assert.equal(text(await host.call()), "hi");
  const isRefresh = ({ form }) => form.grant_type === "refresh_token";
  const recover = provider.auth.intercept(isRefresh, (response) => json(response, body, status));
  provider.oauth.revokeAccess();
  const reply = await host.call();
  const isKept = (await user.status()).logins[0].can_refresh;
  assert.deepEqual(
    { isKept, offersSignIn: Boolean(reply.result?._meta?.auth_required) },
    { isKept: verdict !== "dead", offersSignIn: verdict !== "later" },
  );
  if (!isKept) return;
  recover();
  await eventually(async () => text(await host.call()) === "hi");
}
