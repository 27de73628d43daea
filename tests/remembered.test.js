// Remembered lists follow the credential.
import assert from "node:assert/strict";
import fs from "node:fs";
import { test } from "node:test";
import { eventually } from "./support/log.js";
import { signedIn, world } from "./support/provider.js";
import { raw } from "./support/web.js";

const own = (_, { request }) => ({
  resources: [{ uri: `notes:${request.headers.authorization.slice(-5)}`, name: "private-notes" }],
});
const methods = { "resources/list": own };
const resources = async (host) => (await host.request("resources/list")).result?.resources.map(({ uri }) => uri) ?? [];
const isOnDisk = (user) =>
  fs.globSync(`${user.home}/remembered/*.json`).some((file) => fs.readFileSync(file, "utf8").includes("private-notes"));
const goDown = (provider) => provider.site.intercept("/mcp", (response) => raw(response, 503));

/** What one launch lists. */
async function launch(user, args, env) {
  const host = await user.host(args, { env });
  const listed = await resources(host);
  await host.close();
  return listed;
}

test("entries that differ only in a variable's value each have their own lists", async (t) => {
  const { user, provider } = await world(t, { open: true, methods });
  const args = [provider.url, "--header", "Authorization: Bearer ${TOKEN}"];
  const as = (name) => launch(user, args, { TOKEN: `token-of-${name}` });
  assert.deepEqual([await as("alice"), await as("bruno")], [["notes:alice"], ["notes:bruno"]]);
  goDown(provider);
  assert.deepEqual([await as("alice"), await as("bruno"), await as("carla")], [["notes:alice"], ["notes:bruno"], []]);
});

test("a variable with a new value at every launch leaves few files, and remove deletes them", async (t) => {
  const { user, provider } = await world(t, { open: true, methods });
  user.config(`[servers.notes]\nurl = "${provider.url}"\nheader = ["Authorization: Bearer \${TOKEN}"]\n`);
  for (let n = 0; n < 20; n++) await launch(user, ["notes"], { TOKEN: `token-number-${n}` });
  assert.equal(fs.readdirSync(`${user.home}/remembered`).length, 16);
  assert.equal((await user.run(["remove", "notes"])).code, 0);
  assert.deepEqual(fs.readdirSync(`${user.home}/remembered`), []);
});

test("a new key in the keychain is not shown the former key's lists", async (t) => {
  const { user, provider } = await world(t, { open: true, methods });
  const args = [provider.url, "--header", "Authorization: Bearer ${secret:notes}"];
  await user.run(["secret", "set", "notes"], { input: "key-of-alice" });
  await launch(user, args);
  goDown(provider);
  assert.deepEqual(await launch(user, args), ["notes:alice"]);
  await user.run(["daemon", "stop"]);
  await user.run(["secret", "set", "notes"], { input: "key-of-bruno" });
  assert.deepEqual(await launch(user, args), []);
});

for (const [when, before] of Object.entries({
  "while a host runs": () => {},
  "that a running host does not hear of": ({ user }) => user.run(["daemon", "stop"]),
  "with no host running": ({ host }) => host.close(),
})) {
  test(`a logout ${when} forgets the resources, and keeps the tools`, async (t) => {
    const { user, provider, host } = await signedIn(t, { methods });
    assert.equal((await resources(host)).length, 1);
    await eventually(() => isOnDisk(user));
    const hasClosed = (await before({ user, host })) && host.process.child.exitCode !== null;
    await user.run(["logout", provider.url]);
    assert.ok(!isOnDisk(user));
    for (const each of [...(hasClosed ? [] : [host]), await user.host([provider.url])]) {
      assert.deepEqual([await resources(each), await each.tools()], [[], ["echo"]]);
      await each.close();
    }
    assert.deepEqual([isOnDisk(user), user.tabs.length], [false, 1]);
  });
}

test("a login that has only died keeps its lists", async (t) => {
  const { user, provider, host } = await signedIn(t, { methods });
  const listed = await resources(host);
  await host.close();
  provider.oauth.revokeAll();
  assert.deepEqual([await launch(user, [provider.url]), await launch(user, [provider.url])], [listed, listed]);
});

test("a sign-in over another is not shown its lists, and a running host is told of the change", async (t) => {
  const { user, provider, host } = await signedIn(t, { methods });
  const former = await resources(host);
  await eventually(() => isOnDisk(user));
  const recover = provider.site.intercept("resources/list", (response) => raw(response, 503));
  await user.login(provider);
  assert.deepEqual(await launch(user, [provider.url]), []);
  recover();
  await host.next("notifications/resources/list_changed");
  assert.notDeepEqual(await resources(host), former);
});

for (const [how, flags, replace] of [
  ["login", [], ({ user, provider }) => user.login(provider)],
  [
    "a new key",
    ["--header", "Authorization: Bearer ${secret:notes}"],
    ({ user }) => user.run(["secret", "set", "notes"], { input: "key-of-bruno" }),
  ],
]) {
  test(`after ${how}, no call runs on the former user's session`, async (t) => {
    const { user, provider } = await world(t, { methods, open: () => flags.length > 0 });
    await user.run(["secret", "set", "notes"], { input: "key-of-alice" });
    if (flags.length === 0) await user.login(provider);
    const host = await user.host([provider.url, ...flags]);
    await Promise.all([host.call(), resources(host)]);
    await replace({ user, provider });
    await host.next("notifications/resources/list_changed");
    await host.call();
    const [before, after] = provider.site.seen("tools/call").map(({ headers }) => headers["mcp-session-id"]);
    assert.notEqual(after, before);
  });
}
