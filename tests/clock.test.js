// What expires after minutes, under libfaketime.
import assert from "node:assert/strict";
import { test } from "node:test";
import { library, takeClock } from "./support/clock.js";
import { ACCEPT, LINKS, MODERN, text } from "./support/host.js";
import { eventually } from "./support/log.js";
import { world } from "./support/provider.js";

test("after a sleep past expiry, the token is renewed before it is sent", async (t) => {
  const { user, provider } = await world(t);
  const moveTo = takeClock(user);
  await user.login(provider);
  const host = await user.host([provider.url]);
  await host.call();
  moveTo("+9h");
  assert.deepEqual(
    [text(await host.call()), provider.refreshes.length, provider.site.seen("tools/call").length],
    ["hi", 1, 2],
  );
});

test("a token that is due but still works is used while its provider hangs", async (t) => {
  const { user, provider } = await world(t, { expiresIn: 600 });
  const moveTo = takeClock(user);
  await user.login(provider);
  provider.auth.intercept("/token", () => "never answered");
  moveTo("+541");
  assert.deepEqual([text(await (await user.host([provider.url])).call()), provider.refreshes.length], ["hi", 1]);
  await user.killDaemon();
  provider.auth.stop();
});

test("a sign-in that expired during a sleep takes no code", async (t) => {
  const { user, provider } = await world(t);
  const moveTo = takeClock(user);
  const call = (await user.host([provider.url])).call();
  const tab = await user.tabs.next();
  moveTo("+11m");
  await provider.consent(tab).catch(() => "the listener has closed already");
  assert.match(text(await call), /not finished in time/);
  assert.equal(provider.auth.seen("/token").length, 0);
});

test("a clock that is set back keeps the login working, and keeps no sign-in open for longer", async (t) => {
  const { user, provider } = await world(t);
  const moveTo = takeClock(user);
  await user.login(provider);
  const host = await user.host([provider.url, "--sign-in-timeout", "2"]);
  moveTo("-400d");
  provider.oauth.revokeAccess();
  assert.equal(text(await host.call()), "hi");

  provider.oauth.revokeAll();
  const call = host.call();
  await user.tabs.next();
  moveTo("-800d");
  assert.match(text(await call), /not finished in time/);
});

test("a clock that jumps years ahead and back costs neither the login nor the audit trail", async (t) => {
  const { user, provider } = await world(t);
  const moveTo = takeClock(user);
  user.env.NO_FAKE_STAT = "1";
  await user.login(provider);
  for (const offset of ["+0", "+3000d", "+0"]) {
    moveTo(offset);
    const host = await user.host([provider.url]);
    assert.equal(text(await host.call()), "hi");
    await host.close();
  }
  const { stdout } = await user.run(["audit", "--json", "--tool", "echo"]);
  assert.deepEqual([stdout.split("\n").length, user.tabs.length], [3, 1]);
});

test("an endpoint's idle session expires", async (t) => {
  // A hundred times as fast, timers included.
  const { user, provider } = await world(t, { open: true }, { LD_PRELOAD: library, FAKETIME: "+0 x100" });
  const { url, headers } = JSON.parse((await user.run(["endpoint", provider.url, "--json"])).stdout);
  const post = (method, more) =>
    fetch(url, { method: "POST", headers: { ...headers, ...more }, body: JSON.stringify({ id: 1, method }) });
  const session = { "mcp-session-id": (await post("initialize")).headers.get("mcp-session-id") };
  assert.equal((await post("tools/list", session)).status, 200);
  await provider.site.next(({ method }) => method === "DELETE");
  assert.equal((await post("tools/list", session)).status, 404);
});

test("an approval that is not used in time expires", async (t) => {
  const { user, provider } = await world(t, { open: true });
  const moveTo = takeClock(user);
  const host = await user.host([provider.url, "--approve", "all", "--hold", "0.2"]);
  await host.call();
  const { id } = await eventually(async () => JSON.parse((await user.run(["approve", "--json"])).stdout)[0]);
  assert.equal((await user.run(["approve", id])).code, 0);
  moveTo("+11m");
  assert.ok((await host.call()).result._meta.approval_required);
  assert.equal(provider.calls.length, 0);
});

test("requestState expires, and its call never runs", async (t) => {
  const { user, provider } = await world(t);
  const moveTo = takeClock(user);
  const host = await user.host([provider.url], { version: MODERN, capabilities: LINKS });
  const round = await host.call();
  await provider.consent(Object.values(round.result.inputRequests)[0].params.url);
  moveTo("+11m");
  assert.match(text(await host.retry(round, ACCEPT)), /unknown, used or expired/);
  assert.equal(provider.calls.length, 0);
});
