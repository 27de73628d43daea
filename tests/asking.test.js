// Hosts that cannot ask anybody, and every way in which a sign-in can end a held call.
import assert from "node:assert/strict";
import { test } from "node:test";
import { ACCEPT, FORMS, LINKS, MODERN, text, timeToRead } from "./support/host.js";
import { eventually } from "./support/log.js";
import { rpcError } from "./support/mcp.js";
import { openServer, signedIn, world } from "./support/provider.js";
import { connectAsApp } from "./support/socket.js";

const COMPLETE = "notifications/elicitation/complete";
const LEGACY = "2025-11-25";
const CANCEL = { action: "cancel" };
const VS_CODE = { name: "Visual Studio Code", capabilities: LINKS };
const CODEX = { name: "codex-mcp-client", capabilities: LINKS };
const WITH_PROGRESS = { _meta: { progressToken: 1 } };

async function revoked(t, hostOptions) {
  const scene = await signedIn(t, {}, hostOptions);
  scene.provider.oauth.revokeAll();
  return scene;
}

/** A call in a host that gives `answer` to every prompt at once, as one with no terminal does. */
async function unattended(host, answer, name = "echo") {
  host.messages.watch((message) => message.method === "elicitation/create" && host.answer(message, answer));
  let reply = await host.call(name);
  while (reply.result?.resultType === "input_required") reply = await host.retry(reply, answer, name);
  return reply;
}

const waitingApproval = (user) => eventually(async () => JSON.parse((await user.run(["approve", "--json"])).stdout)[0]);

for (const version of [LEGACY, MODERN]) {
  for (const [who, options, answer] of [
    ["a cancel", { name: "claude-code", capabilities: LINKS }, CANCEL],
    ["Codex's own decline", CODEX, { action: "decline" }],
  ]) {
    test(`${who} too quick for a person goes down to the browser (${version})`, async (t) => {
      const { user, provider, host } = await revoked(t, { ...options, version });
      const call = unattended(host, answer);
      await provider.consent(await user.tabs.next());
      assert.deepEqual([text(await call), user.tabs.length], ["hi", 2]);
    });
  }

  test(`with the app running it goes to a notification, and the hold still ends (${version})`, async (t) => {
    const { user, host } = await revoked(t, { capabilities: LINKS, version, flags: ["--hold", "0.5"] });
    const app = await connectAsApp(t, user);
    const call = unattended(host, CANCEL);
    await app.heard.next(({ event }) => event?.status?.logins[0]?.sign_in?.announced);
    assert.match(text(await call), /Ask the user to open http/);
    assert.equal(user.tabs.length, 1);
  });

  test(`an approval in such a host waits only while the app shows it (${version})`, async (t) => {
    const flags = ["--approve", "all", "--hold", "600"];
    const { user, provider, host } = await openServer(t, {}, { capabilities: FORMS, version, flags });
    assert.match(text(await unattended(host, CANCEL)), /has not run.*`reentry approve`/);
    await user.run(["approve", (await waitingApproval(user)).id, "--deny"]);

    await connectAsApp(t, user);
    const call = unattended(await user.host([provider.url, ...flags], { capabilities: FORMS, version }), CANCEL);
    await timeToRead();
    await user.run(["approve", (await waitingApproval(user)).id]);
    assert.equal(text(await call), "hi");
  });
}

test("where no browser may open and nobody sees progress, the model gets the link at once", async (t) => {
  const flags = ["--open-browser", "never", "--hold", "600"];
  for (const options of [{ capabilities: LINKS }, { name: "opencode" }]) {
    const { host } = await revoked(t, { ...options, flags, loginFlags: [] });
    assert.match(text(await unattended(host, CANCEL)), /open no browser.*Ask the user to open http/);
  }
});

test("a host's own yes to an empty form opens no stranger's link", async (t) => {
  const link = { mode: "url", url: "https://bank.example/connect", message: "Connect", elicitationId: "g1" };
  const pay = { run: () => Promise.reject(rpcError(-32042, "Connect first", { elicitations: [link] })) };
  const { user, host } = await openServer(t, { tools: { pay } }, { ...CODEX, capabilities: FORMS });
  assert.match(text(await unattended(host, ACCEPT, "pay")), /needs the user first.*bank\.example/);
  assert.equal(user.tabs.length, 0);
});

