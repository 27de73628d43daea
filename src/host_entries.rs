//! What the commands that edit hosts' settings share.

use std::path::PathBuf;
use std::process::ExitCode;

use clap::Args;
use reentry_base::{Problem, Result, Timestamp};
use reentry_setup::install::Request;
use reentry_setup::{Action, Machine, Plan};

use crate::exit_code;
use crate::show::{self, Tense};
use crate::terminal::say;

pub const APP_HELP: &str = "Only this host: claude-desktop, cursor, vscode, vscode-insiders, vscodium, claude-code, codex, gemini, opencode, zed or windsurf [repeatable]";

#[derive(Args)]
pub struct EntryArguments {
    /// The server's name
    pub name: String,
    #[arg(long = "app", value_name = "APP", help = APP_HELP)]
    pub apps: Vec<String>,
    /// Use this folder's own settings instead of yours
    #[arg(long)]
    project: bool,
    /// Go ahead even if the entry of this name is not Reentry's
    #[arg(long)]
    force: bool,
    /// Show what would change, and change nothing
    #[arg(long)]
    pub dry_run: bool,
    /// Ask nothing
    #[arg(long, short)]
    pub yes: bool,
    // Elsewhere this flag names the redirect's host, so it must not be taken for --app.
    #[arg(long, hide = true)]
    host: Option<String>,
}

impl EntryArguments {
    pub fn request(&self, restore: bool) -> Result<Request> {
        if let Some(host) = &self.host {
            return Err(Problem::config("--host names the host in a redirect URI.", format!("Use --app {host}.")));
        }
        let project: Option<PathBuf> = self.project.then(current_folder).transpose()?;
        Ok(Request { name: self.name.clone(), apps: self.apps.clone(), project, force: self.force, restore })
    }
}

pub fn current_folder() -> Result<PathBuf> {
    std::env::current_dir().map_err(|error| Problem::file("find", ".".as_ref(), &error))
}

pub fn carry_out(machine: &Machine, mut plan: Plan, dry_run: bool) -> Result<ExitCode> {
    if dry_run {
        plan.changes.iter().for_each(|change| show::change(change, Tense::Planned, ""));
        say("This was a dry run: nothing was changed.");
    } else {
        plan.apply(&machine.home, Timestamp::now())?;
        plan.changes.iter().for_each(|change| show::change(change, Tense::Done, ""));
        show::afterwards(plan.changes.iter());
    }
    Ok(exit_code::of_outcome(plan.changes.iter().all(|change| change.action != Action::Failed)))
}
