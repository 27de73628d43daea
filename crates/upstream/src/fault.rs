//! Why one try got no result, sorted by what may be done about it.

use std::time::Duration;

use http::StatusCode;
use reentry_base::{Code, Problem};
use reentry_protocol::{Frame, RpcError, code};

use crate::error::{Error, Unauthorized};
use crate::fingerprint::{Class, Fingerprint};

/// A refusal that took this much longer than the probe's may have come after a tool's work.
const SUSPICIOUS_DELAY: Duration = Duration::from_millis(1500);
/// One that took this long may be a gateway's time limit, which the probe meets too while the tool blocks the server.
const SUSPICIOUS_TIME: Duration = Duration::from_secs(4);
pub(crate) const MAY_HAVE_RUN: &str = "A call may have run, so Reentry did not repeat it.";

/// Adds that the call may have run.
pub(crate) fn with_warning(problem: Problem) -> Problem {
    Problem { remedy: format!("{} {MAY_HAVE_RUN}", problem.remedy), ..problem }
}

#[derive(Clone)]
pub(crate) enum Fault {
    /// The server says that it wants another credential, and so did not run the request.
    Unauthorized(Box<Unauthorized>),
    /// The server said no, and not in a way that shows why.
    Refused(Box<Failure>),
    /// The server said nothing, or nothing can be learnt by asking it. The request may have run.
    Failed(Problem),
}

/// A server's "no".
#[derive(Clone)]
pub(crate) struct Failure {
    pub class: Class,
    /// Its message, or else its body.
    pub said: String,
    /// Its JSON-RPC error, if it sent one.
    pub reply: Option<Frame>,
    pub problem: Problem,
    /// The pause that it asks for; zero if it only says to wait.
    pub wait: Option<Duration>,
    /// A challenge that may only be one that the server adds to every response.
    pub challenge: Option<Box<Unauthorized>>,
    /// That of the refused request.
    pub method: String,
    /// The server had sent something for the request before.
    pub had_begun: bool,
    pub took: Duration,
    /// A probe was refused in the same way, so this is not about the one request.
    pub is_general: bool,
}

impl Failure {
    pub fn new(status: Option<StatusCode>, problem: Problem) -> Self {
        Self {
            class: Class { status, code: None },
            said: String::new(),
            reply: None,
            problem,
            wait: None,
            challenge: None,
            method: String::new(),
            had_begun: false,
            took: Duration::ZERO,
            is_general: false,
        }
    }

    /// For what is learnt about a challenge in the way of any other refusal.
    pub fn of_challenge(refusal: &Unauthorized) -> Self {
        let problem = Problem::denied(refusal.cause(), "Try again.");
        Self { said: refusal.reason.clone(), ..Self::new(Some(StatusCode::UNAUTHORIZED), problem) }
    }

    pub fn has_status(&self, wanted: impl Fn(u16) -> bool) -> bool {
        self.class.status.is_some_and(|status| wanted(status.as_u16()))
    }

    pub fn has_code(&self, code: i64) -> bool {
        self.class.code == Some(code.to_string())
    }

    pub fn error(&self) -> Option<RpcError> {
        self.reply.as_ref()?.outcome().err()
    }

    pub fn fingerprint(&self) -> Fingerprint {
        Fingerprint::new(self.class.clone(), &self.said, &self.method)
    }

    /// Whether the request may have run, whatever a probe shows.
    pub fn may_have_run(&self) -> bool {
        self.had_begun || self.has_code(code::INTERNAL) || !self.has_status(|status| status < 500 && status != 202)
    }

    /// Whether the refusal of `probe`, which runs no tool, shows that this one came before any tool too.
    pub fn came_before_any_tool(&self, probe: &Self) -> bool {
        let was_quick = self.took < (probe.took + SUSPICIOUS_DELAY).min(SUSPICIOUS_TIME);
        !self.may_have_run() && self.fingerprint() == probe.fingerprint() && was_quick
    }

    /// Whether servers are known to refuse a lost session so, and firewalls and outages are not.
    pub fn may_be_about_session(&self) -> bool {
        self.has_status(|status| matches!(status, 400 | 404 | 410)) || (self.reply.is_some() && !self.may_have_run())
    }

    pub fn is_rate_limit(&self) -> bool {
        self.class.status == Some(StatusCode::TOO_MANY_REQUESTS)
    }

    /// Whether the same request might work a moment later.
    pub fn is_passing(&self) -> bool {
        self.problem.code == Code::Offline
    }

    /// Its JSON-RPC error, unless its status says more: an outage, or a limit on requests.
    pub fn into_reply(self) -> Result<Frame, Problem> {
        let status_says_more = self.is_passing() && !self.has_status(|status| matches!(status, 200..300 | 500));
        self.reply.filter(|_| !status_says_more).ok_or(self.problem)
    }
}

impl Fault {
    pub fn is_passing(&self) -> bool {
        match self {
            Self::Unauthorized(_) => false,
            Self::Refused(failure) => failure.is_passing(),
            Self::Failed(problem) => matches!(problem.code, Code::Offline | Code::Locked),
        }
    }

    /// The pause that the server asks for.
    pub fn wait(&self) -> Option<Duration> {
        if let Self::Refused(failure) = self { failure.wait } else { None }
    }
}

impl From<Problem> for Fault {
    fn from(problem: Problem) -> Self {
        Self::Failed(problem)
    }
}

impl From<Failure> for Fault {
    fn from(failure: Failure) -> Self {
        Self::Refused(Box::new(failure))
    }
}

impl From<Fault> for Error {
    fn from(fault: Fault) -> Self {
        match fault {
            Fault::Unauthorized(refusal) => Self::Unauthorized(refusal),
            Fault::Refused(failure) => Self::Failed(failure.problem),
            Fault::Failed(problem) => Self::Failed(problem),
        }
    }
}
