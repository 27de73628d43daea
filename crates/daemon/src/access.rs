//! Handing out tokens.

use std::sync::Arc;
use std::time::Duration;

use reentry_auth::{Client, Tokens};
use reentry_base::{Problem, Result, Scopes, Timestamp};
use reentry_config::{LoginId, LoginSpec};
use reentry_ipc::{Access, Change, ForeignLogin, Rejection, Token};
use tokio::time::Instant;

use crate::Daemon;
use crate::login::{Stored, Turn};
use crate::record::{Party, Session};
use crate::refresh::LONGEST_BACKOFF;

const ASKERS_PATIENCE: Duration = Duration::from_secs(30);
const DISTRUST: Duration = Duration::from_secs(300);
/// Scopes that say who the person is, which providers add unasked.
const IDENTITY_SCOPES: &str = "openid profile email offline_access";

fn token(tokens: &Tokens, renew_at: Option<Timestamp>) -> Token {
    Token { bearer: tokens.bearer().clone(), renew_at, expires_at: tokens.expires_at, scopes: tokens.scopes.clone() }
}

/// Refuses a token that is wider than the ceiling, whoever widened it.
pub(crate) fn check_ceiling(spec: &LoginSpec, tokens: &Tokens) -> Result<()> {
    let beyond =
        spec.max_scopes.as_ref().map(|ceiling| tokens.scopes.without(ceiling).without(&Scopes::parse(IDENTITY_SCOPES)));
    match beyond.filter(|beyond| !beyond.is_empty()) {
        Some(beyond) => Err(Problem::remote(
            format!(
                "The provider issued a token with the scopes \"{beyond}\", which --max-scopes does not allow, so it was not used."
            ),
            "Withdraw Reentry's earlier grant at the provider, or raise the ceiling.",
        )),
        None => Ok(()),
    }
}

impl Daemon {
    /// A refresh goes on after its askers have given up, since the provider may have rotated the token already.
    pub(crate) async fn access_soon(self: &Arc<Self>, spec: LoginSpec, rejected: Option<Rejection>) -> Result<Access> {
        let (daemon, server) = (self.clone(), spec.label());
        let access = tokio::spawn(async move { daemon.access(spec, rejected).await });
        tokio::time::timeout(ASKERS_PATIENCE, access).await.ok().and_then(Result::ok).unwrap_or_else(|| {
            let cause = format!("The provider of {server} is slow to renew the login, which is kept.");
            Err(Problem::offline(cause, "Try again in a moment."))
        })
    }

    async fn access(self: &Arc<Self>, spec: LoginSpec, rejected: Option<Rejection>) -> Result<Access> {
        let access = self.header_access(&spec).await?;
        if spec.has_own_authorization() || access.missing_secret.is_some() {
            return Ok(access);
        }
        let is_rejected = |tokens: &Tokens| {
            rejected.as_ref().is_some_and(|rejection| rejection.token.as_ref() == Some(tokens.bearer()))
        };
        let is_good = |tokens: &Tokens| {
            !is_rejected(tokens) && tokens.renew_at().is_none_or(|renew_at| Timestamp::now() < renew_at)
        };
        // A sign-in that is busy with a slow provider must not hold up those who only want the token.
        if let Stored::Saved(record) = &self.login(&spec.id).state.borrow().stored
            && let Some(Session { tokens, .. }) = record.session.as_ref().filter(|session| is_good(&session.tokens))
        {
            return Ok(Access { token: Some(token(tokens, tokens.renew_at())), ..access });
        }

        let mut turn = self.turn(spec).await?;
        let held = turn.record.usable_session(Timestamp::now()).map(|session| session.tokens.clone());
        let renewed = match &held {
            None if turn.record.is_machine()
                && rejected.is_some()
                && self.missing_client_secret(&turn.record).is_none() =>
            {
                turn.sign_in_as_machine(rejected.as_ref(), &Scopes::default()).await?;
                true
            }
            None => false,
            Some(tokens) if is_good(tokens) => false,
            Some(tokens) if !turn.record.can_renew() => {
                return Ok(Access { token: Some(token(tokens, tokens.expires_at)), ..access });
            }
            Some(tokens) => {
                if is_rejected(tokens) {
                    turn.login.state.borrow().distrust()?;
                }
                match turn.refresh().await {
                    Ok(()) => true,
                    Err(_) if !is_rejected(tokens) && !tokens.has_expired(Timestamp::now()) => {
                        return Ok(Access {
                            token: Some(token(tokens, Some(Timestamp::now() + LONGEST_BACKOFF).min(tokens.expires_at))),
                            ..access
                        });
                    }
                    Err(problem) => return Err(problem),
                }
            }
        };
        let session = turn.record.usable_session(Timestamp::now()).filter(|_| turn.record.refused_secret.is_none());
        Ok(Access {
            token: session.map(|session| token(&session.tokens, session.tokens.renew_at())),
            renewed,
            ..access
        })
    }

