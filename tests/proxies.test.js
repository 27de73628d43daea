// Real proxies, named in every way that Reentry reads. The servers note where each connection comes from.
import assert from "node:assert/strict";
import { test } from "node:test";
import { authority, folderOf, leaf, presenting } from "./support/certificates.js";
import { text } from "./support/host.js";
import { Provider } from "./support/provider.js";
import {
  behindTls,
  closingLate,
  DIRECT,
  inspectingProxy,
  microsocks,
  PROXIED,
  setGnomeProxy,
  setKdeProxy,
  socks4,
  tinyproxy,
} from "./support/proxies.js";
import { freePort, Sandbox } from "./support/sandbox.js";
import { consentDirectly } from "./support/tls.js";

const ca = authority();
const tls = presenting(leaf({ by: ca, names: "IP:127.0.0.1,DNS:localhost,DNS:*.example.test" }));
const FLAGS = ["--enable-proxy", "--ca-file", ca.file];
const [PASSWORD, ODD_PASSWORD] = ["pr0xy-pass", "p@ss:w/rd #100%'+"];
const DEAD_PORT = await freePort();
const DEAD = `http://127.0.0.1:${DEAD_PORT}`;

/** `peers()` gives the addresses that have connected to the server or to its provider. */
async function office(t, options) {
  const [user, provider, peers] = [new Sandbox(t), await Provider.start(t, { tls, ...options }), new Set()];
  for (const { server } of [provider.site, provider.auth])
    server.prependListener("connection", (socket) => peers.add(socket.remoteAddress));
  return { t, user, provider, peers: () => [...peers] };
}

async function signInAndRefresh({ user, provider }, host) {
  const call = host.call();
  const failed = call.then((reply) => Promise.reject(new Error(text(reply))));
  await consentDirectly(provider, await Promise.race([user.tabs.next(), failed]));
  assert.equal(text(await call), "hi");
  provider.oauth.revokeAccess();
  assert.deepEqual([text(await host.call()), provider.refreshes.length], ["hi", 1]);
}

const hostOf = ({ user, provider }, { flags = [], env } = {}) => user.host([provider.url, ...FLAGS, ...flags], { env });

async function worksFrom(peer, scene, settings) {
  const host = await hostOf(scene, settings);
  await signInAndRefresh(scene, host);
  assert.deepEqual(scene.peers(), [peer]);
  return host;
}

/** The call's error, once it is sure that nothing reached a server and that no password shows anywhere. */
async function failure(scene, settings) {
  const host = await hostOf(scene, settings);
  const answer = text(await host.call());
  assert.deepEqual(scene.peers(), []);
  const { stderr } = await host.close();
  assert.doesNotMatch([answer, stderr, ...scene.user.files().flat()].join("\n"), new RegExp(PASSWORD));
  return answer;
}

/** The checks of the one server, by name. */
async function doctor(user, args, env) {
  const { stdout } = await user.run(["doctor", "--json", ...args], { env });
  assert.doesNotMatch(stdout, new RegExp(PASSWORD));
  const checks = JSON.parse(stdout).checks.filter(({ section }) => section.startsWith("server "));
  return Object.fromEntries(
    checks.map(({ name, outcome, detail, remedy }) => [name, `${outcome}: ${detail} ${remedy ?? ""}`]),
  );
}

function configure({ user, provider }, ...lines) {
  user.config([`[servers.notes]\nurl = "${provider.url}"`, ...lines, ""].join("\n"));
}
const ON_LOOPBACK = ["enable-proxy = true", `ca-file = "${ca.file}"`];

const PROXIES = {
  http: ({ user }, password) => tinyproxy(user, password),
  https: async ({ t, user }, password) => behindTls(t, await tinyproxy(user, password), tls),
  socks: ({ user }, password) => microsocks(user, password),
  socks5: ({ user }, password) => microsocks(user, password),
  socks5h: ({ user }, password) => microsocks(user, password),
  socks4: ({ t }) => socks4(t),
  socks4a: ({ t }) => socks4(t),
};
const SERVERS = { https: {}, "plain http": { tls: undefined } };

for (const [scheme, start] of Object.entries(PROXIES)) {
  // tinyproxy's own configuration takes no odd password.
  const passwords = scheme.startsWith("socks4") ? [] : [scheme.startsWith("socks") ? ODD_PASSWORD : PASSWORD];
  for (const [kind, options] of Object.entries(SERVERS)) {
    for (const password of [undefined, ...passwords]) {
      test(`${scheme}:// ${password ? "with" : "without"} a password carries a login over ${kind}`, async (t) => {
        const scene = await office(t, options);
        const credentials = password ? `ada:${encodeURIComponent(password)}@` : "";
        const all_proxy = `${scheme}://${credentials}${(await start(scene, password)).address}`;
        await worksFrom(PROXIED, scene, { env: { all_proxy } });
        for (const site of [scene.provider.site, scene.provider.auth])
          assert.deepEqual(
            site.seen(({ headers }) => headers["proxy-authorization"]),
            [],
          );
      });
    }
  }
}

