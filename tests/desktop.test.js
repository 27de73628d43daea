// The app's notifications and the way back to the host, on a real desktop.

import assert from "node:assert/strict";
import fs from "node:fs";
import { test } from "node:test";
import { appBinary, Desk, gateway, linkFor } from "./desktop/desk.js";
import { until } from "./desktop/until.js";
import { LINKS, text } from "./support/host.js";
import { binary } from "./support/sandbox.js";

const CLAUDE_DESKTOP = { name: "claude-ai" };
const CURSOR = { name: "cursor-vscode" };

const noNotification = (session) => until("the notification to go", async () => (await session.onScreen()) === 0);

test("a revoked login costs one click: the call returns, and the host's window is the active one", async (t) => {
  const desk = await Desk.signedIn(t);
  const { session, provider, user } = desk;
  const browser = await desk.useChromium();
  await desk.startApp();
  const host = await desk.hostInWindow("The host", CLAUDE_DESKTOP);
  assert.equal(text(await host.call()), "hi");
  assert.equal((await user.status()).keystore, "keychain");

  provider.oauth.revokeAll();
  const calls = [host.call("echo", { text: "one" }), host.call("echo", { text: "two" })];
  const { title, body } = await session.notification();
  assert.equal(title, "Sign in to notes");
  assert.equal(body, `Claude Desktop is waiting. Click to sign in at 127.0.0.1:${provider.auth.port}.`);
  await session.trayItem("notes: waiting for you");
  assert.equal(browser.pages().length, 1, "no tab opens before the click");
  assert.equal(provider.authorizations.length, 1);

  await session.clickNotification();
  await desk.allowInChromium();
  assert.deepEqual((await Promise.all(calls)).map(text), ["one", "two"]);
  await session.becomesActive("The host");
  await noNotification(session);
  assert.equal(session.notifications.length, 1);
  assert.equal(provider.calls.length, 3);
  assert.ok(!(await session.windowTitles()).includes("Reentry"));
});

test("with no app running, the success page's link starts one, which raises the host", async (t) => {
  const desk = await Desk.signedIn(t);
  const { session, provider } = desk;
  const app = await desk.startApp();
  await desk.schemeIsRegistered();
  await (await session.trayItem("Quit")).click();
  await app.ended;
  await desk.useChromium(new URL(provider.authorizations[0].redirect_uri).origin);
  const host = await desk.hostInWindow("The host", CLAUDE_DESKTOP, { BROWSER: session.env.BROWSER });

  provider.oauth.revokeAll();
  const call = host.call();
  await desk.allowInChromium();
  assert.equal(text(await call), "hi");
  await session.becomesActive("The host");
  await desk.appConnects();
  assert.ok(!(await session.windowTitles()).includes("Reentry"));
  await (await session.trayItem("Quit")).click();
});

test("a login from a terminal returns to that terminal, on another workspace too", async (t) => {
  const desk = await Desk.open(t);
  const { session, provider, user } = desk;
  desk.configure();
  await desk.startApp();
  session.start("xterm", ["-T", "The terminal", "-e", "sh", "-c", '"$0" login notes; cat', binary]);
  const tab = await user.tabs.next();
  await session.becomesActive("The terminal");
  await session.run("wmctrl", "-s", "1");
  await session.turnAway();
  await provider.consent(tab);
  await session.becomesActive("The terminal");
});

test("a host's own prompt that goes unanswered is followed by the notification", async (t) => {
  const desk = await Desk.signedIn(t);
  const { session, provider, user } = desk;
  await desk.startApp();
  const host = await user.host(["notes"], { name: "claude-code", capabilities: LINKS });
  provider.oauth.revokeAll();
  const call = host.call();
  const asked = await host.next("elicitation/create");
  assert.match((await session.notification()).body, /^Claude Code is waiting/);
  // Finished through the host's link after all, so the notification has to go unclicked.
  await provider.consent(asked.params.url);
  assert.equal(text(await call), "hi");
  await noNotification(session);
});

test("a call never waits on a notification that cannot be seen", async (t) => {
  const desk = await Desk.signedIn(t, { notifications: false });
  const { session, provider, user } = desk;
  await desk.startApp();
  const host = await user.host(["notes"]);
  const browserOpens = async (meanwhile) => {
    provider.oauth.revokeAll();
    const call = host.call();
    await meanwhile?.();
    await provider.consent(await user.tabs.next());
    assert.equal(text(await call), "hi");
  };

  await t.test("with no service", () => browserOpens());
  await t.test("when the service dies while showing it", async () => {
    await session.startNotifications();
    await browserOpens(() => session.notification().then(() => session.stopNotifications()));
  });
  await t.test("while notifications are paused", async () => {
    await session.startNotifications();
    await session.run("dunstctl", "set-paused", "true");
    await browserOpens();
  });
  await t.test("when the app quits, which takes its notification down", async () => {
    await session.run("dunstctl", "set-paused", "false");
    await browserOpens(async () => {
      await session.notification(2);
      await (await session.trayItem("Quit")).click();
      await noNotification(session);
    });
  });
});

test("the app starts a killed daemon again, and its one notification still works", async (t) => {
  const desk = await Desk.signedIn(t);
  const { session, provider, user } = desk;
  await desk.startApp();
  const first = await user.daemon();
  await user.killDaemon();
  await until("a new daemon", async () => ((await user.daemon()) ?? first).pid !== first.pid);

  const host = await user.host(["notes"]);
  provider.oauth.revokeAll();
  const call = host.call();
  await session.notification();
  await user.killDaemon();
  await desk.appConnects();
  await session.clickNotification();
  await provider.consent(await user.tabs.next());
  assert.equal(text(await call), "hi");
  assert.equal(session.notifications.length, 1);
});

