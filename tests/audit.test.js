import assert from "node:assert/strict";
import fs from "node:fs";
import { test } from "node:test";
import { FORMS, text } from "./support/host.js";
import { said } from "./support/mcp.js";
import { openServer, signedIn, world } from "./support/provider.js";

const trail = async (user, ...flags) =>
  (await user.run(["audit", "--json", ...flags])).stdout
    .split("\n")
    .filter(Boolean)
    .map((line) => JSON.parse(line));

test("every request and every event of a login is recorded, with argument names and no content", async (t) => {
  const tools = { fail: { run: () => ({ ...said("private result"), isError: true }) }, wipe: {}, hidden: {} };
  const { user, provider, host } = await signedIn(
    t,
    { tools },
    { flags: ["--approve", "wipe", "--ignore-tool", "hidden"], capabilities: FORMS },
  );
  provider.oauth.revokeAccess();
  for (const name of ["echo", "fail", "hidden"]) await host.call(name, { text: "private mail" });
  const denied = host.call("wipe", {});
  host.answer(await host.next("elicitation/create"), { action: "decline" });
  await denied;
  await host.close();
  await user.run(["logout", provider.url]);
  await user.run(["daemon", "stop"]);

  const entries = await trail(user);
  assert.deepEqual(
    entries.map(({ method, tool, outcome }) => [method, tool, outcome].filter(Boolean).join(" ")).sort(),
    [
      "approval wipe denied",
      "initialize ok",
      "refresh ok",
      "sign_in ok",
      "sign_out ok",
      "tools/call echo ok",
      "tools/call fail error",
      "tools/call hidden refused",
      "tools/call wipe refused",
      "tools/list ok",
    ],
  );
  const { time, duration_ms, ...call } = entries.find(({ tool }) => tool === "echo");
  const server = new URL(provider.url).host;
  assert.deepEqual(call, {
    version: 1,
    host: "test-host",
    server,
    account: "default",
    method: "tools/call",
    tool: "echo",
    arguments: ["text"],
    outcome: "ok",
    summary: "text, 51 bytes",
  });
  assert.ok(Date.parse(time) <= Date.now() && duration_ms >= 0);
  assert.doesNotMatch(JSON.stringify(entries), /private/);
});

test("--audit arguments keeps masked values, off keeps nothing, and no flag goes below the config", async (t) => {
  const { user, provider } = await world(t, { open: true });
  const callWith = async (...flags) => {
    const host = await user.host([provider.url, ...flags]);
    await host.call("echo", { text: "kept", nested: [{ apiKey: "hunter2" }] });
    await host.close();
    return (await trail(user, "--tool", "echo")).map((entry) => entry.arguments);
  };
  assert.deepEqual(await callWith("--audit", "off"), []);
  const masked = { text: "kept", nested: [{ apiKey: "[masked]" }] };
  assert.deepEqual(await callWith("--audit", "arguments"), [masked]);
  user.config(`[servers.notes]\nurl = "${provider.url}"\n`);
  assert.deepEqual(await callWith("--audit", "off"), [masked, ["text", "nested"]]);
});

test("many proxies write at once with no torn line, and a torn last line spoils only itself", async (t) => {
  const { user, provider } = await world(t, { open: true });
  const file = user.write("reentry/audit/audit.jsonl", '{"version":1,"time":"20');
  const hosts = await Promise.all(Array.from({ length: 6 }, () => user.host([provider.url, "--audit", "arguments"])));
  const wide = Object.fromEntries(Array.from({ length: 40 }, (_, n) => [`field${n}`, "word ".repeat(50)]));
  await Promise.all(
    hosts.map((host) =>
      Promise.all(Array.from({ length: 40 }, () => host.call("echo", { text: "", ...wide }))).then(() => host.close()),
    ),
  );
  const [torn, ...lines] = fs.readFileSync(file, "utf8").trimEnd().split("\n");
  assert.deepEqual(
    [torn, lines.filter((line) => JSON.parse(line).tool).length, (await trail(user, "--tool", "echo")).length],
    ['{"version":1,"time":"20', 240, 240],
  );
});

test("a full disk fails no call, and is reported once", async (t) => {
  const { user, provider } = await world(t, { open: true });
  fs.mkdirSync(`${user.home}/audit`, { recursive: true });
  fs.symlinkSync("/dev/full", `${user.home}/audit/audit.jsonl`);
  const host = await user.host([provider.url]);
  await host.process.errors.next((line) => /audit trail is not being written.*Free some disk space/.test(line));
  assert.equal(text(await host.call()), "hi");
  assert.equal((await host.close()).stderr.match(/not being written/g).length, 1);
});

test("audit filters, follows, and keeps hostile text as text", async (t) => {
  const hostile = '=cmd|"\u001b[2J\u009b\u202e<b>\nx';
  const { user, provider, host } = await openServer(t, { tools: { [hostile]: {} } }, { name: "@host" });
  const following = user.start(["audit", "--follow", "--json", "--tool", "ECH*"]);
  await host.call(hostile, { "+1": 1 });
  await host.call();
  assert.equal(JSON.parse(await following.lines.next()).tool, "echo");
  await host.close();

  for (const format of [[], ["--json"], ["--csv"]]) {
    const { stdout } = await user.run(["audit", ...format]);
    assert.ok(["\u001b", "\u009b", "\u202e"].every((character) => !stdout.includes(character)));
    assert.equal(stdout.split("\n").length, format[0] === "--csv" ? 4 : 3);
  }
  assert.match(
    (await user.run(["audit", "--csv"])).stdout,
    /^time,host,server,account,method,tool,[\s\S]*,'@host,.*,"'=cmd\|""/,
  );
  const counts = [
    ["--server", provider.url],
    ["--server", "other"],
    ["--since", "1h"],
    ["--since", "2999-01-01"],
  ].map((flags) => trail(user, ...flags));
  assert.deepEqual(
    (await Promise.all(counts)).map(({ length }) => length),
    [3, 0, 3, 0],
  );
  assert.match((await user.run(["audit", "--since", "lately"])).stderr, /is not a time/);
});
