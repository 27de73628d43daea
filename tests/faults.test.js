import { test } from "node:test";
import { faultRun, KILLS, SERVER } from "./support/faults.js";
import { world } from "./support/provider.js";

test(`${KILLS} kills of proxies and the daemon, over the encrypted file`, async (t) => {
  const { user, provider } = await world(t, SERVER);
  await user.login(provider);
  await faultRun(t, { user, provider });
});
