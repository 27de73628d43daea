import path from "node:path";

const installed = (name) => path.join(import.meta.dirname, "node_modules", name);

export const PROGRAMS = {
  // These two come as one binary for each system. Their packages' install scripts only copy it, and are not run.
  claude: installed(`@anthropic-ai/claude-code-linux-${process.arch}/claude`),
  opencode: installed(`opencode-linux-${process.arch}/bin/opencode`),
  codex: installed(".bin/codex"),
  gemini: installed(".bin/gemini"),
  "mcp-inspector": installed(".bin/mcp-inspector"),
};
