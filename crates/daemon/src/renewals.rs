//! Getting tokens without a person: the one refresh that serves every call and process, and a machine's sign-in.

use std::sync::Arc;

use reentry_auth::{Discovery, Failure, Issued, Refusal, Step};
use reentry_base::{Code, Problem, Result, Scopes, Timestamp};
use reentry_config::LoginSpec;
use reentry_ipc::{Change, Rejection};
use tokio::time::Instant;

use crate::audit::Audit;
use crate::ceiling::check_ceiling;
use crate::clients;
use crate::failed_renewals::{FailedRenewal, FailedRenewals, SUSPECT_TRIES, Sign};
use crate::peers::Peers;
use crate::record::{Record, TokenSet};
use crate::revocations::Revocations;
use crate::secrets::Secrets;
use crate::turn::Turn;

pub(crate) struct Renewals {
    pub secrets: Arc<Secrets>,
    pub revocations: Arc<Revocations>,
    pub audit: Arc<Audit>,
    pub peers: Arc<Peers>,
}

impl Renewals {
    /// Renews the tokens, or drops them if their grant has died. An error leaves them as they were.
    pub async fn refresh(&self, turn: &mut Turn) -> Result<()> {
        turn.login.state.borrow().failed_renewals.check_due(Instant::now().into_std())?;
        let Some(token_set) = turn.record.token_set.clone().filter(|_| turn.record.refused_secret.is_none()) else {
            return Ok(());
        };
        let spec = self.secrets.filled(&turn.record.spec).await?;
        let had_client = turn.record.registration.is_some();
        // A refresh token may work only once, so it is not spent while its successor could not be stored.
        let verdict = match turn.check_writable().await {
            Ok(()) => self.ask_provider(&mut turn.record, &spec, token_set.clone()).await,
            Err(problem) => Err(problem.into()),
        };
        if let Err(failed) = verdict {
            if had_client && turn.record.registration.is_none() {
                turn.save().await?;
            }
            let problem = note_failure(turn, failed);
            let is_suspect = turn.login.state.borrow().failed_renewals.suggests_dead_grant(Timestamp::now());
            if is_suspect
                && !turn.login.offers_sign_in()
                && !turn.record.is_machine()
                && token_set.registration.provider.is_up(&spec).await
            {
                turn.update(|state| state.failed_renewals.offers_sign_in = true);
            }
            return Err(problem);
        }
        turn.update(|state| state.failed_renewals = FailedRenewals::default());
        self.revocations.keep_or_revoke(turn).await?;
        self.peers.tell_proxies(&spec.id, Change::Renewed);
        Ok(())
    }

    /// The same for a call that has no token left. It is not failed by a gateway's hiccup, and does not have to be
    /// repeated before a dead grant in an unknown spelling leads to a sign-in.
    pub async fn refresh_until_conclusive(&self, turn: &mut Turn) -> Result<()> {
        for _ in 1..SUSPECT_TRIES {
            let outcome = self.refresh(turn).await;
            if outcome.is_ok() || !turn.login.state.borrow().failed_renewals.is_inconclusive() {
                return outcome;
            }
            let pause = turn.login.state.borrow().failed_renewals.pause(Instant::now().into_std());
            tokio::time::sleep(pause).await;
        }
        self.refresh(turn).await
    }

