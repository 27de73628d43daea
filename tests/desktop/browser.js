// The person's Chromium: the default browser, clicked with the real pointer. DevTools only look on,
// since a driver such as Playwright would make every page believe that it has the focus.

import { once } from "node:events";
import { Log } from "../support/log.js";
import { until } from "./until.js";

const QUIET =
  "--test-type --disable-gpu --disable-background-networking --disable-component-update --no-first-run --password-store=basic";

/** The words that start a Chromium with this profile, on Wayland where there is one. */
export function chromiumCommand(session, profile) {
  const platform = session.env.WAYLAND_DISPLAY ? "wayland" : "x11";
  const asRoot = process.getuid() === 0 ? ["--no-sandbox"] : [];
  return [
    process.env.CHROMIUM ?? "chromium",
    `--ozone-platform=${platform}`,
    `--user-data-dir=${profile}`,
    ...asRoot,
    ...QUIET.split(" "),
  ];
}

export class Browser {
  /** Makes it the default, and opens it. A browser that starts only at the click would get the focus anyway. */
  static async open(desk) {
    const { session } = desk;
    const command = [
      ...chromiumCommand(session, desk.path("browser-profile")),
      "--start-maximized",
      "--remote-debugging-port=0",
    ];
    await desk.addLauncher("chromium", command, ["x-scheme-handler/http", "x-scheme-handler/https", "text/html"]);
    session.start(command[0], [...command.slice(1), "data:text/html,<title>The browser</title>"]);
    await session.becomesActive("The browser");
    return Object.assign(new Browser(), {
      session,
      port: desk.read("browser-profile/DevToolsActivePort").split("\n")[0],
    });
  }

  async tabs() {
    return (await (await fetch(`http://127.0.0.1:${this.port}/json/list`)).json()).filter((tab) => tab.type === "page");
  }

  /** The tab with this title, once it is in front. */
  async tab(title) {
    await this.session.becomesActive(title);
    const { webSocketDebuggerUrl } = await until(title, async () =>
      (await this.tabs()).find((tab) => tab.title.includes(title)),
    );
    const tab = new Tab(this.session, new WebSocket(webSocketDebuggerUrl));
    await once(tab.socket, "open");
    await tab.send("Page.enable");
    return tab;
  }
}

class Tab {
  #heard = new Log();
  #sent = 0;

  constructor(session, socket) {
    Object.assign(this, { session, socket });
    socket.addEventListener("message", ({ data }) => this.#heard.push(JSON.parse(data)));
  }

  /** The deep links that the page has fired. */
  get links() {
    const navigations = this.#heard.filter(({ method }) => method === "Page.frameRequestedNavigation");
    return navigations.map(({ params }) => params.url).filter((url) => url.startsWith("mcp-auth-complete:"));
  }

  get isClosed() {
    return this.socket.readyState === WebSocket.CLOSED;
  }

  async send(method, params) {
    const id = ++this.#sent;
    this.socket.send(JSON.stringify({ id, method, params }));
    return (await this.#heard.next((message) => message.id === id)).result;
  }

  async evaluate(expression) {
    return (await this.send("Runtime.evaluate", { expression, returnByValue: true, awaitPromise: true }))?.result.value;
  }

  says(words) {
    return until(`the page to say ${words}`, async () => words.test(await this.evaluate("document.body.innerText")));
  }

  async click(selector) {
    const fromBottomLeft = `(({ x, y, width, height }) => [x + width / 2, innerHeight - y - height / 2])(document.querySelector("${selector}").getBoundingClientRect())`;
    const [right, up] = await until(selector, () => this.evaluate(fromBottomLeft));
    const { x, y, height } = await this.session.activeWindow();
    await this.session.click(Math.round(x + right), Math.round(y + height - up));
  }

  /** Says yes to Chromium's "Open Reentry?", which ignores input for a moment and takes the page's focus while it is up. */
  async allowLink(meanwhile) {
    await until("the browser's question", async () => !(await this.evaluate("document.hasFocus()")));
    await this.session.asPerson("xdotool", "sleep", "1");
    await meanwhile?.();
    await this.session.asPerson("xdotool", "key", "Tab", "sleep", ".2", "key", "Return");
  }

  async close() {
    if (!this.isClosed) this.socket.send(JSON.stringify({ id: 0, method: "Page.close" }));
    await until("the tab to close", () => this.isClosed);
  }
}
