import fs from "node:fs";
import path from "node:path";
import { startFixture } from "../support/fixture.js";
import { Host } from "../support/host.js";
import { root } from "../support/sandbox.js";

/** Has the real mcp-remote sign in and make a call. Returns the tokens that it saved. */
export async function signInWithMcpRemote(user, provider, args = [provider.url]) {
  const script = path.join(root, "tests/node_modules/mcp-remote/dist/proxy.js");
  const started = startFixture(user, process.execPath, [script, ...args], { env: { BROWSER: "true" } });
  const link = await started.ready(
    started.errors.next((line) => line.startsWith(`${provider.auth.origin}/authorize?`)),
  );
  await provider.consent(link);
  const host = new Host(started);
  await host.open();
  await host.call();
  await host.close();
  const folder = user.path(".mcp-auth/mcp-remote-v1");
  const file = fs.readdirSync(folder).find((name) => name.endsWith("_tokens.json"));
  return JSON.parse(fs.readFileSync(path.join(folder, file), "utf8"));
}