    /// Puts the provider's verdict in the record. Only proof ends a person's login.
    async fn ask_provider(
        &self,
        record: &mut Record,
        spec: &LoginSpec,
        token_set: TokenSet,
    ) -> Result<(), FailedRenewal> {
        let authority = token_set.registration.authority(spec, record.habits);
        let renewed = match record.is_machine() {
            true => authority.client_credentials(&token_set.requested, Timestamp::now()).await,
            false => authority.renew(&token_set.tokens, &token_set.requested, Timestamp::now()).await,
        };
        let audit = |outcome, summary: Option<&str>| {
            self.audit.record(spec, None, "refresh", outcome, summary.map(str::to_owned))
        };
        let failure = match renewed {
            Ok(Issued { tokens, habits }) => {
                audit("ok", None);
                record.habits = habits;
                match check_ceiling(spec, &tokens) {
                    Ok(()) => record.token_set = Some(TokenSet { tokens, ..token_set }),
                    Err(_) => record.lose_tokens(),
                }
                return Ok(());
            }
            Err(failure) => failure,
        };
        audit("error", Some(if let Failure::Refused(refusal) = &failure { &refusal.error } else { "offline" }));
        let problem = authority.explain(failure.clone(), Step::Refresh, &token_set.requested);
        let asked = failure.pause();
        let sign = match failure {
            Failure::Refused(refusal) if refusal.error == "slow_down" => Sign::Nothing,
            Failure::Refused(refusal) if refusal.is_about_client() && spec.client.is_some() => {
                return if record.blame_client_secret() { Ok(()) } else { Err(problem.into()) };
            }
            // A machine's tokens cost nobody a click, so any refusal may end them.
            Failure::Refused(refusal) if refusal.ends_grant() || record.is_machine() => {
                end_login(record, &token_set, &refusal);
                return Ok(());
            }
            Failure::Refused(refusal) if refusal.is_providers_own() => {
                forget_refused_client(record, &token_set, &refusal);
                Sign::ProvidersRefusal
            }
            Failure::Refused(_) | Failure::Unrecognized(_) => Sign::UnknownRefusal,
            Failure::ServerError(..) => Sign::ServerError,
            Failure::Throttled(..) | Failure::Unsettled(_) => Sign::Nothing,
        };
        Err(FailedRenewal { problem: login_is_kept(spec, problem, sign), sign, asked })
    }

    /// Every refused call asks for one, so an outage meets the same back-off as in a refresh.
    pub async fn first_machine_token(&self, turn: &mut Turn, rejection: Option<&Rejection>) -> Result<()> {
        turn.login.state.borrow().failed_renewals.check_due(Instant::now().into_std())?;
        match self.sign_in_as_machine(turn, rejection, &Scopes::default()).await {
            Err(failed) if failed.problem.code == Code::Offline => Err(note_failure(turn, failed)),
            outcome => {
                turn.update(|state| state.failed_renewals = FailedRenewals::default());
                outcome.map_err(|failed| failed.problem)
            }
        }
    }

    pub async fn sign_in_as_machine(
        &self,
        turn: &mut Turn,
        rejection: Option<&Rejection>,
        needed: &Scopes,
    ) -> Result<(), FailedRenewal> {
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
            return Ok(turn.save().await?);
        }
        let Issued { tokens, habits } = granted.map_err(|failure| FailedRenewal {
            asked: failure.pause(),
            ..authority.explain(failure, Step::ClientCredentials, &requested).into()
        })?;
        turn.record.habits = habits;
        check_ceiling(&spec, &tokens)?;
        turn.take_tokens(TokenSet { registration, tokens, requested, withheld: Scopes::default() });
        self.revocations.keep_or_revoke(turn).await?;
        self.peers.tell_proxies(&spec.id, Change::SignedIn);
        Ok(())
    }
}

fn note_failure(turn: &Turn, failed: FailedRenewal) -> Problem {
    let problem = failed.problem.clone();
    turn.update(|state| state.failed_renewals.add(failed, Instant::now().into_std(), Timestamp::now()));
    problem
}

fn end_login(record: &mut Record, dead: &TokenSet, refusal: &Refusal) {
    tracing::info!("The login to {} has died: {refusal}.", record.spec.label());
    record.lose_tokens();
    forget_refused_client(record, dead, refusal);
}

/// So that the next sign-in registers again. The tokens keep their own copy.
fn forget_refused_client(record: &mut Record, refused: &TokenSet, refusal: &Refusal) {
    if refusal.is_about_client() {
        record.registration.take_if(|registered| registered.client.id == refused.registration.client.id);
    }
}

fn login_is_kept(spec: &LoginSpec, problem: Problem, sign: Sign) -> Problem {
    let cause = format!("The login to {} could not be renewed, and is kept. {}", spec.label(), problem.cause);
    match sign {
        Sign::Nothing if problem.code != Code::Denied => Problem { cause, ..problem },
        Sign::Nothing => Problem::offline(cause, "Try again in a moment."),
        Sign::ServerError | Sign::UnknownRefusal | Sign::ProvidersRefusal => Problem::offline(
            cause,
            format!(
                "Try again in a moment. If it lasts, the login may have been revoked: run `{}`.",
                spec.login_command()
            ),
        ),
    }
}