for (const scheme of ["http", "socks5"]) {
  for (const [kind, options] of Object.entries(SERVERS)) {
    for (const [what, credentials] of Object.entries({ wrong: `ada:${PASSWORD}@`, missing: "" })) {
      test(`a ${what} password for ${scheme}:// is explained and not shown (${kind})`, async (t) => {
        const scene = await office(t, options);
        const all_proxy = `${scheme}://${credentials}${(await PROXIES[scheme](scene, "another")).address}`;
        const answer = await failure(scene, { env: { all_proxy } });
        assert.match(answer, /proxy.*password/i);
        assert.doesNotMatch(answer, /does not support|Give its credential/);
      });
    }
  }
}

test("a proxy that closes after each plain reply, and does not say so, costs no call", async (t) => {
  const scene = await office(t, { tls: undefined });
  const { address } = await closingLate(t, await tinyproxy(scene.user));
  await worksFrom(PROXIED, scene, { env: { http_proxy: address } });
});

test("the scheme says who looks a name up", async (t) => {
  for (const [scheme, expected] of Object.entries({
    socks: "localhost",
    socks5h: "localhost",
    socks4a: "localhost",
    socks5: "127.0.0.1",
    socks4: "127.0.0.1",
  })) {
    const scene = await office(t, { open: true });
    scene.provider.url = scene.provider.url.replace("127.0.0.1", "localhost");
    const proxy = await PROXIES[scheme](scene);
    const host = await hostOf(scene, { flags: ["--ipv4", "--proxy", `${scheme}://${proxy.address}`] });
    assert.equal(text(await host.call()), "hi", scheme);
    const logged = await proxy.errors?.next((line) => line.includes("connected to"));
    assert.deepEqual(logged ? [logged.match(/connected to (.*):/)[1]] : [...proxy.targets], [expected], scheme);
  }
});

for (const lower of ["https_proxy", "http_proxy", "all_proxy", "socks_proxy"]) {
  for (const name of [lower, lower.toUpperCase()]) {
    test(`${name} is obeyed, and needs no scheme`, async (t) => {
      const scene = await office(t);
      const { address } = await (lower === "socks_proxy" ? microsocks : tinyproxy)(scene.user);
      await worksFrom(PROXIED, scene, { env: { [name]: address } });
    });
  }
}

test("the most specific variable wins, and of two cases the lower, with a warning", async (t) => {
  const scene = await office(t);
  const { address } = await tinyproxy(scene.user, PASSWORD);
  const others = { HTTPS_PROXY: DEAD, http_proxy: DEAD, HTTP_PROXY: DEAD, all_proxy: DEAD };
  const host = await worksFrom(PROXIED, scene, {
    env: { https_proxy: `http://ada:${PASSWORD}@${address}`, ...others },
  });
  const { stderr } = await host.close();
  assert.match(stderr, /HTTPS_PROXY was ignored.*https_proxy/);
  assert.doesNotMatch(stderr, new RegExp(`HTTP_PROXY|${PASSWORD}`));
});

