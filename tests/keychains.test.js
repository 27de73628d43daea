// Real Secret Services: gnome-keyring with and without a password, and KeePassXC.
//
// With no password, gnome-keyring writes a secret into its file as it is, and undoes backslash escapes when it reads the
// file (gkm-secret-textual.c). An item with `\n` thus comes back with a real line break. The next write of any item puts
// that line break in the file, and from the next start on the whole keyring is refused.
import assert from "node:assert/strict";
import { createHash, createPublicKey, generateKeyPairSync, verify } from "node:crypto";
import fs from "node:fs";
import path from "node:path";
import { describe, test } from "node:test";
import { text } from "./support/host.js";
import { startKeePassXC, startKeyring } from "./support/keyring.js";
import { eventually } from "./support/log.js";
import { world } from "./support/provider.js";
import { json } from "./support/web.js";

const startPlainKeyring = (user, options) => startKeyring(user, { password: "", ...options });
const KEYCHAINS = {
  "gnome-keyring with a password": startKeyring,
  "gnome-keyring with no password": startPlainKeyring,
  KeePassXC: startKeePassXC,
};

// The frozen sample holds these too.
const CLIENT_SECRET = 'one\r\n"two"\tC:\\new\\x é漢';
const API_KEY = 'a"b\\c\\n\\\\ é漢';

/** An item of another program's. */
const NEIGHBOUR = { service: "mail", username: "me" };
const TOKEN = /access-|refresh-/;

function serviceOf(user) {
  fs.mkdirSync(user.home, { recursive: true });
  return `reentry-${createHash("sha256").update(fs.realpathSync(user.home)).digest("hex").slice(0, 12)}`;
}

function itemOfLogin(user) {
  const [id] = Object.keys(JSON.parse(fs.readFileSync(path.join(user.home, "index-keychain.json"))).logins);
  return { service: serviceOf(user), username: `login-${id}` };
}

async function succeeds(user, args, options) {
  const { code, stderr } = await user.run(args, options);
  assert.equal(code, 0, `reentry ${args.join(" ")}: ${stderr}`);
}

async function reboot(user, keyring) {
  await succeeds(user, ["daemon", "stop"]);
  await keyring.stop();
  await keyring.start();
}

/** The text of one call from a new host, which waits for no person. */
async function callOnce(user, ...args) {
  const host = await user.host([...args, "--hold", "0"]);
  const reply = await host.call();
  await host.close();
  return text(reply);
}

const apiKeyOf = ({ headers }) => Buffer.from(headers["x-api-key"] ?? "", "latin1").toString();

function isSignedWith(pem, assertion) {
  const [header, claims, signature] = assertion.split(".");
  const key = { key: createPublicKey(pem), dsaEncoding: "ieee-p1363" };
  return verify("sha256", Buffer.from(`${header}.${claims}`), key, Buffer.from(signature, "base64url"));
}

