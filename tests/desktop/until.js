import { setTimeout as pause } from "node:timers/promises";

const PATIENCE_MS = Number(process.env.TEST_PATIENCE_MS ?? 45_000);

/** Waits for something that announces itself to nobody, such as a window. A throw counts as "not yet". */
export async function until(what, look) {
  const deadline = Date.now() + PATIENCE_MS;
  let cause;
  while (Date.now() < deadline) {
    try {
      const found = await look();
      if (found) return found;
    } catch (error) {
      cause = error;
    }
    await pause(40);
  }
  throw new Error(`Gave up waiting for ${what}. ${cause?.message ?? ""}`);
}
