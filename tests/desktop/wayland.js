// GNOME Shell and KDE Plasma on Wayland, each nested in an X server that stands for the screen, pointer and keyboard.
// They need the namespaces that scripts/test-desktops sets up.

import fs from "node:fs";
import path from "node:path";
import { beside, Session } from "./session.js";
import { until } from "./until.js";

const NOTIFICATIONS = "org.freedesktop.Notifications";

class Wayland extends Session {
  write(name, content) {
    const file = path.resolve(this.env.HOME, name);
    fs.mkdirSync(path.dirname(file), { recursive: true, mode: 0o700 });
    fs.writeFileSync(file, content);
    return file;
  }

  async open() {
    const runtime = path.join(this.env.HOME, "run");
    fs.mkdirSync(runtime, { mode: 0o700 });
    const session = { XDG_RUNTIME_DIR: runtime, XDG_SESSION_TYPE: "wayland", SHELL: "/bin/sh" };
    Object.assign(this.env, session, { LIBGL_ALWAYS_SOFTWARE: "1", GTK_A11Y: "none" }, this.variables);
    // Or an installed dunst may be started in the desktop's place.
    const service = `[D-BUS Service]\nName=${NOTIFICATIONS}\nExec=${this.notifier}\n`;
    this.write(`run/dbus-1/services/${NOTIFICATIONS}.service`, service);
    this.env.DBUS_SYSTEM_BUS_ADDRESS = await this.startBus(`--config-file=${beside("bus.conf")}`);
    this.env.DBUS_SESSION_BUS_ADDRESS = await this.startBus("--session", `--address=unix:path=${runtime}/bus`);
    await Promise.all([this.startX("1280x800"), this.startKeyring(), this.watchNotifications()]);
    await this.startCompositor();
    this.env.WAYLAND_DISPLAY = "wayland-0";
    await this.run("dbus-update-activation-environment", "--all");
    await this.startShell();
    const information = [NOTIFICATIONS, "/org/freedesktop/Notifications", NOTIFICATIONS, "GetServerInformation"];
    await until(
      "the desktop's own notifications",
      async () => (await this.bus("call", ...information)).data[0] === this.notifierName,
    );
    return this;
  }

  async notification(count = 1) {
    await until(`notification ${count}`, async () => this.notifications.length >= count && (await this.banner()));
    return this.notifications[count - 1];
  }

  async clickNotification() {
    await this.click(...(await until("a notification on the screen", () => this.banner())));
  }

  async activeTitle() {
    return (await this.activeWindow())?.title ?? "";
  }
}

export class Gnome extends Wayland {
  variables = { XDG_CURRENT_DESKTOP: "GNOME" };
  notifier = "/usr/bin/gjs /usr/share/gnome-shell/org.gnome.Shell.Notifications";
  notifierName = "gnome-shell";

  async startCompositor() {
    for (const setting of [
      "org.gnome.desktop.interface enable-animations false",
      "org.gnome.desktop.interface enable-hot-corners false",
      "org.gnome.desktop.session idle-delay 0",
      "org.gnome.shell welcome-dialog-last-shown-version 999",
    ])
      await this.run("gsettings", "set", ...setting.split(" "));
    this.write(".local/share/gnome-shell/lock-warning-shown", "");
    // The unsafe mode lets a test ask who has the focus, and changes nothing about who may take it.
    const options = ["--nested", "--wayland", "--unsafe-mode", "--wayland-display=wayland-0"];
    const shell = this.start("gnome-shell", options, {
      DISPLAY: this.screen,
      MUTTER_DEBUG_DUMMY_MODE_SPECS: "1280x800",
    });
    await shell.ready(until("GNOME Shell", () => shell.errors.includes("GNOME Shell started")));
    const authority = fs.readdirSync(this.env.XDG_RUNTIME_DIR).find((name) => name.startsWith(".mutter-Xwaylandauth"));
    this.env.DISPLAY = /public X11 display (:\d+)/.exec(shell.errors)[1];
    this.env.XAUTHORITY = path.join(this.env.XDG_RUNTIME_DIR, authority);
  }

  async startShell() {
    // The shell's own warnings would stand in front of Reentry's notifications.
    await this.evaluate("Main.overview.hide(); Main.messageTray.getSources().forEach((source) => source.destroy())");
  }

