// A prompt asks for what its own call needs.
import assert from "node:assert/strict";
import { test } from "node:test";
import { takeClock } from "./support/clock.js";
import { ACCEPT, LINKS, text } from "./support/host.js";
import { eventually } from "./support/log.js";
import { signedIn, world } from "./support/provider.js";
import { connectToDaemon } from "./support/socket.js";
import { raw } from "./support/web.js";

const tools = { write: { scope: "write" }, edit: { scope: "write" }, admin: { scope: "admin" } };
const scopeOf = (url) => new URL(url).searchParams.get("scope");

/** Calls a tool and answers the prompt that this raises. */
async function prompted(host, tool, answer) {
  const call = host.call(tool);
  const prompt = await host.next("elicitation/create");
  host.answer(prompt, answer);
  return { call, ...prompt.params };
}

for (const [where, decline] of Object.entries({
  "in the host": async ({ host }) => (await prompted(host, "write", { action: "decline" })).call,
  "at the provider": async ({ host, provider }) => {
    const { call, url } = await prompted(host, "write", ACCEPT);
    provider.options.deny = "access_denied";
    await provider.consent(url);
    provider.options.deny = undefined;
    await call;
  },
  "by leaving the scope out": async ({ host, provider }) => {
    const { call, url } = await prompted(host, "write", ACCEPT);
    provider.options.grant = (scopes) => scopes.filter((scope) => scope !== "write");
    await provider.consent(url);
    await call;
  },
})) {
  for (const [next, tool, scope, message] of [
    ["the login dies", "echo", "read", /^Sign in to/],
    ["another tool steps up", "admin", "read admin", /tool admin needs admin\./],
  ]) {
    test(`a step-up that was declined ${where} is not asked for when ${next}`, async (t) => {
      const { provider, host } = await signedIn(t, { tools }, { capabilities: LINKS });
      await decline({ host, provider });
      if (tool === "echo") provider.oauth.revokeAll();
      const prompt = await prompted(host, tool, ACCEPT);
      assert.equal(scopeOf(prompt.url), scope);
      assert.match(prompt.message, message);
      await provider.consent(prompt.url);
      assert.ok(!(await prompt.call).result.isError);
    });
  }
}

test("a scope that some arguments need, and that is declined, holds up no other call of the tool", async (t) => {
  const { user, provider, host } = await signedIn(t, {}, { capabilities: LINKS });
  const lift = provider.site.intercept(
    ({ json }) => json?.params?.arguments?.text === "private",
    (response) => raw(response, 403, "", { "www-authenticate": 'Bearer error="insufficient_scope", scope="write"' }),
  );
  const declined = host.call("echo", { text: "private" });
  const prompt = await host.next("elicitation/create");
  assert.equal(text(await host.call()), "hi", "while the prompt is open");
  host.answer(prompt, { action: "decline" });
  assert.match(text(await declined), /declined/);
  assert.equal(text(await host.call()), "hi");
  lift();
  assert.equal(text(await host.call("echo", { text: "private" })), "private");
  await host.close();
  assert.equal(text(await (await user.host([provider.url, "--hold", "0"])).call()), "hi");
});

test("another tool that needs the same scope joins the sign-in, under its own name", async (t) => {
  const { user, provider, host } = await signedIn(t, { tools }, { capabilities: LINKS });
  const first = await prompted(host, "write", { action: "decline" });
  const second = await prompted(await user.host([provider.url], { capabilities: LINKS }), "edit", ACCEPT);
  assert.equal(second.url, first.url);
  assert.match(second.message, /tool edit /);
});

test("a person who is at a replaced sign-in can still finish it, and both calls return", async (t) => {
  const { user, provider } = await world(t, { tools });
  const moveTo = takeClock(user);
  await user.login(provider);
  const host = await user.host([provider.url], { capabilities: LINKS });
  const first = await prompted(host, "write", ACCEPT);
  const { ask } = await connectToDaemon(t, user);
  await eventually(async () => (await ask({ get_status: {} })).Ok.logins[0].sign_in.opened_at);
  moveTo("+3m");
  const second = await prompted(host, "admin", ACCEPT);
  assert.deepEqual([scopeOf(first.url), scopeOf(second.url)], ["read write", "read admin"]);
  provider.options.deny = "access_denied";
  assert.match((await provider.consent(first.url)).html, /not in use/);
  provider.options.deny = undefined;
  assert.equal((await provider.consent(first.url)).status, 200);
  assert.equal(text(await first.call), "write ran");
  await provider.consent((await host.next("elicitation/create")).params.url);
  assert.equal(text(await second.call), "admin ran");
});

test("step-ups that come together are asked for one after the other", async (t) => {
  const { provider, host } = await signedIn(
    t,
    { tools: { ...tools, purge: { scope: "purge" } } },
    { capabilities: LINKS },
  );
  const calls = Promise.all(["write", "admin", "purge"].map((tool) => host.call(tool)));
  for (const asked of [1, 2, 3]) {
    const prompt = await host.next("elicitation/create");
    await host.tools();
    assert.equal(host.heard("elicitation/create").length, asked);
    host.answer(prompt, ACCEPT);
    assert.equal((await provider.consent(prompt.params.url)).status, 200);
  }
  assert.deepEqual((await calls).map(text), ["write ran", "admin ran", "purge ran"]);
});

test("a tab that has just opened is not joined by a second one", async (t) => {
  const { user, host } = await signedIn(t, { tools }, { flags: ["--hold", "0"] });
  const first = await host.call("write");
  await user.tabs.next();
  assert.equal((await host.call("admin")).result._meta.auth_required.url, first.result._meta.auth_required.url);
});

for (const [server, options] of Object.entries({
  "lists no scopes": { resourceMetadata: { scopes_supported: undefined } },
  "asks for all of them": { challenge: 'Bearer scope="mail:read mail:send"' },
})) {
  test(`a tool's own scope waits for that tool, where the server ${server}`, async (t) => {
    const { user, provider } = await world(t, { ...options, tools: { send: { scope: "mail:send" } } });
    user.tabs.watch((tab) => provider.consent(tab));
    const host = await user.host([
      provider.url,
      "--max-scopes",
      "mail:read mail:send",
      "--tool-scopes",
      "send*=mail:send",
    ]);
    await host.call();
    await host.call("send");
    provider.oauth.revokeAll();
    await host.call();
    assert.deepEqual(
      provider.authorizations.map(({ scope }) => scope),
      ["mail:read", "mail:read mail:send", "mail:read mail:send"],
    );
  });
}
