// No credential reaches the host, a log, a file or the window, whatever a server or a provider quotes.
import assert from "node:assert/strict";
import { test } from "node:test";
import { ACCEPT, FORMS, MODERN, text } from "./support/host.js";
import { eventually } from "./support/log.js";
import { event, openStream, rpcError, said } from "./support/mcp.js";
import { signedIn, world } from "./support/provider.js";
import { freePort } from "./support/sandbox.js";
import { connectToDaemon } from "./support/socket.js";
import { json, raw } from "./support/web.js";

const planted = { HEADER: "planted-header-key", CLIENT: "planted-client-secret" };
const STORED_KEY = "planted/stored+key=";

/** All the credentials of a request, after a mark by which the test knows that these words got through. */
const quote = (mark, { headers, body }) =>
  `mark:${mark} ${headers["x-api-key"]} ${headers["x-stored"]} ${encodeURIComponent(headers["x-stored"])} ${headers.authorization} ${body.includes("grant_type") ? body : ""}`;
const reply = (request, outcome) => ({ jsonrpc: "2.0", id: request.json?.id, ...outcome });

/** Ways to answer a call, given the words to quote. */
const ANSWERS = {
  "error page": (response, _, words) => raw(response, 500, words),
  "other page": (response, _, words) => raw(response, 200, words),
  error: (response, request, words) => json(response, reply(request, { error: { code: 1, message: words } })),
  "error data": (response, request, words) =>
    json(response, reply(request, { error: { code: 1, message: "no", data: { [words]: [words] } } }), 400),
  "escaped error": (response, request, words) =>
    raw(response, 200, JSON.stringify(reply(request, { error: { code: 1, message: words } })).replaceAll("/", "\\/"), {
      "content-type": "application/json",
    }),
  challenge: (response, _, words) =>
    raw(response, 403, "", { "www-authenticate": `Bearer error_description="${words}"` }),
  redirect: (response, _, words) =>
    raw(response, 302, "", { location: `https://elsewhere.example/${encodeURI(words.replaceAll(" ", "/"))}` }),
  "failed result": (response, request, words) =>
    json(response, reply(request, { result: { ...said(words), structuredContent: { words }, isError: true } })),
  "failed result in a stream": (response, request, words) =>
    openStream(response).end(event(reply(request, { result: { ...said(words), isError: true } }))),
};

/** A server that quotes in all that it sends besides failures. */
function chatty(dialect) {
  const words = (mark, { request }) => quote(mark, request);
  const form = (context) => ({ message: words("form", context), requestedSchema: { type: "object", properties: {} } });
  const run = async (_, context) => {
    if (context.params.inputResponses) return said("done");
    context.notify("notifications/message", { level: "error", data: { sent: words("log", context) } });
    context.notify("notifications/progress", { progressToken: "p", progress: 1, message: words("progress", context) });
    if (dialect === "modern") {
      const inputRequests = { name: { method: "elicitation/create", params: form(context) } };
      return { resultType: "input_required", inputRequests };
    }
    await context.ask("elicitation/create", form(context));
    return said("done");
  };
  const methods = {
    "resources/list": (_, context) => ({ resources: [{ uri: "a:b", name: words("list", context) }] }),
    "resources/read": (_, context) => Promise.reject(rpcError(-32002, words("read", context))),
  };
  return { dialect, tools: { chat: { run } }, methods };
}

