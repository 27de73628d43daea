import { PROGRAMS } from "../programs.js";
import { inTerminal } from "../terminal.js";

function configure(user, model, { name, command, args, env }) {
  const options = { baseURL: `${model.url}/v1`, apiKey: "dummy-key" };
  user.writeJson(".config/opencode/opencode.json", {
    autoupdate: false,
    model: "mock/mock",
    provider: { mock: { npm: "@ai-sdk/openai-compatible", options, models: { mock: { name: "Mock" } } } },
    mcp: { [name]: { type: "local", command: [command, ...args], environment: env } },
  });
  return { OPENCODE_DISABLE_MODELS_FETCH: "1", OPENCODE_DISABLE_DEFAULT_PLUGINS: "1" };
}

export const opencode = {
  name: "opencode",
  ...inTerminal({ program: PROGRAMS.opencode, configure, ready: /Ask anything/, unattended: ["run"] }),
};
