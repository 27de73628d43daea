//! Why one try got no result, sorted by what may be done about it.

use http::StatusCode;
use reentry_base::{Code, Problem};
use reentry_protocol::{Frame, RpcError};

use crate::error::{Error, Unauthorized};

#[derive(Clone)]
pub(crate) enum Fault {
    /// The server says that it wants another credential, and so did not run the request.
    Unauthorized(Box<Unauthorized>),
    /// The server said no, and not why.
    Refused(Box<Failure>),
    /// The server said nothing, or nothing can be learnt by asking it. The request may have run.
    Failed(Problem),
}

/// A server's "no".
#[derive(Clone)]
pub(crate) struct Failure {
    /// `None` if it hung up instead of answering.
    pub status: Option<StatusCode>,
    /// Its JSON-RPC error, if it sent one.
    pub reply: Option<Frame>,
    /// The status and the server's own words.
    pub reason: String,
    pub problem: Problem,
}

impl Failure {
    pub fn new(status: Option<StatusCode>, problem: Problem) -> Self {
        Self { status, reply: None, reason: problem.cause.clone(), problem }
    }

    pub fn error(&self) -> Option<RpcError> {
        self.reply.as_ref()?.outcome().err()
    }
}

impl Fault {
    /// Whether the same request might work a moment later.
    pub fn is_passing(&self) -> bool {
        let problem = match self {
            Self::Unauthorized(_) => return false,
            Self::Refused(failure) => &failure.problem,
            Self::Failed(problem) => problem,
        };
        matches!(problem.code, Code::Offline | Code::Locked)
    }

    /// The server's JSON-RPC error, unless its status says more: an outage, or a limit on requests.
    pub fn into_reply(self) -> Result<Frame, Self> {
        let Self::Refused(failure) = &self else { return Err(self) };
        let status_says_more = self.is_passing() && failure.status != Some(StatusCode::INTERNAL_SERVER_ERROR);
        failure.reply.clone().filter(|_| !status_says_more).ok_or(self)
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
