// The way there and back on GNOME, KDE and X11, with a real browser, real clicks and the compositor's word on the focus.
// scripts/test-desktops runs it. With SCREENSHOTS, each scene leaves pictures in that folder.

import assert from "node:assert/strict";
import path from "node:path";
import { test } from "node:test";
import { ACCEPT, FORMS, Host, text } from "../support/host.js";
import { binary } from "../support/sandbox.js";
import { Browser, chromiumCommand } from "./browser.js";
import { appBinary, Desk } from "./desk.js";
import { Session } from "./session.js";
import { until } from "./until.js";
import { Gnome, Plasma } from "./wayland.js";

const AGENT = { name: "gemini-cli-mcp-client" };
const DESKTOPS = {
  GNOME: { Desktop: Gnome, terminals: ["foot", "gnome-terminal"], doctor: /one click.*XWayland/ },
  KDE: { Desktop: Plasma, terminals: ["konsole"], doctor: /KWin brings any host back/ },
  X11: { Desktop: Session, terminals: [], doctor: /any host comes back by itself/ },
};

/** A second Chromium stands for an editor built on Electron: it is the proxy's parent, and handles a scheme of its own. */
async function electronLikeHost(desk) {
  const command = [...chromiumCommand(desk.session, desk.path("editor-profile")), "--class=editor"];
  const page = "data:text/html,<title>The-editor</title>";
  await desk.addLauncher(
    "editor",
    [desk.user.write("editor", `#!/bin/sh\nexec ${command.join(" ")} '${page}'\n`, 0o755)],
    ["x-scheme-handler/cursor"],
  );
  const script = `exec 3<&0; "$0" notes <&3 & exec "$1" >/dev/null 2>&1 3<&-`;
  const host = new Host(desk.user.start(["-c", script, binary, desk.path("editor")], { program: "sh" }), {
    name: "cursor-vscode",
  });
  await host.open();
  await desk.session.becomesActive("The-editor");
  return Object.assign(host, { close: () => host.process.child.kill() && host.process.child.stdin.end() });
}

