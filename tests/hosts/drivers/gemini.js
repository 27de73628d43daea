import { PROGRAMS } from "../programs.js";
import { inTerminal } from "../terminal.js";

function configure(user, model, { name, ...entry }) {
  user.writeJson(".gemini/settings.json", {
    security: { auth: { selectedType: "gemini-api-key" } },
    general: { enableAutoUpdate: false, enableAutoUpdateNotification: false },
    privacy: { usageStatisticsEnabled: false },
    // With a model named, it asks no other model which one to use.
    model: { name: "gemini-2.5-flash" },
    mcpServers: { [name]: entry },
  });
  user.writeJson(".gemini/trustedFolders.json", { [user.work]: "TRUST_FOLDER" });
  user.write(
    ".gemini/policies/allow.toml",
    `[[rule]]\nmcpName = "${name}"\ntoolName = "*"\ndecision = "allow"\npriority = 100\n`,
  );
  return { GOOGLE_GEMINI_BASE_URL: model.url, GEMINI_API_KEY: "dummy-key", GEMINI_CLI_NO_RELAUNCH: "true" };
}

export const gemini = {
  name: "Gemini CLI",
  ...inTerminal({ program: PROGRAMS.gemini, configure, ready: /1 MCP server/, unattended: ["-p"] }),
  configure,
  showsProgress: true,
};
