//! Turning the provider's redirect into tokens.

use std::sync::Arc;

use reentry_auth::{Failure, Refusal, Tokens};
use reentry_base::{Problem, Result, Scopes, Secret, Timestamp};
use reentry_config::LoginId;
use url::Url;

use super::callback::Callback;
use super::end::{Endings, expired};
use crate::clients;
use crate::logins::Logins;
use crate::record::{Flow, Pending};
use crate::secrets::Secrets;
use crate::turn::Turn;

/// Where a callback leaves the browser.
pub(crate) enum Next {
    Done,
    /// The sign-in goes on at this page, in the same tab.
    Again(Url),
}

pub(crate) struct CodeExchange {
    pub logins: Arc<Logins>,
    pub secrets: Arc<Secrets>,
    pub endings: Arc<Endings>,
}

impl CodeExchange {
    pub async fn paste_redirect(&self, login: &LoginId, id: &str, pasted: &Secret) -> Result<()> {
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
        let turn = self.logins.turn_of_pending(login, id).await.filter(|turn| {
            turn.record.pending.as_ref().is_some_and(|pending| callback.is_for(pending, Timestamp::now()))
        });
        match self.take_callback(&mut turn.ok_or_else(stray)?, callback).await {
            Ok(Next::Again(page)) => Err(Problem::config(
                "The provider wants the request changed.",
                format!("Open this instead, and paste again: {page}"),
            )),
            // Those who wait for the sign-in hear how it ended.
            Ok(Next::Done) | Err(_) => Ok(()),
        }
    }

    /// Uses up the pending sign-in's `state`, one way or another.
    pub async fn take_callback(&self, turn: &mut Turn, callback: Callback) -> Result<Next> {
        let tokens = match self.redeem(turn, callback).await {
            Ok(tokens) => Ok(tokens),
            Err(Failure::Refused(refusal)) => match self.try_again(turn, &refusal).await {
                Ok(Some(page)) => return Ok(Next::Again(page)),
                Ok(None) => Err(refusal.problem("the sign-in")),
                Err(problem) => Err(problem),
            },
            Err(failure) => Err(failure.problem("the sign-in")),
        };
        self.endings.end_with_tokens(turn, tokens).await.map(|()| Next::Done)
    }

    async fn redeem(&self, turn: &Turn, callback: Callback) -> Result<Tokens, Failure> {
        let Some(Pending { spec, flow: Flow::Code { consent, authorization, .. }, .. }) = &turn.record.pending else {
            return Err(expired(&turn.record.spec).into());
        };
        consent.registration.provider.check_callback_issuer(callback.issuer.as_deref())?;
        let code = callback.answer.map_err(Failure::Refused)?;
        let spec = self.secrets.filled(spec).await?;
        consent
            .registration
            .authority(&spec)
            .redeem(&code, authorization, &consent.scopes.all(), Timestamp::now())
            .await
    }

    /// Two refusals can be mended without the person: a scope that Reentry added, and a client
    /// that the provider has forgotten. Each is tried once.
    async fn try_again(&self, turn: &mut Turn, refusal: &Refusal) -> Result<Option<Url>> {
        let Some(Pending { mut view, spec, flow: Flow::Code { mut consent, loopback, .. }, rejection }) =
            turn.record.pending.clone()
        else {
            return Ok(None);
        };
        let filled = self.secrets.filled(&spec).await?;
        let may_register = consent.registration.client.dynamic && !consent.client_is_new;
        if refusal.is_about_scope() && !consent.scopes.optional.is_empty() {
            consent.scopes.optional = Scopes::default();
        } else if may_register
            && (refusal.is_about_client() || refusal.is_about_scope() || refusal.error == "unauthorized_client")
        {
            turn.record.registration = None;
            (consent.registration, consent.client_is_new) = clients::find(
                &mut turn.record,
                &filled,
                consent.registration.provider,
                loopback.port,
                &consent.scopes.all(),
                Timestamp::now(),
            )
            .await?;
        } else {
            if refusal.is_about_client() {
                turn.record.registration = None;
                turn.record.blame_client_secret();
            }
            return Ok(None);
        }
        let (page, authorization) = consent.registration.authority(&filled).authorize(&consent.scopes.all())?;
        (view.url, view.scopes) = (page.clone(), consent.scopes.all());
        turn.record.pending =
            Some(Pending { view, spec, flow: Flow::Code { consent, authorization, loopback }, rejection });
        turn.save().await.map(|()| Some(page))
    }
}