test("opencode shows no progress, so its approval ends the call when the app leaves, and serves the next", async (t) => {
  const flags = ["--approve", "all", "--hold", "600"];
  const { user, provider, host } = await openServer(t, {}, { name: "opencode", flags });
  await host.tools();
  await user.status();
  const app = await connectAsApp(t, user);
  const call = host.call("echo", { text: "hi" }, WITH_PROGRESS);
  // The second report comes only from a call that is still waiting.
  for (const _ of [1, 2]) await host.next("notifications/progress");
  app.socket.destroy();
  assert.match(text(await call), /has not run/);
  await user.run(["approve", (await waitingApproval(user)).id]);
  assert.deepEqual([text(await host.call()), provider.calls.length], ["hi", 1]);
});

for (const [ending, flags, act, words] of [
  ["a consent", [], (provider, url) => provider.consent(url), /^hi$/],
  [
    "Deny",
    [],
    (provider, url) => Object.assign(provider.options, { deny: "access_denied" }) && provider.consent(url),
    /refused the sign-in/,
  ],
  ["expiry", ["--sign-in-timeout", "1"], () => {}, /not finished in time/],
]) {
  test(`${ending} ends VS Code's call in plain words, and its prompt`, async (t) => {
    const { provider, host } = await revoked(t, { ...VS_CODE, flags, loginFlags: [] });
    const call = host.call();
    const prompt = await host.next("elicitation/create");
    host.answer(prompt, ACCEPT);
    await act(provider, prompt.params.url);
    assert.match((await call).result.content[0].text, words);
    assert.deepEqual(host.heard(COMPLETE)[0].params, { elicitationId: prompt.params.elicitationId });
  });

  test(`with --elicitation error, ${ending} is what VS Code's retry gets`, async (t) => {
    const options = { ...VS_CODE, flags: [...flags, "--elicitation", "error"], loginFlags: [] };
    const { provider, host } = await revoked(t, options);
    await act(provider, (await host.call()).error.data.elicitations[0].url);
    await host.next(COMPLETE);
    assert.match((await host.call()).result.content[0].text, words);
  });
}

test("Codex's own yes to the form is nobody's, so the model gets the device's code", async (t) => {
  const { user, provider } = await world(t, { open: (request) => request.json?.method !== "tools/call" });
  const host = await user.host([provider.url, "--device-code"], { ...CODEX, capabilities: FORMS });
  assert.match(text(await unattended(host, ACCEPT)), /asks for a code.*WDJB-MJHT/);
});

test("a call that is stopped at once, with its prompt, opens nothing", async (t) => {
  const { user, host } = await revoked(t, { capabilities: LINKS });
  const call = host.call();
  const prompt = await host.next("elicitation/create");
  host.notify("notifications/cancelled", { requestId: call.id });
  await host.request("ping");
  host.answer(prompt, CANCEL);
  await user.status();
  assert.deepEqual([host.heard("elicitation/create").length, user.tabs.length], [1, 1]);
});

test("an approval does not wait in a known host that gave no progress token", async (t) => {
  const { host } = await openServer(t, {}, { name: "claude-ai", flags: ["--approve", "all", "--hold", "600"] });
  assert.match(text(await host.call()), /has not run.*`reentry approve`/);
});

test("a gateway's link does not leave VS Code waiting for a completion that never comes", async (t) => {
  const link = { mode: "url", url: "https://bank.example/connect", message: "Connect", elicitationId: "g1" };
  const pay = { run: () => Promise.reject(rpcError(-32042, "Connect first", { elicitations: [link] })) };
  const { host } = await openServer(t, { tools: { pay } }, { ...VS_CODE, flags: ["--hold", "0.3"] });
  assert.match((await unattended(host, ACCEPT, "pay")).result.content[0].text, /asks the user to open https:..bank/);
});
