import assert from "node:assert/strict";
import { once } from "node:events";
import fs from "node:fs";
import net from "node:net";
import path from "node:path";
import { test } from "node:test";
import { runFixture } from "./support/fixture.js";
import { text } from "./support/host.js";
import { startKeyring } from "./support/keyring.js";
import { eventually } from "./support/log.js";
import { Provider, signedIn, world } from "./support/provider.js";
import { Sandbox } from "./support/sandbox.js";
import { connectToDaemon } from "./support/socket.js";

/** A held call whose tab is open. */
async function midConsent(t, flags = [], options = {}) {
  const { user, provider } = await world(t, options);
  const host = await user.host([provider.url, ...flags]);
  const call = host.call();
  return { user, provider, host, call, tab: await user.tabs.next() };
}

async function isListening(host, port) {
  const socket = net.connect(port, host);
  try {
    await once(socket, "connect");
    return true;
  } catch {
    return false;
  } finally {
    socket.destroy();
  }
}

test("a daemon that is killed in mid-consent is replaced, and the open tab still works", async (t) => {
  const { user, provider, call, tab } = await midConsent(t);
  const callback = await provider.callbackFor(tab);
  for (let kills = 0; kills < 3; kills++) {
    await user.killDaemon();
    await eventually(() => isListening("127.0.0.1", callback.port));
  }
  assert.equal((await provider.consent(callback)).status, 200);
  assert.deepEqual([text(await call), user.tabs.length, provider.auth.seen("/register").length], ["hi", 1, 1]);
});

test("the daemon's death interrupts no call", async (t) => {
  const { user, provider, host } = await signedIn(t);
  provider.site.intercept("tools/call", (_, __, proceed) => user.killDaemon().then(proceed), 1);
  assert.deepEqual([text(await host.call()), text(await host.call()), user.tabs.length], ["hi", "hi", 1]);
});

test("no stray, wrong or repeated callback changes anything", async (t) => {
  const { user, provider, call, tab } = await midConsent(t);
  const good = await provider.callbackFor(tab);
  const [state, code] = [good.searchParams.get("state"), good.searchParams.get("code")];
  const otherPort = (await provider.callbackFor(await otherSignIn(user, provider))).port;
  for (const stray of [
    "/",
    "/favicon.ico",
    "/oauth/callback",
    "/.reentry/",
    `/.reentry/${"0".repeat(32)}`,
    `/oauth/callback?code=${code}`,
    `/oauth/callback?code=${code}&state=`,
    `/oauth/callback?code=${code}&state=${state.slice(0, -1)}`,
    "/oauth/callback?error=access_denied&state=wrong",
    `/oauth/callback?state=${state}`,
    `/other${good.search}`,
    `${good.href}&code=another`,
    `http://localhost:${otherPort}/oauth/callback${good.search}`,
  ]) {
    assert.equal((await fetch(new URL(stray, good))).status, 400, stray);
  }
  assert.equal((await fetch(good, { method: "HEAD" })).status, 400);
  const giant = net.connect(good.port, "127.0.0.1").on("error", () => {});
  giant.end(`POST /oauth/callback HTTP/1.1\r\nHost: x\r\nContent-Length: ${2 ** 53 - 1}\r\n\r\n`).resume();
  const idle = Array.from({ length: 400 }, () => net.connect(good.port, "127.0.0.1").on("error", () => {}));
  t.after(() => idle.map((socket) => socket.destroy()));
  assert.equal(provider.auth.seen("/token").length, 0);

  const statuses = await Promise.all(
    [1, 2, 3].map(() =>
      fetch(good).then(
        ({ status }) => status,
        () => 400,
      ),
    ),
  );
  assert.deepEqual(statuses.sort(), [200, 400, 400]);
  assert.deepEqual([text(await call), provider.auth.seen("/token").length], ["hi", 1]);
});

async function otherSignIn(user, provider) {
  (await user.host([provider.url, "--header", "X-Other: 1"])).call();
  return user.tabs.next();
}

