import assert from "node:assert/strict";
import { FOUND } from "./stage.js";

/** The model has the tool's own result, after one run and one tab. */
export function assertWentThrough({ provider, tabs, authorizations }, result) {
  assert.ok(result.includes(FOUND), result);
  const counts = { runs: provider.calls.length, tabs: tabs.length, authorizations: authorizations.length };
  assert.deepEqual(counts, { runs: 1, tabs: 1, authorizations: 1 });
}

/** The tool has not run, and the model has Reentry's words for why, in place of the protocol's or the host's. */
export function assertEnded({ provider, tabs }, result, words, expectedTabs = 1) {
  assert.match(result, words);
  assert.doesNotMatch(result, /-3\d{4}\b|MCP error|ERROR while calling/);
  assert.deepEqual({ runs: provider.calls.length, tabs: tabs.length }, { runs: 0, tabs: expectedTabs });
}

/** Each button of the host's prompt for a link was pressed once, and no other. */
export function assertPresses({ host, presses }) {
  assert.deepEqual(presses, host.link?.buttons.map(({ name }) => name) ?? []);
}

/** Whether a screen has these characters in a row, wherever it breaks its lines. */
export function hasCharacters(screen, text) {
  const squeezed = (words) => words.replace(/[\s│]/g, "");
  return squeezed(screen).includes(squeezed(text));
}
