//! Getting tokens without a person: the one refresh that serves every call and process, and a machine's sign-in.

use std::sync::Arc;
use std::time::Duration;

use reentry_auth::{Discovery, Failure, Issued, Refusal, Step};
use reentry_base::{Problem, Result, Scopes, Timestamp};
use reentry_config::LoginSpec;
use reentry_ipc::{Change, Rejection};
use tokio::time::Instant;

use crate::audit::Audit;
use crate::ceiling::check_ceiling;
use crate::clients;
use crate::peers::Peers;
use crate::record::{Record, TokenSet};
use crate::revocations::Revocations;
use crate::secrets::Secrets;
use crate::turn::Turn;

const FIRST_BACKOFF: Duration = Duration::from_millis(500);
pub(crate) const LONGEST_BACKOFF: Duration = Duration::from_secs(3);
/// The most that a provider's `Retry-After` is heeded for.
const LONGEST_PAUSE: Duration = Duration::from_secs(300);

pub(crate) struct Renewals {
    pub secrets: Arc<Secrets>,
    pub revocations: Arc<Revocations>,
    pub audit: Arc<Audit>,
    pub peers: Arc<Peers>,
}

impl Renewals {
    /// Renews the tokens, or drops them if their grant has died. An error leaves them as they were.
    pub async fn refresh(&self, turn: &mut Turn) -> Result<()> {
        let (trouble, backoff) = {
            let state = turn.login.state.borrow();
            (state.trouble.clone(), state.backoff)
        };
        if let (Some(problem), Some(_)) = (trouble, backoff.filter(|(_, next)| Instant::now() < *next)) {
            return Err(problem);
        }
        let Some(token_set) = turn.record.token_set.clone().filter(|_| turn.record.refused_secret.is_none()) else {
            return Ok(());
        };
        let spec = self.secrets.filled(&turn.record.spec).await?;
        // A refresh token may work only once, so it is not spent while its successor could not be stored.
        let renewed = match turn.check_writable().await {
            Ok(()) => self.ask_provider(turn, &spec, token_set).await,
            Err(problem) => Err((problem, Duration::ZERO)),
        };
        if let Err((problem, pause)) = renewed {
            let failures = backoff.map_or(0, |(failures, _)| failures + 1);
            let own_pause = (FIRST_BACKOFF * (1 << failures.min(8))).min(LONGEST_BACKOFF);
            let next = Instant::now() + own_pause.max(pause.min(LONGEST_PAUSE));
            turn.update(|state| (state.trouble, state.backoff) = (Some(problem.clone()), Some((failures, next))));

            return Err(problem);
        }
        self.revocations.keep_or_revoke(turn).await?;
        self.peers.tell_proxies(&spec.id, Change::Renewed);
        Ok(())
    }

    /// Puts the provider's verdict in the record. An error comes with the pause that the provider asks for.
    async fn ask_provider(
        &self,
        turn: &mut Turn,
        spec: &LoginSpec,
        token_set: TokenSet,
    ) -> Result<(), (Problem, Duration)> {
        let authority = token_set.registration.authority(spec, turn.record.habits);
        let renewed = match turn.record.is_machine() {
            true => authority.client_credentials(&token_set.requested, Timestamp::now()).await,
            false => authority.renew(&token_set.tokens, &token_set.requested, Timestamp::now()).await,
        };
        let audit = |outcome, summary: Option<&str>| {
            self.audit.record(spec, None, "refresh", outcome, summary.map(str::to_owned))
        };
        match renewed {
            Ok(Issued { tokens, habits }) => {
                audit("ok", None);
                turn.record.habits = habits;
                turn.record.token_set = check_ceiling(spec, &tokens).ok().map(|()| TokenSet { tokens, ..token_set });
                Ok(())
            }
            Err(Failure::Refused(refusal)) if refusal.error != "slow_down" => {
                audit("error", Some(&refusal.error));
                take_refusal(&mut turn.record, &token_set, &refusal).map_err(|problem| (problem, Duration::ZERO))
            }
            Err(failure) => {
                audit("error", Some("offline"));
                let pause = if let Failure::Throttled(_, Some(pause)) = failure { pause } else { Duration::ZERO };
                let problem = authority.explain(failure, Step::Refresh, &token_set.requested);
                let cause =
                    format!("The login to {} could not be renewed, and is kept. {}", spec.label(), problem.cause);
                Err((Problem { cause, ..problem }, pause))
            }
        }
    }

    pub async fn sign_in_as_machine(
        &self,
        turn: &mut Turn,
        rejection: Option<&Rejection>,
        needed: &Scopes,
    ) -> Result<()> {
        let spec = self.secrets.filled(&turn.record.spec).await?;
        let Discovery { provider, challenged, .. } = clients::discover(&turn.record, &spec, rejection).await?;
        let requested = provider
            .choose_scopes(&spec, &challenged, &clients::extra_scopes(&turn.record, !needed.is_empty(), needed))?
            .all();
        let (registration, _) =
            clients::find(&mut turn.record, &spec, provider, spec.redirect.port, &requested, Timestamp::now()).await?;
        let authority = registration.authority(&spec, turn.record.habits);
        let granted = authority.client_credentials(&requested, Timestamp::now()).await;
        self.audit.record(&spec, None, "sign_in", if granted.is_ok() { "ok" } else { "error" }, None);
        if matches!(&granted, Err(Failure::Refused(refusal)) if refusal.is_about_client())
            && turn.record.blame_client_secret()
        {
            return turn.save().await;
        }
        let Issued { tokens, habits } =
            granted.map_err(|failure| authority.explain(failure, Step::ClientCredentials, &requested))?;
        turn.record.habits = habits;
        check_ceiling(&spec, &tokens)?;
        turn.take_tokens(TokenSet { registration, tokens, requested });
        self.revocations.keep_or_revoke(turn).await?;
        self.peers.tell_proxies(&spec.id, Change::SignedIn);
        Ok(())
    }
}

/// Providers have many names for a dead grant, so every refusal counts as one, unless it is about what the user configured.
fn take_refusal(record: &mut Record, token_set: &TokenSet, refusal: &Refusal) -> Result<()> {
    if refusal.is_about_client() && record.blame_client_secret() {
        return Ok(());
    }
    if refusal.is_about_client() && record.spec.client.is_some() {
        return Err(token_set.registration.authority(&record.spec, record.habits).explain(
            Failure::Refused(refusal.clone()),
            Step::Refresh,
            &token_set.requested,
        ));
    }
    tracing::info!("The login to {} has died: {refusal}.", record.spec.label());
    record.token_set = None;
    if refusal.is_about_client() {
        record.registration.take_if(|registered| registered.client.id == token_set.registration.client.id);
    }
    Ok(())
}
