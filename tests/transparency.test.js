// Whatever works between a host and a server works through Reentry, and neither of them sees a difference.
import assert from "node:assert/strict";
import { test } from "node:test";
import { startPython } from "./support/fixture.js";
import { FORMS, Host, MODERN } from "./support/host.js";
import { Sandbox } from "./support/sandbox.js";
import { differences } from "./transparency/allowed.js";
import { TOPICS } from "./transparency/conversation.js";
import { modern, overSse, overStreamableHttp } from "./transparency/typescript.js";
import { Direct, parse, Relay } from "./transparency/wire.js";

const python = (environment, args) => (t) => startPython(new Sandbox(t), args, environment);

// An old server meets a host of its own time, and one of today, with which it negotiates down.
const OLD = ["2024-11-05", "2025-11-25"];
const RECENT = ["2025-06-18", "2025-11-25"];

/** `lacks` names the topics that an SDK does not have, or does not survive even without Reentry. */
const SERVERS = {
  "TypeScript 0.4, HTTP+SSE": {
    start: (t) => overSse(t, "sdk-oldest"),
    revisions: OLD,
    lacks: ["a form", "cancellation"],
  },
  "TypeScript 1.10": {
    start: (t) => overStreamableHttp(t, "sdk-oldest-streamable"),
    revisions: OLD,
    lacks: ["a form"],
  },
  "TypeScript 1.32": { start: (t) => overStreamableHttp(t, "@modelcontextprotocol/sdk"), revisions: RECENT },
  "TypeScript 2.6": { start: modern, revisions: [MODERN], lacks: ["ping"] },
  "Python 0.9, HTTP+SSE": {
    start: python(".venv-oldest", ["catalog_old.py", "sse"]),
    revisions: OLD,
    lacks: ["a form", "cancellation", "an unknown method"],
  },
  "Python 1.8": {
    start: python(".venv-oldest-streamable", ["catalog_old.py", "http"]),
    revisions: OLD,
    lacks: ["a form", "cancellation", "an unknown method"],
  },
  // It serves both eras, and Reentry would choose the modern one for any host.
  "Python 2.4, legacy": {
    start: python(".venv", ["catalog_new.py"]),
    revisions: RECENT,
    flags: ["--protocol", "legacy"],
  },
  "Python 2.4": { start: python(".venv", ["catalog_new.py"]), revisions: [MODERN], lacks: ["ping"] },
};

const ABLE = { sampling: {}, roots: { listChanged: true } };
const HOSTS = { "no elicitation": ABLE, forms: { ...ABLE, ...FORMS } };

// After this long Reentry may greet the host without waiting for the server, which other tests cover.
const SLOW_GREETING_MS = 400;

/** Holds a conversation, and returns what the host and the server were sent, each message with its topic. */
async function converse(process, relay, options, topics) {
  const host = new Host(process, options);
  const [heard, began] = [[], Date.now()];
  let greeted;
  process.lines.watch((line) => {
    greeted ??= Date.now();
    heard.push({ topic: relay.topic, message: parse(line) });
  });
  for (const topic of topics) {
    relay.topic = topic;
    try {
      await TOPICS[topic](host, relay);
    } catch (cause) {
      const way = process instanceof Direct ? "Directly" : "Through Reentry";
      throw new Error(`${way}, "${topic}" failed. ${host.stderr}`, { cause });
    }
  }
  const run = { host: [...heard], server: [...relay.sent.items], isSlow: greeted - began >= SLOW_GREETING_MS };
  relay.topic = undefined;
  await host.close();
  return run;
}

/** The differences that are not allowed, in a user's first launch of Reentry and in the second. */
async function compare(t, url, { lacks = [], flags = [] }, host) {
  const launches = {
    first: Object.keys(TOPICS).filter((topic) => !lacks.includes(topic)),
    second: ["handshake", "a call before any list"],
  };
  const [user, relay] = [new Sandbox(t), await Relay.start(t, url)];
  const outcome = { direct: {}, through: {}, isSlow: false };
  for (const [launch, topics] of Object.entries(launches)) {
    const direct = await converse(new Direct(relay.clear().url, url.endsWith("/sse")), relay, host, topics);
    const through = await converse(user.start([relay.clear().url, ...flags]), relay, host, topics);
    for (const [where, left, right] of differences(direct, through, { ...host, launch })) {
      outcome.direct[`${launch} launch, ${where}`] = left;
      outcome.through[`${launch} launch, ${where}`] = right;
    }
    outcome.isSlow ||= through.isSlow;
  }
  return outcome;
}

for (const [name, server] of Object.entries(SERVERS)) {
  test(name, async (t) => {
    const url = await server.start(t);
    for (const version of server.revisions) {
      for (const [kind, capabilities] of Object.entries(HOSTS)) {
        await t.test(`${name} and a host of ${version} with ${kind}`, async (t) => {
          for (let attempt = 1; ; attempt++) {
            const { direct, through, isSlow } = await compare(t, url, server, { version, capabilities });
            const places = Object.keys(through);
            if (isSlow && places.length && attempt < 3) continue;
            for (const place of places) t.diagnostic(`differs: ${place}`);
            return assert.deepEqual(through, direct);
          }
        });
      }
    }
  });
}

const sent = (topic, method, params, more) => ({
  topic,
  message: { id: crypto.randomUUID(), method, params },
  ...more,
});
const isAllowed = (direct, through, context) =>
  !differences({ host: [], server: direct }, { host: [], server: through }, { capabilities: {}, ...context }).length;

test("one probe is allowed after a failure, and none anywhere else", () => {
  const probe = (params) => sent("calls", "tools/list", params, { reply: { result: {} } });
  const after = (outcome, ...extra) => {
    const call = sent("calls", "tools/call", {}, outcome);
    return isAllowed([call], [call, ...extra], { version: "2025-11-25" });
  };
  const failed = { status: 200, reply: { error: {} } };
  assert.ok(after(failed, probe()) && after({ status: 400 }, probe({})));
  assert.ok(!after({ status: 200, reply: { result: {} } }, probe()));
  assert.ok(!after({ status: 200, reply: { result: { isError: true } } }, probe()));
  assert.ok(!after(failed, probe(), probe()) && !after(failed, probe({ cursor: "2" })));
});

test("modes of elicitation are allowed from 2025-11-25 on, and a second handshake only to take them back", () => {
  const hello = (session, protocolVersion, capabilities) =>
    sent(
      "handshake",
      "initialize",
      { protocolVersion: "2025-11-25", capabilities },
      { session, reply: { result: { protocolVersion } } },
    );
  const added = { elicitation: { url: {} } };
  const allows = (launch, ...through) => isAllowed([hello("a", "", {})], through, { version: "2025-11-25", launch });
  assert.ok(allows("first", hello("a", "2025-11-25", added)));
  assert.ok(!allows("first", hello("a", "2025-11-25", { elicitation: { form: {}, url: {} } })));
  assert.ok(!allows("first", hello("a", "2025-06-18", added)));
  assert.ok(allows("first", hello("a", "2025-06-18", added), hello("b", "2025-06-18", {})));
  assert.ok(!allows("second", hello("a", "2025-06-18", added), hello("b", "2025-06-18", {})));
  assert.ok(!allows("first", hello("a", "2025-11-25", added), hello("b", "2025-11-25", {})));
});