  async evaluate(code) {
    const { data } = await this.bus(
      "call",
      "org.gnome.Shell",
      "/org/gnome/Shell",
      "org.gnome.Shell",
      "Eval",
      "s",
      code,
    );
    if (!data[0]) throw new Error(data[1]);
    return JSON.parse(data[1] || "null");
  }

  activeWindow() {
    return this.evaluate(`(w => w && (({x, y, width, height}) => ({ title: w.title, app: w.wm_class, x, y, width, height,
      isX11: w.get_client_type() === imports.gi.Meta.WindowClientType.X11 }))(w.get_frame_rect()))(global.display.focus_window)`);
  }

  /** Where to click the notification that is on the screen. */
  async banner() {
    const title = await this.evaluate(
      "Main.messageTray._notificationState === 2 && Main.messageTray._notification.title",
    );
    return title === this.notifications.at(-1).title && [640, 70];
  }

  doNotDisturb(isOn) {
    return this.run("gsettings", "set", "org.gnome.desktop.notifications", "show-banners", `${!isOn}`);
  }
}

export class Plasma extends Wayland {
  variables = {
    XDG_CURRENT_DESKTOP: "KDE",
    KDE_FULL_SESSION: "true",
    KDE_SESSION_VERSION: "5",
    QT_QUICK_BACKEND: "software",
  };
  notifier = "/usr/bin/plasma_waitforname org.freedesktop.Notifications";
  notifierName = "Plasma";
  #kwin;

  async startCompositor() {
    this.write(".config/kdeglobals", "[KDE]\nAnimationDurationFactor=0\n");
    this.write(".config/kwalletrc", "[Wallet]\nEnabled=false\n");
    // The installed file asks for a capability that a container may lack. A copy asks for none.
    const [program, variables] = ["kwin_wayland", "kwin.env"].map((name) => path.join(this.env.HOME, name));
    fs.copyFileSync("/usr/bin/kwin_wayland", program);
    const options = `--x11-display ${this.screen} --width 1280 --height 800 --xwayland --no-lockscreen --socket wayland-0`;
    this.#kwin = this.start(program, [...options.split(" "), `sh -c 'env > ${variables}'`], { KWIN_COMPOSE: "Q" });
    const read = (name) => new RegExp(`^${name}=(.*)`, "m").exec(fs.readFileSync(variables, "utf8"))?.[1];
    this.env.DISPLAY = await this.#kwin.ready(until("KWin", () => read("DISPLAY")));
    this.env.QT_QPA_PLATFORM = "wayland";
    // From here on KWin logs its windows whenever they change, so that no script of the test's runs beside Reentry's.
    const watcher = this.write(
      "watch.js",
      `const show = (w) => w && { title: w.caption, app: \`\${w.resourceClass}\`, x: w.x, y: w.y, width: w.width, height: w.height };
      const log = () => console.warn("WINDOWS " + JSON.stringify({ active: show(workspace.activeClient),
        banner: show(workspace.clientList().find((w) => w.notification || w.criticalNotification)) }));
      const timer = new QTimer(); timer.interval = 50; timer.timeout.connect(log); timer.start();`,
    );
    const loaded = await this.bus(
      "call",
      "org.kde.KWin",
      "/Scripting",
      "org.kde.kwin.Scripting",
      "loadScript",
      "s",
      watcher,
    );
    await this.bus("call", "org.kde.KWin", `/${loaded.data[0]}`, "org.kde.kwin.Script", "run");
  }

  async startShell() {
    this.start("kded5");
    this.start("plasmashell");
  }

  async #windows() {
    this.#kwin.errors = "";
    return JSON.parse(await until("KWin's word", () => /WINDOWS (.*)\n/.exec(this.#kwin.errors)?.[1]));
  }

  async activeWindow() {
    return (await this.#windows()).active;
  }

  async banner() {
    const { banner } = await this.#windows();
    return banner && [Math.round(banner.x + banner.width / 3), Math.round(banner.y + banner.height / 2)];
  }

  async doNotDisturb(isOn) {
    const key = ["--file", "plasmanotifyrc", "--group", "DoNotDisturb", "--key", "Until"];
    await this.run("kwriteconfig5", ...key, isOn ? "2099,1,1,0,0,0" : "--delete");
    const changed = [
      "-s",
      "org.kde.kconfig.notify.ConfigChanged",
      `{'DoNotDisturb': [[byte ${[...Buffer.from("Until")]}]]}`,
    ];
    await this.run("gdbus", "emit", "--session", "-o", "/plasmanotifyrc", ...changed);
  }
}