for (const [name, start] of Object.entries(KEYCHAINS)) {
  describe(name, () => {
    test("a login with line breaks, quotes, backslashes and non-ASCII text outlives restarts, until logout", async (t) => {
      const registration = { client_secret: CLIENT_SECRET, token_endpoint_auth_method: "client_secret_post" };
      const { user, provider } = await world(t, { registration });
      const keyring = await start(user, { holding: [[NEIGHBOUR, "kept"]] });
      await user.login(provider);

      for (const round of [1, 2]) {
        await reboot(user, keyring);
        provider.oauth.revokeAccess();
        assert.equal(await callOnce(user, provider.url), "hi");
        assert.equal(provider.refreshes.length, round);
        assert.equal(provider.refreshes.at(-1).form.client_secret, CLIENT_SECRET);
      }
      assert.deepEqual([(await user.status()).keystore, user.tabs.length], ["keychain", 1]);
      assert.ok((await keyring.search("service", serviceOf(user))).includes(provider.oauth.secrets.at(-1)));

      await succeeds(user, ["logout", provider.url]);
      await reboot(user, keyring);
      assert.equal(await user.state(), "signed_out");
      assert.doesNotMatch(await keyring.search("service", serviceOf(user)), TOKEN);
      assert.equal(await keyring.read(NEIGHBOUR), "kept");
    });

    test("a PEM key and an API key with such characters outlive restarts, until they are removed", async (t) => {
      const { user, provider } = await world(t, { clients: [{ client_id: "robot" }] });
      const keyring = await start(user);
      const pem = generateKeyPairSync("ec", { namedCurve: "P-256" }).privateKey.export({
        type: "pkcs8",
        format: "pem",
      });
      await succeeds(user, ["secret", "set", "pem"], { input: pem });
      await succeeds(user, ["secret", "set", "api"], { input: API_KEY });
      const client = JSON.stringify({ client_id: "robot", private_key: "${secret:pem}" });
      const flags = [
        "--client-credentials",
        "--static-oauth-client-info",
        client,
        "--header",
        "X-Api-Key: ${secret:api}",
      ];

      for (const round of [1, 2]) {
        await reboot(user, keyring);
        provider.oauth.revokeAccess();
        assert.equal(await callOnce(user, provider.url, ...flags), "hi");
        const grants = provider.auth.seen("/token");
        assert.equal(grants.length, round);
        assert.ok(isSignedWith(pem, grants.at(-1).form.client_assertion));
        assert.equal(apiKeyOf(provider.site.seen("tools/call").at(-1)), API_KEY);
      }

      const stored = () => keyring.search("service", serviceOf(user));
      assert.match(await stored(), /PRIVATE KEY/);
      for (const secret of ["pem", "api"]) await succeeds(user, ["secret", "remove", secret]);
      assert.doesNotMatch(await stored(), /PRIVATE KEY|secret-/);
    });

    /** A login `notes` that is in the keychain twice. `records` gives the items' secrets, in the order of their making. */
    async function twins(t, records) {
      const { user, provider } = await world(t);
      const keyring = await start(user);
      user.config(`version = 1\n[servers.notes]\nurl = "${provider.url}"\n`);
      await user.login(provider, ["notes"]);
      const item = itemOfLogin(user);
      const spent = await keyring.read(item);
      provider.oauth.revokeAccess();
      assert.equal(await callOnce(user, "notes"), "hi");
      await succeeds(user, ["daemon", "stop"]);

      const [older, newer] = records({ spent, live: await keyring.read(item) });
      await keyring.clear(item);
      await keyring.store(item, older);
      // Keychains count whole seconds.
      const second = Math.floor(Date.now() / 1000);
      await eventually(() => Date.now() >= (second + 1.05) * 1000);
      await keyring.storeTwin(item, newer);
      const stored = () => keyring.search("username", item.username);
      assert.equal((await stored()).match(/^secret = /gm).length, 2);
      return { user, provider, keyring, stored };
    }

    test("of two items with the same attributes the newer counts, and a refresh leaves no old token in either", async (t) => {
      const { user, provider, keyring, stored } = await twins(t, ({ spent, live }) => [spent, live]);
      assert.equal(await callOnce(user, "notes"), "hi");
      assert.deepEqual([provider.refreshes.length, provider.oauth.reused], [1, []]);

      provider.oauth.revokeAccess();
      assert.equal(await callOnce(user, "notes"), "hi");
      const tokens = new Set((await stored()).match(/(access|refresh)-\w+/g));
      assert.deepEqual(tokens, new Set(provider.oauth.secrets.slice(-2)));

      // KeePassXC saves in its own time, so killing it right after two writes may lose one.
      if (start === startKeePassXC) await succeeds(user, ["daemon", "stop"]);
      else await reboot(user, keyring);
      provider.oauth.revokeAccess();
      assert.equal(await callOnce(user, "notes"), "hi");
      assert.deepEqual([provider.refreshes.length, provider.oauth.reused, user.tabs.length], [3, [], 1]);
    });

    test("logout leaves no token in either of two such items", async (t) => {
      const { user, provider, stored } = await twins(t, ({ live }) => [live, live]);
      assert.match(await stored(), TOKEN);
      await succeeds(user, ["logout", "notes"]);
      assert.doesNotMatch(await stored(), TOKEN);
      assert.equal(provider.oauth.scopesOf(provider.oauth.secrets.at(-2)), undefined, "revoked");
      assert.equal(await user.state(), "signed_out");
    });

    test("remove deletes both of two such items", async (t) => {
      const { user, stored } = await twins(t, ({ spent, live }) => [spent, live]);
      await succeeds(user, ["remove", "notes"]);
      assert.equal(await stored(), "");
    });
  });
}

