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
use crate::record::{Registration, TokenSet};
use crate::refresh::LONGEST_BACKOFF;

/// How long an asker waits for a refresh: while its token still works, and once that does not.
const PATIENCE_WITH_TOKEN: Duration = Duration::from_secs(2);
const PATIENCE_WITHOUT: Duration = Duration::from_secs(30);
const DISTRUST: Duration = Duration::from_secs(300);
/// Scopes that say who the person is, which providers add unasked.
const IDENTITY_SCOPES: &str = "openid profile email offline_access";

fn token(tokens: &Tokens, renew_at: Option<Timestamp>) -> Token {
    Token { bearer: tokens.bearer().clone(), renew_at, expires_at: tokens.expires_at, scopes: tokens.scopes.clone() }
}

fn is_rejected(tokens: &Tokens, rejection: Option<&Rejection>) -> bool {
    rejection.is_some_and(|rejection| rejection.token.as_ref() == Some(tokens.bearer()))
}

fn is_good(tokens: &Tokens, rejection: Option<&Rejection>) -> bool {
    !is_rejected(tokens, rejection) && tokens.renew_at().is_none_or(|renew_at| Timestamp::now() < renew_at)
}

/// A token that is due for renewal and still works, to be asked about again soon.
fn stopgap(tokens: &Tokens, rejection: Option<&Rejection>) -> Option<Token> {
    let now = Timestamp::now();
    let works = !is_rejected(tokens, rejection) && !tokens.has_expired(now);
    works.then(|| token(tokens, Some(now + LONGEST_BACKOFF).min(tokens.expires_at)))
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
    pub(crate) async fn access(self: &Arc<Self>, spec: LoginSpec, rejected: Option<Rejection>) -> Result<Access> {
        let access = self.header_access(&spec).await?;
        if spec.has_own_authorization() || access.missing_secret.is_some() {
            return Ok(access);
        }
        let (login, server, refused) = (self.login(&spec.id), spec.label(), rejected.clone());
        // Read without the login's turn, which a sign-in or a refresh may keep for as long as its provider takes.
        let saved = || match &login.state.borrow().stored {
            Stored::Saved(record) => record.token_set.as_ref().map(|token_set| token_set.tokens.clone()),
            _ => None,
        };
        if let Some(tokens) = saved().filter(|tokens| is_good(tokens, refused.as_ref())) {
            return Ok(Access { token: Some(token(&tokens, tokens.renew_at())), ..access });
        }
        // It goes on after its asker has given up, since the provider may have rotated the token already.
        let mut renewal = tokio::spawn(self.clone().renewed_access(spec, rejected, access.clone()));
        for patience in [PATIENCE_WITH_TOKEN, PATIENCE_WITHOUT - PATIENCE_WITH_TOKEN] {
            if let Ok(renewed) = tokio::time::timeout(patience, &mut renewal).await {
                return renewed.unwrap_or_else(|_| Err(Problem::local("Reentry's daemon is stopping.", "Try again.")));
            }
            if let Some(token) = saved().and_then(|tokens| stopgap(&tokens, refused.as_ref())) {
                return Ok(Access { token: Some(token), ..access });
            }
        }
        let cause = format!("The provider of {server} is slow to renew the login, which is kept.");
        Err(Problem::offline(cause, "Try again in a moment."))
    }

    /// Adds to `access` what the login has once it has been read and, if need be, renewed.
    async fn renewed_access(
        self: Arc<Self>,
        spec: LoginSpec,
        rejected: Option<Rejection>,
        access: Access,
    ) -> Result<Access> {
        let (mut turn, rejected) = (self.turn(spec).await?, rejected.as_ref());
        let held = turn.record.usable_tokens(Timestamp::now()).map(|token_set| token_set.tokens.clone());
        let renewed = match &held {
            None if turn.record.is_machine()
                && rejected.is_some()
                && self.missing_client_secret(&turn.record).is_none() =>
            {
                turn.sign_in_as_machine(rejected, &Scopes::default()).await?;
                true
            }
            None => false,
            Some(tokens) if is_good(tokens, rejected) => false,
            Some(tokens) if !turn.record.can_renew() => {
                return Ok(Access { token: Some(token(tokens, tokens.expires_at)), ..access });
            }
            Some(tokens) if is_good(tokens, None) && rejected.is_some_and(|rejected| turn.is_futile(rejected)) => {
                turn.login.state.borrow().distrust()?;
                false
            }
            Some(tokens) => {
                let rejection = rejected.filter(|_| is_rejected(tokens, rejected));
                if rejection.is_some() {
                    turn.login.state.borrow().distrust()?;
                }
                if let Err(problem) = turn.refresh().await {
                    return Ok(Access { token: Some(stopgap(tokens, rejected).ok_or(problem)?), ..access });
                }
                // The asker may die before it reports, so a guess counts as wrong until it has helped.
                if let Some(guess) = rejection.and_then(|rejection| rejection.guess.clone()) {
                    let now = Instant::now().into_std();
                    turn.login.state.send_modify(|state| state.futile_renewals.report(Some(guess), false, now));
                }
                true
            }
        };
        let token_set = turn.record.usable_tokens(Timestamp::now()).filter(|_| turn.record.refused_secret.is_none());
        Ok(Access {
            token: token_set.map(|token_set| token(&token_set.tokens, token_set.tokens.renew_at())),
            renewed,
            ..access
        })
    }

    pub(crate) async fn distrust(&self, login: &LoginId, rejection: &Rejection, problem: Problem) -> bool {
        let login = self.login(login);
        if let Some(record) = login.record()
            && let (Some(token_set), Ok(spec)) = (&record.token_set, self.filled(&record.spec).await)
            && let Ok(now) = reentry_auth::discover(&spec, Some(&rejection.challenge), rejection.peer).await
            && now.provider.identity() != token_set.registration.provider.identity()
        {
            return false;
        }
        login.state.send_modify(|state| state.distrusted = Some((problem, Instant::now() + DISTRUST)));
        self.changed.notify_one();
        true
    }

    pub(crate) async fn adopt(self: &Arc<Self>, spec: LoginSpec, foreign: ForeignLogin) -> Result<bool> {
        let mut turn = self.turn(spec).await?;
        if turn.record.usable_tokens(Timestamp::now()).is_some() {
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
        turn.take_tokens(TokenSet {
            registration: Registration { provider, client },
            tokens,
            requested: foreign.scopes,
        });
        turn.save().await?;
        self.audit(&spec, None, "sign_in", "ok", Some("imported".to_owned()));
        self.tell_proxies(&spec.id, Change::SignedIn);
        Ok(true)
    }
}

impl Turn {
    fn is_futile(&self, rejection: &Rejection) -> bool {
        self.login.state.borrow().futile_renewals.rule_out(&rejection.guess, Instant::now().into_std())
    }

    /// Puts fresh tokens in the record, and forgets the failures that led here.
    pub fn take_tokens(&mut self, token_set: TokenSet) {
        let record = &mut self.record;
        record.client_issuer = record.spec.client.as_ref().map(|_| token_set.registration.provider.identity());
        if token_set.registration.client.dynamic {
            record.registration = Some(token_set.registration.clone());
        }
        record.token_set = Some(token_set);
        (record.list_has_asked, record.re_registered, record.refused_secret) = (false, false, None);
        self.login.state.send_modify(|state| (state.distrusted, state.futile_renewals) = (None, Default::default()));
    }
}
