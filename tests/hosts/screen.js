import { until } from "../desktop/until.js";

/** What a person has of a host. Each kind adds `text()`, `press(key)`, `say(line)` and `save(file)`. */
export class Screen {
  /** `until`, with the screen in its failure. */
  async until(what, look) {
    try {
      return await until(what, look);
    } catch (error) {
      throw new Error(`${error.message}\nThe screen:\n${await this.text()}`);
    }
  }

  async textAfter(heading) {
    return (await this.shows(heading)).split(heading).at(-1);
  }

  /** Waits for a match, and returns the whole screen. */
  shows(pattern) {
    return this.until(pattern, async () => (await this.text()).match(pattern)?.input);
  }
}
