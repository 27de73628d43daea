//! Tries everything that a call depends on, and says what to do about each thing that fails.

mod entries;
mod scrub;
mod server;
mod system;

#[cfg_attr(target_os = "linux", path = "os/linux.rs")]
#[cfg_attr(target_os = "macos", path = "os/macos.rs")]
#[cfg_attr(windows, path = "os/windows.rs")]
mod os;

use reentry_base::{Problem, Result, VERSION};
use reentry_config::{Config, Options, Server, looks_like_url};
use reentry_ipc::DaemonClient;
use serde::Serialize;

use crate::Machine;
use scrub::Scrubber;
use server::Subject;

/// The `format` of a report, for programs that read `doctor --json`.
const FORMAT: u32 = 1;

/// Nothing in it is secret: it is meant to be pasted into a bug report.
#[derive(Clone, Debug, Serialize)]
pub struct Report {
    pub format: u32,
    pub version: &'static str,
    pub system: String,
    pub log_file: String,
    /// Whether no check failed. Warnings do not count.
    pub ok: bool,
    pub checks: Vec<Check>,
}

#[derive(Clone, Debug, Serialize)]
pub struct Check {
    /// `system`, `hosts`, or `server NAME`.
    pub section: String,
    pub name: String,
    pub outcome: Outcome,
    pub detail: String,
    /// Every failure and warning has one.
    pub remedy: Option<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Outcome {
    Ok,
    /// Calls work, or will after a sign-in, but less well than they could.
    Warning,
    Failed,
    /// It does not apply, or an earlier failure is in the way.
    Skipped,
}

/// Examines the system, the hosts' entries, and every server or only `target`, a name or a URL.
/// Fails only if there is no such target.
pub async fn examine(machine: &Machine, daemon: &DaemonClient, target: Option<&str>) -> Result<Report> {
    let config = Config::load(&machine.home);
    if let (Some(target), Ok(config)) = (target, &config)
        && !config.names().any(|name| name == target)
    {
        Server::identify(target, &Options::default(), config)?;
    }
    let mut sections = vec![system::examine(machine, daemon, &config).await];
    let (hosts, written) =
        entries::examine(machine, config.as_ref().ok(), target.filter(|target| !looks_like_url(target)));
    sections.push(hosts);
    if let Ok(config) = &config {
        let targets: Vec<_> = target.map_or_else(|| config.names().collect(), |target| vec![target]);
        let mut subjects: Vec<_> = targets.into_iter().map(Subject::bare).collect();
        for subject in written.into_iter().filter(|subject| target.is_none_or(|target| target == subject.target)) {
            if !subjects.iter().any(|other| other.target == subject.target && other.flags == subject.flags) {
                subjects.push(subject);
            }
        }
        let examinations = subjects.iter().map(|subject| server::examine(daemon, config, subject));
        sections.extend(futures_util::future::join_all(examinations).await);
    }

    let scrubber = Scrubber::new(machine, sections.iter().flat_map(|section| &section.secrets));
    let clean = |check: Check| Check {
        section: scrubber.clean(&check.section),
        name: scrubber.clean(&check.name),
        detail: scrubber.clean(&check.detail),
        remedy: check.remedy.map(|remedy| scrubber.clean(&remedy)),
        ..check
    };
    let checks: Vec<_> = sections.into_iter().flat_map(|section| section.checks).map(clean).collect();
    Ok(Report {
        format: FORMAT,
        version: VERSION,
        system: format!("{} {}", std::env::consts::OS, std::env::consts::ARCH),
        log_file: scrubber.clean(&machine.home.log_file().to_string_lossy()),
        ok: checks.iter().all(|check| check.outcome != Outcome::Failed),
        checks,
    })
}

/// The checks of one subject, and the secrets that were met on the way, which a server may have echoed.
struct Section {
    title: String,
    checks: Vec<Check>,
    secrets: Vec<reentry_base::Secret>,
}

impl Section {
    fn new(title: impl Into<String>) -> Self {
        Self { title: title.into(), checks: Vec::new(), secrets: Vec::new() }
    }

    fn push(&mut self, name: &str, outcome: Outcome, detail: String, remedy: Option<String>) {
        self.checks.push(Check { section: self.title.clone(), name: name.to_owned(), outcome, detail, remedy });
    }

    fn pass(&mut self, name: &str, detail: impl Into<String>) {
        self.push(name, Outcome::Ok, detail.into(), None);
    }

    fn skip(&mut self, name: &str, detail: impl Into<String>) {
        self.push(name, Outcome::Skipped, detail.into(), None);
    }

    fn warn(&mut self, name: &str, problem: Problem) {
        self.push(name, Outcome::Warning, problem.cause, Some(problem.remedy));
    }

    fn fail(&mut self, name: &str, problem: Problem) {
        self.push(name, Outcome::Failed, problem.cause, Some(problem.remedy));
    }

    /// Whether it passed.
    fn require(&mut self, name: &str, result: Result<String>) -> bool {
        let passed = result.is_ok();
        match result {
            Ok(detail) => self.pass(name, detail),
            Err(problem) => self.fail(name, problem),
        }
        passed
    }

    /// For things that Reentry can do without.
    fn recommend(&mut self, name: &str, result: Result<String>) {
        match result {
            Ok(detail) => self.pass(name, detail),
            Err(problem) => self.warn(name, problem),
        }
    }
}
