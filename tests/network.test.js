import assert from "node:assert/strict";
import { once } from "node:events";
import net from "node:net";
import { test } from "node:test";
import { startFixture } from "./support/fixture.js";
import { text } from "./support/host.js";
import { eventually } from "./support/log.js";
import { Provider, signedIn, world } from "./support/provider.js";
import { freePort, Sandbox } from "./support/sandbox.js";
import { consentDirectly, privateCa, publicInternet } from "./support/tls.js";
import { raw, Site } from "./support/web.js";

async function signInAndRefresh(user, provider, args, env) {
  const host = await user.host([provider.url, ...args], { env });
  const call = host.call();
  const query = await consentDirectly(
    provider,
    await Promise.race([user.tabs.next(), call.then((reply) => Promise.reject(new Error(text(reply))))]),
  );
  assert.equal(text(await call), "hi");
  provider.oauth.revokeAccess();
  assert.equal(text(await host.call()), "hi");
  return query;
}

const failure = async (user, provider, args, env) =>
  text(await (await user.host([provider.url, ...args], { env })).call());

test("a proxy, a private CA and a client certificate serve MCP and OAuth alike, whoever started the daemon", async (t) => {
  const user = new Sandbox(t);
  const ca = privateCa(user);
  const provider = await Provider.start(t, { tls: { ...ca.server, requestCert: true } });
  const port = await freePort();
  const config = user.write("tinyproxy.conf", `Port ${port}\nListen 127.0.0.1\nLogLevel Connect\nBasicAuth ada pass\n`);
  const proxy = startFixture(user, "tinyproxy", ["-d", "-c", config]);
  await proxy.ready(
    eventually(() => once(net.connect(port, "127.0.0.1").end().resume(), "connect").catch(() => false)),
  );
  await user.status({ env: { https_proxy: "http://127.0.0.1:1" } });

  const certificate = ["--client-cert", "client.pem", "--client-key", "client.key"];
  assert.match(
    await failure(user, provider, [], { NODE_TLS_REJECT_UNAUTHORIZED: "0" }),
    /authority that this machine does not trust.*--ca-file/,
  );
  assert.match(await failure(user, provider, ["--ca-file", "ca.pem"]), /client certificate/);
  assert.match(
    await failure(user, provider, ["--enable-proxy"], { HTTPS_PROXY: `127.0.0.1:${port}` }),
    /through the proxy.*https_proxy/,
  );

  const env = { HTTPS_PROXY: `http://ada:pass@127.0.0.1:${port}`, NODE_EXTRA_CA_CERTS: "ca.pem" };
  await signInAndRefresh(user, provider, ["--enable-proxy", ...certificate], env);
  for (const site of [provider.site, provider.auth])
    await proxy.lines.next((line) => line.includes(`CONNECT 127.0.0.1:${site.port}`));
});

test("loopback and no_proxy go round the proxy", async (t) => {
  const { user, provider } = await world(t, { open: true });
  const dead = { http_proxy: "http://127.0.0.1:1" };
  assert.equal(await failure(user, provider, [], dead), "hi");
  for (const no_proxy of ["*", "a.test, 127.0.0.1", `127.0.0.1:${provider.site.port}`, "127.0.0.0/8"]) {
    assert.equal(await failure(user, provider, ["--enable-proxy"], { ...dead, no_proxy }), "hi", no_proxy);
  }
  assert.match(await failure(user, provider, ["--enable-proxy"], { ...dead, no_proxy: "a.test" }), /through the proxy/);
});

/** A server at https://mcp.example.test whose provider is at `issuer`. */
async function publicServer(t, issuer, options = {}, name = "mcp.example.test") {
  const user = new Sandbox(t);
  const { hostname, origin } = new URL(issuer);
  const ca = privateCa(user, [name, hostname]);
  const provider = await Provider.start(t, {
    tls: ca.server,
    publicOrigin: `https://${name}`,
    issuer,
    endpointsAt: origin,
    ...options,
  });
  const internet = await publicInternet(t, { [name]: provider.site.port, [hostname]: provider.auth.port });
  Object.assign(user.env, { https_proxy: internet.origin, NODE_EXTRA_CA_CERTS: ca.file("ca.pem") });
  return { user, provider, internet };
}

