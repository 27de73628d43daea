//! Sending a request, and sending it again when the server certainly did not run it.

use std::sync::Arc;

use reentry_base::{Problem, Scopes};
use reentry_ipc::{Distrust, Need, Purpose};
use reentry_protocol::{Era, Frame, code, translate};

use crate::Proxy;
use crate::call::{Call, Stop};
use crate::credentials::Credential;
use crate::person::sign_in::Completed;
use crate::upstream::{Fault, Session, Unauthorized, Upstream};

/// A key, then a consent, then more scopes: no call needs a person more often than that.
const MAX_SIGN_INS: usize = 3;
/// Other processes may replace a token while this one is still trying the last.
const MAX_CURES: usize = 3;

/// A server's reply, and the link that it came over.
pub(crate) struct Answered {
    pub reply: Frame,
    pub link: Arc<Session>,
}

impl Proxy {
    /// Sends a request, holding the call for a sign-in if nothing else helps.
    pub(crate) async fn send(self: &Arc<Self>, call: &Arc<Call>, request: &Frame) -> Result<Answered, Stop> {
        self.send_after(call, request, None, Purpose::Call).await
    }

    /// Like [`Self::send`], for a request that may have been refused once already.
    pub(crate) async fn send_after(
        self: &Arc<Self>,
        call: &Arc<Call>,
        request: &Frame,
        refused: Option<Box<Unauthorized>>,
        purpose: Purpose,
    ) -> Result<Answered, Stop> {
        let answered = self
            .with_sign_in(call, refused, purpose, || self.send_silently(&call.upstream, request, Some(call)))
            .await?;
        call.unused_approval.lock().take();
        Ok(answered)
    }

    /// Runs `attempt`, and again after each sign-in that its refusal calls for.
    pub(crate) async fn with_sign_in<T, F: Future<Output = Result<T, Fault>>>(
        self: &Arc<Self>,
        call: &Arc<Call>,
        mut refused: Option<Box<Unauthorized>>,
        purpose: Purpose,
        attempt: impl Fn() -> F,
    ) -> Result<T, Stop> {
        let mut completed = Vec::new();
        loop {
            let refusal = match refused.take() {
                Some(refusal) => refusal,
                None => match attempt().await {
                    Err(Fault::Refused(refusal)) => refusal,
                    Err(fault) => return Err(fault.into_problem().into()),
                    Ok(done) => {
                        self.sign_ins.proved(call.method());
                        return Ok(done);
                    }
                },
            };
            let need =
                Need { after_key: completed.contains(&Completed::Key), ..self.need_for(call, &refusal, purpose) };
            // The daemon drops a token whose grant has died, so one that is still held is refused for what it is.
            let is_held = || self.credentials.last_known().is_some_and(|held| held.bearer().is_some());
            let is_fresh =
                completed.contains(&Completed::Consent) || (self.sign_ins.is_unproved(call.method()) && is_held());
            if (!need.step_up && is_fresh) || completed.len() >= MAX_SIGN_INS {
                self.distrust(&refusal, completed.len() < MAX_SIGN_INS).await?;
            }
            completed.push(Box::pin(self.sign_in(call, need)).await?);
        }
    }

    pub(crate) fn need_for(&self, call: &Call, refusal: &Unauthorized, purpose: Purpose) -> Need {
        let step_up = refusal.wants_more_scopes();
        let mut scopes = call.tool.as_deref().map(|tool| self.known_scopes(tool)).unwrap_or_default();
        if step_up {
            scopes = refusal.challenge.scopes.union(&scopes);
            if let Some(tool) = &call.tool {
                self.memory.note_scopes(tool, &refusal.challenge.scopes);
            }
        }
        let refused_headers = Some(refusal.credential.access.headers_digest.clone());
        Need {
            purpose,
            rejection: Some(refusal.rejection()),
            scopes,
            step_up,
            tool: call.tool.clone(),
            refused_headers,
            after_key: false,
        }
    }

    /// The scopes that a tool is configured, or has been seen, to need.
    pub(crate) fn known_scopes(&self, tool: &str) -> Scopes {
        let policy = &self.server.policy;
        let learned = Some(self.memory.scopes_of(tool))
            .filter(|learned| policy.max_scopes.as_ref().is_none_or(|ceiling| ceiling.covers(learned)));
        policy.scopes_for(tool).union(&learned.unwrap_or_default())
    }

