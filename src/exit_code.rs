//! The exit codes that `--help` lists.

use std::process::ExitCode;

use reentry_base::{Code, Problem};

pub fn of_problem(problem: &Problem) -> ExitCode {
    ExitCode::from(match problem.code {
        Code::Remote | Code::NoLogin | Code::Local => 1,
        Code::Config => 2,
        Code::Denied => 3,
        Code::Offline => 4,
        Code::Locked => 5,
    })
}

/// For a command that has reported its own failures.
pub fn of_outcome(succeeded: bool) -> ExitCode {
    if succeeded { ExitCode::SUCCESS } else { ExitCode::FAILURE }
}
