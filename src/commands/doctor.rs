use std::process::ExitCode;

use clap::Args;
use console::style;
use reentry_base::Result;
use reentry_ipc::DaemonClient;
use reentry_platform::Home;
use reentry_setup::Machine;
use reentry_setup::doctor::{Outcome, Report, examine};

use crate::exit_code;
use crate::show::count;
use crate::terminal::{say, waiting};

#[derive(Args)]
pub struct Arguments {
    /// Only this server: a name or a URL
    #[arg(value_name = "NAME")]
    target: Option<String>,
    /// Print the report as JSON
    #[arg(long)]
    json: bool,
}

pub async fn run(arguments: &Arguments, home: Home) -> Result<ExitCode> {
    let (machine, daemon) = (Machine::find(home.clone())?, DaemonClient::new(home));
    let report = waiting("Checking…", examine(&machine, &daemon, arguments.target.as_deref())).await?;
    if arguments.json {
        say(format_args!("{:#}", serde_json::json!(report)));
    } else {
        show(&report);
    }
    Ok(exit_code::of_outcome(report.ok))
}

fn show(report: &Report) {
    say(format_args!("Reentry {} on {}", report.version, report.system));
    let width = report.checks.iter().map(|check| check.name.chars().count()).max().unwrap_or_default();
    for section in report.checks.chunk_by(|a, b| a.section == b.section) {
        say(format_args!("\n{}", style(&section[0].section).bold()));
        for check in section {
            let mark = match check.outcome {
                Outcome::Ok => style("✓").green(),
                Outcome::Warning => style("!").yellow(),
                Outcome::Failed => style("✗").red(),
                Outcome::Skipped => style("-").dim(),
            };
            say(format_args!("  {mark} {:width$}  {}", check.name, check.detail));
            check.remedy.iter().for_each(|remedy| say(format_args!("    {:width$}  → {remedy}", "")));
        }
    }
    let number_of = |outcome| report.checks.iter().filter(|check| check.outcome == outcome).count();
    let failures = count(number_of(Outcome::Failed), "failure", "failures");
    let warnings = count(number_of(Outcome::Warning), "warning", "warnings");
    say(format_args!("\n{failures}, {warnings}. The log is {}.", report.log_file));
    say("This report names your servers and holds no secret, so it can go into a bug report.");
}