test("a login that cannot renew itself gets one warning, whose click signs in again", async (t) => {
  const desk = await Desk.open(t, { server: { refresh: false, expiresIn: 30 } });
  const { session, provider, user } = desk;
  desk.configure();
  await desk.startApp();
  await user.login(provider, ["notes"]);
  assert.equal((await session.notification()).title, "Your login to notes ends within a minute");
  provider.options.expiresIn = 3600;
  await session.clickNotification();
  await provider.consent(await user.tabs.next());
  await session.trayItem("notes: signed in");
  assert.equal(session.notifications.length, 1);
});

test("a link leads back however often; an early or forged one, the setting and an ended host open nothing", async (t) => {
  const desk = await Desk.signedIn(t);
  const { session, provider, user } = desk;
  // A host without a window is raised by its own link, and those can be counted.
  for (const scheme of ["cursor", "zed"]) await desk.handleScheme(scheme);
  await desk.startApp();
  await desk.schemeIsRegistered();
  const isReturn = (url) => !url.startsWith("http");
  // With no bus to hand the link over on, a second copy takes it to the daemon, and ends only once that has it.
  const deliver = (id) =>
    user.run([linkFor(id)], { program: appBinary, env: { DBUS_SESSION_BUS_ADDRESS: `unix:path=${user.dir}/none` } });
  const signIn = async (host) => {
    provider.oauth.revokeAll();
    const [call, count] = [host.call(), session.notifications.length + 1];
    await session.notification(count);
    const id = (await desk.daemonStatus()).logins[0].sign_in.id;
    assert.equal((await deliver(id)).code, 0, "too early, so it does nothing");
    await session.clickNotification();
    await provider.consent(await user.tabs.next((url) => !isReturn(url)));
    assert.equal(text(await call), "hi");
    return id;
  };

  const cursor = await user.host(["-c", '"$0" notes; exit', binary], { ...CURSOR, program: "sh" });
  const first = await signIn(cursor);
  await user.tabs.next(isReturn);
  for (const follow of [deliver, (id) => session.run("xdg-open", linkFor(id))]) {
    await follow(first);
    await user.tabs.next(isReturn);
  }
  await session.run("xdg-open", linkFor("forged"));
  desk.configure("[settings]\nraise-host = false\n");
  await deliver(await signIn(cursor));
  desk.configure();
  await cursor.close();
  await deliver(first);

  await signIn(await user.host(["notes"], { name: "Zed" }));
  await user.tabs.next(isReturn);
  assert.deepEqual(user.tabs.filter(isReturn), [...Array(3).fill("cursor:extension"), "zed://"]);
  assert.ok(!(await session.windowTitles()).includes("Reentry"));
});

test("the scheme is registered as default and as association, and the user's own list keeps the rest", async (t) => {
  const desk = await Desk.open(t);
  const own = "# Mine\n[Added Associations]\ntext/plain=editor.desktop;\n";
  fs.mkdirSync(desk.path(".config"));
  fs.symlinkSync(desk.user.write("dotfiles/mimeapps.list", own), desk.path(".config/mimeapps.list"));
  await desk.startApp();
  await desk.schemeIsRegistered();
  const known = await desk.session.run("gio", "mime", "x-scheme-handler/mcp-auth-complete");
  assert.match(known, /^Default.*reentry-desktop\.desktop\nRegistered applications:\n\treentry-desktop\.desktop/);
  assert.equal(desk.read("dotfiles/mimeapps.list").replace(/^x-scheme.*\n/gm, ""), `${own}[Default Applications]\n`);
});

test("the doctor says what is in the way, and how to mend it", async (t) => {
  const { session, user } = await Desk.open(t);
  await session.run("dunstctl", "set-paused", "true");
  const found = async (check, env) => {
    const { checks } = JSON.parse((await user.run(["doctor", "--json"], { env })).stdout);
    const { outcome, detail, remedy } = checks.find(({ name }) => name === check);
    return `${outcome}: ${detail} ${remedy}`;
  };
  assert.match(await found("app"), /^warning: .*not running.*`reentry-desktop`/);
  assert.match(await found("notifications"), /^warning: dunst .* is paused.*`dunstctl set-paused false`/);
  assert.match(await found("way back", { WAYLAND_DISPLAY: "another" }), /^warning: This Wayland compositor.*XWayland/);
  assert.match(await found("way back", { DISPLAY: await session.startX("64x64") }), /^warning: The window manager/);
  user.write(".config/reentry/config.toml", "[settings]\nraise-host = false\n");
  assert.match(await found("way back"), /^skipped: `raise-host = false`/);
});

test("a gateway's link opens on a click, its markup stays text, and its id in a deep link sends the call again", async (t) => {
  const server = gateway('<a href="https://evil.example">Safe</a> & <b>sound</b>');
  const desk = await Desk.open(t, { server });
  const { session, user } = desk;
  desk.configure();
  await desk.startApp();
  await desk.schemeIsRegistered();
  const host = await desk.hostInWindow("The host", CLAUDE_DESKTOP, { BROWSER: user.env.BROWSER });
  const call = host.call("pay");
  const { body } = await session.notification();
  assert.match(body, /Click to open bank\.example\.\n&lt;a href=.* &amp; &lt;b&gt;sound/);
  assert.equal(user.tabs.length, 0);

  await session.clickNotification();
  assert.equal(await user.tabs.next(), server.link);
  assert.equal((await session.notification(2)).title, "Finished at bank.example?");
  await session.turnAway();
  server.connected = true;
  await session.run("gio", "open", linkFor(server.id));
  assert.equal(text(await call), "paid");
  await session.becomesActive("The host");
  await noNotification(session);
});
