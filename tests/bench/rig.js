// What the benchmarks share: a user with a real keychain, the server, the leanest host, and the gauges.
import { once } from "node:events";
import fs from "node:fs";
import path from "node:path";
import { startFixture } from "../support/fixture.js";
import { startKeyring } from "../support/keyring.js";
import { Sandbox } from "../support/sandbox.js";

export const HANDSHAKE = {
  protocolVersion: "2025-11-25",
  capabilities: {},
  clientInfo: { name: "bench", version: "1" },
};
export const SMALL = { name: "echo", arguments: { text: "hi" } };
export const large = (megabytes) => ({ name: "echo", arguments: { megabytes } });

export const median = (values) => values.toSorted((a, b) => a - b)[values.length >> 1];
export const sum = (values) => values.reduce((total, value) => total + value, 0);
export const times = (count, work) => Promise.all(Array.from({ length: count }, (_, index) => work(index)));

export async function timed(work) {
  const start = performance.now();
  await work();
  return performance.now() - start;
}

/** Makes `count` calls, 32 at a time. */
export function flood({ call }, count) {
  let left = count;
  return times(32, async () => {
    while (left-- > 0) await call(SMALL);
  });
}

const proc = (pid, file) => fs.readFileSync(`/proc/${pid}/${file}`, "utf8");
const megabytes = (text, field) => (text.match(new RegExp(`^${field}:\\s+(\\d+)`, "m"))[1] * 1024) / 1e6;
export const pss = (pid) => megabytes(proc(pid, "smaps_rollup"), "Pss");
/** What a process has allocated, without the program's own pages. */
export const heap = (pid) => megabytes(proc(pid, "status"), "RssAnon");
export const peak = (pid) => megabytes(proc(pid, "status"), "VmHWM");
export const openFiles = (pid) => fs.readdirSync(`/proc/${pid}/fd`).length;
/** The CPU time of each living thread, in milliseconds. */
export const threadTimes = (pid) =>
  fs.readdirSync(`/proc/${pid}/task`).map((id) => [id, proc(pid, `task/${id}/schedstat`).split(" ")[0] / 1e6]);

export function printTable(head, rows) {
  const cell = (value) => (typeof value === "number" ? Number(value.toPrecision(3)).toLocaleString("en") : value);
  for (const row of [head, head.map(() => "---"), ...rows]) console.log(`| ${row.map(cell).join(" | ")} |`);
  console.log();
}

export class Rig {
  #cleanUps = [];
  /** Gets each page that a bridge opens. */
  browse = (tab) => fetch(tab);

  static async start(reentry) {
    const rig = new Rig();
    rig.reentry = reentry;
    rig.user = new Sandbox({ after: (cleanUp) => rig.#cleanUps.push(cleanUp) });
    await startKeyring(rig.user);
    const server = startFixture(rig.user, process.execPath, [path.join(import.meta.dirname, "server.js")]);
    rig.url = await server.ready(server.lines.next());
    rig.user.tabs.watch((tab) => rig.browse(tab));
    return rig;
  }

  async control(what) {
    return (await fetch(new URL(`/control/${what}`, this.url))).text();
  }

  async command(...words) {
    const { code, stderr } = await this.user.run(words, { program: this.reentry });
    if (code !== 0) throw new Error(stderr);
  }

  async daemonPid() {
    return (await this.user.daemon()).pid;
  }

  proxy(...flags) {
    return this.bridge(this.reentry, [this.url, ...flags]);
  }

  /** A bridge past its first tool list, with the leanest host in front of it. */
  async bridge(program, args) {
    const { child } = this.user.start(args, { program });
    const waiting = new Map();
    let [nextId, partial] = [0, []];
    child.stdout.removeAllListeners("data").on("data", (chunk) => {
      let from = 0;
      for (let end = chunk.indexOf(10); end >= 0; end = chunk.indexOf(10, from)) {
        const last = chunk.subarray(from, end);
        const message = JSON.parse(partial.length ? Buffer.concat([...partial, last]) : last);
        [from, partial] = [end + 1, []];
        if (message.error || message.result?.isError) throw new Error(JSON.stringify(message));
        waiting.get(message.id)?.(message.result);
        waiting.delete(message.id);
      }
      if (from < chunk.length) partial.push(chunk.subarray(from));
    });
    const send = (message) => child.stdin.write(`${JSON.stringify({ jsonrpc: "2.0", ...message })}\n`);
    const request = (method, params) =>
      new Promise((answered) => {
        waiting.set(++nextId, answered);
        send({ id: nextId, method, params });
      });
    await request("initialize", HANDSHAKE);
    send({ method: "notifications/initialized" });
    if ((await request("tools/list", {})).tools[0].name !== "echo") throw new Error("not signed in");
    return {
      pid: child.pid,
      request,
      call: (params) => request("tools/call", params),
      close: () => once(child.stdin.end() && child, "exit"),
    };
  }

  /** Kills the login, makes `count` calls, and gives the time from the browser's redirect to the last result. */
  async timeHeldCalls(proxy, count) {
    const browse = this.browse;
    const opened = new Promise((resolve) => {
      this.browse = resolve;
    });
    await this.control("revoke");
    const calls = times(count, () => proxy.call(SMALL));
    const redirect = (await fetch(await opened, { redirect: "manual" })).headers.get("location");
    this.browse = browse;
    // A person takes a while to consent, and by then every call is held.
    await new Promise((later) => setTimeout(later, 1500));
    return timed(() => Promise.all([fetch(redirect), calls]));
  }

  async close() {
    await this.command("daemon", "stop");
    await Promise.allSettled(this.#cleanUps.map((cleanUp) => cleanUp()));
  }
}
