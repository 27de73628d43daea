use std::sync::Arc;
use std::time::Duration;

use reentry_base::{Problem, Result};
use reentry_config::LoginId;
use reentry_ipc::{Change, SignedOut};

use crate::Daemon;
use crate::login::Stored;
use crate::record::Record;

const REVOCATION_PATIENCE: Duration = Duration::from_secs(10);

impl Daemon {
    /// The tokens go first, so that a provider which is down cannot keep anybody signed in.
    pub(crate) async fn sign_out(self: &Arc<Self>, id: &LoginId, forget: bool) -> Result<SignedOut> {
        if forget {
            self.close_endpoint(id).await?;
            reentry_proxy::forget(&self.home, id)?;
        }
        let Some(mut turn) = self.turn_of(id).await? else {
            if self.index.get(id).is_some() {
                self.index.update(&self.vault, |index| drop(index.logins.remove(id))).await?;
            }
            return Ok(SignedOut::default());
        };
        if turn.record.pending.is_some() {
            turn.abandon(Problem::denied("The sign-in was called off by a sign-out.", "Try again to start a new one."))
                .await;
        }
        let Record { spec, token_set, registration, last_sign_in, .. } = turn.record.clone();
        if turn.login.record().is_some() {
            if forget {
                self.vault.delete(&turn.login.item()).await?;
                self.index.update(&self.vault, |index| drop(index.logins.remove(id))).await?;
                turn.publish(Stored::Absent, None);
            } else {
                // Whoever signs out does not want the next launch to open a browser.
                turn.record = Record { registration, last_sign_in, list_has_asked: true, ..Record::new(spec.clone()) };
                turn.save().await?;
            }
        }
        turn.login.state.send_modify(|state| (state.distrusted, state.retry_link) = (None, None));
        self.tell_proxies(id, Change::SignedOut);
        drop(turn);

        let Some(token_set) = token_set else { return Ok(SignedOut::default()) };
        let revocation = async {
            let spec = self.filled(&spec).await?;
            token_set
                .registration
                .authority(&spec)
                .revoke(&token_set.tokens)
                .await
                .map_err(|failure| failure.problem("the revocation"))
        };
        let too_slow = |_| Err(Problem::offline("The provider did not answer.", ""));
        let revoked = tokio::time::timeout(REVOCATION_PATIENCE, revocation).await.unwrap_or_else(too_slow);
        self.audit(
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
