// What Reentry adds to a host's capabilities never breaks a server.
import assert from "node:assert/strict";
import { test } from "node:test";
import { takeClock } from "./support/clock.js";
import { FORMS, text } from "./support/host.js";
import { said } from "./support/mcp.js";
import { openServer, world } from "./support/provider.js";
import { json, raw } from "./support/web.js";

const declared = (provider) => provider.site.seen("initialize").map(({ json }) => json.params.capabilities.elicitation);
const namesLinks = ({ json }) => json?.method === "initialize" && json.params.capabilities.elicitation?.url;
const error = (status, code, message) => (response, request) =>
  json(response, { jsonrpc: "2.0", id: request.json.id, error: { code, message } }, status);

/** A tool that sends a form to any client with the key `elicitation`, as servers before 2025-11-25 do. */
const ask = {
  async run(_, { server, request, ask }) {
    const session = request.headers["mcp-session-id"];
    if (!server.options.capabilitiesOf.get(session).elicitation) return said("fallback");
    const { error } = await ask("elicitation/create", { message: "Name?", requestedSchema: { type: "object" } });
    return error ? { ...said(error.message), isError: true } : said("asked");
  },
};

async function formServer(t, options = {}) {
  const { user, provider } = await world(t, { open: true, tools: { ask }, capabilitiesOf: new Map(), ...options });
  provider.site.intercept("initialize", async (response, { json }, proceed) => {
    await proceed();
    provider.options.capabilitiesOf.set(response.getHeader("mcp-session-id"), json.params.capabilities);
  });
  return { user, provider };
}

for (const [how, refuse] of Object.entries({
  "an error": error(200, -32603, 'Unrecognized field "url", not marked as ignorable'),
  "an error in German": error(400, -32602, "Unbekanntes Feld"),
  "a bare 400": (response) => raw(response, 400),
  "a stack trace": (response) => raw(response, 500, "java.lang.IllegalArgumentException"),
})) {
  test(`a server that refuses URL elicitation with ${how} gets the host's own capabilities from then on`, async (t) => {
    for (const capabilities of [{}, FORMS]) {
      const { user, provider } = await world(t, { open: true });
      provider.site.intercept(namesLinks, refuse);
      const host = await user.host([provider.url], { capabilities });
      assert.equal(text(await host.call()), "hi");
      await host.close();
      const before = declared(provider).length;
      assert.equal(text(await (await user.host([provider.url], { capabilities })).call()), "hi");
      assert.deepEqual(declared(provider).slice(before), [capabilities.elicitation]);
    }
  });
}

test("URL elicitation is offered again after a month", async (t) => {
  const { user, provider } = await world(t, { open: true });
  const moveTo = takeClock(user);
  const upgrade = provider.site.intercept(namesLinks, (response) => raw(response, 400));
  const host = await user.host([provider.url]);
  await host.call();
  await host.close();
  upgrade();
  moveTo("+31d");
  await (await user.host([provider.url])).call();
  assert.deepEqual(declared(provider).slice(-2), [undefined, { url: {} }]);
});

test("a server's passing trouble is not blamed on URL elicitation", async (t) => {
  const { user, provider } = await world(t, { open: true });
  provider.site.intercept("initialize", (response) => raw(response, 500), 1);
  assert.equal(text(await (await user.host([provider.url])).call()), "hi");
  assert.deepEqual(declared(provider).at(-1), { url: {} });
});

test("nor is an outage that ends between the two handshakes", async (t) => {
  const { user, provider, host } = await openServer(t);
  await host.call();
  await host.close();
  provider.site.intercept("initialize", (response) => raw(response, 400), 1);
  await (await user.host([provider.url])).call();
  assert.deepEqual(declared(provider).slice(1), [{ url: {} }, undefined, { url: {} }]);
});

for (const [when, hostVersion, version] of [
  ["the host is older than the modes", "2025-06-18", undefined],
  ["the server negotiates down", "2025-11-25", "2025-06-18"],
]) {
  test(`a tool uses its fallback when ${when}`, async (t) => {
    const { user, provider } = await formServer(t, { version });
    assert.equal(text(await (await user.host([provider.url], { version: hostVersion })).call("ask")), "fallback");
  });
}

test("a server that takes the key for forms anyway is no longer told it", async (t) => {
  const { user, provider } = await formServer(t);
  const host = await user.host([provider.url]);
  assert.match(text(await host.call("ask")), /does not support/);
  assert.equal(text(await host.call("ask")), "fallback");
  await host.close();
  assert.equal(text(await (await user.host([provider.url])).call("ask")), "fallback");
  assert.equal(provider.calls.length, 3);
});

test("--elicitation off adds nothing", async (t) => {
  const { provider, host } = await openServer(t, {}, { flags: ["--elicitation", "off"] });
  await host.call();
  assert.deepEqual(declared(provider), [undefined]);
});
