// What a connection keeps and how it ends: one that dies in silence, compressed streams, and cookies.
import assert from "node:assert/strict";
import { once } from "node:events";
import net from "node:net";
import { test } from "node:test";
import zlib from "node:zlib";
import { takeClock } from "./support/clock.js";
import { text } from "./support/host.js";
import { eventually } from "./support/log.js";
import { event, openStream, said } from "./support/mcp.js";
import { openServer, Provider, world } from "./support/provider.js";
import { Sandbox } from "./support/sandbox.js";
import { privateCa } from "./support/tls.js";
import { raw } from "./support/web.js";

/** An HTTP/2 server behind a relay. After `silence()`, the connections of that time stay open and carry nothing. */
async function behindRelay(t, user, flags = [], options = {}) {
  const provider = await Provider.start(t, { open: true, ...options, tls: { ...privateCa(user).server, http2: {} } });
  const sockets = [];
  const relay = net.createServer((near) => {
    const far = net.connect(provider.site.port, "127.0.0.1");
    sockets.push(near, far);
    near.on("error", () => {}).pipe(far);
    far.on("error", () => {}).pipe(near);
  });
  await once(relay.listen(0, "127.0.0.1"), "listening");
  t.after(() => {
    relay.close();
    for (const socket of sockets) socket.destroy();
  });
  const host = await user.host([`https://127.0.0.1:${relay.address().port}/mcp`, "--ca-file", "ca.pem", ...flags]);
  assert.equal(text(await host.call()), "hi");
  const silence = () => {
    for (const socket of sockets) socket.unpipe().resume();
  };
  return { provider, host, silence, connections: () => sockets.length / 2 };
}

/** Runs all of a user's timers this many times as fast. The clock that a test moves leaves them alone. */
function speedUp(user, times) {
  takeClock(user)(`+0 x${times}`);
  delete user.env.FAKETIME_DONT_FAKE_MONOTONIC;
}

for (const dialect of ["legacy", "modern"]) {
  test(`a connection is not used again after --headers-timeout (${dialect})`, async (t) => {
    const { provider, host, silence } = await behindRelay(t, new Sandbox(t), ["--headers-timeout", "2"], { dialect });
    silence();
    assert.match(text(await host.call()), /--headers-timeout/);
    assert.deepEqual([text(await host.call()), provider.calls.length], ["hi", 2]);
  });
}

for (const type of ["text/event-stream", "application/json"]) {
  test(`a connection is not used again after --body-timeout (${type})`, async (t) => {
    const { provider, host, silence } = await behindRelay(t, new Sandbox(t), ["--body-timeout", "1"]);
    const fallSilent = (response) => {
      response.writeHead(200, { "content-type": type });
      // A ping may overtake the headers; a second one cannot.
      const { session } = response.stream;
      session.ping(() => session.ping(silence));
    };
    provider.site.intercept("tools/call", fallSilent, 1);
    assert.match(text(await host.call()), /--body-timeout/);
    assert.equal(text(await host.call()), "hi");
  });
}

test("pings find a silent connection with no time limit set, and its call is not repeated", async (t) => {
  const user = new Sandbox(t);
  speedUp(user, 10);
  const { provider, host, silence } = await behindRelay(t, user, [
    "--headers-timeout",
    "0",
    "--connect-timeout",
    "600",
  ]);
  silence();
  const answer = text(await host.call());
  assert.match(answer, /may have run/);
  assert.deepEqual([text(await host.call()), provider.calls.length], ["hi", 2]);
});

test("a slow call outlasts the pings that its server answers", async (t) => {
  const user = new Sandbox(t);
  speedUp(user, 10);
  const { provider, host } = await behindRelay(t, user, ["--connect-timeout", "600"]);
  const afterThreePings = async ({ stream: { session } }, _request, proceed) => {
    for (let count = 0; count < 3; count++) await once(session, "ping");
    proceed();
  };
  provider.site.intercept("tools/call", afterThreePings, 1);
  assert.equal(text(await host.call()), "hi");
});

test("a connection serves call after call, and none after a sleep", async (t) => {
  const user = new Sandbox(t);
  const moveClock = takeClock(user);
  const { provider, host, silence, connections } = await behindRelay(t, user);
  await provider.mcp.streams.next();
  const before = connections();
  assert.deepEqual([text(await host.call()), connections()], ["hi", before]);
  silence();
  moveClock("+1h");
  assert.deepEqual([text(await host.call()), provider.calls.length], ["hi", 3]);
});

const reply = (id) => ({ jsonrpc: "2.0", id, result: said("whole") });
const progress = (count) => event({ method: "notifications/progress", params: { progressToken: 7, progress: count } });
const callWithProgress = (host) => host.call("echo", {}, { _meta: { progressToken: 7 } });
const members = (...parts) => Buffer.concat(parts.map((part) => zlib.gzipSync(part)));
const GZIP = { "content-encoding": "gzip" };
const GZIP_JSON = { ...GZIP, "content-type": "application/json" };

test("an event stream in several gzip members is read to its end, wherever they are cut", async (t) => {
  const { provider, host } = await openServer(t);
  provider.site.intercept("tools/call", (response, { json: { id } }) => {
    const last = event(reply(id));
    openStream(response, GZIP).end(members(progress(1), "", progress(2) + last.slice(0, 30), last.slice(30)));
  });
  assert.deepEqual([text(await callWithProgress(host)), host.heard("notifications/progress").length], ["whole", 2]);
});

