// Whatever a server refuses with, the call returns where it can, no tool runs twice, and a wrong guess costs nothing.
// REFUSAL_SEED and REFUSAL_CASES choose another or a longer run, and REFUSAL_ONLY replays one case of it.
import assert from "node:assert/strict";
import { describe, test } from "node:test";
import { text } from "./support/host.js";
import { signedIn } from "./support/provider.js";
import {
  actOut,
  CAUSES,
  CODES,
  drawCases,
  hasWords,
  isSign,
  isTrouble,
  SHAPES,
  STAMPS,
  STATUSES,
  sessionOf,
  TRACES,
  WORDS,
} from "./support/refusals.js";

const [DEFAULT_SEED, DEFAULT_CASES] = [1, 200];
const { REFUSAL_SEED: SEED = DEFAULT_SEED, REFUSAL_CASES: CASES = DEFAULT_CASES, REFUSAL_ONLY: ONLY } = process.env;

/** Whether the server has shown, by a sign or by refusing a probe in the same way, that the call did not run. */
const canReturn = ({ refusal, afterRun }) => isSign(refusal) || (!afterRun && !isTrouble(refusal));

/** A host in mid-conversation, whose person consents in every tab that opens. */
class Scene {
  sessionsOpened = 0;

  static async start(t, drawn) {
    const { dialect, version } = drawn;
    const { user, provider, host } = await signedIn(t, { dialect }, { version, flags: ["--hold", "20"] });
    const scene = Object.assign(new Scene(), { user, provider, host });
    await scene.returns("before");
    scene.start = provider.site.requests.length;
    scene.session = sessionOf(provider.site.seen("tools/call")[0]);
    user.tabs.watch((tab) => tab !== user.tabs.items[0] && provider.consent(tab).catch(() => "the test is over"));
    // The trouble's own interception comes later and so goes first: this sees only the handshakes that get through.
    provider.site.intercept("initialize", (_response, _request, proceed) => {
      scene.sessionsOpened++;
      return proceed();
    });
    scene.endOutage = actOut(provider, drawn);
    return scene;
  }

  /** What the server was sent since the trouble began. */
  get requests() {
    return this.provider.site.requests.items.slice(this.start);
  }

  call(words) {
    return this.host.call("echo", { text: words }, { _meta: { progressToken: words } });
  }

  async returns(words) {
    assert.equal(text(await this.call(words)), words, `the call "${words}" returns`);
  }

  /** Gives what the host is told. */
  async fails(words, refusal) {
    const reply = await this.call(words);
    assert.ok(reply.error || reply.result.isError, `the call "${words}" fails`);
    assert.equal(this.requests.filter(({ json }) => json?.params?.arguments?.text === words).length, 1, "sendings");
    if (refusal && hasWords(refusal))
      assert.ok(text(reply).includes(refusal.words), `the words are lost: ${text(reply)}`);
    return reply;
  }

  get costs() {
    const lastSession = sessionOf(this.provider.site.seen("tools/call").at(-1));
    const isEnded = this.requests.some((request) => request.method === "DELETE" && sessionOf(request) === this.session);
    return {
      tabs: this.user.tabs.length - 1,
      refreshes: this.provider.refreshes.length,
      sessionsOpened: this.sessionsOpened,
      keptSession: lastSession === this.session && !isEnded,
    };
  }
}

async function isCured(scene, drawn) {
  if (canReturn(drawn)) await scene.returns("first");
  else await scene.fails("first", { ...drawn.refusal, ...drawn.afterRun });
  await scene.returns("next");
}

const FREE = { tabs: 0, refreshes: 0, sessionsOpened: 0, keptSession: true };

const CHECKS = {
  async "dead token"(scene, drawn) {
    await isCured(scene, drawn);
    assert.deepEqual(scene.costs, { ...FREE, refreshes: 1 });
  },

  async "revoked grant"(scene, drawn) {
    await isCured(scene, drawn);
    assert.deepEqual(scene.costs, { ...FREE, tabs: 1, refreshes: 1 });
  },

  async "dead session"(scene, drawn) {
    await isCured(scene, drawn);
    const refreshes = isSign(drawn.refusal) ? 1 : 0;
    assert.deepEqual(scene.costs, { tabs: 0, refreshes, sessionsOpened: 1, keptSession: false });
  },

  async outage(scene, { refusal, afterRun, lastsForRequests }) {
    const calls = ["first", "second", "third", "fourth"];
    for (const words of calls) {
      // One that ends by itself may do so at any step of the recovery, so a call may return or not.
      if (lastsForRequests) await scene.call(words);
      else await scene.fails(words, refusal);
    }
    if (refusal.status === 429 && !afterRun) assert.equal(scene.requests.length, calls.length, "429 means wait");
    scene.endOutage();
    await scene.returns("next");
    const { tabs, refreshes, sessionsOpened, keptSession } = scene.costs;
    assert.deepEqual({ tabs, keptSession }, { tabs: 0, keptSession: true });
    assert.ok(refreshes <= (refusal.status === 429 ? 0 : 1), `${refreshes} refreshes`);
    // Sessions on trial. An outage that ends in the middle of a handshake looks like a refusal of URL elicitation.
    assert.ok(sessionsOpened <= (lastsForRequests ? 2 : 1), `${sessionsOpened} sessions`);
  },

  async "own failure"(scene, { refusal }) {
    const reply = await scene.fails("first", refusal);
    // The eras have different codes for a missing resource.
    if (refusal.status === 200 && refusal.shape === "rpc" && refusal.code !== -32002)
      assert.equal(reply.error?.code, refusal.code);
    await scene.returns("next");
    assert.deepEqual(scene.costs, FREE);
  },
};

