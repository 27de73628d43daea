import { setTimeout as pause } from "node:timers/promises";
import { Log } from "./log.js";

export const MODERN = "2026-07-28";
export const META = "io.modelcontextprotocol/";
export const LINKS = { elicitation: { form: {}, url: {} } };
export const FORMS = { elicitation: {} };
export const ACCEPT = { action: "accept" };

/** An answer that comes sooner is not taken for a person's. This pause is the input, and no wait for an event. */
export const timeToRead = () => pause(1100);

/** The text of a tool result, or the message of an error. */
export const text = (reply) => reply.error?.message ?? reply.result.content?.map((block) => block.text).join("\n");

/** A host that speaks raw JSON-RPC to a proxy, in either era, and leaves every decision to the test. */
export class Host {
  /** All that the proxy has said. */
  messages = new Log();
  #nextId = 1;

  constructor(process, { version = "2025-11-25", capabilities = {}, name = "test-host" } = {}) {
    Object.assign(this, { process, version, capabilities, name });
    process.lines.watch((line) => this.messages.push(JSON.parse(line)));
  }

  get stderr() {
    return this.process.errors.items.join("\n");
  }

  async open() {
    if (this.version === MODERN) {
      this.greeting = await this.request("server/discover");
      return;
    }
    const { version: protocolVersion, capabilities, name } = this;
    this.greeting = await this.request("initialize", {
      protocolVersion,
      capabilities,
      clientInfo: { name, version: "1" },
    });
    this.notify("notifications/initialized");
  }

  write(line) {
    this.process.child.stdin.write(`${line}\n`);
  }

  notify(method, params) {
    this.write(JSON.stringify({ jsonrpc: "2.0", method, params }));
  }

  /** Resolves to the whole reply. The promise carries the request's `id`. */
  request(method, params = {}) {
    const id = `h${this.#nextId++}`;
    if (this.version === MODERN) {
      const _meta = {
        [`${META}protocolVersion`]: MODERN,
        [`${META}clientCapabilities`]: this.capabilities,
        [`${META}clientInfo`]: { name: this.name, version: "1" },
        ...params._meta,
      };
      params = { ...params, _meta };
    }
    this.write(JSON.stringify({ jsonrpc: "2.0", id, method, params }));
    return Object.assign(this.reply(id), { id });
  }

  reply(id) {
    const ended = this.process.done.then(({ stderr }) => Promise.reject(new Error(`the proxy ended: ${stderr}`)));
    const reply = Promise.race([this.messages.next((message) => message.id === id && !message.method), ended]);
    reply.catch(() => {});
    return reply;
  }

  call(name = "echo", args = { text: "hi" }, extra = {}) {
    return this.request("tools/call", { name, arguments: args, ...extra });
  }

  /** The next round of a modern call, with the same answer to each of its questions. */
  retry(round, answer, name = "echo", args = { text: "hi" }, extra = {}) {
    const { requestState, inputRequests = {} } = round.result;
    const inputResponses = Object.fromEntries(Object.keys(inputRequests).map((key) => [key, answer]));
    return this.call(name, args, { requestState, inputResponses, ...extra });
  }

  async tools() {
    const reply = await this.request("tools/list");
    if (reply.error) throw new Error(reply.error.message);
    return reply.result.tools.map((tool) => tool.name);
  }

  /** The next request or notification with this method. */
  next(method) {
    return this.messages.next((message) => message.method === method);
  }

  heard(method) {
    return this.messages.filter((message) => message.method === method);
  }

  answer(request, result) {
    this.write(JSON.stringify({ jsonrpc: "2.0", id: request.id, result }));
  }

  close() {
    this.process.child.stdin.end();
    return this.process.done;
  }
}
