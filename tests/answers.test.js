// The answer to a server's own request gets the same recovery as a call.
import assert from "node:assert/strict";
import { test } from "node:test";
import { ACCEPT, FORMS, LINKS, MODERN, text } from "./support/host.js";
import { gate } from "./support/log.js";
import { said } from "./support/mcp.js";
import { openServer, signedIn } from "./support/provider.js";
import { raw } from "./support/web.js";

const FILLED = { action: "accept", content: { name: "Ada" } };
const isAnswer = ({ json }) => json && !json.method;
const tools = {
  greet: {
    async run(_, { ask }) {
      const { result } = await ask("elicitation/create", { message: "Name?", requestedSchema: { type: "object" } });
      return said(`hello ${result.content.name}`);
    },
  },
};

/** A call whose form is open. */
async function asked(t, { dialect, ...hostOptions } = {}) {
  const { user, provider, host } = await signedIn(t, { tools, dialect }, { capabilities: LINKS, ...hostOptions });
  const call = host.call("greet");
  return { user, provider, host, call, form: await host.next("elicitation/create") };
}

for (const dialect of ["legacy", "sse"]) {
  test(`a token that dies during a form is renewed for the answer (${dialect})`, async (t) => {
    const { provider, host, call, form } = await asked(t, { dialect });
    provider.oauth.revokeAccess();
    host.answer(form, FILLED);
    assert.deepEqual([text(await call), provider.calls.length, provider.refreshes.length], ["hello Ada", 1, 1]);
  });
}

test("so is one that the server refuses in words of its own", async (t) => {
  const { provider, host, call, form } = await asked(t);
  const { authorization } = provider.site.seen("tools/call")[0].headers;
  provider.site.intercept(
    ({ headers }) => headers.authorization === authorization,
    (response) => raw(response, 403, "Zugriff verweigert"),
  );
  host.answer(form, FILLED);
  assert.deepEqual([text(await call), provider.calls.length], ["hello Ada", 1]);
});

for (const name of ["test-host", "Visual Studio Code"]) {
  test(`a login that dies during a form is signed in to, and the call is not repeated (${name})`, async (t) => {
    const { provider, host, call, form } = await asked(t, { name });
    provider.oauth.revokeAll();
    host.answer(form, FILLED);
    const prompt = await host.next("elicitation/create");
    host.answer(prompt, ACCEPT);
    await provider.consent(prompt.params.url);
    assert.deepEqual([text(await call), provider.calls.length], ["hello Ada", 1]);
  });
}

test("a 2026 host is asked for that sign-in in a further round", async (t) => {
  const { provider, host } = await signedIn(t, { tools }, { capabilities: LINKS, version: MODERN });
  const form = await host.call("greet");
  provider.oauth.revokeAll();
  const prompt = await host.retry(form, FILLED, "greet");
  const call = host.retry(prompt, ACCEPT, "greet");
  await provider.consent(Object.values(prompt.result.inputRequests)[0].params.url);
  assert.deepEqual([text(await call), provider.calls.length], ["hello Ada", 1]);
});

test("if that sign-in is declined, the call fails and says that it had begun", async (t) => {
  const { provider, host, call, form } = await asked(t);
  provider.oauth.revokeAll();
  host.answer(form, FILLED);
  host.answer(await host.next("elicitation/create"), { action: "decline" });
  assert.match(text(await call), /could not be delivered.*had begun.*reentry login/);
});

test("an answer outlasts a short outage", async (t) => {
  const { provider, host, call, form } = await asked(t);
  provider.site.intercept(isAnswer, (response) => raw(response, 503), 3);
  host.answer(form, FILLED);
  assert.equal(text(await call), "hello Ada");
});

test("an answer that cannot be delivered fails its call, which is cancelled at the server", async (t) => {
  const { provider, host, call, form } = await asked(t);
  provider.site.intercept(isAnswer, (response) => raw(response, 413, "too large"));
  host.answer(form, FILLED);
  assert.match(text(await call), /answer to the server's elicitation\/create could not be delivered.*413/);
  await provider.site.next("notifications/cancelled");
  assert.equal(provider.calls.length, 1);
});

test("a refused answer to a ping fails no call", async (t) => {
  const finish = gate();
  const slow = { run: (_, { ask }) => ask("ping") && finish.then(() => said("done")) };
  const { provider, host } = await openServer(t, { tools: { slow, ...tools } }, { capabilities: FORMS });
  provider.site.intercept(isAnswer, (response) => raw(response, 400));
  const call = host.call("slow");
  host.answer(await host.next("ping"), {});
  await provider.site.next(isAnswer);
  // The time in which an answer that matters fails its call.
  const other = host.call("greet");
  host.answer(await host.next("elicitation/create"), FILLED);
  assert.match(text(await other), /could not be delivered/);
  finish.open();
  assert.equal(text(await call), "done");
});