for (const [name, { Desktop, terminals, doctor }] of Object.entries(DESKTOPS)) {
  test(name, async (t) => {
    const desk = await Desk.signedIn(t, { Desktop });
    const { session, provider, user } = desk;
    delete session.env.BROWSER;
    await session.run("dbus-update-activation-environment", "BROWSER=");
    desk.askForConsent();
    const browser = await Browser.open(desk);
    await desk.startApp();
    await desk.schemeIsRegistered();

    let shots = 0;
    const shoot = async (what) => {
      if (!process.env.SCREENSHOTS) return;
      const file = path.join(process.env.SCREENSHOTS, `${name}-${`${++shots}`.padStart(2, "0")}-${what}.png`);
      await session.asPerson("import", "-window", "root", file);
    };
    const scene = async (title, play) => {
      let hasPassed = false;
      await t.test(title, async (t) => {
        await play(t).finally(() => shoot("end"));
        hasPassed = true;
      });
      assert.ok(hasPassed, "The scenes share one desktop, so none follows a failed one.");
    };
    /** The person works in the host, which is what focus stealing prevention goes by, and the login dies. */
    const callWithDeadLogin = async (host) => {
      const { x, y, width, height } = await session.activeWindow();
      await session.click(Math.round(x + width / 2), Math.round(y + height * 0.7));
      await session.asPerson("xdotool", "key", "shift");
      provider.oauth.revokeAll();
      return { call: host.call(), notifications: session.notifications.length };
    };
    const consent = async (t, call) => {
      const tab = await browser.tab("Consent");
      t.after(() => tab.close());
      await shoot("consent");
      await tab.click("button");
      assert.equal(text(await call), "hi");
      return tab;
    };
    const signInByNotification = async (t, host) => {
      const { call, notifications } = await callWithDeadLogin(host);
      assert.equal((await session.notification(notifications + 1)).title, "Sign in to notes");
      await shoot("notification");
      await session.clickNotification();
      return consent(t, call);
    };
    const signInWithoutApp = async (t, host) => {
      await (await session.trayItem("Quit")).click();
      await until(
        "the app to end",
        async () => !(await session.run("busctl", "--user", "list")).includes("reentry-desktop"),
      );
      const tab = await consent(t, (await callWithDeadLogin(host)).call);
      await until("the link", () => tab.links.length === 1);
      await tab.allowLink(() => shoot("link"));
      await desk.appConnects();
      return tab;
    };
    const inTerminal = async (t, terminal, options) => {
      const host = await desk.hostInWindow("The host", { ...AGENT, terminal, ...options });
      t.after(() => host.close());
      return host;
    };
    const clickToReturn = async () => {
      await until("the way back", () => session.notifications.at(-1).title === "Back to Gemini CLI");
      await session.notification(session.notifications.length);
      await shoot("way-back");
      assert.match(await session.activeTitle(), /Chromium/);
      await session.clickNotification();
    };

    for (const terminal of ["xterm", "tmux", ...terminals]) {
      const takesClick = name === "GNOME" && terminals.includes(terminal);
      await scene(
        `${terminal} comes back ${takesClick ? "with one click" : "by itself"}, and the page asks nothing`,
        async (t) => {
          const tab = await signInByNotification(t, await inTerminal(t, terminal));
          await tab.says(takesClick ? /Click the notification/ : /You can close this tab/);
          if (takesClick) await clickToReturn();
          await session.becomesActive("The host");
          assert.deepEqual(tab.links, []);
        },
      );
    }

    await scene("under tmux it is the host's terminal, though another was typed in last", async (t) => {
      const host = await inTerminal(t, "tmux");
      const other = session.start("xterm", [
        "-T",
        "Another",
        "-e",
        "tmux",
        "-S",
        desk.path("tmux"),
        "new-session",
        "head -n1",
      ]);
      await session.becomesActive("Another");
      await signInByNotification(t, host);
      await session.becomesActive("The host");
      await session.run("tmux", "-S", desk.path("tmux"), "kill-server");
      await other.ended;
    });

    if (name === "GNOME") {
      await scene("the notification goes when its host ends, since a click would start another", async (t) => {
        const host = await inTerminal(t, "foot");
        await signInByNotification(t, host);
        await until(
          "the way back",
          async () => session.notifications.at(-1).title.startsWith("Back") && (await session.banner()),
        );
        const shown = Date.now();
        await host.close();
        await until("it to go", async () => !(await session.banner()));
        assert.ok(Date.now() - shown < 12_000, "it went by its own lifetime");
      });
    }

    await scene("an Electron-like host comes back by itself", async (t) => {
      const host = await electronLikeHost(desk);
      t.after(() => host.close());
      const tab = await signInByNotification(t, host);
      await session.becomesActive("The-editor");
      await tab.says(/You can close this tab/);
      await tab.evaluate("new Promise((later) => setTimeout(later, 2500))");
      assert.deepEqual(tab.links, []);
    });

    await scene("a yes in the host's own form brings the browser to the front", async (t) => {
      const host = await inTerminal(t, terminals[0], { capabilities: FORMS });
      const { call } = await callWithDeadLogin(host);
      host.answer(await host.next("elicitation/create"), ACCEPT);
      await consent(t, call);
      if (name === "GNOME") await clickToReturn();
      await session.becomesActive("The host");
    });

    if (session.doNotDisturb) {
      await scene("Do Not Disturb changes nothing", async (t) => {
        await session.doNotDisturb(true);
        t.after(() => session.doNotDisturb(false));
        await signInByNotification(t, await inTerminal(t, terminals[0]));
        if (name === "GNOME") await clickToReturn();
        await session.becomesActive("The host");
      });
    }

    await scene("the doctor says what this desktop can do", async () => {
      const { checks } = JSON.parse((await user.run(["doctor", "--json"])).stdout);
      const found = (check) => checks.find(({ name }) => name === check);
      for (const check of ["app", "links", "notifications", "way back"])
        assert.equal(found(check).outcome, "ok", found(check).detail);
      assert.match(found("way back").detail, doctor);
    });

    await scene(
      "with no app running, the page's link starts one and brings the host back, and so does its button",
      async (t) => {
        const tab = await signInWithoutApp(t, await inTerminal(t, "xterm"));
        await session.becomesActive("The host");
        for (const meanwhile of [() => {}, () => user.killDaemon()]) {
          await meanwhile();
          await desk.appConnects();
          await session.click(1000, 600);
          await session.becomesActive("Signed in");
          await tab.click("#return");
          await tab.allowLink();
          await session.becomesActive("The host");
        }
      },
    );

    await scene("the link also leads back to an Electron-like host, and to a native terminal", async (t) => {
      const editor = await electronLikeHost(desk);
      await signInWithoutApp(t, editor);
      await session.becomesActive("The-editor");
      editor.close();
      await session.becomesActive("Signed in");
      await signInWithoutApp(t, await inTerminal(t, terminals[0]));
      if (name === "GNOME") await clickToReturn();
      await session.becomesActive("The host");
    });

    await scene(
      "a second launch and the tray bring a covered window to the front, under the launcher's name",
      async (t) => {
        session.start(appBinary);
        // The browser's title may hold the name too.
        const isInFront = async () => (await session.activeTitle()) === "Reentry";
        await until("the window", isInFront);
        await shoot("window");
        const launcher = await session.run("xdg-mime", "query", "default", "x-scheme-handler/mcp-auth-complete");
        if (name !== "X11")
          assert.equal(`${(await session.activeWindow()).app}.desktop`.toLowerCase(), launcher.toLowerCase());
        // GNOME would lead back to this window instead of the host's.
        await signInByNotification(t, await inTerminal(t, terminals[0]));
        if (name === "GNOME") await clickToReturn();
        await session.becomesActive("The host");
        for (const open of [() => session.run(appBinary), async () => (await session.trayItem("Open")).click()]) {
          await open();
          await until("the window", isInFront);
          await session.turnAway();
        }
      },
    );
  });
}
