//! The `reentry` command: argument parsing and terminal output.
#![allow(clippy::print_stdout, reason = "commands print; the proxy's own crate may not")]

mod cli;
mod commands;
mod logging;
mod setup;
mod terminal;

use std::process::ExitCode;

use reentry_base::{Code, Problem, Result};

use crate::cli::Invocation;

fn main() -> ExitCode {
    let invocation = cli::parse();
    if invocation.is_daemon() {
        reentry_platform::adopt_session();
    }
    reentry_platform::raise_file_limit();
    let outcome = runtime().and_then(|runtime| {
        let outcome = runtime.block_on(async {
            match invocation {
                Invocation::Proxy(words) => commands::proxy::run(&words).await,
                Invocation::Command(command) => commands::run(*command).await,
            }
        });
        // A thread may still be waiting on standard input or on a keychain.
        runtime.shutdown_background();
        outcome
    });
    logging::flush();
    outcome.unwrap_or_else(|problem| {
        terminal::error(&problem);
        exit_code(&problem)
    })
}

/// One thread: calls wait on the network, and more threads would only add wake-ups and memory.
fn runtime() -> Result<tokio::runtime::Runtime> {
    let built = tokio::runtime::Builder::new_current_thread().enable_all().build();
    built.map_err(|error| {
        Problem::local(format!("Reentry could not start: {error}."), "Check this user's limits on open files.")
    })
}

fn exit_code(problem: &Problem) -> ExitCode {
    ExitCode::from(match problem.code {
        Code::Remote | Code::NoLogin | Code::Local => 1,
        Code::Config => 2,
        Code::Denied => 3,
        Code::Offline => 4,
        Code::Locked => 5,
    })
}
