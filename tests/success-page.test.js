// What the success page does about the way back, for each thing that the desktop app can report.
import assert from "node:assert/strict";
import { test } from "node:test";
import { startChromium } from "./support/chromium.js";
import { text } from "./support/host.js";
import { Log } from "./support/log.js";
import { signedIn, world } from "./support/provider.js";
import { connectAsApp } from "./support/socket.js";

const isDeepLink = (url) => url.startsWith("mcp-auth-complete:");

async function consented(t, browser, outcome) {
  const { user, provider, host } = await signedIn(t, {}, { flags: ["--open-browser", "always"], name: "claude-code" });
  const [app, page, requests] = [await connectAsApp(t, user), await browser.newPage(), new Log()];
  page.on("request", (request) => requests.push(request.url()));
  await page.clock.install();
  provider.oauth.revokeAll();
  const call = host.call();
  const loaded = page.goto(await user.tabs.next());
  const { elicitation_id } = await app.nextRaise();
  assert.equal(text(await call), "hi", "the call does not wait for the way back");
  if (outcome) await app.ask({ report_return: { elicitation_id, outcome } });
  await loaded;
  return { user, app, page, requests, elicitation_id };
}

test("the link is fired only while the host is not back", async (t) => {
  const browser = await startChromium(t);
  for (const [outcome, fires, words, buttons] of [
    ["back", false, /close this tab and go back to Claude Code/, 1],
    ["notified", false, /Click the notification to go back to Claude Code/, 1],
    ["unreachable", false, /close this tab and go back to Claude Code/, 0],
    ["refused", true, /go back to Claude Code/, 1],
    ["asked", true, /go back to Claude Code/, 1],
    [undefined, true, /go back to Claude Code/, 1],
  ]) {
    await t.test(outcome ?? "no report", async (t) => {
      const { page, requests, elicitation_id } = await consented(t, browser, outcome);
      assert.match(await page.textContent("main"), words);
      assert.equal(await page.locator("#return").count(), buttons);
      await page.clock.runFor(2500);
      if (fires)
        assert.equal(await requests.next(isDeepLink), `mcp-auth-complete://done?elicitation_id=${elicitation_id}`);
      else await page.goto("about:blank");
      assert.equal(requests.filter(isDeepLink).length, Number(fires));
    });
  }
});

test("the id leads back however often, until the setting says no; a forged one never does", async (t) => {
  const { user, app, elicitation_id } = await consented(t, await startChromium(t), "back");
  const leadsTo = async (id) => (await app.ask({ follow_link: { elicitation_id: id } })).Ok?.title;
  for (const _ of [1, 2, 3]) assert.equal(await leadsTo(elicitation_id), "Claude Code");
  assert.equal(await leadsTo("forged"), undefined);
  user.config("[settings]\nraise-host = false\n");
  assert.equal(await leadsTo(elicitation_id), undefined);
});

for (const [name, hold, restarts] of [
  ["codex-mcp-client", "0.2", true],
  ["codex-mcp-client", "600", false],
  ["claude-code", "0.2", false],
]) {
  test(`a first sign-in in ${name} with a wait of ${hold} s ${restarts ? "asks" : "does not ask"} for a restart`, async (t) => {
    const { user, provider } = await world(t);
    const tools = (await user.host([provider.url, "--hold", hold], { name })).tools();
    const tab = await user.tabs.next();
    if (hold !== "600") {
      assert.deepEqual(await tools, ["reentry_sign_in"]);
      await user.killDaemon();
      await user.status();
    }
    const { html } = await provider.consent(tab);
    assert.equal(html.includes("Restart <strong>Codex</strong> to use the tools"), restarts, html);
    await tools;
  });
}

test("the advice to restart gives way to another host that waits", async (t) => {
  const { user, provider } = await world(t);
  await (await user.host([provider.url, "--hold", "0.2"], { name: "codex-mcp-client" })).tools();
  const host = await user.host([provider.url], { name: "gemini-cli-mcp-client" });
  host.call("echo", {}, { _meta: { progressToken: 1 } });
  await host.next("notifications/progress");
  assert.match((await provider.consent(await user.tabs.next())).html, /go back to <strong>Gemini CLI/);
});
