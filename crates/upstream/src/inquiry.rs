//! One climb at a time. Failures that come together share it, and those that keep coming are rationed.

use std::sync::{Arc, OnceLock};

use parking_lot::Mutex;
use tokio::time::Instant;

use crate::climb::{Case, CaseKind, Climb, Finding, Verdict};
use crate::fault::Failure;
use crate::rations::Rations;
use crate::sessions::Sessions;

struct PastInquiry {
    case: Case,
    began: Instant,
    ended: Instant,
    finding: Finding,
}

struct State {
    rations: Rations,
    last: Option<PastInquiry>,
}

pub(crate) struct Inquiries {
    sessions: Arc<Sessions>,
    state: tokio::sync::Mutex<State>,
    probe_is_open: OnceLock<bool>,
    refused_probe: Mutex<Option<Failure>>,
}

impl Inquiries {
    pub fn new(sessions: Arc<Sessions>) -> Self {
        Self {
            sessions,
            state: State { rations: Rations::new(), last: None }.into(),
            probe_is_open: OnceLock::new(),
            refused_probe: Mutex::default(),
        }
    }

    /// The refusal that the climb which is under way tries to cure.
    pub fn refused_probe(&self) -> Option<Failure> {
        self.refused_probe.lock().clone()
    }

    /// `sent` is when the refused message went out. The climb goes on if its caller stops waiting.
    pub async fn look_into(self: &Arc<Self>, case: Case, sent: Instant) -> Finding {
        let (inquiries, failed) = (self.clone(), Instant::now());
        let finding = tokio::spawn(async move { inquiries.take_turn(case, sent, failed).await }).await;
        finding.unwrap_or(Finding { verdict: Verdict::Own, probe: None })
    }

    async fn take_turn(&self, case: Case, sent: Instant, failed: Instant) -> Finding {
        let State { rations, last } = &mut *self.state.lock().await;
        if let Some(last) = last.as_ref().filter(|last| last.covers(&case, sent, failed)) {
            return last.finding.clone();
        }
        let (credentials, fingerprint, began) =
            (&self.sessions.connector.credentials, case.failure.fingerprint(), Instant::now());
        if !rations.allow(&fingerprint, began.into_std()) || credentials.check_not_withdrawn(&case.credential).is_err()
        {
            let same = last.as_ref().filter(|last| last.case.failure.fingerprint() == fingerprint);
            return match same.map(|last| &last.finding) {
                Some(stuck @ Finding { verdict: Verdict::Stuck { .. }, .. }) => stuck.clone(),
                _ => Finding { verdict: Verdict::Own, probe: None },
            };
        }
        let climb = Climb {
            case: &case,
            sessions: &self.sessions,
            credentials,
            probe_is_open: &self.probe_is_open,
            refused_probe: &self.refused_probe,
        };
        let (finding, ended) = (climb.run().await, Instant::now());
        *self.refused_probe.lock() = None;
        match finding.verdict {
            Verdict::Cured(_) | Verdict::NeedsSignIn(_) => rations.refill(&fingerprint),
            _ => rations.spend(&fingerprint, ended.into_std()),
        }
        *last = Some(PastInquiry { case, began, ended, finding: finding.clone() });
        finding
    }
}

impl PastInquiry {
    /// Whether its finding holds for another failure too.
    fn covers(&self, case: &Case, sent: Instant, failed: Instant) -> bool {
        let address = |case: &Case| case.session.as_ref().map(Arc::as_ptr);
        let is_alike = address(&self.case) == address(case) && self.case.credential.headers == case.credential.headers;
        is_alike
            && match self.finding.verdict {
                // A probe that worked says nothing of what failed after it. And another kind of case may go further.
                Verdict::Own | Verdict::Unproven { .. } => {
                    failed <= self.began && (self.case.kind == case.kind || self.case.kind == CaseKind::Answer)
                }
                _ => sent < self.ended,
            }
    }
}