test("the listener is on both loopback families, only while a sign-in is pending; an expired one takes no code", async (t) => {
  const { provider, call, tab } = await midConsent(t, ["--sign-in-timeout", "3"]);
  const callback = await provider.callbackFor(tab);
  assert.deepEqual(
    await Promise.all(["127.0.0.1", "::1", "127.0.0.2"].map((host) => isListening(host, callback.port))),
    [true, true, false],
  );
  assert.match(text(await call), /not finished in time.*--sign-in-timeout/);
  await eventually(async () => !(await isListening("127.0.0.1", callback.port)));
  assert.equal(provider.auth.seen("/token").length, 0);
});

test("state and socket are closed to other users, and hold no secret in the clear", async (t) => {
  const { user, provider, host } = await signedIn(t, {}, { flags: ["--debug"] });
  await host.call();
  await host.close();
  for (const name of ["", ...fs.readdirSync(user.home, { recursive: true })])
    assert.equal(fs.statSync(path.join(user.home, name)).mode & 0o077, 0, name);
  for (const [file, content] of user.files())
    assert.ok(
      provider.oauth.secrets.every((secret) => !content.includes(secret)),
      file,
    );
  assert.match((await user.run(["status"])).stdout, /encrypted files/);
});

test("a terminal and a host that strips XDG_* find the same daemon, however long the path", async (t) => {
  const { user, provider } = await world(t, {}, { REENTRY_HOME: undefined });
  user.env.HOME = path.join(user.dir, "deep".repeat(30));
  const xdg = Object.fromEntries(
    ["CONFIG_HOME", "STATE_HOME", "DATA_HOME", "RUNTIME_DIR"].map((name) => [`XDG_${name}`, path.join(user.dir, name)]),
  );
  await user.run(["add", "notes", provider.url], { env: xdg });
  await user.login(provider, ["notes"], { env: xdg });
  assert.equal(text(await (await user.host(["notes"])).call()), "hi");
  assert.match((await user.run(["daemon"])).stderr, /already running/);
});

test("a daemon that is started on demand gets in line behind one that is ending", async (t) => {
  const { user } = await world(t);
  const lock = user.write("reentry/daemon.lock", "");
  const ending = user.start([lock, "sh", "-c", "echo locked; cat"], { program: "flock" });
  await ending.lines.next();
  fs.chmodSync(user.home, 0o755);
  const next = user.start(["daemon", "--on-demand"]);
  // It makes its folder private just before it tries the lock.
  await eventually(() => (fs.statSync(user.home).mode & 0o777) === 0o700);
  ending.child.stdin.end();
  await next.lines.next();
  assert.equal((await user.daemon())?.pid, next.child.pid);
});

test("a daemon makes way for a newer build, and for no other", async (t) => {
  const user = new Sandbox(t);
  await user.status();
  const { pid, protocol, version } = await user.daemon();
  const greet = (greeting) =>
    net
      .connect(path.join(user.home, "daemon.sock"))
      .resume()
      .end(`${JSON.stringify({ ...greeting, pid: 1 })}\nrubbish\n`);
  for (const older of [
    { protocol, version },
    { protocol, version: "0.0.9" },
    { protocol: protocol - 1, version: "99.0.0" },
  ])
    await once(greet(older), "close");
  assert.equal((await user.daemon()).pid, pid);
  await once(greet({ protocol, version: "99.0.0" }), "close");
  assert.equal(await user.daemon(), undefined);
});

test("a login's id that is a path deletes nothing", async (t) => {
  const user = new Sandbox(t);
  await user.status();
  user.write("reentry/remembered/other.json", "{}");
  const [file, { ask }] = [user.write("precious.json", "{}"), await connectToDaemon(t, user)];
  for (const login of ["../../precious", file.replace(".json", "")])
    assert.ok((await ask({ sign_out: { login, forget: true } })).Err);
  assert.ok(fs.existsSync(file));
});

