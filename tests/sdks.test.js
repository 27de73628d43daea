import assert from "node:assert/strict";
import path from "node:path";
import { test } from "node:test";
import { Client } from "@modelcontextprotocol/client";
import { StdioClientTransport } from "@modelcontextprotocol/client/stdio";
import { toNodeHandler } from "@modelcontextprotocol/node";
import { McpServer as LegacyServer } from "@modelcontextprotocol/sdk/server/mcp.js";
import { SSEServerTransport } from "@modelcontextprotocol/sdk/server/sse.js";
import { StreamableHTTPServerTransport } from "@modelcontextprotocol/sdk/server/streamableHttp.js";
import { acceptedContent, createMcpHandler, inputRequired, McpServer } from "@modelcontextprotocol/server";
import { startPython } from "./support/fixture.js";
import { LINKS, MODERN, text } from "./support/host.js";
import { said } from "./support/mcp.js";
import { listen } from "./support/oidc.js";
import { world } from "./support/provider.js";
import { binary, Sandbox } from "./support/sandbox.js";

const python = path.join(import.meta.dirname, ".venv/bin/python");
const script = (name) => path.join(import.meta.dirname, "python", name);
const FORM = { message: "Name?", requestedSchema: { type: "object", properties: { name: { type: "string" } } } };

/** Every server offers the same: a tool that asks for a name, a resource and a prompt. */
function furnish(server, greet) {
  server.registerTool("greet", {}, greet);
  server.registerResource("note", "note://one", {}, (uri) => ({ contents: [{ uri: uri.href, text: "A note." }] }));
  server.registerPrompt("poem", {}, () => ({
    messages: [{ role: "user", content: { type: "text", text: "A poem." } }],
  }));
  return server;
}

function legacyServer() {
  const server = new LegacyServer({ name: "ts", version: "1" });
  return furnish(server, async () => said(`Hello ${(await server.server.elicitInput(FORM)).content.name}`));
}

async function serve(t, handler) {
  const { server, origin } = await listen(t);
  server.on("request", handler);
  return [`${origin}/mcp`];
}

const SERVERS = {
  "TypeScript, 2025": (t) => {
    const sessions = new Map();
    return serve(t, async (request, response) => {
      let transport = sessions.get(request.headers["mcp-session-id"]);
      if (!transport) {
        transport = new StreamableHTTPServerTransport({
          sessionIdGenerator: () => crypto.randomUUID(),
          onsessioninitialized: (id) => sessions.set(id, transport),
        });
        await legacyServer().connect(transport);
      }
      await transport.handleRequest(request, response);
    });
  },
  "TypeScript, HTTP+SSE": (t) => {
    const sessions = new Map();
    return serve(t, async (request, response) => {
      const session = sessions.get(new URL(request.url, "http://x").searchParams.get("sessionId"));
      if (request.method !== "GET")
        return session ? session.handlePostMessage(request, response) : response.writeHead(404).end();
      const transport = new SSEServerTransport("/messages", response);
      sessions.set(transport.sessionId, transport);
      return legacyServer().connect(transport);
    });
  },
  "TypeScript, 2026": (t) => {
    const greet = (context) => {
      const answer = acceptedContent(context.mcpReq.inputResponses, "who");
      return answer
        ? said(`Hello ${answer.name}`)
        : inputRequired({ inputRequests: { who: inputRequired.elicit(FORM) } });
    };
    return serve(
      t,
      toNodeHandler(
        createMcpHandler(() => furnish(new McpServer({ name: "ts", version: "2" }), greet), { legacy: "reject" }),
      ),
    );
  },
  "Python, 2025": async (_, user) => [await startPython(user, ["server.py", "http"]), "--protocol", "legacy"],
  "Python, HTTP+SSE": async (_, user) => [await startPython(user, ["server.py", "sse"]), "--transport", "sse-only"],
  "Python, 2026": async (_, user) => [await startPython(user, ["server.py", "http"])],
};

/** Each host returns what it read: the tools, the greeting, the resource and the prompt. It opens any link it is shown. */
async function typescriptHost(user, args, mode) {
  const client = new Client({ name: "ts-host", version: "1" }, { capabilities: LINKS, versionNegotiation: { mode } });
  client.setRequestHandler("elicitation/create", ({ params }) => {
    if (params.url) fetch(params.url);
    return params.url ? { action: "accept" } : { action: "accept", content: { name: "Ada" } };
  });
  await client.connect(new StdioClientTransport({ command: binary, args, env: user.env, stderr: "ignore" }));
  try {
    return [
      (await client.callTool({ name: "greet" })).content[0].text,
      (await client.listTools()).tools.at(-1).name,
      (await client.readResource({ uri: "note://one" })).contents[0].text,
      (await client.getPrompt({ name: "poem" })).messages[0].content.text,
    ];
  } finally {
    await client.close();
  }
}

async function pythonHost(user, args, mode) {
  const { stdout, stderr, code } = await user.run([script("host.py"), mode, binary, ...args], { program: python });
  assert.equal(code, 0, stderr);
  return JSON.parse(stdout);
}

const HOSTS = {
  "TypeScript, 2025": (user, args) => typescriptHost(user, args, "legacy"),
  "TypeScript, 2026": (user, args) => typescriptHost(user, args, { pin: MODERN }),
  "Python, 2025": (user, args) => pythonHost(user, args, "legacy"),
  "Python, 2026": (user, args) => pythonHost(user, args, MODERN),
};
const EXPECTED = ["Hello Ada", "greet", "A note.", "A poem."];

for (const [server, start] of Object.entries(SERVERS)) {
  test(`every official host works with the official server: ${server}`, async (t) => {
    const user = new Sandbox(t);
    const args = await start(t, user);
    for (const [host, run] of Object.entries(HOSTS)) assert.deepEqual(await run(user, args), EXPECTED, host);
  });
}

for (const [host, run] of Object.entries(HOSTS)) {
  test(`a call of the official host is held through a sign-in: ${host}`, async (t) => {
    const methods = {
      "resources/read": ({ uri }) => ({ contents: [{ uri, text: "A note." }] }),
      "prompts/get": () => ({ messages: [{ role: "user", content: { type: "text", text: "A poem." } }] }),
    };
    const { user, provider } = await world(t, {
      tools: { greet: { run: () => said("Hello Ada") } },
      methods,
      capabilities: { tools: {}, resources: {}, prompts: {} },
      open: (request) => request.json?.method !== "tools/call",
    });
    assert.deepEqual(
      [await run(user, [provider.url]), provider.authorizations.length, user.tabs.length],
      [EXPECTED, 1, 0],
    );
  });
}

for (const name of ["fastmcp_provider.py", "authlib_provider.py"]) {
  test(`sign in, refresh and revoke against ${name}`, async (t) => {
    const user = new Sandbox(t);
    const url = await startPython(user, [name]);
    const host = await user.host([url, "--hold", "60"]);
    const control = async (action) => (await fetch(new URL(`/test/${action}`, url))).json();
    const call = host.call("whoami", {});
    assert.equal((await fetch(await user.tabs.next())).status, 200);
    assert.equal(text(await call), "ada");

    const [first] = await control("expire");
    assert.deepEqual([text(await host.call("whoami", {})), user.tabs.length], ["ada", 1]);
    assert.notDeepEqual(await control("refresh-tokens"), [first]);
    assert.match((await user.run(["logout", url])).stdout, /revoked its tokens/);
    assert.deepEqual(await control("refresh-tokens"), []);
  });
}
