import fs from "node:fs";
import { runFixture } from "./fixture.js";

export const library = runFixture("faketime", ["-m", "-f", "+0", "printenv", "LD_PRELOAD"]).trim();

/** Puts all of a user's processes on a wall clock that the test can move, as a sleep does. */
export function takeClock(user) {
  const file = user.write("clock", "+0");
  Object.assign(user.env, {
    LD_PRELOAD: library,
    FAKETIME_TIMESTAMP_FILE: file,
    FAKETIME_NO_CACHE: "1",
    FAKETIME_DONT_FAKE_MONOTONIC: "1",
  });
  return (offset) => fs.renameSync(user.write("clock.next", offset), file);
}
