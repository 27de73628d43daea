import { claudeCode } from "./claude-code.js";
import { codex } from "./codex.js";
import { gemini } from "./gemini.js";
import { opencode } from "./opencode.js";
import { vscode } from "./vscode.js";

/**
 * Each host has a `name`, and `open(t, user, model, entry)`, which starts it with one server and gives its `Screen`.
 * The rest is there only if the host has it:
 *
 * - `runUnattended(user, model, entry, words)` runs it to its end with no terminal.
 * - `neverAsk`: the words that tell it to ask no questions.
 * - `link` and `form`: its prompts. `buttons` are those that lead on, in order, each with the pattern of the screen on
 *   which it is `shown` and the `key` that presses it. `text(screen)` is the prompt's, and `link.cancel` refuses.
 * - `showsProgress`: it has no prompts, but shows a call's progress text.
 * - `keepsFirstTools`: it takes no tools that appear after its first list.
 * - `renewsHold`: it speaks the 2026 protocol, in which a hold begins again at each round.
 */
export const HOSTS = [claudeCode, codex, gemini, opencode, vscode];
