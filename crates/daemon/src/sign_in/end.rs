//! The ways in which a sign-in ends.

use std::sync::Arc;
use std::time::Duration;

use reentry_auth::{Failure, Refusal, Tokens};
use reentry_base::{Problem, Result, Scopes, Secret, Timestamp, random_id};
use reentry_config::LoginId;
use reentry_config::redirect::RESERVED_PREFIX;
use reentry_ipc::{Change, Need, Purpose};
use url::Url;

use super::RetryLink;
use super::redirect::Callback;
use crate::Daemon;
use crate::access::check_ceiling;
use crate::login::Turn;
use crate::record::{Flow, Pending, TokenSet};

const RETRY_LINK_LIFETIME: Duration = Duration::from_secs(300);

/// Where a callback leaves the browser.
pub(super) enum Next {
    Done,
    /// The sign-in goes on at this page, in the same tab.
    Again(Url),
}

impl Daemon {
    pub(crate) async fn paste_redirect(self: &Arc<Self>, login: &LoginId, id: &str, pasted: &Secret) -> Result<()> {
        let stray = || {
            Problem::config(
                "That is not the address at which this sign-in ended.",
                "Copy the whole address from the browser; it holds code= and state=.",
            )
        };
        let query = pasted
            .expose()
            .trim()
            .trim_matches(['"', '\''])
            .split_once('?')
            .map(|(_, query)| query.split('#').next().unwrap_or_default());
        let callback = query.and_then(Callback::parse).ok_or_else(stray)?;
        let turn = self.turn_of_pending(login, id).await.filter(|turn| {
            turn.record.pending.as_ref().is_some_and(|pending| callback.is_for(pending, Timestamp::now()))
        });
        match turn.ok_or_else(stray)?.take_callback(callback).await {
            Ok(Next::Again(page)) => Err(Problem::config(
                "The provider wants the request changed.",
                format!("Open this instead, and paste again: {page}"),
            )),
            // Those who wait for the sign-in hear how it ended.
            Ok(Next::Done) | Err(_) => Ok(()),
        }
    }

    /// A key has been stored, on the page or by command: ends the sign-in that asked for it.
    pub(crate) async fn take_new_key(self: &Arc<Self>, login: &LoginId, name: &str) {
        let Ok(Some(mut turn)) = self.turn_of(login).await else { return };
        let was_refused = turn.record.refused_secret.take_if(|refused| refused == name).is_some();
        if turn.record.pending.as_ref().is_some_and(|pending| pending.view.secret.as_deref() == Some(name)) {
            turn.record.list_has_asked = false;
            let _ = turn.end(Ok(())).await;
        } else if was_refused {
            let _ = turn.keep().await;
        }
    }
}

impl Turn {
    /// Uses up the pending sign-in's `state`, one way or another.
    pub(super) async fn take_callback(&mut self, callback: Callback) -> Result<Next> {
        let tokens = match self.redeem(callback).await {
            Ok(tokens) => Ok(tokens),
            Err(Failure::Refused(refusal)) => match self.try_again(&refusal).await {
                Ok(Some(page)) => return Ok(Next::Again(page)),
                Ok(None) => Err(refusal.problem("the sign-in")),
                Err(problem) => Err(problem),
            },
            Err(failure) => Err(failure.problem("the sign-in")),
        };
        self.end_with_tokens(tokens).await.map(|()| Next::Done)
    }

    async fn redeem(&self, callback: Callback) -> Result<Tokens, Failure> {
        let Some(Pending { spec, flow: Flow::Code { consent, authorization, .. }, .. }) = &self.record.pending else {
            return Err(super::expired(&self.record.spec).into());
        };
        consent.registration.provider.check_callback_issuer(callback.issuer.as_deref())?;
        let code = callback.answer.map_err(Failure::Refused)?;
        let spec = self.daemon.filled(spec).await?;
        consent
            .registration
            .authority(&spec)
            .redeem(&code, authorization, &consent.scopes.all(), Timestamp::now())
            .await
    }

