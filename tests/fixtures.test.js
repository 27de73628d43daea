// The tests' own tools: a fixture that fails says why.
import assert from "node:assert/strict";
import fs from "node:fs";
import { test } from "node:test";
import { runFixture, startFixture } from "./support/fixture.js";
import { gate } from "./support/log.js";
import { Sandbox } from "./support/sandbox.js";
import { bootPrefix } from "./wine/boot.js";

// The command is shown too, so the output has to be something that it does not contain.
const FAILS = "echo out$((1 + 1)); echo err$((1 + 2)) >&2; exit 7";
const SHOWN = /exited with 7\. Its output:\n(out2\nerr3|err3\nout2)$/;

test("a program that is run gives its stdout, or fails with all of its output", () => {
  assert.equal(runFixture("sh", ["-c", "echo out; echo err >&2"]), "out\n");
  assert.throws(() => runFixture("sh", ["-c", FAILS]), { message: SHOWN });
  assert.throws(() => runFixture("sh", ["-c", "kill -KILL $$"]), /was ended by SIGKILL/);
  assert.throws(() => runFixture("no-such-program", []), /no-such-program failed with ENOENT/);
});

test("a daemon that a program leaves behind does not hold it up", () => {
  const daemon = Number(runFixture("sh", ["-c", "sleep 600 & echo $!"]));
  assert.ok(process.kill(daemon));
});

test("a program that ends, is missing or never gets ready fails the wait with its output", async (t) => {
  const user = new Sandbox(t);
  t.mock.method(console, "error", () => {});
  await assert.rejects(startFixture(user, "sh", ["-c", FAILS]).ready(gate()), { message: SHOWN });
  await assert.rejects(startFixture(user, "no-such-program", []).ready(gate()), /failed with ENOENT/);
  const { ready, lines } = startFixture(user, "sh", ["-c", "echo out$((1 + 1)); read line"]);
  const inVain = lines.next().then(() => Promise.reject(new Error("too late")));
  await assert.rejects(ready(inVain), /did not get ready \(too late\)\. Its output:\nout2/);
});

test("a program that fails later prints its output, and one that the test ends does not", async (t) => {
  const user = new Sandbox(t);
  const printed = t.mock.method(console, "error", () => {});
  const [failing, ended] = [1, 2].map(() => startFixture(user, "sh", ["-c", `read line; ${FAILS}`]));
  ended.child.kill();
  failing.child.stdin.end();
  await Promise.allSettled([failing.ready(gate()), ended.ready(gate())]);
  assert.equal(printed.mock.callCount(), 1);
  assert.match(printed.mock.calls[0].arguments[0], SHOWN);
});

/** A stand-in for Wine, whose first boots fail and leave half a prefix. */
function wineThatFails(t, times) {
  const user = new Sandbox(t);
  const [calls, prefix] = [user.write("calls", ""), `${user.dir}/prefix`];
  fs.mkdirSync(prefix);
  user.write("bin/wineserver", `#!/bin/sh\necho "$1" >> ${calls}\n[ "$1" != --kill ]\n`, 0o755);
  const boot = `echo "$1" >> ${calls}; [ $(grep -c wineboot ${calls}) -gt ${times} ] && exit; touch ${prefix}/half`;
  user.write("bin/wine", `#!/bin/sh\n${boot}; ${FAILS}\n`, 0o755);
  const env = { PATH: `${user.dir}/bin:${process.env.PATH}`, WINEPREFIX: prefix };
  return { env, calls: () => fs.readFileSync(calls, "utf8").trim().split("\n") };
}

test("a failed boot of Wine is shown, and tried again in an empty prefix", (t) => {
  const [{ env, calls }, warnings] = [wineThatFails(t, 1), []];
  bootPrefix(env, (warning) => warnings.push(warning));
  assert.deepEqual(calls(), ["--persistent", "wineboot", "--kill", "--wait", "--persistent", "wineboot"]);
  assert.deepEqual([fs.readdirSync(env.WINEPREFIX), warnings.length], [[], 1]);
  assert.match(warnings[0], SHOWN);
});

test("the third failed boot fails the test", (t) => {
  const { env, calls } = wineThatFails(t, 3);
  assert.throws(() => bootPrefix(env, () => {}), { message: SHOWN });
  assert.equal(calls().filter((call) => call === "wineboot").length, 3);
});