for (const [how, asksToUnlock] of [
  ["asks to be unlocked", true],
  ["finds nothing", false],
]) {
  test(`a locked KeePassXC that ${how} is reported as locked, and nothing is lost`, async (t) => {
    const { user, provider } = await world(t);
    const keyring = await startKeePassXC(user, { asksToUnlock });
    await user.login(provider);
    await succeeds(user, ["daemon", "stop"]);
    await keyring.lock();
    provider.oauth.revokeAccess();

    const host = await user.host([provider.url]);
    const [reply, state, logout] = await Promise.all([host.call(), user.state(), user.run(["logout", provider.url])]);
    assert.match(text(reply), /keychain is locked.*Unlock it/s);
    assert.deepEqual([state, logout.code, provider.refreshes.length], ["locked", 5, 0]);

    await keyring.unlock();
    if (asksToUnlock) {
      // Unlocked from elsewhere, KeePassXC leaves its dialog open, and never answers the search that raised it.
      assert.match(text(await host.call()), /^hi$|If it is unlocked, run `reentry daemon stop`/);
      await succeeds(user, ["daemon", "stop"]);
    }
    await eventually(async () => text(await host.call()) === "hi");
    assert.deepEqual([provider.refreshes.length, provider.oauth.reused, user.tabs.length], [1, [], 1]);
    const stored = await keyring.search("service", serviceOf(user));
    assert.equal(stored.match(/^secret = /gm).length, 1);
  });
}

// Such a keyring calls itself locked until it is first asked to unlock, which takes no dialog.
test("a login whose item was deleted by hand can sign in again, in a keyring with no password", async (t) => {
  const { user, provider } = await world(t);
  const keyring = await startPlainKeyring(user);
  await user.login(provider);
  await succeeds(user, ["daemon", "stop"]);
  await keyring.clear(itemOfLogin(user));
  await reboot(user, keyring);
  assert.equal(await user.state(), "signed_out");
  await user.login(provider);
  assert.equal(await callOnce(user, provider.url), "hi");
});