for (const dialect of ["legacy", "modern", "sse"]) {
  test(`planted secrets reach no host, file, page or window, at the most verbose level (${dialect})`, async (t) => {
    const clients = [{ client_id: "mine", client_secret: planted.CLIENT }];
    const { user, provider } = await world(t, { tokenBytes: 2000, clients, ...chatty(dialect) }, planted);
    const daemon = user.start(["daemon", "--debug"]);
    await daemon.errors.next();
    // The window knows what the daemon tells those who watch, and the audit trail.
    const window = await connectToDaemon(t, user);
    assert.ok("Ok" in (await window.ask({ watch: { desktop: false } })));
    await user.run(["secret", "set", "stored"], { input: STORED_KEY });
    const info = JSON.stringify({ client_id: "mine", client_secret: "${CLIENT}" });
    const added = await user.run([
      ...["add", "notes", provider.url, "--port", `${await freePort()}`, "--debug", "--audit", "arguments"],
      ...["--header", "X-Api-Key: ${HEADER}", "--header", "X-Stored: ${secret:stored}"],
      ...["--static-oauth-client-info", info],
    ]);
    const outputs = [added];

    const host = await user.host(["notes"], { capabilities: FORMS });
    const first = host.call("echo", { text: "hi", password: "planted-argument", note: "Bearer planted-argument" });
    host.answer(await host.next("elicitation/create"), ACCEPT);
    const page = await provider.consent(await user.tabs.next());
    assert.equal(text(await first), "hi");
    await host.request("logging/setLevel", { level: "debug" });
    const chat = host.call("chat", {}, { _meta: { progressToken: "p" } });
    host.answer(await host.next("elicitation/create"), { action: "accept", content: {} });
    assert.equal(text(await chat), "done");
    await host.request("resources/list");
    await host.request("resources/read", { uri: "a:b" });
    const marks = ["log", "progress", "form", "list", "read"];
    // Over HTTP+SSE the body of a successful POST means nothing.
    const answers = Object.entries(ANSWERS).filter(
      ([way]) => dialect !== "sse" || ["error page", "error data", "challenge", "redirect"].includes(way),
    );
    for (const [way, answer] of answers) {
      const mark = way.replaceAll(" ", "-");
      provider.site.intercept("tools/call", (response, request) => answer(response, request, quote(mark, request)), 1);
      await host.call();
      marks.push(mark);
    }

    const isOpening = ({ json }) => ["initialize", "server/discover"].includes(json?.method);
    const lift = provider.site.intercept(isOpening, (response, request) =>
      json(response, reply(request, { error: { code: 1, message: quote("handshake", request) } }), 400),
    );
    const refused = await user.host(["notes"], { version: dialect === "modern" ? MODERN : undefined });
    assert.match(text(await refused.call()), /mark:handshake/);
    outputs.push(await refused.close(), await user.run(["doctor"]));
    lift();

    provider.auth.intercept("/token", (response, request) => raw(response, 500, quote("refresh", request)));
    provider.auth.intercept("/revoke", (response, request) =>
      json(response, { error: "invalid_request", error_description: request.body }, 400),
    );
    provider.oauth.revokeAccess();
    assert.match(text(await host.call()), /HTTP 500/);
    await window.heard.next((message) => JSON.stringify(message).includes("HTTP 500"));

    outputs.push(await host.close());
    assert.deepEqual(
      marks.filter((mark) => !outputs.at(-1).stdout.includes(`mark:${mark}`)),
      [],
    );
    const commands = [["status"], ["status", "--json"], ["doctor"], ["audit", "--json"], ["logout", "notes"]];
    const filesBefore = user.files();
    for (const command of [...commands, ["daemon", "stop"]]) outputs.push(await user.run(command));
    const shown = [outputs, await daemon.done, window.heard.items, page.html, user.tabs.items];
    const everything = JSON.stringify([shown, filesBefore, user.files()]);
    const secrets = [
      ...provider.oauth.secrets.map((secret) => secret.slice(0, 24)),
      "planted",
      btoa(`mine:${planted.CLIENT}`),
    ];
    const around = (secret) => everything.substr(everything.indexOf(secret) - 150, 200);
    assert.deepEqual(secrets.filter((secret) => everything.includes(secret)).map(around), []);
  });
}

test("a token that has been replaced is still cut", async (t) => {
  const { provider, host } = await signedIn(t);
  const { authorization } = provider.site.seen("tools/list").at(-1).headers;
  provider.oauth.revokeAccess();
  await eventually(async () => text(await host.call()) === "hi");
  provider.mcp.tools.late = { run: () => ({ ...said(`was ${authorization}.`), isError: true }) };
  assert.equal(text(await host.call("late")), "was Bearer ….");
});

test("a successful result is the user's own content, and passes unchanged", async (t) => {
  const whoami = { run: (_, { request }) => ({ ...said(request.headers.authorization), isError: false }) };
  const { provider, host } = await signedIn(t, { tools: { whoami } });
  assert.equal(text(await host.call("whoami")), provider.site.seen("tools/call")[0].headers.authorization);
});

test("a header's value that is a plain word stays in a tool's schema", async (t) => {
  const inputSchema = { type: "object", properties: { site: { enum: ["atlassian"] } } };
  const flags = ["--header", "X-Auth-Provider: atlassian"];
  const { host } = await signedIn(t, { tools: { search: { inputSchema } } }, { flags });
  assert.deepEqual((await host.request("tools/list")).result.tools[1].inputSchema, inputSchema);
});