test("each gzip member of a stream is passed on before the next exists", async (t) => {
  const { provider, host } = await openServer(t);
  provider.site.intercept("tools/call", async (response, { json: { id } }) => {
    openStream(response, GZIP);
    for (const count of [1, 2, 3]) {
      response.write(members(progress(count)));
      await host.next("notifications/progress");
    }
    response.write(members(event(reply(id))));
  });
  assert.equal(text(await callWithProgress(host)), "whole");
});

for (const [encoding, create] of Object.entries({
  gzip: zlib.createGzip,
  deflate: zlib.createDeflate,
  br: zlib.createBrotliCompress,
})) {
  test(`${encoding} is asked for, and read as a body and as a stream that is flushed`, async (t) => {
    const { provider, host } = await openServer(t);
    const packing = (response, type) => {
      const packer = create();
      packer.pipe(response.writeHead(200, { "content-type": type, "content-encoding": encoding }));
      return packer;
    };
    provider.site.intercept("tools/call", (response, { json: { id } }) =>
      packing(response, "application/json").end(JSON.stringify(reply(id))),
    );
    assert.equal(text(await host.call()), "whole");
    provider.site.intercept("tools/call", async (response, { json: { id } }) => {
      const packer = packing(response, "text/event-stream");
      packer.write(progress(1));
      packer.flush();
      await host.next("notifications/progress");
      packer.end(event(reply(id)));
    });
    assert.equal(text(await callWithProgress(host)), "whole");
    assert.ok(provider.site.seen("tools/call")[0].headers["accept-encoding"].split(/, */).includes(encoding));
  });
}

test("a JSON body in several gzip members is read to its end, from a server and from a provider", async (t) => {
  const { user, provider } = await world(t);
  const inMembers = (response, body) =>
    raw(response, 200, members(...JSON.stringify(body).match(/.{1,20}/g)), GZIP_JSON);
  provider.auth.intercept("/token", (response, request) =>
    provider.oauth.token(request, (body) => inMembers(response, body)),
  );
  provider.site.intercept("tools/call", (response, { json: { id } }) => inMembers(response, reply(id)));
  await user.login(provider);
  assert.equal(text(await (await user.host([provider.url])).call()), "whole");
});

test("a gzip bomb of many small members fails its call alone", async (t) => {
  const { user, provider } = await world(t, { open: true });
  user.cap({ megabytes: 600, seconds: 60 });
  const host = await user.host([provider.url]);
  const bomb = Buffer.concat(Array(1024).fill(members(Buffer.alloc(1 << 20, " "))));
  provider.site.intercept("tools/call", (response) => raw(response, 200, bomb, GZIP_JSON), 1);
  assert.match(text(await host.call()), /more than 256 MiB/);
  assert.equal(text(await host.call()), "hi");
});

/** A signed-in host whose server has set a cookie, and takes that in place of a token. */
async function withCookie(t, dialect) {
  const { user, provider } = await world(t, { dialect, open: ({ headers }) => headers.cookie === "session=ada" });
  await user.login(provider);
  const host = await user.host([provider.url, "--open-browser", "never", "--hold", "0.1"]);
  const setCookie = (response, _request, proceed) => {
    response.setHeader("set-cookie", "session=ada; Path=/; HttpOnly");
    proceed();
  };
  provider.site.intercept("tools/call", setCookie, 1);
  const cookieOfCall = async () => {
    assert.equal(text(await host.call()), "hi");
    return provider.site.seen("tools/call").at(-1).headers.cookie;
  };
  assert.deepEqual([await cookieOfCall(), await cookieOfCall()], [undefined, "session=ada"]);
  return { user, provider, host, cookieOfCall };
}

for (const dialect of ["legacy", "modern", "sse"]) {
  test(`a cookie ends with \`logout\` (${dialect})`, async (t) => {
    const { user, provider, host, cookieOfCall } = await withCookie(t, dialect);
    assert.equal((await user.run(["logout", provider.url])).code, 0);
    assert.match(text(await host.call()), /sign.in/i);
    assert.equal(provider.calls.length, 2);
    await user.login(provider);
    assert.equal(await cookieOfCall(), undefined);
  });

  test(`a cookie ends with a \`login\` over a working one (${dialect})`, async (t) => {
    const { user, provider, cookieOfCall } = await withCookie(t, dialect);
    await user.login(provider);
    assert.equal(await cookieOfCall(), undefined);
  });

  test(`a cookie survives a refresh (${dialect})`, async (t) => {
    const { provider, cookieOfCall } = await withCookie(t, dialect);
    provider.options.open = undefined;
    provider.oauth.revokeAccess();
    assert.deepEqual([await cookieOfCall(), provider.refreshes.length], ["session=ada", 1]);
  });
}

test("a cookie ends with a `logout` that the host's process did not hear of", async (t) => {
  const { user, provider, host } = await withCookie(t);
  host.process.child.kill("SIGSTOP");
  await user.killDaemon();
  assert.equal((await user.run(["logout", provider.url])).code, 0);
  host.process.child.kill("SIGCONT");
  // A call may overtake the news that the daemon has gone.
  await eventually(async () => /sign.in/i.test(text(await host.call())));
});
