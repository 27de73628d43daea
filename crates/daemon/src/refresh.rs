//! The one refresh that serves every call and process.

use std::time::Duration;

use reentry_auth::{Failure, Refusal};
use reentry_base::{Problem, Result, Timestamp};
use reentry_config::{LoginSpec, template};
use reentry_ipc::Change;
use tokio::time::Instant;

use crate::access::check_ceiling;
use crate::login::Turn;
use crate::record::TokenSet;

const FIRST_BACKOFF: Duration = Duration::from_millis(500);
pub(crate) const LONGEST_BACKOFF: Duration = Duration::from_secs(3);
/// The most that a provider's `Retry-After` is heeded for.
const LONGEST_PAUSE: Duration = Duration::from_secs(300);

impl Turn {
    /// Renews the tokens, or drops them if their grant has died. An error leaves them as they were.
    pub async fn refresh(&mut self) -> Result<()> {
        let (trouble, backoff) = {
            let state = self.login.state.borrow();
            (state.trouble.clone(), state.backoff)
        };
        if let (Some(problem), Some(_)) = (trouble, backoff.filter(|(_, next)| Instant::now() < *next)) {
            return Err(problem);
        }
        let Some(token_set) = self.record.token_set.clone().filter(|_| self.record.refused_secret.is_none()) else {
            return Ok(());
        };
        let spec = self.daemon.filled(&self.record.spec).await?;
        // A refresh token may work only once, so it is not spent while its successor could not be stored.
        let renewed = match self.daemon.store(&self.login, &self.record).await {
            Ok(()) => self.ask_provider(&spec, token_set).await,
            Err(problem) => Err((problem, Duration::ZERO)),
        };
        if let Err((problem, pause)) = renewed {
            let failures = backoff.map_or(0, |(failures, _)| failures + 1);
            let own_pause = (FIRST_BACKOFF * (1 << failures.min(8))).min(LONGEST_BACKOFF);
            let next = Instant::now() + own_pause.max(pause.min(LONGEST_PAUSE));
            self.login
                .state
                .send_modify(|state| (state.trouble, state.backoff) = (Some(problem.clone()), Some((failures, next))));
            self.daemon.changed.notify_one();
            return Err(problem);
        }
        self.keep().await?;
        self.daemon.tell_proxies(&spec.id, Change::Renewed);
        Ok(())
    }

    /// Puts the provider's verdict in the record. An error comes with the pause that the provider asks for.
    async fn ask_provider(&mut self, spec: &LoginSpec, token_set: TokenSet) -> Result<(), (Problem, Duration)> {
        let authority = token_set.registration.authority(spec);
        let renewed = match self.record.is_machine() {
            true => authority.client_credentials(&token_set.requested, Timestamp::now()).await,
            false => authority.renew(&token_set.tokens, Timestamp::now()).await,
        };
        let audit = |outcome, summary: Option<&str>| {
            self.daemon.audit(spec, None, "refresh", outcome, summary.map(str::to_owned))
        };
        match renewed {
            Ok(tokens) => {
                audit("ok", None);
                self.record.token_set = check_ceiling(spec, &tokens).ok().map(|()| TokenSet { tokens, ..token_set });
                Ok(())
            }
            Err(Failure::Refused(refusal)) if refusal.error != "slow_down" => {
                audit("error", Some(&refusal.error));
                self.take_refusal(&token_set, &refusal).map_err(|problem| (problem, Duration::ZERO))
            }
            Err(failure) => {
                audit("error", Some("offline"));
                let (pause, problem) = (failure.pause(), failure.problem("the refresh"));
                let cause =
                    format!("The login to {} could not be renewed, and is kept. {}", spec.label(), problem.cause);
                Err((Problem { cause, ..problem }, pause))
            }
        }
    }

    /// Providers have many names for a dead grant, so every refusal counts as one, unless it is about what the user configured.
    fn take_refusal(&mut self, token_set: &TokenSet, refusal: &Refusal) -> Result<()> {
        if refusal.is_about_client() && self.blame_client_secret() {
            return Ok(());
        }
        if refusal.is_about_client() && self.record.spec.client.is_some() {
            return Err(refusal.problem("the refresh"));
        }
        tracing::info!("The login to {} has died: {refusal}.", self.record.spec.label());
        self.record.token_set = None;
        if refusal.is_about_client() {
            self.record.registration.take_if(|registered| registered.client.id == token_set.registration.client.id);
        }
        Ok(())
    }

    /// If the client's secret comes from the keychain, marks it to be asked for again.
    pub fn blame_client_secret(&mut self) -> bool {
        let secret = self.record.spec.client.as_ref().and_then(|client| client.secret.as_ref());
        self.record.refused_secret = secret.and_then(|secret| template::secret_names(secret.expose()).pop());
        self.record.refused_secret.is_some()
    }
}
