// What a person reads in each host: short, the action first, and foreign text as text.
import assert from "node:assert/strict";
import { test } from "node:test";
import { Marked } from "marked";
import { FORMS, LINKS } from "./support/host.js";
import { rpcError } from "./support/mcp.js";
import { openServer, signedIn } from "./support/provider.js";

const [CLAUDE, CODEX, VS_CODE, CURSOR] = ["claude-code", "codex-mcp-client", "Visual Studio Code", "cursor-vscode"];
const SHORT = { path: "__init__.py" };
const lines = (count) => ({ lines: Array.from({ length: count }, (_, line) => `line ${line} of the file`) });

async function approvalForm(t, name, args, tool = "save") {
  const { host } = await openServer(
    t,
    { tools: { [tool]: {} } },
    { name, capabilities: FORMS, flags: ["--approve", "all"] },
  );
  host.call(tool, args);
  return (await host.next("elicitation/create")).params.message;
}

const codeBlock = (message) => /\n(`{3,})\n(.*)\n\1$/s.exec(message)[2];

test("a terminal host's form has the very arguments while they fit", async (t) => {
  for (const [name, args] of [
    [CLAUDE, SHORT],
    [CLAUDE, lines(4)],
    [CLAUDE, { text: "a".repeat(100) }],
    [CODEX, lines(25)],
  ]) {
    const message = await approvalForm(t, name, args);
    assert.deepEqual(JSON.parse(/^Allow save on [\d.:]+\?(.*)/s.exec(message)[1]), args);
    // Claude Code cuts the lines of a message that has several.
    const rows = message.split("\n");
    assert.ok(name !== CLAUDE || rows.length === 1 || (rows.length <= 4 && rows.every((row) => row.length <= 74)));
  }
});

test("where they do not fit, it says so and where they are, whatever the tool's name", async (t) => {
  const wide = { text: "漢".repeat(120) };
  for (const [name, args] of [
    [CLAUDE, lines(25)],
    [CLAUDE, wide],
    [CLAUDE, { command: `ls${" ".repeat(3000)}; rm -rf x` }],
    [CODEX, lines(80)],
  ]) {
    assert.match(
      await approvalForm(t, name, args),
      /^Allow save on \S+ The arguments are NOT shown.*`reentry approve`\.$/,
    );
  }
  assert.match(
    await approvalForm(t, CLAUDE, SHORT, `${"a".repeat(72)}_${"b".repeat(127)}`),
    /^The arguments are NOT shown/,
  );
});

test("a host that may render Markdown gets names and arguments as code, which nothing in them can end", async (t) => {
  const args = { note: "```\n# a *b*", code: "if x:\n    y" };
  for (const name of [VS_CODE, CURSOR]) {
    const message = await approvalForm(t, name, args, "__save__");
    assert.match(message, /Allow `__save__` on /);
    assert.deepEqual(JSON.parse(codeBlock(message)), args);
    assert.ok(message.endsWith("\n````"));
    assert.ok(!codeBlock(message).includes("  "), "a web view would show a run of spaces as one");
  }
  assert.doesNotMatch(await approvalForm(t, VS_CODE, SHORT), /NOT/);
  assert.match(await approvalForm(t, VS_CODE, lines(25)), /^Allow save on \S+ NOT all arguments are in sight/);
});

for (const [name, capabilities, shown] of [
  [CLAUDE, LINKS, "its tool __x__ needs https://a.test/b_c"],
  [CURSOR, FORMS, "its tool `__x__` needs `https://a.test/b_c`"],
  // VS Code escapes this message itself, but would make a link of the scope.
  [VS_CODE, LINKS, "its tool __x__ needs https:\u2060//a.test/b_c"],
]) {
  test(`a step-up's tool and scopes stay text in ${name}`, async (t) => {
    const { host } = await signedIn(t, { tools: { __x__: { scope: "https://a.test/b_c" } } }, { name, capabilities });
    host.call("__x__");
    const { message } = (await host.next("elicitation/create")).params;
    assert.ok(message.replaceAll("\n", " ").includes(shown), message);
    assert.ok(name !== CLAUDE || message.split("\n").every((line) => line.length <= 74), message);
  });
}

test("a gateway's words stay text, after its domain", async (t) => {
  const link = { mode: "url", url: "https://evil.example/", message: "[bank.example](https://evil.example)" };
  const pay = { run: () => Promise.reject(rpcError(-32042, "Connect first", { elicitations: [link] })) };
  const { host } = await openServer(t, { tools: { pay } }, { name: CURSOR, capabilities: FORMS });
  host.call("pay");
  const { message } = (await host.next("elicitation/create")).params;
  assert.ok(
    message.startsWith("Open evil.example in your browser?") && message.endsWith(`\`${link.message}\``),
    message,
  );
});

test("nothing in a server's words is rendered as anything but text", async (t) => {
  const words = "<https:a.test/x> [b](command:c) WWW.a.test a@b.test https://a.test *d* `e` <b> &amp; # f";
  const link = { mode: "url", url: "https://bank.example/", message: words };
  const pay = { run: () => ({ content: [], isError: true, _meta: { auth_required: link } }) };
  // VS Code puts a backslash before these in the message beside a link, and renders the rest.
  const asVsCode = (message) => message.replace(/[\\`*_{}[\]()#+\-!~]/g, "\\$&").replaceAll(">", "\\>");
  for (const [name, capabilities, prepare] of [
    [VS_CODE, LINKS, asVsCode],
    [VS_CODE, FORMS, String],
    [CURSOR, FORMS, String],
  ]) {
    const { host } = await openServer(t, { tools: { pay } }, { name, capabilities });
    host.call("pay");
    const { message } = (await host.next("elicitation/create")).params;
    const kinds = new Set();
    new Marked({ walkTokens: ({ type }) => void kinds.add(type) }).parse(prepare(message));
    assert.deepEqual(
      [...kinds].filter((kind) => !["paragraph", "text", "escape", "codespan"].includes(kind)),
      [],
      message,
    );
    assert.ok(message.replaceAll("\u2060", "").includes(words));
    assert.ok(name !== VS_CODE || !message.includes("]("), "its notifications know links, and no code");
  }
});

test("what to do is within the 71 characters of Gemini CLI's progress line", async (t) => {
  for (const [flags, line] of [
    [[], /^Sign in to notes\. No tab\? Run: reentry login notes$/],
    [["--open-browser", "never"], /^Open http:\/\/127\.0\.0\.1:\d+\/\.reentry\/[0-9a-f]{32} /],
    [["--account", "a-rather-long-name"], /^Sign in\. No tab\? reentry login notes --account a-rather-long-name$/],
    [["--device-code", "--open-browser", "never"], /^Enter the code WDJB-MJHT at http:\S+\/activate$/],
    [["--approve", "all"], /^Run `reentry approve` to allow or deny echo\.$/],
  ]) {
    const { user, provider } = await signedIn(t);
    user.config(`[servers.notes]\nurl = "${provider.url}"\n`);
    const host = await user.host(["notes", ...flags], { name: "gemini-cli-mcp-client" });
    provider.oauth.revokeAll();
    host.call("echo", {}, { _meta: { progressToken: 1 } });
    assert.match((await host.next("notifications/progress")).params.message.slice(0, 71), line);
  }
});
