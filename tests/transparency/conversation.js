// What a host says, topic by topic. The assertions only make sure that each topic reaches what it is about.
import assert from "node:assert/strict";
import { META, MODERN, text } from "../support/host.js";
import catalog from "./catalog.json" with { type: "json" };
import { HANG_UP } from "./wire.js";

const NOTE = "note://notes/one";
const CHANGES = ["tools/list_changed", "prompts/list_changed", "resources/list_changed", "resources/updated"];
const NUMBERS = ["123456789012345678901234567890", "9007199254740993", "0.1000000000000000055", "1.0", "-0", "1E+2"];

async function works(request) {
  const { result, error } = await request;
  assert.ok(result && !result.isError, JSON.stringify(error ?? result));
  return result;
}

const fails = async (request) => assert.ok((await request).error);
const withToken = (token) => [{ token }, { _meta: { progressToken: token } }];

/** Has the server put a question to the host, in the way of their era, and answers it. */
async function ask(host, question, answer) {
  let call = host.call("ask", question);
  if (host.version === MODERN) call = host.retry(await call, answer, "ask", question);
  else host.answer(await host.next(question.method), answer);
  return works(call);
}

export const TOPICS = {
  async handshake(host) {
    await host.open();
    await works(host.greeting);
    // `initialized` has no reply, but has arrived once a later request has one.
    await works(host.request("prompts/get", { name: "poem", arguments: { topic: "hello" } }));
  },

  "a call before any list": (host) => works(host.call()),

  async "lists and their pages"(host) {
    for (const [method, list] of Object.entries(catalog)) {
      const [[key, items]] = Object.entries(list);
      const first = await works(host.request(method));
      const rest = first.nextCursor ? (await works(host.request(method, { cursor: first.nextCursor })))[key] : [];
      assert.equal(first[key].length + rest.length, items.length);
    }
  },

  async "odd arguments"(host) {
    const odd = { "": [null, {}, []], é: 'e\u0301 🪞 עברית \0\u007f\ufeff "\\\r\n\ndata: x', id: 1, _meta: {} };
    await works(host.call("echo", odd, { _meta: { "example.com/trace": "a" }, unknown: true }));
    await works(host.call("echo", { numbers: NUMBERS.map((number) => JSON.rawJSON(number)) }));
    await works(host.call("echo", { large: "aé🪞\n".repeat(50_000) }));
  },

  async "a tool's own failure"(host) {
    const { result } = await host.call("fail", { message: "401 Unauthorized: invalid_token. Session not found." });
    assert.ok(result.isError);
  },

  async "JSON-RPC errors"(host) {
    for (const code of [-32602, -32603, -32000, 4711]) await fails(host.call("refuse", { code, message: "Nö." }));
    await works(host.call());
  },

  "an unknown tool": (host) => fails(host.call("nothing", {})),

  "an unknown method": (host) => fails(host.request("example/nothing", { some: "thing" })),

  async resources(host) {
    for (const uri of [NOTE, "note://search?q=caf%C3%A9&limit=2"]) await works(host.request("resources/read", { uri }));
    await fails(host.request("resources/read", { uri: "note://notes/missing" }));
  },

  prompts: (host) => works(host.request("prompts/get", { name: "poem", arguments: { topic: "Größe" } })),

  async completion(host) {
    const refs = [
      { type: "ref/prompt", name: "poem" },
      { type: "ref/resource", uri: "note://notes/{name}" },
    ];
    for (const ref of refs)
      await works(host.request("completion/complete", { ref, argument: { name: "name", value: "caf" } }));
  },

  async progress(host) {
    for (const token of ["token é", 7]) {
      await works(host.call("progress", ...withToken(token)));
      for (let step = 0; step < 3; step++) await host.next("notifications/progress");
    }
  },

  async "logs and their level"(host) {
    if (host.version !== MODERN) await works(host.request("logging/setLevel", { level: "warning" }));
    await works(host.call("log", {}, host.version === MODERN ? { _meta: { [`${META}logLevel`]: "warning" } } : {}));
    for (let line = 0; line < 2; line++) await host.next("notifications/message");
  },

  async "subscriptions and changed lists"(host, relay) {
    const change = async () => {
      await works(host.call("change", { uri: NOTE }));
      for (const what of CHANGES) await host.next(`notifications/${what}`);
    };
    if (host.version === MODERN) {
      const lists = { toolsListChanged: true, promptsListChanged: true, resourcesListChanged: true };
      const { id } = host.request("subscriptions/listen", {
        notifications: { ...lists, resourceSubscriptions: [NOTE] },
      });
      await host.next("notifications/subscriptions/acknowledged");
      await change();
      host.notify("notifications/cancelled", { requestId: id });
    } else {
      await works(host.request("resources/subscribe", { uri: NOTE }));
      await relay.listening.next((session) => session === relay.sent.items.at(-1).session);
      await change();
      await works(host.request("resources/unsubscribe", { uri: NOTE }));
    }
  },

  async sampling(host) {
    const content = { type: "text", text: "Wie spät?" };
    const params = { messages: [{ role: "user", content }], maxTokens: 9, temperature: 0.5 };
    await ask(host, { method: "sampling/createMessage", params }, { role: "assistant", content, model: "mock" });
  },

  async roots(host, relay) {
    await ask(host, { method: "roots/list" }, { roots: [{ uri: "file:///home/ada/caf%C3%A9", name: "café" }] });
    if (host.version === MODERN) return;
    host.notify("notifications/roots/list_changed");
    await relay.next("notifications/roots/list_changed");
  },

  async "a form"(host) {
    const requestedSchema = { type: "object", properties: { name: { type: "string" } } };
    const question = { method: "elicitation/create", params: { message: "Name?", requestedSchema } };
    if (!host.capabilities.elicitation) return assert.match(text(await host.call("ask", question)), /no forms/);
    for (const answer of [{ action: "accept", content: { name: "Ada" } }, { action: "decline" }])
      await ask(host, question, answer);
  },

  async ping(host) {
    await works(host.request("ping"));
    await ask(host, { method: "ping" }, {});
  },

  async cancellation(host, relay) {
    const { id } = host.call("wait", ...withToken("waiting"));
    await host.next("notifications/progress");
    const { message } = await relay.next("tools/call");
    host.notify("notifications/cancelled", { requestId: id, reason: "Never mind." });
    const method = host.version === MODERN ? HANG_UP : "notifications/cancelled";
    await relay.next(method, ({ params }) => params.requestId === message.id);
    await works(host.call());
  },
};
