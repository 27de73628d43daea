// Most real servers speak HTTP/2, where calls share one connection and the HTTP client repeats some by itself.
import assert from "node:assert/strict";
import { constants } from "node:http2";
import { test } from "node:test";
import { text } from "./support/host.js";
import { eventually, gate } from "./support/log.js";
import { said } from "./support/mcp.js";
import { Provider } from "./support/provider.js";
import { Sandbox } from "./support/sandbox.js";
import { consentDirectly, privateCa } from "./support/tls.js";

const { NGHTTP2_CANCEL, NGHTTP2_INTERNAL_ERROR, NGHTTP2_NO_ERROR, NGHTTP2_REFUSED_STREAM } = constants;

/** `arrange` gets the provider before the host connects. */
async function overHttp2(t, options = { open: true }, http2 = {}, arrange = () => {}) {
  const user = new Sandbox(t);
  user.cap({ megabytes: 100, seconds: 60 });
  const provider = await Provider.start(t, { ...options, tls: { ...privateCa(user).server, http2 } });
  arrange(provider);
  return { user, provider, host: await user.host([provider.url, "--ca-file", "ca.pem"]) };
}

for (const dialect of ["legacy", "modern", "sse"]) {
  test(`a sign-in, a refresh and a dead login work (${dialect})`, async (t) => {
    const { user, provider, host } = await overHttp2(t, { dialect, stream: true });
    for (const kill of [() => {}, () => provider.oauth.revokeAll()]) {
      kill();
      const call = host.call();
      await consentDirectly(provider, await user.tabs.next());
      assert.equal(text(await call), "hi");
      provider.oauth.revokeAccess();
      assert.equal(text(await host.call()), "hi");
    }
    assert.deepEqual([provider.calls.length, user.tabs.length], [4, 2]);
  });
}

test("calls beyond the server's limit on streams wait their turn, and each runs once", async (t) => {
  const released = gate();
  const slow = { run: ({ text: words }) => released.then(() => said(words)) };
  const settings = { maxConcurrentStreams: 10 };
  const { provider, host } = await overHttp2(t, { open: true, tools: { slow } }, { settings });
  const words = Array.from({ length: 200 }, (_, index) => `${index}`);
  const calls = words.map((text) => host.call("slow", { text }));
  await eventually(() => provider.calls.length >= 9);
  released.open();
  assert.deepEqual([(await Promise.all(calls)).map(text), provider.calls.length], [words, 200]);
});

const TURNED_AWAY = {
  "refuses its stream": (stream) => stream.close(NGHTTP2_REFUSED_STREAM),
  "goes away before its stream": (stream) => stream.session.goaway(NGHTTP2_NO_ERROR, stream.id - 2),
};
for (const [how, turnAway] of Object.entries(TURNED_AWAY)) {
  test(`a call is sent again if the server ${how}`, async (t) => {
    const { provider, host } = await overHttp2(t);
    await host.call();
    provider.site.intercept("tools/call", ({ stream }) => turnAway(stream), 1);
    assert.deepEqual([text(await host.call()), provider.site.seen("tools/call").length], ["hi", 3]);
  });
}

const CUT_OFF = {
  "cancels its stream": (stream) => stream.close(NGHTTP2_CANCEL),
  "fails its stream": (stream) => stream.close(NGHTTP2_INTERNAL_ERROR),
  "ends its stream with no error": (stream) => stream.close(NGHTTP2_NO_ERROR),
  "shuts down in good order, and does not wait for it": (stream) => stream.session.destroy(),
  "announces a shutdown, and then dies": (stream, site) => {
    stream.session.goaway(NGHTTP2_NO_ERROR, stream.id);
    stream.session.ping(() => site.connections.forEach((socket) => void socket.destroy()));
  },
};
for (const [how, cutOff] of Object.entries(CUT_OFF)) {
  test(`a call is not sent again if the server ${how}`, async (t) => {
    const { provider, host } = await overHttp2(t);
    await host.call();
    provider.site.intercept("tools/call", ({ stream }) => cutOff(stream, provider.site), 1);
    assert.match(text(await host.call()), /may have run, so Reentry did not repeat it/);
    assert.deepEqual([text(await host.call()), provider.site.seen("tools/call").length], ["hi", 3]);
  });
}

test("a call that is running when the server goes away still returns", async (t) => {
  const { provider, host } = await overHttp2(t);
  const goAwayFirst = ({ stream: { session, id } }, _request, proceed) => {
    session.goaway(NGHTTP2_NO_ERROR, id);
    session.ping(proceed);
  };
  provider.site.intercept("tools/call", goAwayFirst, 3);
  for (let count = 0; count < 4; count++) assert.equal(text(await host.call()), "hi");
  assert.equal(provider.site.seen("tools/call").length, 4);
});

const LONG_HEADERS = { maxSendHeaderBlockLength: 1 << 24 };
const withHeaders = (kibibytes) => (response, _request, proceed) => {
  for (let index = 0; index < kibibytes / 10; index++) response.setHeader(`x-${index}`, "x".repeat(10 << 10));
  proceed();
};

test("a reply with too long headers fails its call, and large ones below the limit pass", async (t) => {
  const { provider, host } = await overHttp2(t, { open: true }, LONG_HEADERS);
  for (const [kibibytes, expected] of [
    [300, /^hi$/],
    [500, /400 KiB/],
    [3000, /400 KiB/],
    [0, /^hi$/],
  ]) {
    provider.site.intercept("tools/call", withHeaders(kibibytes), 1);
    assert.match(text(await host.call()), expected);
  }
  assert.equal(provider.calls.length, 4);
});

test("a stream that dies with its connection, over another reply's headers, is opened again", async (t) => {
  const isGet = ({ method }) => method === "GET";
  const stallFirstGet = ({ site }) => site.intercept(isGet, () => "never answered", 1);
  const { provider, host } = await overHttp2(t, { open: true }, LONG_HEADERS, stallFirstGet);
  provider.site.intercept("tools/call", withHeaders(3000), 1);
  await provider.site.next(isGet);
  assert.match(text(await host.call()), /400 KiB/);
  await provider.mcp.streams.next();
});
