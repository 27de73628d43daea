import assert from "node:assert/strict";
import { test } from "node:test";
import { Client } from "@modelcontextprotocol/sdk/client/index.js";
import { StdioClientTransport } from "@modelcontextprotocol/sdk/client/stdio.js";
import { ElicitRequestSchema } from "@modelcontextprotocol/sdk/types.js";
import { startChromium } from "./support/chromium.js";
import { LINKS, text } from "./support/host.js";
import { startKeyring } from "./support/keyring.js";
import { Log } from "./support/log.js";
import { realProvider } from "./support/oidc.js";
import { world } from "./support/provider.js";
import { binary, Sandbox } from "./support/sandbox.js";

/** Clicks through oidc-provider's own pages, in a profile with no cookies. */
async function signIn(browser, url, name) {
  const page = await browser.newPage();
  await page.route(/fonts\.googleapis/, (route) => route.abort());
  await page.goto(url);
  await page.fill("[name=login]", name);
  await page.fill("[name=password]", "any");
  await page.getByRole("button", { name: "Sign-in" }).click();
  await page.getByRole("button", { name: "Continue" }).click();
  await page.getByRole("heading", { name: /^Signed in to/ }).waitFor();
}

test("the main job with real parts: oidc-provider, the SDK as host and server, Chromium and gnome-keyring", async (t) => {
  const user = new Sandbox(t);
  const [{ url, oidc, issued }, browser] = await Promise.all([realProvider(t), startChromium(t), startKeyring(user)]);
  const links = new Log();
  const client = new Client({ name: "sdk-host", version: "1" }, { capabilities: LINKS });
  client.setRequestHandler(ElicitRequestSchema, ({ params }) => {
    links.push(params.url);
    return { action: "accept" };
  });
  // This provider follows OpenID Connect, and grants offline access only on an explicit consent.
  await client.connect(
    new StdioClientTransport({
      command: binary,
      args: [url, "--authorize-param", "prompt=consent"],
      env: user.env,
      stderr: "ignore",
    }),
  );
  const whoami = async () => (await client.callTool({ name: "whoami" })).content[0].text;
  try {
    const first = whoami();
    await signIn(browser, await links.next(), "ada");
    assert.deepEqual([await first, (await user.status()).keystore], ["ada", "keychain"]);

    await issued.access.at(-1).destroy();
    assert.deepEqual([await whoami(), issued.refresh.length, links.length], ["ada", 2, 1]);

    await Promise.all([issued.access.at(-1).destroy(), issued.refresh.at(-1).destroy()]);
    const held = whoami();
    await signIn(browser, await links.next(), "grace");
    assert.equal(await held, "grace");
  } finally {
    await client.close();
  }
  await user.run(["logout", url]);
  assert.equal(await oidc.RefreshToken.find(issued.refresh.at(-1).jti), undefined);
});

test("the success page tells its opener, fires the host's link, leaks no code and closes itself", async (t) => {
  const [{ user, provider }, browser] = await Promise.all([world(t), startChromium(t)]);
  const host = await user.host([provider.url, "--elicitation", "error"], { name: "cursor-vscode" });
  const [{ url, elicitationId }] = (await host.call()).error.data.elicitations;

  const context = await browser.newContext();
  const [requests, complaints] = [new Log(), []];
  context
    .on("request", (request) => requests.push(request.url()))
    .on("console", (message) => complaints.push(message.text()));
  const opener = await context.newPage();
  const [popup, response, message] = await Promise.all([
    context.waitForEvent("page", (page) => page !== opener),
    context.waitForEvent("response", (seen) => seen.url().includes("/oauth/callback")),
    opener.evaluate(
      (link) => new Promise((heard) => addEventListener("message", ({ data }) => heard(data)) ?? open(link)),
      url,
    ),
  ]);
  const closed = popup.waitForEvent("close");
  assert.deepEqual(message, { type: "mcp:elicitation_complete", elicitation_id: elicitationId });
  assert.match(
    response.headers()["content-security-policy"],
    /^default-src 'none'; style-src 'nonce-\w+'; script-src 'nonce-\w+';.*frame-ancestors 'none'$/,
  );
  assert.deepEqual(
    [response.headers()["referrer-policy"], response.headers()["cache-control"]],
    ["no-referrer", "no-store"],
  );
  await requests.next((seen) => seen === "cursor:extension");
  await closed;
  assert.equal(new URL(popup.url()).search, "");
  assert.deepEqual(
    [
      requests.filter((seen) => seen.startsWith("http")).length,
      complaints.filter((line) => /Content Security/.test(line)),
    ],
    [2, []],
  );
});

test("demo --serve works with a real browser: deny, try again, allow, kill the login, allow", async (t) => {
  const user = new Sandbox(t);
  const page = await (await startChromium(t)).newPage();
  const [url] = (await user.start(["demo", "--serve"]).lines.next()).match(/http\S+mcp/);
  const host = await user.host([url], { name: "<i>host</i>" });
  const denied = host.call("list_notes", {});
  await page.goto(await user.tabs.next());
  await page.getByRole("button", { name: "Deny" }).click();
  assert.match(text(await denied), /access_denied/);
  await page.getByRole("link", { name: "Try again" }).click();
  await page.getByRole("button", { name: "Allow" }).click();
  await page.getByText("go back to <i>host</i>").waitFor();
  await host.call("kill_login", {});

  const held = host.call("list_notes", {});
  const second = await page.context().browser().newPage();
  await second.goto(await user.tabs.next());
  await second.getByRole("button", { name: "Allow" }).click();
  assert.match(text(await held), /Water the ferns/);
});
