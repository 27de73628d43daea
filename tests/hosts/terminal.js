import { execFile } from "node:child_process";
import fs from "node:fs";
import path from "node:path";
import { setTimeout as pause } from "node:timers/promises";
import { promisify } from "node:util";
import { Screen } from "./screen.js";

/** Hosts take an Enter that follows text more closely than this for part of a paste. */
const PASTE_MS = 400;

/**
 * The `open` and `runUnattended` of a host that lives in a terminal. `configure` writes its files and returns its
 * variables, `ready` is on its screen once it takes a request, and `unattended` has its arguments for one without.
 */
export function inTerminal({ program, configure, ready, unattended }) {
  return {
    async open(_, user, model, entry) {
      const terminal = await Terminal.start(user, program, configure(user, model, entry));
      await terminal.shows(ready);
      return terminal;
    },
    runUnattended(user, model, entry, words) {
      return user.run([...unattended, ...words], { program, env: configure(user, model, entry), cwd: user.work });
    },
  };
}

/** A program in a terminal of 80 by 24, the smallest that people commonly have. */
class Terminal extends Screen {
  static async start(user, program, env) {
    const terminal = Object.assign(new Terminal(), { user });
    const settings = user.write(".tmux.conf", "set -g status off\nset -g remain-on-exit on\nset -s escape-time 0\n");
    const session = ["new-session", "-d", "-x", "80", "-y", "24", "-c", user.work];
    await terminal.#tmux(["-f", settings, ...session, "env", program], env);
    return terminal;
  }

  async #tmux(args, env) {
    const socket = path.join(this.user.dir, "tmux.sock");
    const options = { env: { ...this.user.env, ...env } };
    return (await promisify(execFile)("tmux", ["-u", "-S", socket, ...args], options)).stdout;
  }

  text() {
    return this.#tmux(["capture-pane", "-p"]);
  }

  press(key) {
    return this.#tmux(["send-keys", key]);
  }

  /** Types a line and sends it. */
  async say(line) {
    await this.#tmux(["send-keys", "-l", line]);
    await this.shows(new RegExp(line));
    await pause(PASTE_MS);
    await this.press("Enter");
  }

  async save(file) {
    fs.writeFileSync(`${file}.txt`, await this.text());
  }
}
