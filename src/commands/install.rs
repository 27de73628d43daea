use std::process::ExitCode;

use reentry_base::{Problem, Result};
use reentry_platform::Home;
use reentry_setup::Machine;
use reentry_setup::install::plan_install;

use crate::host_entries::{EntryArguments, carry_out};
use crate::show::{self, Tense};
use crate::terminal::{confirm, is_interactive};

pub fn run(arguments: &EntryArguments, home: Home) -> Result<ExitCode> {
    let machine = Machine::find(home)?;
    let mut plan = plan_install(&machine, &arguments.request(false)?)?;
    if arguments.apps.is_empty()
        && !arguments.yes
        && !arguments.dry_run
        && plan.changes.iter().any(|change| change.writes())
    {
        if !is_interactive() {
            plan.changes.iter().for_each(|change| show::change(change, Tense::Planned, ""));
            let remedy = "Pass --yes for all of these hosts, or choose with --app.";
            return Err(Problem::config("Nothing was changed, since there is no terminal to ask on.", remedy));
        }
        plan.changes.retain(|change| {
            !change.writes() || confirm(&format!("Install into {} ({})?", change.title, show::path(&change.file)), true)
        });
    }
    carry_out(&machine, plan, arguments.dry_run)
}
