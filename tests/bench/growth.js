// Reentry alone: at the usual size and at ten times that, and over a million calls.
import fs from "node:fs";
import path from "node:path";
import { flood, heap, large, median, openFiles, peak, printTable, pss, SMALL, sum, timed, times } from "./rig.js";

const closeAll = (proxies) => Promise.all(proxies.map((proxy) => proxy.close()));

/** Launches proxies at once, up to their tool lists. */
async function launchMany(rig, count, flags) {
  let proxies;
  const time = await timed(async () => {
    proxies = await times(count, (index) => rig.proxy(...flags(index)));
  });
  const memory = sum([await rig.daemonPid(), ...proxies.map(({ pid }) => pid)].map(pss));
  await closeAll(proxies);
  return [time, memory];
}

/** The time that `work` takes in a new proxy, and how far it raises that proxy's peak memory. */
async function inNewProxy(rig, work) {
  const proxy = await rig.proxy();
  await proxy.call(SMALL);
  const before = peak(proxy.pid);
  const figures = [await work(proxy), peak(proxy.pid) - before];
  await proxy.close();
  return figures;
}

const signedIn = new Set();
const account = (index) => ["--account", `account-${index}`];

/** Each has the usual size, and a function from a size to its time and memory. */
const LOADS = {
  "proxies of one login": [10, (rig, count) => launchMany(rig, count, () => [])],
  "logins, each with a proxy, from a cold daemon": [
    10,
    async (rig, count) => {
      for (let index = signedIn.size; index < count; signedIn.add(index++))
        await rig.command("login", rig.url, ...account(index));
      await rig.command("daemon", "stop");
      return launchMany(rig, count, account);
    },
  ],
  tools: [
    500,
    async (rig, count) => {
      const list = async (proxy) => {
        await rig.control(`tools?count=${count}`);
        return timed(() => proxy.request("tools/list", {}));
      };
      const figures = await inNewProxy(rig, list);
      await rig.control("tools?count=1");
      await (await rig.proxy()).close();
      return figures;
    },
  ],
  "MB in a result": [10, (rig, size) => inNewProxy(rig, (proxy) => timed(() => proxy.call(large(size))))],
  "held calls, from the redirect": [100, (rig, count) => inNewProxy(rig, (proxy) => rig.timeHeldCalls(proxy, count))],
};

export async function tenfold(rig) {
  const rows = [];
  for (const [what, [usual, measure]] of Object.entries(LOADS)) {
    const medians = async (size) => {
      const runs = [];
      for (let round = 0; round < 5; round++) runs.push(await measure(rig, size));
      return [0, 1].map((column) => median(runs.map((run) => run[column])));
    };
    const [[time, memory], [moreTime, moreMemory]] = [await medians(usual), await medians(usual * 10)];
    const sizes = `${usual} and ${(usual * 10).toLocaleString("en")} ${what}`;
    rows.push([sizes, time, moreTime, moreTime / time, memory, moreMemory, moreMemory / memory]);
  }
  printTable(["Work", "Time (ms)", "tenfold", "ratio", "Memory (MB)", "tenfold", "ratio"], rows);
}

export async function million(rig) {
  const [proxy, rows] = [await rig.proxy(), []];
  const daemon = await rig.daemonPid();
  let made = 0;
  for (const total of [10_000, 100_000, 500_000, 1_000_000]) {
    await flood(proxy, total - made);
    made = total;
    rows.push([total, heap(proxy.pid), openFiles(proxy.pid), heap(daemon), openFiles(daemon)]);
  }
  await proxy.close();
  printTable(["Calls", "Proxy's heap (MB)", "open files", "Daemon's heap (MB)", "open files"], rows);

  const folder = path.join(rig.user.home, "audit");
  const entries = sum(rig.user.files(folder).map(([, text]) => text.split("\n").length - 1));
  const size = sum(fs.readdirSync(folder).map((name) => fs.statSync(path.join(folder, name)).size));
  const printing = await timed(() => rig.user.run(["-c", '"$0" audit > /dev/null', rig.reentry], { program: "sh" }));
  console.log(
    `The audit trail: ${entries} entries, ${Math.round(size / 1e6)} MB, printed in ${Math.round(printing)} ms\n`,
  );
}

/** The wait after a sign-in, and what the audit trail costs a call. */
export async function extras(rig) {
  const proxies = { on: await rig.proxy(), off: await rig.proxy("--audit", "off") };
  const [calls, held] = [{ on: [], off: [] }, []];
  for (let round = 0; round < 20; round++) {
    for (const [audit, proxy] of Object.entries(proxies))
      for (let count = 0; count < 300; count++) calls[audit].push(await timed(() => proxy.call(SMALL)));
  }
  await proxies.off.close();
  for (let round = 0; round < 9; round++) held.push(await rig.timeHeldCalls(proxies.on, 1));
  await proxies.on.close();
  console.log(`From the browser's redirect to the held call's result: ${median(held).toFixed(1)} ms`);
  console.log(`A small call with the audit trail on ÷ off: ${(median(calls.on) / median(calls.off)).toFixed(2)}\n`);
}
