// The least of each vendor's API that its host accepts. `read` finds the tools on offer and the tools' results in a
// request. `write` spells a turn, `{ text }` or `{ call }`, as a list of events, or as one object if it is not streamed.
import { randomUUID } from "node:crypto";

const textOf = (content) => (Array.isArray(content) ? content.map((part) => part.text ?? "").join("\n") : content);

const anthropic = {
  path: /\/messages$/,
  read: ({ tools = [], messages }) => ({
    tools,
    results: messages
      .flatMap(({ content }) => content)
      .filter(({ type }) => type === "tool_result")
      .map(({ content }) => textOf(content)),
  }),
  write({ text, call }, { json: { model } }) {
    const usage = { input_tokens: 1, output_tokens: 1 };
    const [block, delta] = call
      ? [
          { type: "tool_use", id: call.id, name: call.name, input: {} },
          { type: "input_json_delta", partial_json: JSON.stringify(call.input) },
        ]
      : [
          { type: "text", text: "" },
          { type: "text_delta", text },
        ];
    const id = randomUUID();
    return [
      { type: "message_start", message: { id, type: "message", role: "assistant", model, content: [], usage } },
      { type: "content_block_start", index: 0, content_block: block },
      { type: "content_block_delta", index: 0, delta },
      { type: "content_block_stop", index: 0 },
      { type: "message_delta", delta: { stop_reason: call ? "tool_use" : "end_turn" }, usage },
      { type: "message_stop" },
    ];
  },
};

const responses = {
  path: /\/responses$/,
  read: ({ tools = [], input }) => ({
    tools: tools
      .flatMap((tool) => tool.tools?.map(({ name }) => ({ name, namespace: tool.name })) ?? { name: tool.name })
      .filter(({ name }) => name),
    results: input.filter(({ type }) => type === "function_call_output").map(({ output }) => textOf(output)),
  }),
  write({ text, call }) {
    const { id, name, namespace, input } = call ?? {};
    const item = call
      ? { type: "function_call", call_id: id, name, namespace, arguments: JSON.stringify(input) }
      : { type: "message", role: "assistant", id: "msg_1", content: [{ type: "output_text", text }] };
    return [
      { type: "response.created", response: { id: "resp_1" } },
      { type: "response.output_item.done", item },
      { type: "response.completed", response: { id: "resp_1" } },
    ];
  },
};

const gemini = {
  path: /:(streamG|g)enerateContent$/,
  read: ({ tools = [], contents }) => ({
    tools: tools.flatMap((tool) => tool.functionDeclarations ?? []),
    results: contents
      .flatMap(({ parts }) => parts)
      .flatMap((part) => part.functionResponse ?? [])
      .map(({ response }) => Object.values(response).join("\n")),
  }),
  write({ text, call }, { path }) {
    const part = call ? { functionCall: { name: call.name, args: call.input } } : { text };
    const reply = { candidates: [{ content: { role: "model", parts: [part] }, finishReason: "STOP" }] };
    return path.includes(":stream") ? [reply] : reply;
  },
};

const chatCompletions = {
  path: /\/chat\/completions$/,
  read: ({ tools = [], messages }) => ({
    tools: tools.map((tool) => tool.function),
    results: messages.filter(({ role }) => role === "tool").map(({ content }) => textOf(content)),
  }),
  write({ text, call }) {
    const called = call && { name: call.name, arguments: JSON.stringify(call.input) };
    const delta = call
      ? { tool_calls: [{ index: 0, id: call.id, type: "function", function: called }] }
      : { content: text };
    return [
      { id: "chat_1", choices: [{ index: 0, delta: { role: "assistant", ...delta } }] },
      { id: "chat_1", choices: [{ index: 0, delta: {}, finish_reason: call ? "tool_calls" : "stop" }] },
    ];
  },
};

/** For the extension in vscode/extensions, which needs no vendor's spelling. */
const plain = { path: /^\/plain$/, read: (asked) => asked, write: (turn) => turn };

export const APIS = [anthropic, responses, gemini, chatCompletions, plain];
