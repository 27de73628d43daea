// A real desktop for one test: X, a private bus, a window manager, a tray, notifications and a keychain.

import { execFile, spawn } from "node:child_process";
import { randomInt } from "node:crypto";
import { once } from "node:events";
import { createInterface } from "node:readline";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";
import { watchFixture } from "../support/fixture.js";
import { until } from "./until.js";

const NOTIFICATIONS = "org.freedesktop.Notifications";
const MENU = ["/org/ayatana/NotificationItem/tray_icon_tray_app_reentry/Menu", "com.canonical.dbusmenu"];

export const beside = (name) => fileURLToPath(new URL(name, import.meta.url));

export class Session {
  /** Every notification that was sent, as `{ title, body }`. */
  notifications = [];
  #children = [];
  #dunst;
  #keyring;

  /** `env` is the user's environment, to which the session's variables are added. */
  constructor(env) {
    this.env = { ...env, NO_AT_BRIDGE: "1", GTK_USE_PORTAL: "0", GIO_USE_VFS: "local", LANG: "C.UTF-8" };
  }

  async open({ tray = true, notifications = true, screen = "1280x860" } = {}) {
    const [display, address] = await Promise.all([
      this.startX(screen),
      this.startBus(`--config-file=${beside("bus.conf")}`),
    ]);
    Object.assign(this.env, { DISPLAY: display, DBUS_SESSION_BUS_ADDRESS: address });
    await this.start("openbox", ["--sm-disable"]).ready(until("the window manager", () => this.run("wmctrl", "-m")));
    if (tray) this.start("trayer", ["--edge", "bottom", "--widthtype", "request", "--align", "right"]);
    if (notifications) await this.startNotifications();
    await this.startKeyring();
    return this;
  }

  async startX(screen) {
    // Left to choose, Xvfb takes over the socket file of any display in another network namespace.
    const options = ["-displayfd", "1", "-screen", "0", `${screen}x24`, "-nolisten", "tcp", "-noreset"];
    this.screen = `:${await firstLine(this.start("Xvfb", [`:${randomInt(1000, 59_000)}`, ...options]))}`;
    return this.screen;
  }

  startBus(...options) {
    return firstLine(this.start("dbus-daemon", [...options, "--print-address", "--nofork"]));
  }

  /** Runs a program on the screen itself, as the person's pointer, keyboard or camera. */
  asPerson(...words) {
    return this.run("env", `DISPLAY=${this.screen}`, ...words);
  }

  /** Some toolkits ignore a click that no movement has led to. */
  click(x, y) {
    return this.asPerson(
      "xdotool",
      ...`mousemove ${x - 3} ${y - 3} sleep .1 mousemove ${x} ${y} sleep .2 click 1`.split(" "),
    );
  }

