// Reentry beside its peers. They take turns, round after round, so that drift hits all alike.
import { once } from "node:events";
import http from "node:http";
import path from "node:path";
import { setTimeout as pause } from "node:timers/promises";
import { startFixture } from "../support/fixture.js";
import { flood, HANDSHAKE, large, median, printTable, pss, SMALL, sum, threadTimes, timed } from "./rig.js";

const mcpRemote = path.join(import.meta.dirname, "../node_modules/mcp-remote/dist/proxy.js");
export const BRIDGES = ["Reentry", "mcp-remote", "hyper-mcp-remote"];
export const MEASURES = {
  launch: "Launch to tool list (ms)",
  cold: "The same, with no daemon running (ms)",
  small: "Small call (ms)",
  rate: "Calls a second, 32 in flight",
  large: "10 MB result (ms)",
  memory: "Memory after 200 calls (PSS, MB)",
  idle: "CPU time in an idle minute (ms)",
};

async function direct(rig) {
  const headers = { authorization: `Bearer ${await rig.control("token")}`, "content-type": "application/json" };
  const { hostname, port, pathname } = new URL(rig.url);
  const agent = new http.Agent({ keepAlive: true, noDelay: true });
  const post = async (method, params) => {
    const request = http.request({ hostname, port, path: pathname, method: "POST", headers, agent });
    const [response] = await once(request.end(JSON.stringify({ jsonrpc: "2.0", id: 1, method, params })), "response");
    headers["mcp-session-id"] ??= response.headers["mcp-session-id"];
    const chunks = [];
    await once(
      response.on("data", (chunk) => chunks.push(chunk)),
      "end",
    );
    if (!JSON.parse(Buffer.concat(chunks)).result) throw new Error("refused");
  };
  await post("initialize", HANDSHAKE);
  return { headers, call: (params) => post("tools/call", params) };
}

/** The least that any bridge could do: socat copies bytes both ways, and the host itself speaks HTTP. */
function bareRelay(rig, headers) {
  const { host, pathname } = new URL(rig.url);
  const { child } = startFixture(rig.user, "socat", ["-", `TCP:${host},nodelay`]);
  const body = JSON.stringify({ jsonrpc: "2.0", id: 1, method: "tools/call", params: SMALL });
  const fields = Object.entries({ ...headers, host, "content-length": body.length }).map((pair) => pair.join(": "));
  const request = [`POST ${pathname} HTTP/1.1`, ...fields, "", body].join("\r\n");
  child.stdout.removeAllListeners("data");
  return async () => {
    child.stdin.write(request);
    if (!(await once(child.stdout, "data"))[0].includes('"text":"hi"')) throw new Error("refused");
  };
}

/** Prints the comparison, and returns its medians by measure and contender. */
export async function compare(rig, hyper) {
  const launchers = {
    Reentry: () => rig.proxy(),
    "mcp-remote": () => rig.bridge(process.execPath, [mcpRemote, rig.url]),
    "hyper-mcp-remote": () => rig.bridge(hyper, [rig.url]),
  };
  const samples = Object.fromEntries(Object.keys(MEASURES).map((measure) => [measure, {}]));
  const note = (measure, who, value) => {
    samples[measure][who] ??= [];
    samples[measure][who].push(value);
  };
  const timeLaunch = async (measure, who) => {
    const start = performance.now();
    const bridge = await launchers[who]();
    note(measure, who, performance.now() - start);
    await bridge.close();
  };

  for (const who of BRIDGES) await (await launchers[who]()).close();
  for (let round = 0; round < 15; round++) {
    await rig.command("daemon", "stop");
    await timeLaunch("cold", "Reentry");
    for (const who of BRIDGES) await timeLaunch("launch", who);
  }
  samples.cold = { ...samples.launch, ...samples.cold };

  const running = {};
  for (const who of BRIDGES) {
    const bridge = await launchers[who]();
    for (let count = 0; count < 200; count++) await bridge.call(SMALL);
    running[who] = { ...bridge, pids: who === "Reentry" ? [bridge.pid, await rig.daemonPid()] : [bridge.pid] };
    note("memory", who, sum(running[who].pids.map(pss)));
  }

  const floor = await direct(rig);
  const [relay, relayed] = [bareRelay(rig, floor.headers), []];
  for (let round = 0; round < 21; round++) {
    for (let count = 0; count < 300; count++) relayed.push(await timed(relay));
    const contenders = Object.entries({ ...running, direct: floor });
    for (const [who, contender] of round % 2 ? contenders.reverse() : contenders) {
      for (let count = 0; count < 300; count++) note("small", who, await timed(() => contender.call(SMALL)));
      note("rate", who, 1e6 / (await timed(() => flood(contender, 1000))));
      note("large", who, await timed(() => contender.call(large(10))));
    }
  }

  await pause(5000);
  const threads = (who) => running[who].pids.flatMap(threadTimes);
  const before = new Map(BRIDGES.flatMap(threads));
  await pause(60_000);
  for (const who of BRIDGES) note("idle", who, sum(threads(who).map(([id, time]) => time - (before.get(id) ?? 0))));
  await Promise.all(BRIDGES.map((who) => running[who].close()));

  const medians = (byContender) => Object.entries(byContender).map(([who, values]) => [who, median(values)]);
  const figures = Object.fromEntries(
    Object.entries(samples).map(([key, by]) => [key, Object.fromEntries(medians(by))]),
  );
  const [columns, peers] = [[...BRIDGES, "direct"], BRIDGES.slice(1)];
  printTable(
    ["Measure", ...columns, ...peers.map((peer) => `÷ ${peer}`)],
    Object.entries(figures).map(([measure, of]) => [
      MEASURES[measure],
      ...columns.map((who) => of[who]),
      ...peers.map((peer) => of.Reentry / of[peer]),
    ]),
  );
  const [least, share] = [median(relayed), median(relayed) / figures.small["mcp-remote"]];
  console.log(`A small call through socat: ${least.toPrecision(3)} ms, ${share.toPrecision(2)} of mcp-remote's\n`);
  return figures;
}
