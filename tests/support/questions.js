import fs from "node:fs";
import net from "node:net";
import path from "node:path";
import { createInterface } from "node:readline";
import { Log } from "./log.js";
import { Sandbox } from "./sandbox.js";
import { connectToDaemon } from "./socket.js";

/** The options of a login as a proxy sends them, overheard by a stand-in for another user's daemon. */
async function overhearLogin(t, greeting, args) {
  const [other, heard] = [new Sandbox(t), new Log()];
  fs.mkdirSync(other.home, { mode: 0o700 });
  const server = net.createServer((socket) => {
    socket.on("error", () => {}).write(`${JSON.stringify(greeting)}\n`);
    createInterface(socket)
      .on("error", () => {})
      .on("line", (line) => heard.push(Object.values(JSON.parse(line).ask?.request ?? {})[0]?.login));
  });
  server.listen(path.join(other.home, "daemon.sock"));
  const proxy = other.start(args);
  const params = { protocolVersion: "2025-11-25", capabilities: {}, clientInfo: { name: "test", version: "1" } };
  proxy.child.stdin.write(`${JSON.stringify({ jsonrpc: "2.0", id: 1, method: "initialize", params })}\n`);
  const login = await heard.next((login) => login?.url);
  proxy.child.kill("SIGKILL");
  server.close();
  await proxy.done;
  return login;
}

/** Asks a user's daemon what a proxy would, each time over a new connection so that it may have restarted. */
export async function asProxy(t, user, args) {
  await user.status();
  const login = await overhearLogin(t, await user.daemon(), args);
  const ask = async (request) => {
    await user.status();
    return (await connectToDaemon(t, user)).ask(request);
  };
  const asker = { title: "Test", client_name: "test", ancestors: [] };
  const plainNeed = { purpose: "call", scopes: [], step_up: false, after_key: false };
  return {
    access: (rejected) => ask({ get_access: { login, rejected } }),
    begin: (need) => ask({ begin_sign_in: { login, need: { ...plainNeed, ...need }, asker } }),
  };
}