async function check(t, drawn) {
  const scene = await Scene.start(t, drawn);
  const { user, provider } = scene;
  try {
    await CHECKS[drawn.cause](scene, drawn);
    const ran = provider.calls.items.map((call) => call.arguments.text);
    assert.deepEqual(ran, [...new Set(ran)], "no tool runs twice");
    if (drawn.afterRun) assert.ok(ran.includes("first"));
    assert.notEqual(await user.state(), "pending", "no sign-in is left open");
    assert.deepEqual(provider.auth.seen("/portal"), [], "a redirect away is not followed");
  } catch (error) {
    const sent = scene.requests.map(({ method, json }) => json?.method ?? method).join(" ");
    const replay = `REFUSAL_SEED=${SEED} REFUSAL_ONLY=${drawn.index}`;
    const compared = error.operator === "strictEqual" ? `: ${error.actual}` : "";
    throw new Error(`${error.message}${compared}\n${replay}\n${JSON.stringify(drawn)}\nsent: ${sent}`, {
      cause: error,
    });
  }
}

describe(`refusals of seed ${SEED}`, { concurrency: 3 }, () => {
  const cases = ONLY ? drawCases(SEED, Number(ONLY) + 1).slice(-1) : drawCases(SEED, Number(CASES));
  for (const drawn of cases) {
    const { index, cause, dialect, refusal, afterRun } = drawn;
    const name = `${index}: ${cause}, ${refusal.status} ${refusal.shape}${afterRun ? " after the tool ran" : ""}`;
    test(`${name} (${dialect})`, (t) => check(t, drawn));
  }
});

test("the default run draws every cause and every kind of refusal", () => {
  const all = drawCases(DEFAULT_SEED, DEFAULT_CASES);
  const covers = (cases, read, wanted) => {
    const drawn = new Set(cases.map(read));
    assert.deepEqual(
      wanted.filter((value) => !drawn.has(value)),
      [],
      `${read} misses a value among: ${[...new Set(cases.map(({ cause }) => cause))]}`,
    );
  };
  covers(all, ({ refusal }) => refusal.status, STATUSES);
  covers(all, ({ refusal }) => refusal.shape, SHAPES);
  covers(all, ({ refusal }) => refusal.code, CODES);
  covers(all, ({ refusal }) => refusal.challenge, [undefined, "error", "pointer", "meta"]);
  covers(all, ({ refusal }) => refusal.hasRetryAfter, [true, false]);
  covers(all, ({ afterRun }) => afterRun?.trace, TRACES);
  for (const cause of CAUSES) {
    const cases = all.filter((drawn) => drawn.cause === cause);
    covers(cases, ({ dialect }) => dialect, ["legacy", "sse", ...(cause === "dead session" ? [] : ["modern"])]);
    covers(cases, ({ refusal }) => Math.floor(refusal.status / 100), [2, 3, 4, 5]);
    covers(cases, ({ refusal }) => refusal.shape, ["empty", "text", "html", "json", "rpc"]);
    covers(cases, ({ refusal }) => refusal.language, Object.keys(WORDS));
    covers(cases, ({ refusal }) => refusal.stamp, STAMPS);
    covers(cases, ({ refusal }) => refusal.isStream, [true, false]);
    covers(cases, ({ afterRun }) => Boolean(afterRun), [true, false]);
    if (cause === "outage") covers(cases, ({ lastsForRequests }) => Boolean(lastsForRequests), [true, false]);
    else if (cause === "own failure") covers(cases, ({ refusal }) => refusal.shape, ["result"]);
    else
      covers(cases, (drawn) => `${isSign(drawn.refusal)} ${canReturn(drawn)}`, [
        "true true",
        "false true",
        "false false",
      ]);
  }
  const own = all.filter(({ cause }) => cause === "own failure");
  covers(own, ({ refusal }) => refusal.words, ["Session not found", "Token expired"]);
});
