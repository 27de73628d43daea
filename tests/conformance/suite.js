import { execFile } from "node:child_process";
import fs from "node:fs";
import os from "node:os";
import path from "node:path";

const folder = path.join(import.meta.dirname, "../node_modules/@modelcontextprotocol/conformance");

/** The scenarios that a revision requires of a `client` or a `server`, from the suite's own list. */
export function required(revision, side) {
  const list = fs.readFileSync(path.join(folder, `requirements/${revision}.yaml`), "utf8").split(/^(?=\w+:)/m);
  return [...list.find((section) => section.startsWith(`${side}:`)).matchAll(/^ +- (\S+)/gm)].map(([, name]) => name);
}

/** Runs the official suite. Returns its checks by scenario, and what it printed. */
export async function runSuite(args, env) {
  if (
    Object.values(os.networkInterfaces())
      .flat()
      .some((address) => !address.internal)
  ) {
    throw new Error(
      "the suite's mocks listen on every interface: run it through scripts/test, which leaves only loopback",
    );
  }
  const output = fs.mkdtempSync(path.join(os.tmpdir(), "reentry-conformance-"));
  const command = [path.join(folder, "dist/index.js"), ...args, "--timeout", "60000", "-o", output];
  const printed = await new Promise((done) => {
    execFile(process.execPath, command, { env: { ...process.env, ...env }, maxBuffer: 1 << 26 }, (_, stdout, stderr) =>
      done(stdout + stderr),
    );
  });
  const files = fs.readdirSync(output, { recursive: true }).filter((file) => file.endsWith("checks.json"));
  const scenario = (file) => path.dirname(file).replace(/^server-|-\d{4}-\d\d-\d\dT.*$/g, "");
  const checks = Object.fromEntries(
    files.map((file) => [scenario(file), JSON.parse(fs.readFileSync(path.join(output, file), "utf8"))]),
  );
  fs.rmSync(output, { recursive: true });
  if (!files.length) throw new Error(`the suite ran no scenario. Its output:\n${printed}`);
  return { checks, printed };
}

export const faults = (checks) =>
  checks
    .filter(({ status }) => status === "FAILURE" || status === "WARNING")
    .map(({ id, errorMessage, description }) => `${id}: ${errorMessage ?? description}`);
export const successes = (checks) => checks.filter(({ status }) => status === "SUCCESS").length;
