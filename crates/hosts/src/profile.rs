use std::time::Duration;

/// The habits of one host that its declared capabilities do not tell.
#[derive(Debug)]
pub struct Profile {
    /// What people call it.
    pub title: &'static str,
    /// Beginnings of `clientInfo.name`, in lower case. The first profile that matches wins.
    pub client_names: &'static [&'static str],
    /// How long a call may wait for a person: a little under the host's own limit.
    pub hold: Duration,
    /// It prompts on error -32042, and repeats the call when told that the elicitation is complete.
    pub retries_on_error: bool,
    /// It can use tools that appear after its first list.
    pub uses_new_tools: bool,
    /// It declines a link unseen unless it is https.
    pub https_links_only: bool,
    /// A link that brings it to the front; `{id}` stands for the elicitation id.
    pub return_link: Option<&'static str>,
}

const UNKNOWN: Profile = Profile {
    title: "",
    client_names: &[],
    hold: Duration::from_secs(50),
    retries_on_error: false,
    uses_new_tools: true,
    https_links_only: false,
    return_link: None,
};

const VS_CODE: Profile = Profile { hold: Duration::from_secs(590), retries_on_error: true, ..UNKNOWN };

/// The hosts' limits change often. Declared capabilities and flags come before this table.
static PROFILES: [Profile; 13] = [
    Profile {
        title: "VS Code Insiders",
        client_names: &["visual studio code - insiders"],
        return_link: Some("vscode-insiders://mcp-auth-complete?elicitation_id={id}"),
        ..VS_CODE
    },
    Profile {
        title: "VS Code",
        client_names: &["visual studio code"],
        return_link: Some("vscode://mcp-auth-complete?elicitation_id={id}"),
        ..VS_CODE
    },
    Profile {
        title: "VSCodium",
        client_names: &["vscodium"],
        return_link: Some("vscodium://mcp-auth-complete?elicitation_id={id}"),
        ..VS_CODE
    },
    Profile { title: "VS Code", client_names: &["code-server", "code - oss"], ..VS_CODE },
    Profile { title: "Claude Code", client_names: &["claude-code"], hold: Duration::from_secs(590), ..UNKNOWN },
    Profile {
        title: "Claude Desktop",
        client_names: &["claude-ai"],
        hold: Duration::from_secs(230),
        uses_new_tools: false,
        return_link: Some("claude://"),
        ..UNKNOWN
    },
    Profile {
        title: "Claude Desktop",
        client_names: &["local-agent-mode"],
        uses_new_tools: false,
        return_link: Some("claude://"),
        ..UNKNOWN
    },
    Profile {
        title: "Cursor",
        client_names: &["cursor"],
        hold: Duration::from_secs(110),
        return_link: Some("cursor://mcp-auth-complete?elicitation_id={id}"),
        ..UNKNOWN
    },
    Profile {
        title: "Codex",
        client_names: &["codex"],
        hold: Duration::from_secs(290),
        uses_new_tools: false,
        https_links_only: true,
        ..UNKNOWN
    },
    Profile { title: "Gemini CLI", client_names: &["gemini-cli"], hold: Duration::from_secs(590), ..UNKNOWN },
    Profile { title: "opencode", client_names: &["opencode"], ..UNKNOWN },
    Profile { title: "Zed", client_names: &["zed"], return_link: Some("zed://"), ..UNKNOWN },
    Profile { title: "Windsurf", client_names: &["windsurf", "devin"], return_link: Some("windsurf://"), ..UNKNOWN },
];

impl Profile {
    /// The profile for a `clientInfo.name`. That of an unknown host has an empty title.
    pub fn of(client_name: &str) -> &'static Self {
        let name = client_name.to_lowercase();
        PROFILES
            .iter()
            .find(|profile| profile.client_names.iter().any(|start| name.starts_with(start)))
            .unwrap_or(&UNKNOWN)
    }

    pub fn return_link_for(&self, elicitation_id: &str) -> Option<String> {
        self.return_link.map(|link| link.replace("{id}", elicitation_id))
    }
}