    /// Explains why a fresh token does not work, and has the daemon open no more tabs for it. With
    /// `may_follow`, it is no failure if the server has just moved to another provider.
    pub(crate) async fn distrust(&self, refusal: &Unauthorized, may_follow: bool) -> Result<(), Problem> {
        let problem = self.server.login.fresh_token_refused(&refusal.reason);
        let question =
            Distrust { login: self.server.login.id.clone(), rejection: refusal.rejection(), problem: problem.clone() };
        if self.daemon.ask(question).await == Ok(false) && may_follow { Ok(()) } else { Err(problem) }
    }

    pub(crate) async fn connect_silently(&self, upstream: &Arc<Upstream>) -> Result<Arc<Session>, Fault> {
        self.with_cures(upstream, |credential| async move { upstream.link(&credential).await }).await
    }

    /// Sends a request, curing what can be cured with nobody's help: an old token, a lost session, a changed schema.
    pub(crate) async fn send_silently(
        self: &Arc<Self>,
        upstream: &Arc<Upstream>,
        request: &Frame,
        call: Option<&Arc<Call>>,
    ) -> Result<Answered, Fault> {
        let send = || self.with_cures(upstream, |credential| self.send_once(upstream, request, call, credential));
        let answered = send().await?;
        if answered.link.era() == Era::Modern
            && request.method() == "tools/call"
            && answered.reply.outcome().is_err_and(|error| error.code() == code::HEADER_MISMATCH)
        {
            self.lists.catalog.invalidate();
            self.refresh_catalog(upstream).await?;
            return Box::pin(send()).await;
        }
        Ok(answered)
    }

    async fn with_cures<T, F: Future<Output = Result<T, Fault>>>(
        &self,
        upstream: &Upstream,
        attempt: impl Fn(Arc<Credential>) -> F,
    ) -> Result<T, Fault> {
        let mut credential = self.credentials.current().await?;
        let (mut cures, mut rebuilt) = (0, false);
        loop {
            if credential.access.missing_secret.is_some() {
                return Err(Fault::Refused(Unauthorized::unsent(credential)));
            }
            let link = upstream.live_link();
            match attempt(credential.clone()).await {
                Err(Fault::SessionLost(_)) if !rebuilt => rebuilt = true,
                Err(Fault::Refused(refusal)) if refusal.blames_session && !rebuilt => {
                    rebuilt = true;
                    link.inspect(|link| link.retire());
                }
                Err(Fault::Refused(refusal))
                    if !refusal.wants_more_scopes()
                        && cures < MAX_CURES
                        && !(cures > 0 && credential.access.renewed) =>
                {
                    cures += 1;
                    credential = self.credentials.replace(&refusal).await?.ok_or(Fault::Refused(refusal))?;
                }
                ended => return ended,
            }
        }
    }

    async fn send_once(
        self: &Arc<Self>,
        upstream: &Arc<Upstream>,
        request: &Frame,
        call: Option<&Arc<Call>>,
        credential: Arc<Credential>,
    ) -> Result<Answered, Fault> {
        let link = upstream.link(&credential).await?;
        let mut mirrors = Vec::new();
        if let (Era::Modern, "tools/call", Some(name)) =
            (link.era(), request.method(), call.and_then(|call| call.tool.as_deref()))
        {
            if self.listed_tool(name).is_none() {
                let _ = self.refresh_catalog(upstream).await;
            }
            mirrors = self.listed_tool(name).unwrap_or_default().mirrors;
        }
        if let Some(level) = call.and_then(|call| call.log_level.as_deref()).filter(|_| link.era() == Era::Legacy) {
            upstream.wishes.lock().want_logs_from(level);
            Box::pin(link.sync()).await;
        }
        let log_level = upstream.wishes.lock().log_level.clone();
        let request = translate::request(request.clone(), &upstream.client, link.revision, log_level.as_deref());
        let reply = link.exchange(request, &mirrors, &credential, call).await?;
        Ok(Answered { reply, link })
    }
}
