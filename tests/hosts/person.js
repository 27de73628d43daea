import "./namespace.js";
import fs from "node:fs";
import path from "node:path";
import { until } from "../desktop/until.js";
import { Sandbox } from "../support/sandbox.js";

/** A user with a project folder, whose every way to open a link leads to the sandbox's browser. */
export class Person extends Sandbox {
  constructor(t) {
    // Before the sandbox removes the home folder, to which a running host would go on writing.
    t.after(() => until("the host to end", () => this.#killProcesses() === 0));
    super(t, { LANG: "C.UTF-8" });
    this.work = path.join(this.dir, "work");
    fs.mkdirSync(this.work);
    const opener = this.write("bin/xdg-open", fs.readFileSync(this.env.BROWSER), 0o755);
    this.env.PATH = `${path.dirname(opener)}:${path.dirname(process.execPath)}:/usr/bin:/bin`;
  }

  writeJson(name, value) {
    return this.write(name, JSON.stringify(value));
  }

  /** Found by their home folder, since Codex leaves a server in a session of its own. /proc has only this test file's. */
  #killProcesses() {
    let killed = 0;
    for (const pid of fs.readdirSync("/proc").map(Number).filter(Boolean)) {
      try {
        if (!fs.readFileSync(`/proc/${pid}/environ`, "utf8").split("\0").includes(`HOME=${this.dir}`)) continue;
        process.kill(pid, "SIGKILL");
        killed++;
      } catch {
        // It has ended by itself.
      }
    }
    return killed;
  }
}
