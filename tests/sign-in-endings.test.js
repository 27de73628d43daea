// Sign-ins that fail: which of them may open another tab, and what they advise.
import assert from "node:assert/strict";
import { test } from "node:test";
import { takeClock } from "./support/clock.js";
import { text } from "./support/host.js";
import { world } from "./support/provider.js";
import { freePort } from "./support/sandbox.js";
import { json, raw } from "./support/web.js";

const refuseExchange =
  (error, status = 400) =>
  ({ auth }) =>
    auth.intercept("/token", (response) => json(response, { error }, status));
const set = (options) => (provider) => Object.assign(provider.options, options);

/** A host whose person consents in every tab. */
async function consenting(t, arrange, flags = [], options = {}) {
  const { user, provider } = await world(t, options);
  const moveTo = takeClock(user);
  const lift = arrange(provider);
  user.tabs.watch((tab) => provider.consent(tab));
  return { user, provider, moveTo, lift, host: await user.host([provider.url, ...flags]) };
}

for (const [ending, arrange, cause, tabs, flags] of [
  ["invalid_client", refuseExchange("invalid_client", 401), /the code exchange: invalid_client/, 1],
  ["unauthorized_client", refuseExchange("unauthorized_client"), /the code exchange: unauthorized_client/, 1],
  ["invalid_target", set({ deny: "invalid_target" }), /the authorization request: invalid_target.*--resource/, 1],
  ["a wrong issuer", set({ callback: { iss: "https://other.example.test" } }), /came back from the issuer/, 1],
  ["a token over the ceiling", set({ grant: () => ["all"] }), /--max-scopes/, 1, ["--max-scopes", "read"]],
  ["invalid_grant, which may be chance,", refuseExchange("invalid_grant"), /the code exchange: invalid_grant/, 2],
  ["a denial", set({ deny: "access_denied" }), /allow access/, 6],
  ["an outage", refuseExchange("down", 503), /the code exchange.*503/, 2],
  ["an unknown refusal", set({ deny: "admin_policy_enforced" }), /admin_policy_enforced/, 2],
]) {
  test(`six calls that end in ${ending} open ${tabs} tabs`, async (t) => {
    const { user, host } = await consenting(t, arrange, flags);
    for (let call = 0; call < 6; call++) {
      const said = text(await host.call());
      assert.match(said, cause);
      assert.doesNotMatch(said, /--static-oauth-client-info/);
    }
    assert.equal(user.tabs.length, tabs);
  });
}

test("such an ending outlasts the daemon, and gives way to a growing pause, other options and login", async (t) => {
  const { user, provider, host, moveTo, lift } = await consenting(t, refuseExchange("unauthorized_client"));
  const tabsAfter = async (caller) => {
    await caller.call();
    return user.tabs.length;
  };
  await host.call();
  await user.killDaemon();
  assert.match(text(await host.call()), /unauthorized_client.*`reentry login http/);
  moveTo("+11m");
  assert.equal(await tabsAfter(host), 2);
  moveTo("+22m");
  assert.equal(await tabsAfter(host), 2);
  const other = await user.host([provider.url, "--scope", "other"]);
  assert.deepEqual([await tabsAfter(other), await tabsAfter(host), await tabsAfter(other)], [3, 3, 3]);
  lift();
  assert.equal((await user.run(["login", provider.url])).code, 0);
  provider.oauth.revokeAll();
  assert.equal(text(await host.call()), "hi");
});

test("after an outage the pause is short", async (t) => {
  const { host, moveTo, lift } = await consenting(t, refuseExchange("down", 503));
  for (const _ of [1, 2]) await host.call();
  lift();
  assert.match(text(await host.call()), /no new sign-in for now/);
  moveTo("+20");
  assert.equal(text(await host.call()), "hi");
});

test("login ends the pause of a step-up too", async (t) => {
  const { user, provider, host } = await consenting(t, () => {}, [], { tools: { send: { scope: "write" } } });
  await host.call();
  provider.options.deny = "invalid_target";
  assert.match(text(await host.call("send")), /invalid_target/);
  provider.options.deny = undefined;
  assert.equal((await user.run(["login", provider.url])).code, 0);
  assert.equal(text(await host.call("send")), "send ran");
});

test("a new secret is a change of set-up", async (t) => {
  const { user, provider } = await world(t, { clients: [{ client_id: "right" }] });
  provider.oauth.clients.set("wrong", { client_id: "wrong", client_secret: "unknown" });
  user.tabs.watch((tab) => provider.consent(tab));
  await user.run(["secret", "set", "id"], { input: "wrong" });
  const client = JSON.stringify({ client_id: "$" + "{secret:id}" });
  const host = await user.host([provider.url, `${await freePort()}`, "--static-oauth-client-info", client]);
  for (const _ of [1, 2]) assert.match(text(await host.call()), /invalid_client.*--static-oauth-client-info/);
  await user.run(["secret", "set", "id"], { input: "right" });
  assert.deepEqual([text(await host.call()), user.tabs.length], ["hi", 2]);
});

test("a step-up that cannot work holds up no other sign-in", async (t) => {
  const deny = ({ scope }) => scope.includes("admin") && "invalid_scope";
  const { user, provider, host } = await consenting(t, set({ deny }), [], { tools: { purge: { scope: "admin" } } });
  await host.call();
  for (const _ of [1, 2]) assert.match(text(await host.call("purge")), /invalid_scope/);
  provider.oauth.revokeAll();
  assert.deepEqual([text(await host.call()), user.tabs.length], ["hi", 3]);
});

test("a denial of a request with no scope names --scope and the provider's list", async (t) => {
  const options = {
    resourceMetadata: { scopes_supported: [] },
    metadata: { scopes_supported: ["mcp", "offline_access"] },
  };
  const { host } = await consenting(t, set({ deny: "access_denied" }), [], options);
  assert.match(text(await host.call()), /No scope was asked for.*--scope; the provider lists "mcp"/);
});

test("a registration that is redirected to another name is not followed, and the address to use is named", async (t) => {
  for (const sameOrigin of [true, false]) {
    const { user, provider } = await world(t, { sameOrigin });
    const otherName = `http://localhost:${provider.auth.port}`;
    provider.auth.intercept("/register", (response) => raw(response, 308, "", { location: `${otherName}/register` }));
    const { stderr } = await user.run(["login", provider.url]);
    assert.match(
      stderr,
      new RegExp(`the registration.*${otherName}${sameOrigin ? "/mcp as its URL" : "/register"}`, "s"),
    );
    assert.equal(provider.auth.seen("/register").length, 1);
  }
});
