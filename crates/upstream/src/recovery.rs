//! Sending a message again when the server certainly did not run it, after curing what needs nobody's help.
//!
//! A challenge is the server's word that the message did not run. After any other refusal, `climb` finds out.

use std::pin::pin;
use std::sync::Arc;

use http::StatusCode;
use parking_lot::Mutex;
use reentry_base::digest;
use reentry_protocol::{Frame, Kind, translate};
use tokio::time::{Instant, timeout};

use crate::advice;
use crate::climb::{Case, CaseKind, Verdict};
use crate::credential::Credential;
use crate::credentials::{Credentials, Renewal};
use crate::error::Unauthorized;
use crate::fault::{Failure, Fault, with_warning};
use crate::inquiry::Inquiries;
use crate::pause::Pause;
use crate::probe::patience_after;
use crate::session::Session;
use crate::sessions::Sessions;

/// Other processes may replace a token while this one is still trying the last.
const MAX_RENEWALS: usize = 3;
const MAX_CURES: usize = 2;

/// What is being sent.
#[derive(Clone, Copy, Default)]
pub(crate) struct Sending<'a> {
    /// `None` only opens a session.
    pub message: Option<&'a Frame>,
    /// The session that it belongs to, if it would mean nothing on another.
    pub on: Option<&'a Arc<Session>>,
    /// An error would be no surprise, and is not looked into.
    pub expects_error: bool,
}

impl Sending<'_> {
    fn is_answer(&self) -> bool {
        self.message.is_some_and(|message| message.kind() == Kind::Response)
    }

    /// What belongs to a session only tells it how things stand, which may be told twice.
    fn is_repeatable(&self) -> bool {
        self.on.is_some() || self.message.is_none_or(|message| translate::is_repeatable(message.method()))
    }

    /// What the same request is known again by.
    fn digest(&self) -> String {
        let Some(message) = self.message else { return String::new() };
        let mut params = message.params();
        params.remove("_meta");
        digest([message.method().as_bytes(), &params.to_bytes()].concat())
    }

    fn method(&self) -> &str {
        self.message.map_or("", Frame::method)
    }
}

/// A renewal that the daemon counts as futile, and the success that would show it wrong.
enum FutileRenewal {
    AfterChallenge { method: String },
    AfterGuess { guess: String, request: String },
}

/// One message's way so far.
struct Attempts {
    credential: Arc<Credential>,
    sent: Instant,
    renewals: usize,
    cures: usize,
}

pub(crate) struct Recovery {
    pub sessions: Arc<Sessions>,
    pub credentials: Arc<Credentials>,
    pub pause: Pause,
    inquiries: Arc<Inquiries>,
    futile_renewal: Mutex<Option<FutileRenewal>>,
}

impl Recovery {
    pub fn new(sessions: Sessions) -> Self {
        let (credentials, sessions) = (sessions.connector.credentials.clone(), Arc::new(sessions));
        Self {
            inquiries: Arc::new(Inquiries::new(sessions.clone())),
            credentials,
            sessions,
            pause: Pause::default(),
            futile_renewal: Mutex::new(None),
        }
    }

    /// Runs `attempt` with a session and a credential, and again after each cure that allows it.
    pub async fn run<T, F: Future<Output = Result<T, Fault>>>(
        &self,
        sending: Sending<'_>,
        attempt: impl Fn(Arc<Session>, Arc<Credential>) -> F,
    ) -> Result<T, Fault> {
        let began = Instant::now();
        let mut attempts =
            Attempts { credential: self.credential().await?, sent: Instant::now(), renewals: 0, cures: 0 };
        loop {
            self.credentials.check_no_sign_out_since(began)?;
            let opened = match sending.on {
                Some(session) => Ok(session.clone()),
                None => self.sessions.get(&attempts.credential).await,
            };
            let (session, fault) = match opened {
                Ok(session) => match attempt(session.clone(), attempts.credential.clone()).await {
                    Ok(done) => {
                        self.note_success(&sending);
                        return Ok(done);
                    }
                    Err(fault) => (Some(session), fault),
                },
                Err(fault) => (None, fault),
            };
            let cured = match fault {
                Fault::Unauthorized(refusal) => {
                    Box::pin(self.meet_challenge(refusal, session, &sending, &mut attempts)).await
                }
                Fault::Refused(failure) => Box::pin(self.cure(*failure, session, &sending, &mut attempts)).await,
                Fault::Failed(problem) => Err(problem.into()),
            };
            if let Err(Fault::Unauthorized(_)) = cured {
                self.credentials.check_no_sign_out_since(began)?;
            }
            attempts.credential = cured?;
            attempts.sent = Instant::now();
        }
    }

    /// The credential to send with, unless it is known not to do.
    pub async fn credential(&self) -> Result<Arc<Credential>, Fault> {
        let credential = self.credentials.current().await?;
        if credential.needs_person() {
            Err(Fault::Unauthorized(Unauthorized::unsent(credential)))
        } else {
            Ok(credential)
        }
    }

