// Where nobody names a scope, the provider's defaults are kept, and the login still gets a refresh token.
import assert from "node:assert/strict";
import { test } from "node:test";
import { takeClock } from "./support/clock.js";
import { text } from "./support/host.js";
import { world } from "./support/provider.js";
import { json } from "./support/web.js";

/** Its default is `read`, and it gives a refresh token only for `offline_access`. */
async function unscoped(t, options) {
  const scene = await world(t, {
    resourceMetadata: { scopes_supported: undefined },
    metadata: { scopes_supported: ["read", "offline_access"] },
    grant: (scopes) => (scopes.length ? scopes : ["read"]),
    ...options,
  });
  const { auth, oauth } = scene.provider;
  auth.intercept(
    ({ path }) => path === "/token",
    (response, request) =>
      oauth.token(request, ({ refresh_token, ...body }, status) =>
        json(response, { ...body, ...(body.scope?.includes("offline_access") && { refresh_token }) }, status),
      ),
  );
  return scene;
}

const asked = (provider) => provider.authorizations.map(({ scope }) => scope?.split(" ").sort().join(" "));
const canRefresh = async (user) => (await user.status()).logins[0].can_refresh;
const WITH_OFFLINE = "offline_access read";

/** Consents once, and does not follow the redirect to the second round. */
async function firstRoundOnly({ user, provider }) {
  const answer = await fetch(await provider.callbackFor(await user.tabs.next()), { redirect: "manual" });
  assert.match(answer.headers.get("location"), /offline_access/);
}

test("only the first sign-in needs a second round", async (t) => {
  const { user, provider } = await unscoped(t);
  await user.login(provider);
  await user.login(provider);
  assert.deepEqual(asked(provider), [undefined, WITH_OFFLINE, WITH_OFFLINE]);
  assert.equal(await canRefresh(user), true);
});

test("a sign-in after a step-up keeps the defaults", async (t) => {
  const { user, provider } = await unscoped(t, { tools: { write: { scope: "write" } } });
  await user.login(provider);
  const call = (await user.host([provider.url])).call("write");
  await provider.consent(await user.tabs.next());
  await call;
  await user.login(provider);
  assert.equal(asked(provider).at(-1), "offline_access read write");
});

test("the first tokens serve if the second round is denied", async (t) => {
  const { user, provider } = await unscoped(t, { deny: ({ scope }) => scope && "access_denied" });
  await user.login(provider);
  assert.equal(text(await (await user.host([provider.url])).call()), "hi");
  assert.deepEqual([asked(provider), await canRefresh(user)], [[undefined, WITH_OFFLINE], false]);
});

test("the first tokens serve if the tab is closed in the second round", async (t) => {
  const scene = await unscoped(t);
  const moveTo = takeClock(scene.user);
  const call = (await scene.user.host([scene.provider.url])).call();
  await firstRoundOnly(scene);
  moveTo("+31");
  assert.equal(text(await call), "hi");
});

test("a logout in the second round ends the sign-in", async (t) => {
  const scene = await unscoped(t);
  const { user, provider } = scene;
  const login = user.run(["login", provider.url]);
  await firstRoundOnly(scene);
  await user.run(["logout", provider.url]);
  assert.notEqual((await login).code, 0);
});

test("a provider that insists on a scope is asked for offline_access", async (t) => {
  const { user, provider } = await unscoped(t, { deny: ({ scope }) => (scope ? undefined : "invalid_scope") });
  await user.login(provider);
  assert.deepEqual(asked(provider), [undefined, "offline_access"]);
});

test("an audience stands in for scopes", async (t) => {
  const { user, provider } = await unscoped(t);
  await user.login(provider, [provider.url, "--authorize-param", "audience=notes"]);
  assert.deepEqual([asked(provider), await canRefresh(user)], [["offline_access"], true]);
});
