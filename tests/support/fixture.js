// Other people's programs that a test stands on. One that fails shows its output, or nobody could tell why it did.
import { spawnSync } from "node:child_process";
import fs from "node:fs";
import os from "node:os";
import path from "node:path";
import { setTimeout as pause } from "node:timers/promises";

const KEPT_CHARACTERS = 16_000;

const ending = (code, signal) => (signal ? `was ended by ${signal}` : `exited with ${code}`);
const report = (words, how, output) =>
  `${words.join(" ")} ${how}. Its output:\n${output.slice(-KEPT_CHARACTERS).trim() || "(none)"}`;

/** Runs a program to its end and returns its stdout. Throws with all of its output if it fails. */
export function runFixture(program, args, options) {
  // Files, because a pipe stays open as long as any daemon that the program leaves behind.
  const folder = fs.mkdtempSync(path.join(os.tmpdir(), "reentry-fixture-"));
  const files = ["stdout", "stderr"].map((name) => path.join(folder, name));
  const handles = files.map((file) => fs.openSync(file, "a"));
  try {
    const { status, signal, error } = spawnSync(program, args, { ...options, stdio: ["ignore", ...handles] });
    const [stdout, stderr] = files.map((file) => fs.readFileSync(file, "utf8"));
    if (status === 0) return stdout;
    const how = error ? `failed with ${error.code}` : ending(status, signal);
    throw new Error(report([program, ...args], how, stdout + stderr));
  } finally {
    for (const handle of handles) fs.closeSync(handle);
    fs.rmSync(folder, { recursive: true });
  }
}

/**
 * Prints a running program's output if it fails, whenever that is.
 * Returns `ready(wait)`: what `wait` gives, or an error with the output if the wait fails or the program ends first.
 */
export function watchFixture(child) {
  let output = "";
  for (const stream of [child.stdout, child.stderr]) {
    stream.on("data", (text) => {
      output = (output + text).slice(-KEPT_CHARACTERS);
    });
  }
  const closed = new Promise((resolve) => child.on("close", resolve));
  const ended = new Promise((resolve) => {
    child.on("error", (error) => resolve(report(child.spawnargs, `failed with ${error.code}`, output)));
    child.on("exit", async (code, signal) => {
      // Its last words may still be in a pipe, which a descendant may hold open.
      await Promise.race([closed, pause(500, undefined, { ref: false })]);
      const words = report(child.spawnargs, ending(code, signal), output);
      // Tests end their fixtures with these two signals, and some programs answer them with an exit code.
      if (code !== 0 && !child.killed && !["SIGTERM", "SIGKILL"].includes(signal)) console.error(words);
      resolve(words);
    });
  });
  return (wait) =>
    Promise.race([
      wait.catch((cause) => {
        throw new Error(report(child.spawnargs, `did not get ready (${cause.message})`, output), { cause });
      }),
      ended.then((words) => Promise.reject(new Error(words))),
    ]);
}

/** `user.start`, with the `ready` of `watchFixture`. */
export function startFixture(user, program, args, options) {
  const started = user.start(args, { ...options, program });
  // `ready` reports a program that is missing.
  started.done.catch(() => {});
  return Object.assign(started, { ready: watchFixture(started.child) });
}

/** Starts a script of tests/python in one of the tests' environments, and returns the URL that it serves. */
export function startPython(user, [script, ...args], environment = ".venv") {
  const tests = path.dirname(import.meta.dirname);
  const python = path.join(tests, environment, "bin/python");
  const { lines, ready } = startFixture(user, python, [path.join(tests, "python", script), ...args]);
  return ready(lines.next((line) => line.startsWith("http")));
}
