import { spawnSync } from "node:child_process";
import fs from "node:fs";
import path from "node:path";
import { runFixture } from "../support/fixture.js";

const ATTEMPTS = 3;

/** Boots `env.WINEPREFIX`, and leaves its server running. That fails by chance, and runs no code of Reentry's. */
export function bootPrefix(env, warn = console.error) {
  for (let attempt = 1; ; attempt++) {
    try {
      runFixture("wineserver", ["--persistent"], { env });
      // With Wine's errors on, which the tests turn off.
      runFixture("wine", ["wineboot", "--init"], { env: { ...env, WINEDEBUG: "fixme-all" } });
      return;
    } catch (error) {
      if (attempt === ATTEMPTS) throw error;
      warn(`Booting the prefix again. ${error.message}`);
    }
    // These may fail, for the server may be gone already.
    for (const flag of ["--kill", "--wait"]) spawnSync("wineserver", [flag], { env, stdio: "ignore" });
    // Wine would take a half-made prefix for a finished one.
    for (const name of fs.readdirSync(env.WINEPREFIX))
      fs.rmSync(path.join(env.WINEPREFIX, name), { recursive: true, force: true, maxRetries: 5 });
  }
}
