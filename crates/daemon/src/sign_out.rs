//! Dropping a login's tokens, and revoking them.

use std::sync::Arc;
use std::time::Duration;

use reentry_base::{Problem, Result};
use reentry_config::LoginId;
use reentry_ipc::{Change, SignedOut};
use reentry_platform::Home;

use crate::audit::Audit;
use crate::endpoint::Endpoints;
use crate::logins::Logins;
use crate::peers::Peers;
use crate::record::Record;
use crate::secrets::Secrets;
use crate::sign_in::{Endings, RunningSignIns};
use crate::storage::Storage;

const REVOCATION_PATIENCE: Duration = Duration::from_secs(10);

pub(crate) struct SignOuts {
    pub home: Home,
    pub storage: Arc<Storage>,
    pub logins: Arc<Logins>,
    pub secrets: Arc<Secrets>,
    pub running: Arc<RunningSignIns>,
    pub endings: Arc<Endings>,
    pub endpoints: Arc<Endpoints>,
    pub audit: Arc<Audit>,
    pub peers: Arc<Peers>,
}

impl SignOuts {
    /// The tokens go first, so that a provider which is down cannot keep anybody signed in.
    pub async fn sign_out(&self, id: &LoginId, forget: bool) -> Result<SignedOut> {
        if forget {
            self.endpoints.close(id).await?;
            reentry_proxy::forget(&self.home, id)?;
        }
        let Some(mut turn) = self.logins.turn_of(id).await? else {
            if self.storage.index.get(id).is_some() {
                self.storage.unindex_login(id).await?;
            }
            return Ok(SignedOut::default());
        };
        if turn.record.pending.is_some() {
            self.endings
                .abandon(
                    &mut turn,
                    Problem::denied("The sign-in was called off by a sign-out.", "Try again to start a new one."),
                )
                .await;
        }
        let Record { spec, token_set, registration, last_sign_in, .. } = turn.record.clone();
        if turn.login.record().is_some() {
            if forget {
                turn.delete().await?;
            } else {
                // Whoever signs out does not want the next launch to open a browser.
                turn.record = Record { registration, last_sign_in, list_has_asked: true, ..Record::new(spec.clone()) };
                turn.save().await?;
            }
        }
        turn.update(|state| state.distrusted = None);
        self.running.withdraw_retry(id);
        self.peers.tell_proxies(id, Change::SignedOut);
        drop(turn);

        let Some(token_set) = token_set else { return Ok(SignedOut::default()) };
        let revocation = async {
            let spec = self.secrets.filled(&spec).await?;
            token_set
                .registration
                .authority(&spec)
                .revoke(&token_set.tokens)
                .await
                .map_err(|failure| failure.problem("the revocation"))
        };
        let too_slow = |_| Err(Problem::offline("The provider did not answer.", ""));
        let revoked = tokio::time::timeout(REVOCATION_PATIENCE, revocation).await.unwrap_or_else(too_slow);
        self.audit.record(
            &spec,
            None,
            "sign_out",
            "ok",
            Some(if revoked == Ok(true) { "revoked" } else { "not revoked" }.to_owned()),
        );
        let not_revoked = revoked.as_ref().err().map(|problem| Problem {
            code: problem.code,
            cause: format!("The tokens are deleted here, but were not revoked. {}", problem.cause),
            remedy: "To be sure, withdraw Reentry's access on the provider's own site.".to_owned(),
        });
        Ok(SignedOut { had_tokens: true, revoked: revoked == Ok(true), not_revoked })
    }
}