test("REENTRY_STORE_KEY locks the file; a wrong key says so and destroys nothing", async (t) => {
  const { user, provider } = await world(t, {}, { REENTRY_STORE_KEY: "right" });
  await user.login(provider);
  assert.ok(!fs.existsSync(path.join(user.home, "vault.key")));
  for (const key of ["wrong", undefined, "right"]) {
    await user.run(["daemon", "stop"]);
    user.env.REENTRY_STORE_KEY = key;
    const host = await user.host([provider.url]);
    assert.match(text(await host.call()), key === "right" ? /^hi$/ : /locked: REENTRY_STORE_KEY is missing or wrong/);
    assert.equal(await user.state(), key === "right" ? "signed_in" : "locked");
    await host.close();
  }
  assert.equal(user.tabs.length, 1);
});

test("a damaged or newer store is named and left alone", async (t) => {
  const { user, provider, host } = await signedIn(t);
  await host.close();
  for (const folder of ["vault/login-", "index-file"]) {
    const [file, whole] = user.files().find(([name]) => name.includes(folder));
    for (const [content, expected] of [
      [whole.slice(0, 40), /is damaged/],
      [whole.replace('"version":1', '"version":2'), /newer Reentry/],
    ]) {
      await user.run(["daemon", "stop"]);
      fs.writeFileSync(file, content);
      assert.match((await user.run(["login", provider.url])).stderr, expected);
      assert.equal(fs.readFileSync(file, "latin1"), content);
    }
    fs.writeFileSync(file, whole);
  }
  await user.run(["daemon", "stop"]);
  assert.equal(await user.state(), "signed_in");
});

const itemOfLogin = (user) =>
  `login-${Object.keys(JSON.parse(fs.readFileSync(path.join(user.home, "index-keychain.json"))).logins)[0]}`;

test("with no keychain in the session, the encrypted file is chosen", async (t) => {
  const user = new Sandbox(t);
  await (await startKeyring(user)).stop();
  assert.equal((await user.status()).keystore, "file");
});

test("logins live in the real keychain, also for a host that strips the bus address", async (t) => {
  const { user, provider } = await world(t, { tokenBytes: 12_000 });
  const keyring = await startKeyring(user);
  await user.login(provider, [provider.url], { env: { DBUS_SESSION_BUS_ADDRESS: undefined } });
  assert.equal((await user.status()).keystore, "keychain");
  await user.run(["daemon", "stop"]);
  const host = await user.host([provider.url], { env: { DBUS_SESSION_BUS_ADDRESS: undefined } });
  provider.oauth.revokeAccess();
  assert.equal(text(await host.call()), "hi");

  const item = itemOfLogin(user);
  const stored = await keyring.search("username", item);
  assert.equal(stored.match(/^secret = /gm).length, 1, "one item, updated in place");
  assert.ok(provider.oauth.secrets.slice(-2).every((secret) => stored.includes(secret)));
  assert.ok(!fs.existsSync(path.join(user.home, "vault")));
  await user.run(["logout", provider.url]);
  assert.doesNotMatch(await keyring.search("username", item), /access-|refresh-/);
});

test("a keychain that is locked, silent or gone is reported as locked, never as signed out", async (t) => {
  const { user, provider } = await world(t);
  const keyring = await startKeyring(user);
  await user.login(provider);
  const first = await user.host([provider.url]);
  await first.tools();
  await first.close();
  for (const [fail, mend] of [
    [() => keyring.signal("SIGSTOP"), () => keyring.signal("SIGCONT")],
    [() => keyring.lock(), () => keyring.stop().then(keyring.start)],
    [() => keyring.stop(), keyring.start],
  ]) {
    await user.run(["daemon", "stop"]);
    await fail();
    const host = await user.host([provider.url]);
    const [tools, reply, { keystore, logins }] = await Promise.all([host.tools(), host.call(), user.status()]);
    assert.deepEqual([tools, keystore, logins[0].state], [["echo"], "keychain", "locked"]);
    assert.match(text(reply), /keychain is locked/);
    await mend();
    await eventually(async () => text(await host.call()) === "hi");
    await host.close();
  }
  assert.equal(user.tabs.length, 1);
});

