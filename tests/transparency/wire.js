// The two ends of the comparison: a relay that notes what a server is sent, and a way to it without Reentry.
import { createHash } from "node:crypto";
import { once } from "node:events";
import http from "node:http";
import { META, MODERN } from "../support/host.js";
import { gate, Log } from "../support/log.js";
import { listen } from "../support/oidc.js";

/** In the modern era a client cancels by hanging up. The relay notes that as a notification of this name. */
export const HANG_UP = "(hang up)";

/** Parses a message for comparison: a number keeps its spelling, and a digest stands for a long text. */
export function parse(line) {
  return JSON.parse(line, (_, value, { source }) => {
    if (typeof value === "number" && source !== String(value)) return { spelled: source };
    if (typeof value !== "string" || value.length < 2000) return value;
    return { length: value.length, sha256: createHash("sha256").update(value).digest("hex") };
  });
}

const isStream = (response) => response.headers["content-type"]?.startsWith("text/event-stream");
const isReply = (message) => "id" in message && !message.method;
const isModern = (message) => message.params?._meta?.[`${META}protocolVersion`] === MODERN;

/** Calls `listener` with the text and the event type of each message in a response. The SDKs use one line for each. */
function readMessages(response, listener) {
  let event;
  const isJson = response.headers["content-type"]?.includes("json");
  let rest = "";
  response.setEncoding("utf8").on("error", () => {});
  response.on("data", (text) => {
    rest += text;
    if (!isStream(response) || !text.includes("\n")) return;
    const lines = rest.split(/\r?\n/);
    rest = lines.pop();
    for (const line of lines) {
      if (line.startsWith("event:")) event = line.slice(6).trim();
      if (line.startsWith("data:") && line.slice(5).trim()) listener(line.slice(5).trim(), event);
    }
  });
  response.on("end", () => isJson && rest && listener(rest));
}

/**
 * Stands in front of a server. `sent` gets `{ topic, message, headers, session }` for each message to the server,
 * and later the `status` and the `reply` that it earned.
 */
export class Relay {
  sent = new Log();
  /** The sessions whose stream for the server's own messages has been opened. */
  listening = new Log();
  /** What the conversation is about now; undefined once it is over. */
  topic;

  static async start(t, target) {
    const relay = new Relay();
    const { server, origin } = await listen(t);
    server.on("request", (request, response) => relay.#pass(new URL(request.url, target), request, response));
    relay.url = origin + new URL(target).pathname;
    return relay;
  }

  /** Forgets the last conversation. */
  clear() {
    return Object.assign(this, { sent: new Log(), listening: new Log() });
  }

  next(method, wanted = () => true) {
    return this.sent.next(({ topic, message }) => topic === this.topic && message.method === method && wanted(message));
  }

  async #pass(url, request, response) {
    const body = Buffer.concat(await request.toArray().catch(() => []));
    let session = request.headers["mcp-session-id"] ?? url.search;
    const entry = body.length ? this.#note(parse(body), session, request.headers) : undefined;
    // The end of any session crashes Python 1.8 for all, and the next conversation needs it.
    if (request.method === "DELETE" && !this.topic) return response.end();

    const headers = { ...request.headers, host: url.host };
    const onward = http.request(url, { method: request.method, headers, agent: false }).end(body);
    onward.on("error", () => response.destroy());
    response.on("close", () => {
      onward.destroy();
      if (this.sent.items.includes(entry) && isModern(entry.message) && !entry.reply && !response.writableEnded)
        this.#note({ method: HANG_UP, params: { requestId: entry.message.id } }, session, {});
    });
    onward.on("response", (answer) => {
      session = answer.headers["mcp-session-id"] ?? session;
      if (entry) Object.assign(entry, { session, status: answer.statusCode });
      if (request.method === "GET" && session && isStream(answer)) this.listening.push(session);
      readMessages(answer, (text, event) => {
        if (event === "endpoint") {
          session = new URL(text, url).search;
          return this.listening.push(session);
        }
        const reply = parse(text);
        if (!isReply(reply)) return;
        const isAsker = (each) => each.session === session && each.message.method && each.message.id === reply.id;
        Object.assign(entry ?? this.sent.items.findLast(isAsker) ?? {}, { reply });
      });
      const { connection: _, ...passed } = answer.headers;
      response.writeHead(answer.statusCode, passed).flushHeaders();
      answer.pipe(response);
    });
  }

  #note(message, session, all) {
    const isCompared = ([name]) => name.startsWith("mcp-") && name !== "mcp-session-id";
    const headers = Object.fromEntries(Object.entries(all).filter(isCompared));
    const entry = { topic: this.topic, message, headers, session };
    this.sent.push(entry);
    return entry;
  }
}

/** The least that a client has to do to carry a host's lines unchanged, in the shape of a process for `Host`. */
export class Direct {
  lines = new Log();
  errors = new Log();
  done = gate();
  child = { stdin: { write: (line) => this.#enqueue(line.trim()), end: () => this.#close() } };
  #requests = new Map();
  #headers = {};
  #endpoint;
  #queue;

  constructor(url, isSse) {
    this.isSse = isSse;
    this.#endpoint = url;
    this.#queue = isSse ? new Promise((announced) => this.#listen(announced)) : Promise.resolve();
  }

  #enqueue(line) {
    this.#queue = this.#queue.then(() => this.#send(line)).catch(({ stack }) => this.done.open({ stderr: stack }));
  }

  async #send(line) {
    const message = JSON.parse(line);
    const { id, method, params } = message;
    const cancelled = this.#requests.get(params?.requestId);
    if (method === "notifications/cancelled" && cancelled.hasHeader("mcp-method")) return cancelled.destroy();

    const headers = { "content-type": "application/json", accept: "application/json, text/event-stream" };
    if (isModern(message)) {
      const name = params.name ?? params.uri;
      Object.assign(headers, { "mcp-protocol-version": MODERN, "mcp-method": method }, name && { "mcp-name": name });
    }
    const request = this.#open("POST", headers, method ? id : undefined).end(line);
    request.on("response", (response) => {
      const session = response.headers["mcp-session-id"];
      if (method === "initialize" && session) this.#headers["mcp-session-id"] = session;
      readMessages(response, (text) => this.#hear(text));
    });
    // A request's response may be long in coming. Anything else has to arrive before the next message.
    if (!method || id === undefined) await once(request, "response");
    if (method === "notifications/initialized" && !this.isSse) this.#listen();
  }

  #hear(line) {
    const revision = JSON.parse(line).result?.protocolVersion;
    if (revision) this.#headers["mcp-protocol-version"] = revision;
    this.lines.push(line);
  }

  #listen(announced) {
    const request = this.#open("GET", { accept: "text/event-stream" }).end();
    request.on("response", (response) =>
      readMessages(response, (text, event) => {
        if (event !== "endpoint") return this.#hear(text);
        this.#endpoint = new URL(text, this.#endpoint);
        announced();
      }),
    );
  }

  #open(method, headers, id) {
    const request = http.request(this.#endpoint, { method, headers: { ...this.#headers, ...headers }, agent: false });
    this.#requests.set(id ?? request, request);
    return request.on("error", () => {});
  }

  #close() {
    for (const request of this.#requests.values()) request.destroy();
    this.done.open({ stderr: "" });
  }
}