describe("items as the first release wrote them", () => {
  /** Frozen: add, never edit. Its config.toml says what each login holds. */
  const SAMPLE = path.join(import.meta.dirname, "formats/1/keychain");
  const PORT = 9872;
  const ITEMS = fs
    .readdirSync(path.join(SAMPLE, "items"))
    .map((name) => [name, fs.readFileSync(path.join(SAMPLE, "items", name), "utf8")]);
  const PEM = JSON.parse(ITEMS.find(([, secret]) => secret.includes("PRIVATE KEY"))[1]).value;
  const SECRETS = { quotes: CLIENT_SECRET, lines: "one\r\ntwo\tthree\né漢" };

  /** The sample's user and server. `change` gives what the keychain holds in place of an item. */
  async function released(t, start, change = (secret) => secret) {
    let token;
    const { user, provider } = await world(t, { sameOrigin: true, accepts: (given) => token && given === token });
    provider.site.stop();
    provider.site.port = PORT;
    await provider.site.restart();
    provider.origin = provider.oauth.issuer = `http://127.0.0.1:${PORT}`;
    provider.url = `${provider.origin}/mcp`;
    provider.site.intercept("/token", (response) => json(response, { access_token: token, token_type: "Bearer" }));

    fs.cpSync(path.join(SAMPLE, "home"), user.home, { recursive: true });
    const service = serviceOf(user);
    const holding = ITEMS.map(([username, secret]) => [{ service, username }, change(secret)]);
    const keyring = await start(user, { holding: [...holding, [NEIGHBOUR, "kept"]] });

    /** Calls a server that wants a new token, and returns the form in which that was asked for. */
    const renew = async (server) => {
      const before = provider.site.seen("/token").length;
      token = `renewed-${before}`;
      assert.equal(await callOnce(user, server), "hi");
      return provider.site.seen("/token")[before].form;
    };
    const opens = async (server) => {
      const { client_assertion, client_secret, refresh_token } = await renew(server);
      if (server === "robot") assert.ok(isSignedWith(PEM, client_assertion));
      else assert.deepEqual([client_secret, refresh_token], [SECRETS[server], `refresh-of-${server}`]);
    };
    return { user, provider, keyring, renew, opens };
  }

  for (const name of ["gnome-keyring with a password", "KeePassXC"]) {
    test(`they open whole in ${name}`, async (t) => {
      const { user, provider, keyring, opens } = await released(t, KEYCHAINS[name]);
      for (const _ of ["as released", "as rewritten"]) {
        await reboot(user, keyring);
        for (const server of ["lines", "robot", "quotes"]) await opens(server);
        assert.equal(apiKeyOf(provider.site.seen("tools/call").at(-1)), API_KEY);
      }
      assert.equal(user.tabs.length, 0);
    });
  }

  test("line breaks and tabs that a keyring with no password has unescaped are put back", async (t) => {
    const { user, keyring, opens } = await released(t, startPlainKeyring);
    assert.ok((await keyring.search("service", serviceOf(user))).includes(PEM), "the keyring did the damage");
    await opens("lines");
    await opens("robot");
    assert.equal(user.tabs.length, 0);
  });

  for (const [what, servers] of [
    ["were used", ["lines", "robot"]],
    ["lay unused while another was refreshed", ["lines"]],
  ]) {
    test(`items with line breaks that ${what} do not ruin a keyring with no password`, async (t) => {
      // The login with backslashes has a test of its own.
      const change = (secret) => secret.replaceAll(JSON.stringify(CLIENT_SECRET), '"plain"');
      const { user, keyring, opens } = await released(t, startPlainKeyring, change);
      for (const server of servers) await opens(server);
      for (const [username] of ITEMS) {
        const isSafe = async () => !(await keyring.read({ service: serviceOf(user), username })).includes("\n");
        await eventually(isSafe, `${username} holds no real line break`);
      }
      await reboot(user, keyring);
      assert.equal(await keyring.read(NEIGHBOUR), "kept");
      await opens("lines");
      await opens("robot");
    });
  }

  test("one whose backslashes are lost is named as damaged, and ruins neither the keyring nor other logins", async (t) => {
    // With no `\"`, every version of GLib hands it back.
    const change = (secret) => secret.replaceAll('\\"', "");
    const { user, provider, keyring, opens } = await released(t, startPlainKeyring, change);
    await succeeds(user, ["secret", "set", "quotes"], { input: API_KEY });
    assert.match(await callOnce(user, "quotes"), /keychain item login-\w+ is damaged/);
    assert.deepEqual(provider.site.seen("/token"), []);
    await opens("lines");
    await opens("robot");
    await reboot(user, keyring);
    assert.equal(await keyring.read(NEIGHBOUR), "kept");
    await opens("lines");
  });

  // GLib 2.74 leaves `\"` as it is. GLib 2.90 gives up on the value, and the item then reads as empty.
  test("one that the keyring has emptied gives way to a new key and a new sign-in", async (t) => {
    const change = (secret) => (secret.includes('\\"') ? "" : secret);
    const { user, provider, renew } = await released(t, startPlainKeyring, change);
    const { logins } = await user.status();
    assert.equal(logins.find(({ name }) => name === "lines").state, "signed_in");
    await succeeds(user, ["secret", "set", "quotes"], { input: API_KEY });
    const tokens = { access_token: "first", token_type: "Bearer", refresh_token: "new" };
    provider.site.intercept("/token", (response) => json(response, tokens), 1);
    await user.login(provider, ["quotes"]);
    assert.equal((await renew("quotes")).refresh_token, "new");
    assert.equal(apiKeyOf(provider.site.seen("tools/call").at(-1)), API_KEY);
  });
});
