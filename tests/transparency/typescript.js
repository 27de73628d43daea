// One server on each TypeScript SDK. tests/python/catalog.py has the same server for the Python SDKs.
import { toNodeHandler } from "@modelcontextprotocol/node";
import { createMcpHandler, inputRequired, Server } from "@modelcontextprotocol/server";
import { META } from "../support/host.js";
import { listen } from "../support/oidc.js";
import catalog from "./catalog.json" with { type: "json" };

const INFO = { name: "typescript", version: "1" };
const OPTIONS = {
  capabilities: { tools: {}, prompts: {}, resources: { subscribe: true }, logging: {}, completions: {} },
  instructions: "Be kind.",
};
const LISTS = ["tools", "prompts", "resources"];

const said = (value) => ({ content: [{ type: "text", text: JSON.stringify(value) }] });
const refusal = (code, message, data) => Object.assign(new Error(message), { code, data });

/** The handlers by method. Each is given the params, and a `peer` that hides how its SDK reaches the client. */
function handlers() {
  const tools = {
    echo: (args) => ({ ...said(args), structuredContent: args }),
    fail: ({ message }) => ({ ...said(message), isError: true }),
    refuse: ({ code, message }) => Promise.reject(refusal(code, message, { why: ["asked", null] })),
    async progress(_, peer, { progressToken }) {
      for (const progress of [0, 0.5, 1])
        await peer.notify({ method: "notifications/progress", params: { progressToken, progress, total: 1 } });
      return said("done");
    },
    async log(_, peer) {
      for (const level of ["warning", "error"])
        await peer.notify({ method: "notifications/message", params: { level, logger: "log", data: { é: [level] } } });
      return said("done");
    },
    async change({ uri }, peer) {
      await peer.announce(uri);
      return said("done");
    },
    ask(request, peer) {
      // As servers do: it asks for a form only where the client has said that it shows them.
      const modes = peer.capabilities.elicitation;
      const showsForms = modes && (modes.form || !modes.url);
      return request.method === "elicitation/create" && !showsForms ? said("no forms") : peer.ask(request);
    },
    async wait(_, peer, { progressToken }) {
      await peer.notify({ method: "notifications/progress", params: { progressToken, progress: 0 } });
      await new Promise((resolve) => peer.signal.addEventListener("abort", resolve));
      return said("cancelled");
    },
  };
  const page = (list) => (params) => {
    const [[key, items]] = Object.entries(list);
    return params?.cursor ? { [key]: items.slice(-1) } : { [key]: items.slice(0, -1), nextCursor: "page/2 é=" };
  };
  return {
    ...Object.fromEntries(Object.entries(catalog).map(([method, list]) => [method, page(list)])),
    "tools/call": ({ name, arguments: args, _meta }, peer) =>
      tools[name]?.(args, peer, _meta) ?? Promise.reject(refusal(-32602, `Unknown tool: ${name}`)),
    "resources/read": ({ uri }) =>
      uri.endsWith("missing")
        ? Promise.reject(refusal(-32002, "Resource not found", { uri }))
        : {
            contents: [
              { uri, text: "A note.\r\n" },
              { uri, blob: "AP8+/w==" },
            ],
          },
    "prompts/get": (params) => ({ messages: [{ role: "user", content: said(params.arguments).content[0] }] }),
    "completion/complete": ({ argument }) => ({ completion: { values: [`${argument.value}é`], hasMore: true } }),
    "resources/subscribe": () => ({}),
    "resources/unsubscribe": () => ({}),
    "logging/setLevel": () => ({}),
  };
}

/** A server for one session, on an SDK from before 2.0. */
async function legacyServer(sdk) {
  const [{ Server }, types] = await Promise.all([import(`${sdk}/server/index.js`), import(`${sdk}/types.js`)]);
  const server = new Server(INFO, OPTIONS);
  for (const [method, handle] of Object.entries(handlers())) {
    const schema = types.ClientRequestSchema.options.find(({ shape }) => shape.method.value === method);
    // The oldest SDK gives a handler no second argument.
    server.setRequestHandler(schema, ({ params }, extra) =>
      handle(params, {
        capabilities: server.getClientCapabilities(),
        signal: extra?.signal,
        notify: extra?.sendNotification ?? server.notification.bind(server),
        ask: async (request) =>
          said(await (extra?.sendRequest ?? server.request.bind(server))(request, types.ResultSchema)),
        async announce(uri) {
          for (const list of LISTS) await server.notification({ method: `notifications/${list}/list_changed` });
          await server.sendResourceUpdated({ uri });
        },
      }),
    );
  }
  return server;
}

async function serve(t, path, handler) {
  const { server, origin } = await listen(t);
  server.on("request", handler);
  return origin + path;
}

/** `sdk` is the name under which the package is installed. */
export async function overSse(t, sdk) {
  const { SSEServerTransport } = await import(`${sdk}/server/sse.js`);
  const sessions = new Map();
  return serve(t, "/sse", async (request, response) => {
    const session = sessions.get(new URL(request.url, "http://x").searchParams.get("sessionId"));
    if (request.method !== "GET")
      return session ? session.handlePostMessage(request, response) : response.writeHead(404).end();
    const transport = new SSEServerTransport("/messages", response);
    sessions.set(transport.sessionId, transport);
    return (await legacyServer(sdk)).connect(transport);
  });
}

export async function overStreamableHttp(t, sdk) {
  const { StreamableHTTPServerTransport } = await import(`${sdk}/server/streamableHttp.js`);
  const sessions = new Map();
  return serve(t, "/mcp", async (request, response) => {
    let transport = sessions.get(request.headers["mcp-session-id"]);
    if (!transport) {
      transport = new StreamableHTTPServerTransport({
        sessionIdGenerator: () => crypto.randomUUID(),
        onsessioninitialized: (id) => sessions.set(id, transport),
      });
      await (await legacyServer(sdk)).connect(transport);
    }
    await transport.handleRequest(request, response);
  });
}

export function modern(t) {
  const changing = Object.fromEntries(
    LISTS.map((list) => [list, { ...OPTIONS.capabilities[list], listChanged: true }]),
  );
  const build = () => {
    const server = new Server(INFO, { ...OPTIONS, capabilities: { ...OPTIONS.capabilities, ...changing } });
    for (const [method, handle] of Object.entries(handlers())) {
      server.setRequestHandler(method, ({ params }, { mcpReq }) =>
        handle(params, {
          capabilities: mcpReq.envelope[`${META}clientCapabilities`],
          signal: mcpReq.signal,
          notify: mcpReq.notify,
          ask: (question) =>
            mcpReq.inputResponses
              ? said([mcpReq.inputResponses, mcpReq.requestState()])
              : inputRequired({ inputRequests: { question }, requestState: "round/1 é" }),
          announce(uri) {
            for (const list of LISTS) handler.notify[`${list}Changed`]();
            handler.notify.resourceUpdated(uri);
          },
        }),
      );
    }
    return server;
  };
  const handler = createMcpHandler(build, { legacy: "reject" });
  return serve(t, "/mcp", toNodeHandler(handler));
}
