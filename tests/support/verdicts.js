// What each kind of refused refresh must do to a login, for the tests of named providers.
import assert from "node:assert/strict";
import { describe, test } from "node:test";
import { text } from "./host.js";
import { eventually } from "./log.js";
import { json } from "./web.js";

/** The text of the call's reply, or "a tab" if a sign-in is offered first. */
const outcome = (user, call) => Promise.race([call.then(text), user.tabs.next().then(() => "a tab")]);

const keptWithoutTab =
  (expected) =>
  async ({ user, host, relent }) => {
    assert.match(await outcome(user, host.call()), expected);
    relent();
    await eventually(async () => (await outcome(user, host.call())) === "hi");
    assert.equal(user.tabs.length, 1);
  };

const VERDICTS = {
  dead: [
    "ends the login",
    async ({ user, provider, host }) => {
      const call = host.call();
      await provider.consent(await user.tabs.next());
      assert.deepEqual([text(await call), provider.grants("refresh_token").length], ["hi", 1]);
    },
  ],
  unknown: [
    "keeps the login and offers a sign-in",
    async ({ user, host, relent }) => {
      const call = host.call();
      assert.equal(await outcome(user, call), "a tab");
      relent();
      // Nobody consents, so only the refresh token that was kept can let the call go.
      assert.equal(text(await call), "hi");
    },
  ],
  later: ["is waited out", keptWithoutTab(/is kept/)],
  client: ["keeps the login and blames the client", keptWithoutTab(/Check the client's id/)],
};

/**
 * One test for each `[status, body, headers]` under each verdict: `dead`, `unknown`, `later` or `client`.
 * `start(t)` gives a scene of `namedProvider`, with the `flags` of a login.
 */
export function refusedRefreshes(name, start, answers) {
  describe(`${name} refuses a refresh`, { concurrency: 4 }, () => {
    for (const [verdict, rows] of Object.entries(answers)) {
      const [effect, check] = VERDICTS[verdict];
      for (const [status, body, headers] of rows) {
        test(`${status} ${body.error} ${effect}`, async (t) => {
          const { user, provider, flags } = await start(t);
          await user.login(provider, [provider.url, ...flags]);
          const host = await user.host([provider.url, ...flags]);
          await host.tools();
          const relent = provider.auth.intercept(
            ({ form }) => form.grant_type === "refresh_token",
            (response) => json(response, body, status, headers),
          );
          provider.oauth.revokeAccess();
          await check({ user, provider, host, relent });
        });
      }
    }
  });
}
