// Redirects, and servers that name an address which cannot be right.
import assert from "node:assert/strict";
import { test } from "node:test";
import { text } from "./support/host.js";
import { Mcp } from "./support/mcp.js";
import { openServer, world } from "./support/provider.js";
import { Sandbox } from "./support/sandbox.js";
import { raw, Site } from "./support/web.js";

/** Redirects the next call to `path`, where the server answers too. Gives the paths of that call and the next. */
async function pathsAfterRedirect(t, status, path) {
  const { provider, host } = await openServer(t);
  await host.tools();
  provider.site.intercept(path, (response, request) => provider.mcp.handle(request, response));
  provider.site.intercept("tools/call", (response) => raw(response, status, "", { location: path }), 1);
  assert.deepEqual([text(await host.call()), text(await host.call())], ["hi", "hi"]);
  return provider.site.seen("tools/call").map((request) => request.path);
}

for (const [status, path, next] of [
  [301, "/v2", "/v2"],
  [308, "/v2", "/v2"],
  [302, "/standby", "/mcp"],
  [307, "/standby", "/mcp"],
  [307, "/mcp/", "/mcp/"],
]) {
  test(`after a ${status} to ${path}, the next call goes to ${next}`, async (t) => {
    assert.deepEqual(await pathsAfterRedirect(t, status, path), ["/mcp", path, next]);
  });
}

for (const status of [302, 301]) {
  test(`one ${status} to a maintenance page fails one call`, async (t) => {
    const { provider, host } = await openServer(t);
    await host.tools();
    provider.site.intercept("/maintenance", (response) => raw(response, 200, "<title>Back soon</title>"));
    provider.site.intercept("tools/call", (response) => raw(response, status, "", { location: "/maintenance" }), 1);
    assert.match(text(await host.call()), /Back soon/);
    assert.equal(text(await host.call()), "hi");
  });
}

test("an address that a server has moved to is given up when it is gone", async (t) => {
  const { provider, host } = await openServer(t);
  await host.tools();
  provider.site.intercept("/v2", (response, request) => provider.mcp.handle(request, response), 1);
  provider.site.intercept("tools/call", (response) => raw(response, 308, "", { location: "/v2" }), 1);
  assert.equal(text(await host.call()), "hi");
  await host.call();
  assert.equal(text(await host.call()), "hi");
});

for (const inner of ["http://0.0.0.0:8000", "http://localhost:8000", "http://127.0.0.1", "http://mcp-server:8000"]) {
  test(`an HTTP+SSE endpoint at ${inner} is read as the server's own`, async (t) => {
    const { host } = await openServer(t, { dialect: "sse", endpoint: `${inner}/mcp` });
    assert.equal(text(await host.call()), "hi");
  });
}

test("a redirect that adds a slash under the server's inner address is read as its own", async (t) => {
  const { user, provider } = await world(t, { open: true });
  provider.site.intercept("/mcp/", (response, request) => provider.mcp.handle(request, response));
  provider.site.intercept("/mcp", (response) => raw(response, 307, "", { location: "http://0.0.0.0:8000/mcp/" }));
  assert.equal(text(await (await user.host([provider.url])).call()), "hi");
});

test("an HTTP+SSE endpoint that lacks its gateway's prefix is found under it, once", async (t) => {
  const mcp = new Mcp({ dialect: "sse", endpoint: "/messages" });
  const site = await new Site().listen(t, (request, response) =>
    request.path.startsWith("/team/") ? mcp.handle(request, response) : raw(response, 404, "no route"),
  );
  const host = await new Sandbox(t).host([`${site.origin}/team/sse`]);
  assert.equal(text(await host.call()), "hi");
  mcp.streams.items.at(-1).response.destroy();
  await site.requests.next(() => mcp.streams.length > 1);
  assert.deepEqual([text(await host.call()), site.seen("/messages").length], ["hi", 1]);
});

test("an HTTP+SSE endpoint at another public site gets nothing", async (t) => {
  const { provider, host } = await openServer(t, { dialect: "sse", endpoint: "https://elsewhere.example/mcp" });
  assert.match(text(await host.call()), /not its own origin/);
  assert.equal(provider.site.seen(({ query }) => query.channel).length, 0);
});
