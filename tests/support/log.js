import { setTimeout as pause } from "node:timers/promises";

const PATIENCE_MS = Number(process.env.TEST_PATIENCE_MS ?? 90_000);

/** A list that can be waited on. */
export class Log {
  items = [];
  #taken = new Set();
  #waiters = new Set();

  push(item) {
    this.items.push(item);
    for (const wake of this.#waiters) wake();
    this.#waiters.clear();
  }

  get length() {
    return this.items.length;
  }

  filter(wanted) {
    return this.items.filter(wanted);
  }

  /** The first matching item that no earlier call has returned, past or future. A wait in vain fails its test. */
  next(wanted = () => true) {
    const never = new Error(`never happened: ${wanted}`);
    const deadline = pause(PATIENCE_MS, undefined, { ref: false }).then(() => Promise.reject(never));
    const found = Promise.race([this.#take(wanted), deadline]);
    found.catch(() => {});
    return found;
  }

  /** Calls `listener` with every item, past and future. */
  async watch(listener) {
    for (let index = 0; ; index++) {
      while (index >= this.items.length) await new Promise((wake) => this.#waiters.add(wake));
      listener(this.items[index]);
    }
  }

  async #take(wanted) {
    for (;;) {
      const index = this.items.findIndex((item, at) => !this.#taken.has(at) && wanted(item));
      if (index >= 0) {
        this.#taken.add(index);
        return this.items[index];
      }
      await new Promise((wake) => this.#waiters.add(wake));
    }
  }
}

/** Waits until a count has stopped growing, and returns it. */
export async function standstill(count) {
  let [last, polls] = [undefined, 0];
  await eventually(() => {
    [last, polls] = count() === last ? [last, polls + 1] : [count(), 0];
    return last > 0 && polls === 20;
  });
  return last;
}

/** A promise that the test itself resolves, with `open`. */
export function gate() {
  const { promise, resolve } = Promise.withResolvers();
  return Object.assign(promise, { open: resolve });
}

/** For state that sends no event: asks until the answer is truthy, and returns it. */
export async function eventually(ask, what = String(ask)) {
  const deadline = Date.now() + PATIENCE_MS;
  while (Date.now() < deadline) {
    const answer = await ask();
    if (answer) return answer;
    await pause(25);
  }
  throw new Error(`never came true: ${what}`);
}