    pub(crate) async fn distrust(&self, login: &LoginId, rejection: &Rejection, problem: Problem) -> bool {
        let login = self.login(login);
        if let Some(record) = login.record()
            && let (Some(session), Ok(spec)) = (&record.session, self.filled(&record.spec).await)
            && let Ok(now) = reentry_auth::discover(&spec, Some(&rejection.challenge), rejection.peer).await
            && now.provider.identity() != session.party.provider.identity()
        {
            return false;
        }
        login.state.send_modify(|state| state.distrusted = Some((problem, Instant::now() + DISTRUST)));
        self.changed.notify_one();
        true
    }

    pub(crate) async fn adopt(self: &Arc<Self>, spec: LoginSpec, foreign: ForeignLogin) -> Result<bool> {
        let mut turn = self.turn(spec).await?;
        if turn.record.usable_session(Timestamp::now()).is_some() {
            return Ok(false);
        }
        let spec = self.filled(&turn.record.spec).await?;
        let provider = reentry_auth::discover(&spec, None, None).await?.provider;
        if let Some(issuer) =
            foreign.issuer.filter(|issuer| issuer.trim_end_matches('/') != provider.issuer.trim_end_matches('/'))
        {
            return Err(Problem::remote(
                format!("The saved login is from {issuer}, and the server now names {}.", provider.issuer),
                "Sign in again.",
            ));
        }
        let registered = foreign
            .registration
            .filter(|_| spec.client.is_none())
            .and_then(|json| Client::from_saved(json.expose(), &provider));
        let configured = Client::configured(
            &spec,
            &provider,
            &spec.redirect.uri(reentry_platform::REDIRECT_HOST, spec.redirect.port),
        )?;
        let client = configured
            .or(registered)
            .ok_or_else(|| Problem::config("The saved login names no client.", "Sign in again."))?;
        let tokens = Tokens {
            access: foreign.access_token,
            refresh: foreign.refresh_token.filter(|_| spec.offline_access),
            id: None,
            issued_at: Timestamp::now(),
            expires_at: foreign.expires_at,
            scopes: foreign.scopes.clone(),
            grant_scopes: Scopes::default(),
        };
        let tokens = tokens.with_id_token(foreign.id_token.filter(|_| spec.use_id_token));
        check_ceiling(&spec, &tokens)?;
        turn.start_session(Session { party: Party { provider, client }, tokens, requested: foreign.scopes });
        turn.save().await?;
        self.audit(&spec, None, "sign_in", "ok", Some("imported".to_owned()));
        self.tell_proxies(&spec.id, Change::SignedIn);
        Ok(true)
    }
}

impl Turn {
    /// Puts fresh tokens in the record, and forgets the failures that led here.
    pub fn start_session(&mut self, session: Session) {
        let record = &mut self.record;
        record.client_issuer = record.spec.client.as_ref().map(|_| session.party.provider.identity());
        if session.party.client.dynamic {
            record.registration = Some(session.party.clone());
        }
        record.session = Some(session);
        (record.list_has_asked, record.re_registered, record.refused_secret) = (false, false, None);
        self.login.state.send_modify(|state| state.distrusted = None);
    }
}
