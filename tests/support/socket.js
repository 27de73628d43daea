import { once } from "node:events";
import net from "node:net";
import path from "node:path";
import { createInterface } from "node:readline";
import { Log } from "./log.js";

/** A connection to a user's running daemon, past the greetings. `heard` has all that the daemon has said since. */
export async function connectToDaemon(t, user) {
  const socket = net.connect(path.join(user.home, "daemon.sock")).on("error", () => {});
  t.after(() => socket.destroy());
  const [lines, heard] = [createInterface(socket).on("error", () => {}), new Log()];
  const [greeting] = await once(lines, "line");
  lines.on("line", (line) => heard.push(JSON.parse(line)));
  socket.write(`${greeting}\n`);
  let asked = 0;
  const ask = async (request) => {
    const id = ++asked;
    socket.write(`${JSON.stringify({ ask: { id, request } })}\n`);
    return (await heard.next(({ reply }) => reply?.id === id)).reply.outcome;
  };
  return { socket, heard, ask };
}

/** A connection that the daemon takes for the desktop app. It shows nothing, and answers what the test has it answer. */
export async function connectAsApp(t, user) {
  const app = await connectToDaemon(t, user);
  await app.ask({ watch: { desktop: true } });
  return { ...app, nextRaise: async () => (await app.heard.next(({ event }) => event?.raise)).event.raise };
}