    /// Gives the credential to try again with.
    async fn meet_challenge(
        &self,
        refusal: Box<Unauthorized>,
        session: Option<Arc<Session>>,
        sending: &Sending<'_>,
        attempts: &mut Attempts,
    ) -> Result<Arc<Credential>, Fault> {
        if refusal.wants_more_scopes() {
            return Err(Fault::Unauthorized(refusal));
        }
        let is_just_renewed = attempts.renewals > 0 && attempts.credential.access.renewed;
        let renewal = match is_just_renewed || attempts.renewals >= MAX_RENEWALS {
            true => Ok(Renewal::Unchanged),
            false => self.credentials.renew(&attempts.credential, refusal.rejection()).await,
        };
        attempts.renewals += 1;
        match renewal {
            Ok(Renewal::Renewed(renewed)) => return Ok(renewed),
            Ok(Renewal::Lapsed(_)) => return Err(Fault::Unauthorized(refusal)),
            Ok(Renewal::Unchanged) | Err(_) => {}
        }
        let may_be_lost = |session: &Arc<Session>| session.transport.is_stateful() && sending.on.is_none();
        let session =
            session.filter(|session| may_be_lost(session) && refusal.status == Some(StatusCode::UNAUTHORIZED));
        if session.is_some() && attempts.cures == 0 {
            attempts.cures += 1;
            let (failure, credential) = (Failure::of_challenge(&refusal), attempts.credential.clone());
            let finding = self
                .inquiries
                .look_into(Case { failure, session, credential, kind: CaseKind::Challenge }, attempts.sent);
            if let Verdict::Cured(_) | Verdict::Passed = finding.await.verdict {
                return self.credential_after(&attempts.credential).await;
            }
        }
        renewal?;
        if is_just_renewed {
            self.credentials.report_renewal(None, false).await;
        }
        if attempts.credential.bearer().is_some() {
            *self.futile_renewal.lock() = Some(FutileRenewal::AfterChallenge { method: sending.method().to_owned() });
        }
        Err(Fault::Unauthorized(refusal))
    }

    /// Gives the credential to try again with.
    async fn cure(
        &self,
        failure: Failure,
        session: Option<Arc<Session>>,
        sending: &Sending<'_>,
        attempts: &mut Attempts,
    ) -> Result<Arc<Credential>, Fault> {
        // The error of a handshake is no reply to the request that needed it.
        let (is_unsent, reply) = (session.is_none(), failure.reply.filter(|_| session.is_some()));
        let (mut failure, is_repeatable) = (Failure { reply, ..failure }, is_unsent || sending.is_repeatable());
        let may_have_had_effect = !is_repeatable && failure.may_have_run();
        let is_expected = sending.expects_error && failure.reply.is_some();
        if !is_unsent {
            advice::trust_url(&mut failure, is_repeatable);
        }
        if may_have_had_effect {
            failure.problem = with_warning(failure.problem);
        }
        let must_wait = failure.wait.is_some_and(|asked| !self.pause.note(asked, Instant::now()));
        if must_wait || failure.is_rate_limit() || is_expected || attempts.cures >= MAX_CURES {
            return Err(failure.into());
        }
        attempts.cures += 1;
        let kind = if sending.is_answer() { CaseKind::Answer } else { CaseKind::Request };
        let case = Case { failure: failure.clone(), session, credential: attempts.credential.clone(), kind };
        let mut inquiry = pin!(self.inquiries.look_into(case, attempts.sent));
        // Enough for an earlier probe and its own. After that the failure is kept back only if a cure would serve it.
        let patience = patience_after(&failure) * 2;
        let finding = loop {
            if let Ok(finding) = timeout(patience, &mut inquiry).await {
                break finding;
            }
            let may_be_cured = |probe: Failure| is_repeatable || failure.came_before_any_tool(&probe);
            if !is_unsent && !self.inquiries.refused_probe().is_some_and(may_be_cured) {
                return Err(failure.into());
            }
        };
        let may_resend =
            is_repeatable || finding.probe.as_ref().is_some_and(|probe| failure.came_before_any_tool(probe));
        match &finding.verdict {
            Verdict::Cured(_) | Verdict::Passed if may_resend => {
                return self.credential_after(&attempts.credential).await;
            }
            Verdict::NeedsSignIn(refusal) if may_resend => return Err(Fault::Unauthorized(refusal.clone())),
            Verdict::Unproven { is_renewed: true } => {
                *self.futile_renewal.lock() =
                    Some(FutileRenewal::AfterGuess { guess: failure.fingerprint().name(), request: sending.digest() });
            }
            _ => {}
        }
        Err(advice::explain(failure, &finding, &attempts.credential, &self.credentials.login).into())
    }

    /// Going without a credential is never a cure: where a login is optional, the request would run as nobody.
    async fn credential_after(&self, refused: &Credential) -> Result<Arc<Credential>, Fault> {
        let credential = self.credential().await?;
        if credential.has_lost(refused) {
            Err(Fault::Unauthorized(Unauthorized::unsent(credential)))
        } else {
            Ok(credential)
        }
    }

    /// For a stream, which a server may refuse to a token that is good for calls. So only a probe can spend a refresh.
    pub async fn look_into_stream(&self, fault: Fault, session: &Arc<Session>, credential: Arc<Credential>) {
        let failure = match fault {
            Fault::Unauthorized(refusal) => Failure::of_challenge(&refusal),
            Fault::Refused(failure) if !failure.is_passing() => *failure,
            _ => return,
        };
        let case = Case { failure, session: Some(session.clone()), credential, kind: CaseKind::Stream };
        self.inquiries.look_into(case, Instant::now()).await;
    }

    fn note_success(&self, sending: &Sending) {
        self.pause.end();
        let disproved = self.futile_renewal.lock().take_if(|futile| match futile {
            FutileRenewal::AfterChallenge { method } => method == sending.method(),
            FutileRenewal::AfterGuess { request, .. } => *request == sending.digest(),
        });
        let guess = match disproved {
            Some(FutileRenewal::AfterChallenge { .. }) => None,
            Some(FutileRenewal::AfterGuess { guess, .. }) => Some(guess),
            None => return,
        };
        let credentials = self.credentials.clone();
        tokio::spawn(async move { credentials.report_renewal(guess, true).await });
    }
}