for (const [value, expected] of [
  [`ftp://ada:${PASSWORD}@127.0.0.1:${DEAD_PORT}`, /scheme.*http:\/\/HOST:PORT/],
  [`http://ada:${PASSWORD}@127.0.0.1:port`, /not a proxy's URL/],
  [`http://ada:${PASSWORD}/x@127.0.0.1:${DEAD_PORT}`, /not a proxy's URL.*%2F/],
  [`http://ada:${PASSWORD}#x@127.0.0.1:${DEAD_PORT}`, /not a proxy's URL.*%23/],
  ["http://", /not a proxy's URL/],
  ["two words", /not a proxy's URL/],
  [`${DEAD}/proxy.pac`, /not a proxy's URL|PAC/],
  [`http://ada:${PASSWORD}@127.0.0.1:${DEAD_PORT}`, /Could not connect.*through the proxy/],
  [`socks://ada:${PASSWORD}@127.0.0.1:${DEAD_PORT}`, /Could not connect.*through the proxy/],
]) {
  test(`https_proxy=${value.replace(DEAD_PORT, "DEAD")} fails the call, which does not go direct`, async (t) => {
    const answer = await failure(await office(t, { open: true }), { env: { https_proxy: value } });
    assert.match(answer, expected);
    assert.match(answer, /https_proxy/);
  });
}

test("--proxy beats the variables and the system's setting, and takes its password from a variable", async (t) => {
  const scene = await office(t);
  const { address } = await tinyproxy(scene.user, PASSWORD);
  setKdeProxy(scene.user, { ProxyType: 1, httpsProxy: DEAD });
  const flags = ["--proxy", `http://ada:\${WORD}@${address}`];
  await worksFrom(PROXIED, scene, { flags, env: { https_proxy: DEAD, WORD: PASSWORD } });
  assert.doesNotMatch(scene.user.files().flat().join("\n"), new RegExp(PASSWORD));
});

test("--proxy none goes direct, past the variables and the system's setting", async (t) => {
  const scene = await office(t);
  setKdeProxy(scene.user, { ProxyType: 1, httpsProxy: DEAD });
  await worksFrom(DIRECT, scene, { flags: ["--proxy", "none"], env: { https_proxy: DEAD } });
});

test("--proxy with a literal password, an unset variable or an unknown scheme connects nowhere", async (t) => {
  const scene = await office(t, { open: true });
  const { address } = await tinyproxy(scene.user, PASSWORD);
  for (const [value, expected] of [
    [`http://ada:${PASSWORD}@${address}`, /password only from a variable/],
    [`http://ada:${PASSWORD}\${HOME}@${address}`, /password only from a variable/],
    ["", /--proxy is empty/],
    ["${UNSET_PROXY}", /UNSET_PROXY/],
    [`gopher://${address}`, /--proxy has a scheme/],
  ]) {
    const { code, stderr } = await scene.user.run(["login", scene.provider.url, ...FLAGS, "--proxy", value]);
    assert.match(stderr, expected);
    assert.deepEqual([code === 0, stderr.includes(PASSWORD), scene.peers()], [false, false, []]);
  }
});

test("`add` stores no proxy's password, even beside a variable that is not set", async (t) => {
  const { user, provider } = await office(t);
  const { stderr } = await user.run(["add", "a", provider.url, "--proxy", `http://ada:${PASSWORD}@\${UNSET}:1`]);
  assert.match(stderr, /password only from a variable/);
  assert.doesNotMatch(user.files().flat().join("\n"), new RegExp(PASSWORD));
});

test("--no-proxy lists hosts that go direct, whoever names the proxy", async (t) => {
  for (const { flags = [], env, kde } of [
    { flags: ["--proxy", DEAD] },
    { env: { https_proxy: DEAD, no_proxy: "b.test" } },
    { kde: { ProxyType: 1, httpsProxy: DEAD } },
  ]) {
    const scene = await office(t);
    if (kde) setKdeProxy(scene.user, kde);
    assert.match(await failure(scene, { flags: [...flags, "--no-proxy", "a.test"], env }), /through the proxy/);
    await worksFrom(DIRECT, scene, { flags: [...flags, "--no-proxy", "a.test,127.0.0.0/8"], env });
  }
});

test("the proxy in config.toml serves `login` and a host, whoever started the daemon", async (t) => {
  const scene = await office(t);
  const { user, provider } = scene;
  configure(scene, ...ON_LOOPBACK, `proxy = "socks5://${(await microsocks(user)).address}"`);
  await user.status({ env: { https_proxy: DEAD, no_proxy: "*" } });
  await user.login({ consent: (tab) => consentDirectly(provider, tab) }, ["notes"]);
  provider.oauth.revokeAccess();
  assert.equal(text(await (await user.host(["notes"])).call()), "hi");
  assert.deepEqual([scene.peers(), provider.refreshes.length], [[PROXIED], 1]);
});

const gnome = (kind, port, more) => ({
  mode: "manual",
  "ignore-hosts": ["a.test"],
  [`${kind}.host`]: "127.0.0.1",
  [`${kind}.port`]: port,
  ...more,
});
const gnomeAs = (password) => ({
  "http.use-authentication": true,
  "http.authentication-user": "ada",
  "http.authentication-password": password,
});
const kde = (port, more) => ({ ProxyType: 1, httpsProxy: `http://127.0.0.1 ${port}`, ...more });

/** Each is the peer that the servers should see, and the settings for a proxy's port. */
const DESKTOPS = {
  GNOME: {
    "an https proxy": [PROXIED, (port) => gnome("https", port, { "http.host": "127.0.0.1", "http.port": DEAD_PORT })],
    "an http proxy": [PROXIED, (port) => gnome("http", port), { tls: undefined }],
    "a SOCKS proxy": [PROXIED, (port) => gnome("socks", port), { start: microsocks }],
    "a proxy with a password": [PROXIED, (port) => gnome("http", port, gnomeAs(PASSWORD)), { password: PASSWORD }],
    "an ignored range": [DIRECT, (port) => gnome("https", port, { "ignore-hosts": ["localhost", "127.0.0.0/8"] })],
    "a proxy that is switched off": [DIRECT, (port) => gnome("https", port, { mode: "none" })],
  },
  KDE: {
    "an https proxy": [PROXIED, (port) => kde(port, { httpProxy: DEAD, NoProxyFor: "a.test" })],
    "an http proxy": [PROXIED, (port) => kde(DEAD_PORT, { httpProxy: `http://127.0.0.1:${port}` }), { tls: undefined }],
    "a SOCKS proxy": [
      PROXIED,
      (port) => ({ ProxyType: 1, httpsProxy: "", socksProxy: `socks://127.0.0.1 ${port}` }),
      { start: microsocks },
    ],
    "the name of a variable": [PROXIED, () => ({ ProxyType: 4, httpsProxy: "COMPANY_PROXY" })],
    "an exception": [DIRECT, (port) => kde(port, { NoProxyFor: "a.test,127.0.0.1" })],
    "a reversed exception": [PROXIED, (port) => kde(port, { NoProxyFor: "127.0.0.1", ReversedException: true })],
    "a reversed exception for others": [DIRECT, (port) => kde(port, { NoProxyFor: "a.test", ReversedException: true })],
    "a proxy that is switched off": [DIRECT, (port) => kde(port, { ProxyType: 0 })],
  },
};
const SET = { GNOME: setGnomeProxy, KDE: setKdeProxy };

for (const [desktop, rows] of Object.entries(DESKTOPS)) {
  for (const [what, [peer, settings, { start = tinyproxy, password, ...options } = {}]] of Object.entries(rows)) {
    test(`with ${what} in ${desktop}'s settings, a login goes ${peer === DIRECT ? "direct" : "through it"}`, async (t) => {
      const scene = await office(t, options);
      const { port, address } = await start(scene.user, password);
      SET[desktop](scene.user, settings(port));
      await worksFrom(peer, scene, { env: { COMPANY_PROXY: `http://${address}` } });
    });
  }
}

test("the desktop that runs is believed, and a variable beats it", async (t) => {
  const scene = await office(t, { open: true });
  const { port, address } = await tinyproxy(scene.user);
  setGnomeProxy(scene.user, gnome("https", DEAD_PORT));
  setKdeProxy(scene.user, kde(port));
  assert.match(await failure(scene, { env: { XDG_CURRENT_DESKTOP: "ubuntu:GNOME" } }), /through the proxy.*GNOME/);
  for (const env of [{ XDG_CURRENT_DESKTOP: "KDE" }, { XDG_CURRENT_DESKTOP: "GNOME", https_proxy: address }])
    assert.equal(text(await (await hostOf(scene, { env })).call()), "hi");
  assert.deepEqual(scene.peers(), [PROXIED]);
});

test("the system's setting is found by the host's variables, not by the daemon's", async (t) => {
  const scene = await office(t);
  const { port } = await tinyproxy(scene.user);
  setGnomeProxy(scene.user, gnome("https", port));
  const other = await scene.user.host(["http://127.0.0.1:1/mcp"], {
    env: { XDG_CURRENT_DESKTOP: "KDE", GSETTINGS_BACKEND: "memory" },
  });
  await other.call();
  await worksFrom(PROXIED, scene, { env: { XDG_CURRENT_DESKTOP: "GNOME" } });
});

test("a variable that names an empty CA file is passed over, with a warning", async (t) => {
  const host = await worksFrom(DIRECT, await office(t), { env: { CURL_CA_BUNDLE: "/dev/null" } });
  assert.match((await host.close()).stderr, /CURL_CA_BUNDLE was ignored/);
});

for (const [what, desktop, settings] of [
  ["GNOME's PAC file", "GNOME", { mode: "auto", "autoconfig-url": `${DEAD}/proxy.pac` }],
  ["GNOME's automatic discovery", "GNOME", { mode: "auto" }],
  ["KDE's PAC file", "KDE", { ProxyType: 2, "Proxy Config Script": `${DEAD}/proxy.pac` }],
  ["KDE's automatic discovery", "KDE", { ProxyType: 3 }],
]) {
  test(`past ${what} Reentry goes direct, and says so on stderr, in the doctor and in a failure`, async (t) => {
    const scene = await office(t);
    const notice = new RegExp(`${desktop}.*PAC.*--proxy`);
    SET[desktop](scene.user, settings);
    assert.match((await (await worksFrom(DIRECT, scene)).close()).stderr, notice);
    configure(scene, ...ON_LOOPBACK);
    const { proxy } = await doctor(scene.user, ["notes"]);
    assert.match(proxy, /^warning/);
    assert.match(proxy, notice);
    scene.provider.site.stop();
    assert.match(text(await (await hostOf(scene)).call()), notice);
    const decided = await hostOf(scene, { flags: ["--proxy", "none"] });
    assert.doesNotMatch(text(await decided.call()) + (await decided.close()).stderr, /PAC/);
  });
}

test("the doctor shows each route with its source, and takes it", async (t) => {
  const scene = await office(t, { open: true });
  const { user } = scene;
  const { port, address } = await tinyproxy(user, PASSWORD);
  const env = { https_proxy: `http://ada:${PASSWORD}@${address}` };
  const isThrough = (checks, source) => {
    assert.match(checks.proxy, new RegExp(`^ok: Through http://${address}, from .*${source}`));
    assert.match(checks.era, /^ok/);
  };
  configure(scene, ...ON_LOOPBACK);
  isThrough(await doctor(user, ["notes"], env), "https_proxy");
  setGnomeProxy(user, gnome("https", port, gnomeAs(PASSWORD)));
  isThrough(await doctor(user, ["notes"]), "GNOME");
  configure(scene, ...ON_LOOPBACK, `proxy = "http://ada:\${WORD}@${address}"`);
  isThrough(await doctor(user, ["notes"], { WORD: PASSWORD }), "--proxy");
  configure(scene, ...ON_LOOPBACK, `proxy = "ftp://${address}"`);
  assert.match((await doctor(user, ["notes"])).proxy, /^failed: .*scheme/);
  assert.deepEqual(scene.peers(), [PROXIED]);

  configure(scene, ...ON_LOOPBACK, 'proxy = "none"');
  assert.match((await doctor(user, ["notes"], env)).proxy, /^ok: Direct.*--proxy/);
  configure(scene, ...ON_LOOPBACK, 'no-proxy = "127.0.0.1"');
  assert.match((await doctor(user, ["notes"], env)).proxy, /^ok: Bypassed/);
});

test("the doctor shows the files that a login trusts, and one that is missing", async (t) => {
  const scene = await office(t, { open: true });
  const folder = folderOf(authority(), authority());
  configure(scene, `ca-file = "${ca.file}"`);
  const { trust } = await doctor(scene.user, ["notes"], { SSL_CERT_DIR: folder });
  assert.match(trust, new RegExp(`^ok: The system's.* 1 from ${ca.file}.* 2 from ${folder}`));
  configure(scene, `ca-file = "${folder}/gone.pem"`);
  assert.match((await doctor(scene.user, ["notes"])).trust, /^failed: .*gone\.pem/);
});

test("a host with no variables signs in, refreshes and calls through a proxy that inspects TLS", async (t) => {
  const issuer = "https://auth.example.test";
  const scene = await office(t, { publicOrigin: "https://mcp.example.test", issuer, endpointsAt: issuer });
  const { user, provider } = scene;
  const company = authority({ name: "Company Gateway", kind: "P-521" });
  const proxy = await inspectingProxy(t, {
    own: presenting(leaf({ by: company, names: "DNS:*.example.test", signing: ["-sha512"] })),
    ca: ca.cert,
    routes: { "mcp.example.test": provider.site.port, "auth.example.test": provider.auth.port },
    password: ODD_PASSWORD,
  });
  const settings = { "https.host": "127.0.0.1", "https.port": proxy.port, ...gnomeAs(ODD_PASSWORD) };
  setGnomeProxy(user, { mode: "manual", ...settings });
  user.env.PATH = "/usr/bin:/bin";

  configure(scene);
  assert.match(text(await (await user.host(["notes"])).call()), /does not trust \("Company Gateway"\).*--ca-file/);

  configure(scene, `ca-file = "${company.file}"`);
  await signInAndRefresh(scene, await user.host(["notes"]));
  for (const words of ["grant_type=authorization_code", "grant_type=refresh_token", "tools/call"])
    assert.ok(proxy.read().includes(words), words);
  const checks = await doctor(user, ["notes"]);
  assert.match(checks.proxy, new RegExp(`^ok: .*${proxy.address}.*GNOME`));
  assert.match(checks.trust, new RegExp(`^ok: .*${company.file}`));
  assert.match(checks.era, /^ok/);
  assert.deepEqual(scene.peers(), [PROXIED]);
});
