// The benchmark's server, in a process of its own so that it shares no event loop with the host.
// Calls take a short cut past the tests' provider, so that the figures show the bridges and not the server.
import { said } from "../support/mcp.js";
import { Provider } from "../support/provider.js";

const provider = await Provider.start({ after() {} }, { sameOrigin: true });
const { server } = provider.site;
const [ordinary] = server.listeners("request");
server.keepAliveTimeout = 600_000;
// A test's notes of every request would grow without end here.
provider.site.requests.push = () => {};

const serialised = new Map();
function cached(key, make) {
  if (!serialised.has(key)) serialised.set(key, Buffer.from(JSON.stringify(make())));
  return serialised.get(key);
}

let toolCount = 1;
const tool = (_, index) => ({
  name: index ? `tool_${index}` : "echo",
  description: "Does one thing, and says so at about the length that real tools do. ".repeat(3),
  inputSchema: { type: "object", properties: { text: { type: "string", description: "What to say." } } },
});

function resultOf({ method, params }) {
  if (method === "tools/list") return cached(toolCount, () => ({ tools: Array.from({ length: toolCount }, tool) }));
  if (method !== "tools/call") return "{}";
  const { megabytes, text } = params.arguments;
  return megabytes ? cached(`${megabytes} MB`, () => said("x".repeat(megabytes * 1e6))) : JSON.stringify(said(text));
}

function answer(message, response) {
  if (message.id === undefined) return response.writeHead(202).end();
  const [start, result] = [`{"jsonrpc":"2.0","id":${JSON.stringify(message.id)},"result":`, resultOf(message)];
  const length = start.length + result.length + 1;
  response.writeHead(200, { "content-type": "application/json", "content-length": length });
  if (typeof result === "string") return response.end(`${start}${result}}`);
  response.cork();
  response.write(start);
  response.write(result);
  return response.end("}");
}

server.removeAllListeners("request").on("request", (request, response) => {
  const { authorization, "mcp-session-id": session } = request.headers;
  const isAdmitted = provider.mcp.sessions.has(session) && provider.oauth.scopesOf(authorization?.slice(7));
  if (request.method !== "POST" || !isAdmitted) return ordinary(request, response);
  let body = "";
  request.setEncoding("latin1").on("data", (chunk) => {
    body += chunk;
  });
  return request.on("end", () => answer(JSON.parse(body), response));
});

const controls = {
  token: () => provider.oauth.secrets.findLast((secret) => secret.startsWith("access")),
  revoke: () => provider.oauth.revokeAll(),
  tools: ({ count }) => {
    toolCount = Number(count);
  },
};
for (const [name, act] of Object.entries(controls))
  provider.site.intercept(`/control/${name}`, (response, { query }) => response.end(act(query)));
console.log(provider.url);
