// A consent that takes longer than the 60 s that the MCP SDKs give a call. All hosts wait at the same time.
import "./namespace.js";
import { describe, test } from "node:test";
import { setTimeout as pause } from "node:timers/promises";
import { assertPresses, assertWentThrough } from "./checks.js";
import { HOSTS } from "./drivers/index.js";
import { Stage } from "./stage.js";

const CONSENT_MS = 70_000;

async function untilTab(t, host) {
  const stage = await Stage.set(t, host);
  await stage.begin();
  await stage.openTab();
  return stage;
}

describe("a consent after 70 s", { concurrency: true }, () => {
  // They start one by one, because a start is heavy.
  let starting = Promise.resolve();
  for (const host of HOSTS) {
    test(`${host.name}: a slow consent`, async (t) => {
      const started = starting.then(() => untilTab(t, host));
      starting = started.catch(() => {});
      const stage = await started;
      await pause(CONSENT_MS);
      await stage.shot("waiting");
      await stage.visit(stage.tabs[0]);
      assertWentThrough(stage, await stage.result());
      assertPresses(stage);
    });
  }
});