    /// Two refusals can be mended without the person: a scope that Reentry added, and a client
    /// that the provider has forgotten. Each is tried once.
    async fn try_again(&mut self, refusal: &Refusal) -> Result<Option<Url>> {
        let Some(Pending { mut view, spec, flow: Flow::Code { mut consent, loopback, .. }, rejection }) =
            self.record.pending.clone()
        else {
            return Ok(None);
        };
        let filled = self.daemon.filled(&spec).await?;
        let may_register = consent.registration.client.dynamic && !consent.client_is_new;
        if refusal.is_about_scope() && !consent.scopes.optional.is_empty() {
            consent.scopes.optional = Scopes::default();
        } else if may_register
            && (refusal.is_about_client() || refusal.is_about_scope() || refusal.error == "unauthorized_client")
        {
            self.record.registration = None;
            (consent.registration, consent.client_is_new) = self
                .find_client(
                    &filled,
                    consent.registration.provider,
                    loopback.port,
                    &consent.scopes.all(),
                    Timestamp::now(),
                )
                .await?;
        } else {
            if refusal.is_about_client() {
                self.record.registration = None;
                self.blame_client_secret();
            }
            return Ok(None);
        }
        let (page, authorization) = consent.registration.authority(&filled).authorize(&consent.scopes.all())?;
        (view.url, view.scopes) = (page.clone(), consent.scopes.all());
        self.record.pending =
            Some(Pending { view, spec, flow: Flow::Code { consent, authorization, loopback }, rejection });
        self.save().await.map(|()| Some(page))
    }

    pub(super) async fn end_with_tokens(&mut self, tokens: Result<Tokens>) -> Result<()> {
        let pending = self.record.pending.clone();
        let Some((Pending { view, spec, .. }, consent)) =
            pending.as_ref().and_then(|pending| Some((pending, pending.flow.consent()?)))
        else {
            return Ok(());
        };
        let outcome = tokens.and_then(|tokens| check_ceiling(spec, &tokens).map(|()| tokens)).map(|tokens| {
            self.record.widened = self.record.widened.union(&view.added_scopes);
            self.take_tokens(TokenSet {
                registration: consent.registration.clone(),
                tokens,
                requested: consent.scopes.wanted.clone(),
            });
        });
        if outcome.is_err() {
            self.offer_retry_link();
        }
        self.end(outcome).await
    }

    /// Ends a sign-in that nobody came back from. A provider that has forgotten the client shows an
    /// error page and never calls back, so the next one registers again, once.
    pub async fn abandon(&mut self, problem: Problem) {
        let consent = self.record.pending.as_ref().and_then(|pending| pending.flow.consent());
        if consent.is_some_and(|consent| {
            consent.registration.client.dynamic && !(consent.client_is_new && self.record.re_registered)
        }) {
            (self.record.registration, self.record.re_registered) = (None, true);
        }
        let _ = self.end(Err(problem)).await;
    }

    /// Saves the outcome, and only then tells anybody.
    pub(super) async fn end(&mut self, outcome: Result<()>) -> Result<()> {
        let Some(Pending { view, spec, .. }) = self.record.pending.take() else { return outcome };
        self.record.last_sign_in = Some((view.id.clone(), outcome.clone()));
        let outcome = outcome.and(self.keep().await);
        self.login.state.send_modify(|state| state.running = None);
        let host = Some(view.asker.client_name.as_str()).filter(|name| !name.is_empty());
        match &outcome {
            Ok(()) => {
                self.daemon.audit(
                    &spec,
                    host,
                    "sign_in",
                    "ok",
                    Some(view.scopes.to_string()).filter(|scopes| !scopes.is_empty()),
                );
                self.daemon.tell_proxies(&spec.id, Change::SignedIn);
                self.daemon.return_to_host(&view);
            }
            Err(problem) => {
                tracing::info!("{problem}");
                self.daemon.audit(
                    &spec,
                    host,
                    "sign_in",
                    if problem.code == reentry_base::Code::Denied { "denied" } else { "error" },
                    None,
                );
            }
        }
        outcome
    }

    /// Keeps the listener for a while, for the failure page's link.
    fn offer_retry_link(&self) {
        let port = self.login.state.borrow().running.as_ref().and_then(|running| running.port.clone());
        let (Some(port), Some(Pending { view, spec, rejection, .. })) = (port, self.record.pending.clone()) else {
            return;
        };
        let need = Need {
            purpose: Purpose::Person,
            rejection,
            step_up: self.record.token_set.is_some() && !view.added_scopes.is_empty(),
            scopes: view.added_scopes,
            tool: view.tool,
            ..Need::default()
        };
        let token = Secret::new(random_id());
        self.login.state.send_modify(|state| {
            state.retry_link = Some(RetryLink { token: token.clone(), spec, need, asker: view.asker, _port: port })
        });
        let login = self.login.clone();
        tokio::spawn(async move {
            tokio::time::sleep(view.expires_at.since(Timestamp::now()).min(RETRY_LINK_LIFETIME)).await;
            login.state.send_modify(|state| drop(state.retry_link.take_if(|link| link.token == token)));
        });
    }

    pub(super) fn retry_link_path(&self) -> Option<String> {
        self.login.state.borrow().retry_link.as_ref().map(|link| format!("{RESERVED_PREFIX}{}", link.token.expose()))
    }
}