  /** Ends all that was started here, the newest first. */
  async close() {
    for (const child of this.#children.reverse()) await end(child);
  }

  start(program, args = [], env = {}) {
    const child = spawn(program, args, { env: { ...this.env, ...env }, detached: true });
    child.errors = "";
    child.stderr.on("data", (text) => {
      child.errors += text;
    });
    child.ended = once(child, "exit");
    child.ready = watchFixture(child);
    this.#children.push(child);
    return child;
  }

  async run(program, ...args) {
    return (await promisify(execFile)(program, args, { env: this.env })).stdout.trim();
  }

  async bus(...args) {
    return JSON.parse((await this.run("busctl", "--user", "--json=short", ...args)) || "null");
  }

  /** Starts the keyring unlocked, in place of any that is running. */
  async startKeyring() {
    if (this.#keyring) await end(this.#keyring);
    this.#keyring = this.start("gnome-keyring-daemon", ["--foreground", "--unlock", "--components=secrets"]);
    this.#keyring.stdin.end("password");
    const collection = ["/org/freedesktop/secrets", "org.freedesktop.Secret.Service", "ReadAlias", "s", "default"];
    const isUp = async () =>
      (await this.bus("--auto-start=no", "call", "org.freedesktop.secrets", ...collection)).data[0] !== "/";
    await this.#keyring.ready(until("the keychain", isUp));
  }

  async startNotifications() {
    this.#dunst = this.start("dunst", ["-config", beside("dunstrc")]);
    await this.#dunst.ready(
      until("the notification service", () => this.run("busctl", "--user", "status", NOTIFICATIONS)),
    );
    if (!this.monitor) await this.watchNotifications();
  }

  async watchNotifications() {
    const match = `--match=type='method_call',interface='${NOTIFICATIONS}',member='Notify'`;
    this.monitor = this.start("busctl", ["--user", "--json=short", "monitor", match]);
    createInterface(this.monitor.stdout).on("line", (line) => {
      const { member, destination, payload } = JSON.parse(line);
      // GNOME's service passes each one on to the shell.
      if (member === "Notify" && destination === NOTIFICATIONS)
        this.notifications.push({ title: payload.data[3], body: payload.data[4] });
    });
    await this.monitor.ready(until("the bus monitor", () => this.monitor.errors.includes("Monitoring")));
  }

  stopNotifications() {
    return end(this.#dunst);
  }

  /** Waits until `count` notifications have been sent and one is on the screen, and returns the last. */
  async notification(count = 1) {
    await until(`notification ${count}`, async () => this.notifications.length >= count && (await this.onScreen()) > 0);
    return this.notifications[count - 1];
  }

  async onScreen() {
    return Number(await this.run("dunstctl", "count", "displayed"));
  }

  notificationWindow() {
    return until("a visible notification", () => this.run("xdotool", "search", "--onlyvisible", "--class", "Dunst"));
  }

  async clickNotification() {
    await this.run("xdotool", "mousemove", "--window", await this.notificationWindow(), "150", "25", "click", "1");
  }

  async windowTitles() {
    const lines = (await this.run("wmctrl", "-l")).split("\n");
    return lines.map((line) => line.split(/\s+/).slice(3).join(" "));
  }

  activeTitle() {
    return this.run("xdotool", "getactivewindow", "getwindowname");
  }

  /** Its title and place. */
  async activeWindow() {
    const lines = await this.run("xwininfo", "-id", await this.run("xdotool", "getactivewindow"));
    const [x, y, width, height] = ["Absolute upper-left X", "Absolute upper-left Y", "Width", "Height"].map((name) =>
      Number(new RegExp(`${name}:\\s+(-?\\d+)`).exec(lines)[1]),
    );
    return { title: await this.activeTitle(), x, y, width, height };
  }

  async becomesActive(title) {
    await until(`"${title}" to be the active window`, async () => {
      const active = await this.activeTitle();
      if (!active.includes(title)) throw new Error(`It is "${active}".`);
      return true;
    });
  }

  /** Opens another program in front, as when the person has turned to something else. */
  async turnAway(title = "Something else") {
    this.start("xterm", ["-T", title, "-e", "cat"]);
    await this.becomesActive(title);
  }

  /** The tray's menu as a panel would read it: `{ label, on, click() }` for each item. */
  async trayMenu() {
    const peers = (await this.bus("list", "--unique")).filter((peer) => peer.process === "reentry-desktop");
    const layoutOf = async ({ name }) => [
      name,
      await this.bus("--timeout=2", "call", name, ...MENU, "GetLayout", "iias", "0", "1", "0"),
    ];
    const [name, layout] = await Promise.any(peers.map(layoutOf));
    const item = ({ data: [id, properties] }) => ({
      label: properties.label?.data.replaceAll("__", "_") ?? "-",
      on: properties["toggle-state"]?.data === 1,
      click: () => this.bus("call", name, ...MENU, "Event", "isvu", `${id}`, "clicked", "i", "0", "0"),
    });
    return layout.data[1][2].map(item);
  }

  trayItem(label) {
    return until(`"${label}" in the tray's menu`, async () => {
      const menu = await this.trayMenu();
      const found = menu.find((item) => item.label.includes(label));
      if (!found) throw new Error(`It has: ${menu.map((item) => item.label).join(" | ")}`);
      return found;
    });
  }
}

async function firstLine(child) {
  const [line] = await child.ready(once(createInterface(child.stdout), "line"));
  return line;
}

/** Ends a child and the group that it leads. */
async function end(child) {
  if (child.exitCode !== null || child.signalCode !== null) return;
  // As `child.kill` does, so that its end is not shown as a failure.
  child.killed = true;
  process.kill(-child.pid, "SIGTERM");
  await child.ended;
}
