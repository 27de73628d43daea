//! Commands that set servers up. They ask and print; the work is `reentry_setup`'s.

mod doctor;
mod import;
mod install;
mod secret;
mod servers;
mod show;

use std::path::PathBuf;
use std::process::ExitCode;

use clap::Subcommand;
use reentry_base::{Problem, Result};
use reentry_ipc::DaemonClient;
use reentry_platform::Home;
use reentry_setup::Machine;

const APP_HELP: &str = "Only this host: claude-desktop, cursor, vscode, vscode-insiders, vscodium, claude-code, codex, gemini, opencode, zed or windsurf [repeatable]";

#[derive(Subcommand)]
pub enum Command {
    /// Keep a server and its flags under a name in config.toml
    #[command(after_help = "Examples:\n  reentry add notes https://mcp.example.com/mcp --install\n  \
                            reentry add notes https://mcp.example.com/mcp --header 'X-Api-Key: ${secret:notes}'")]
    Add(Box<servers::Add>),
    /// Remove a server from config.toml, and delete its login
    #[command(after_help = "Example:\n  reentry remove notes --uninstall")]
    Remove(servers::Remove),
    /// Write a server's entry into hosts' settings
    #[command(after_help = "Examples:\n  reentry install notes\n  reentry install notes --app cursor --project")]
    Install(install::Target),
    /// Take a server's entry out of hosts' settings
    #[command(after_help = "Example:\n  reentry uninstall notes --app cursor --restore")]
    Uninstall(install::Uninstall),
    /// Take over hosts' mcp-remote entries, with their flags and logins
    #[command(after_help = "Example:\n  reentry import --dry-run")]
    Import(import::Import),
    /// Keep API keys in the keychain, for ${secret:NAME}
    #[command(subcommand, after_help = "Example:\n  reentry secret set notes")]
    Secret(secret::Command),
    /// Try everything that a call depends on, and say how to fix what fails
    #[command(after_help = "Example:\n  reentry doctor notes --json")]
    Doctor(doctor::Doctor),
}

pub async fn run(command: Command, home: Home) -> Result<ExitCode> {
    let daemon = DaemonClient::new(home.clone());
    match command {
        Command::Add(arguments) => servers::add(&daemon, *arguments).await,
        Command::Remove(arguments) => servers::remove(&daemon, &arguments).await,
        Command::Install(target) => install::install(&Machine::find(home)?, &target),
        Command::Uninstall(arguments) => install::uninstall(&Machine::find(home)?, &arguments),
        Command::Import(arguments) => import::run(&Machine::find(home)?, &daemon, &arguments).await,
        Command::Secret(command) => secret::run(&daemon, &command).await.map(|()| ExitCode::SUCCESS),
        Command::Doctor(arguments) => doctor::run(&Machine::find(home)?, &daemon, &arguments).await,
    }
}

fn current_folder() -> Result<PathBuf> {
    std::env::current_dir().map_err(|error| Problem::file("find", ".".as_ref(), &error))
}

fn exit_code(succeeded: bool) -> ExitCode {
    if succeeded { ExitCode::SUCCESS } else { ExitCode::FAILURE }
}
