import { test } from "node:test";
import { Desk } from "./desktop/desk.js";
import { faultRun, KILLS, SERVER } from "./support/faults.js";

test(`${KILLS} kills of proxies, the daemon and the app, over a real keychain`, async (t) => {
  const desk = await Desk.signedIn(t, { server: SERVER });
  let app = await desk.startApp();
  const restartApp = async () => {
    app.kill("SIGKILL");
    await app.ended;
    app = await desk.startApp();
  };
  await faultRun(t, { user: desk.user, provider: desk.provider, restartApp });
});