test("a token that is rotated while the keychain is away waits in memory until it can be saved", async (t) => {
  const { user, provider } = await world(t);
  const keyring = await startKeyring(user);
  await user.login(provider);
  const host = await user.host([provider.url]);
  const rotateUnsaved = async () => {
    provider.auth.intercept("/token", (_response, _request, proceed) => keyring.stop().then(proceed), 1);
    provider.oauth.revokeAccess();
    assert.match(text(await host.call()), /keychain is locked/);
  };
  await rotateUnsaved();
  await keyring.start();
  assert.equal((await user.run(["daemon", "stop"])).stderr, "");
  assert.equal(text(await host.call()), "hi");
  assert.deepEqual([provider.refreshes.length, provider.oauth.reused, user.tabs.length], [1, [], 1]);

  await rotateUnsaved();
  assert.match((await user.run(["daemon", "stop"])).stderr, /could not be stored, so it may need a sign-in/);
});

test("while the keychain is locked no refresh token is spent, and other calls go on", async (t) => {
  const { user, provider } = await world(t);
  const [working, open] = [await Provider.start(t), await Provider.start(t, { open: true })];
  const keyring = await startKeyring(user);
  await user.login(provider);
  await user.login(working);
  const host = await user.host([provider.url]);
  await keyring.lock();
  provider.oauth.revokeAccess();
  assert.match(text(await host.call()), /keychain is locked/);

  keyring.signal("SIGSTOP");
  const stuck = user.run(["secret", "set", "k"], { input: "a key" });
  for (const { url } of [working, open]) assert.equal(text(await (await user.host([url])).call()), "hi");
  assert.match((await stuck).stderr, /keychain is locked/);

  await user.killDaemon();
  await keyring.stop().then(keyring.start);
  await eventually(async () => text(await host.call()) === "hi");
  assert.deepEqual([provider.refreshes.length, provider.oauth.reused, user.tabs.length], [1, [], 2]);
});

test("a locked keychain that finds nothing does not pass for an empty one", async (t) => {
  const { user, provider } = await world(t);
  const keyring = await startKeyring(user);
  await user.login(provider);
  await user.run(["daemon", "stop"]);
  // KeePassXC finds nothing while it is locked. gnome-keyring does so only if there is nothing.
  runFixture("secret-tool", ["clear", "username", itemOfLogin(user)], { env: user.env });
  await keyring.lock();
  assert.equal(await user.state(), "locked");
  await keyring.stop().then(keyring.start);
  assert.equal(await user.state(), "signed_out");
});

test("a bus that nothing listens on is no keychain", async (t) => {
  const user = new Sandbox(t, { REENTRY_KEYSTORE: undefined });
  const stale = path.join(user.dir, "stale-bus");
  runFixture("python3", ["-c", `import socket; socket.socket(socket.AF_UNIX).bind("${stale}")`]);
  for (const address of [`unix:path=${stale}`, `unix:abstract=${stale},guid=0`]) {
    assert.equal((await user.status({ env: { DBUS_SESSION_BUS_ADDRESS: address } })).keystore, "file");
    await user.run(["daemon", "stop"]);
  }
});

test("REENTRY_KEYSTORE overrides the recorded keystore only while it is set", async (t) => {
  const { user, provider } = await world(t);
  await startKeyring(user);
  await user.login(provider);
  await user.run(["daemon", "stop"]);
  await user.login(provider, [provider.url, "--account", "ssh"], { env: { REENTRY_KEYSTORE: "file" } });
  await user.run(["daemon", "stop"]);
  const { keystore, logins } = await user.status();
  assert.deepEqual(
    [keystore, logins.map(({ account, state }) => [account, state])],
    ["keychain", [["default", "signed_in"]]],
  );
});