test("a public server cannot steer Reentry inward, by metadata, redirect or name", async (t) => {
  const { user, provider, internet } = await publicServer(t, "https://auth.example.test");
  const inside = await new Site().listen(t, (_, response) => raw(response, 404));
  const targets = [
    inside.origin,
    `http://localhost:${inside.port}`,
    `https://inner.localhost:${inside.port}`,
    `https://0x7f.1:${inside.port}`,
  ];
  // These would go to the test's own forward proxy, which connects nowhere for them.
  targets.push("https://10.0.0.1", "https://169.254.0.1", "https://[fd00::1]", "https://[::ffff:192.168.0.1]");
  const ways = [
    (target) => ({ resourceMetadata: { authorization_servers: [target] } }),
    (target) => ({ metadata: { token_endpoint: `${target}/inner/token` } }),
    (target) => ({ metadata: { registration_endpoint: `${target}/inner/register` } }),
    (target) => ({ metadata: { authorization_endpoint: `${target}/inner/authorize` } }),
  ];
  const host = await user.host([provider.url]);
  const isRefused = async (what) =>
    assert.match(text(await host.call()), /public address, pointed Reentry to.*--allow-private-network/, what);
  for (const target of targets) {
    for (const way of ways) {
      Object.assign(provider.options, { metadata: {}, resourceMetadata: {} }, way(target));
      await isRefused(target);
    }
    Object.assign(provider.options, { metadata: {}, challenge: `Bearer resource_metadata="${target}/meta"` });
    const lift = provider.site.intercept(
      (request) => request.path.includes(".well-known"),
      (response) => raw(response, 302, "", { location: target }),
    );
    await isRefused(target);
    lift();
    provider.options.challenge = undefined;
  }
  assert.deepEqual(
    [inside.requests.length, user.tabs.length, new Set(internet.tunnels)],
    [0, 0, new Set(["mcp.example.test:443", "auth.example.test:443"])],
  );

  const { provider: local } = await world(t);
  provider.options.resourceMetadata = { authorization_servers: [local.auth.origin] };
  (await user.host([provider.url, "--allow-private-network"])).call();
  assert.ok((await user.tabs.next()).startsWith(local.auth.origin));
});

test("a server at a private address may have its provider at one, and not on loopback", async (t) => {
  // The test's forward proxy leads both addresses to loopback servers.
  const { user, provider } = await publicServer(t, "https://192.168.7.2", {}, "10.7.0.1");
  await signInAndRefresh(user, provider, []);
  provider.options.resourceMetadata = { authorization_servers: [provider.auth.origin] };
  assert.match(await failure(user, provider, ["--account", "b"]), /private address, pointed Reentry to .* loopback/);
});

test("a token and the user's headers reach the server's origin and no other", async (t) => {
  const { user, provider, host } = await signedIn(t, {}, { flags: ["--header", "X-Gateway: mine"] });
  const elsewhere = await new Site().listen(t, (_, response) => raw(response, 500));
  const redirect = (response) => raw(response, 307, "", { location: `${elsewhere.origin}/mcp` });
  provider.site.intercept("tools/call", redirect, 1);
  assert.match(text(await host.call()), /own origin only/);
  provider.auth.intercept("/token", redirect, 1);
  provider.oauth.revokeAccess();
  assert.match(text(await host.call()), /one origin only/);
  assert.deepEqual(
    [elsewhere.requests.length, provider.auth.seen(({ headers }) => headers["x-gateway"] || headers.authorization)],
    [0, []],
  );
  assert.ok(provider.site.requests.items.every(({ headers }) => headers["x-gateway"] === "mine"));

  await user.login(provider, [provider.url, "--header", "X-Gateway: both", "--send-headers-to-provider"]);
  assert.equal(provider.auth.seen("/token").at(-1).headers["x-gateway"], "both");

  const { provider: old } = await world(t, { open: true, dialect: "sse", endpoint: `${elsewhere.origin}/mcp` });
  assert.match(await failure(user, old, []), /not its own origin/);
  assert.equal(elsewhere.requests.length, 0);
});

test("presets: Google is asked for offline access in its own way", async (t) => {
  const { user, provider } = await publicServer(t, "https://accounts.google.com", {
    metadata: { scopes_supported: ["offline_access"] },
  });
  const query = await signInAndRefresh(user, provider, ["--authorize-param", "prompt=select_account"]);
  assert.deepEqual([query.access_type, query.prompt, query.scope], ["offline", "select_account", "read"]);
});

test("presets: Entra gets S256 unadvertised, no resource, its scope at refresh, and may name the tenant", async (t) => {
  const metadata = {
    issuer: "https://login.microsoftonline.com/{tenantid}/v2.0",
    code_challenge_methods_supported: undefined,
  };
  const { user, provider } = await publicServer(t, "https://login.microsoftonline.com/common/v2.0", { metadata });
  const query = await signInAndRefresh(user, provider, []);
  assert.deepEqual([query.resource, query.prompt, query.scope], [undefined, undefined, "read offline_access"]);
  assert.deepEqual(
    [provider.refreshes[0].form.resource, provider.refreshes[0].form.scope],
    [undefined, "read offline_access"],
  );
});

test("presets: Cognito gets S256 unadvertised, and Slack may name its parent as issuer", async (t) => {
  for (const [issuer, metadata] of [
    [
      "https://cognito-idp.eu-west-1.amazonaws.com/pool",
      { code_challenge_methods_supported: undefined, scopes_supported: ["offline_access"] },
    ],
    ["https://mcp.slack.com", { issuer: "https://slack.com" }],
  ]) {
    const { user, provider } = await publicServer(t, issuer, { metadata });
    assert.equal((await signInAndRefresh(user, provider, [])).scope, "read");
  }
});
