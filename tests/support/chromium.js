import { chromium } from "playwright-core";
import { runFixture } from "./fixture.js";

const QUIET = [
  "--disable-gpu",
  "--disable-quic",
  "--no-first-run",
  "--disable-background-networking",
  "--disable-component-update",
  "--disable-sync",
];

/** The system's Chromium, headless, able to reach nothing but loopback. */
export async function startChromium(t) {
  const executablePath = process.env.CHROMIUM ?? runFixture("sh", ["-c", "command -v chromium"]).trim();
  const onlyLoopback = "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE localhost, EXCLUDE 127.0.0.1";
  const browser = await chromium.launch({ executablePath, args: [...QUIET, onlyLoopback] });
  t.after(() => browser.close());
  return browser;
}
