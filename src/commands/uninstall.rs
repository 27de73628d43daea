use std::process::ExitCode;

use clap::Args;
use reentry_base::Result;
use reentry_platform::Home;
use reentry_setup::Machine;
use reentry_setup::install::plan_uninstall;

use crate::host_entries::{EntryArguments, carry_out};
use crate::terminal::say;

#[derive(Args)]
pub struct Arguments {
    #[command(flatten)]
    entry: EntryArguments,
    /// Put back the entry that `import` or --force replaced
    #[arg(long)]
    restore: bool,
}

pub fn run(arguments: &Arguments, home: Home) -> Result<ExitCode> {
    let Arguments { entry, restore } = arguments;
    let machine = Machine::find(home)?;
    let plan = plan_uninstall(&machine, &entry.request(*restore)?)?;
    if plan.changes.is_empty() {
        say(format_args!("There is no entry for {} to remove.", entry.name));
    }
    carry_out(&machine, plan, entry.dry_run)
}
