//! Telling a provider that tokens are no longer wanted.

use std::sync::Arc;
use std::time::Duration;

use reentry_auth::Step;
use reentry_base::{Problem, Result};
use tokio::task::JoinHandle;

use crate::record::{Record, TokenSet};
use crate::secrets::Secrets;
use crate::turn::Turn;

/// How long a person waits to hear the result. The request itself goes on.
const PATIENCE: Duration = Duration::from_secs(5);

pub(crate) struct Revocations {
    pub secrets: Arc<Secrets>,
}

impl Revocations {
    /// False if the provider offers no way.
    pub async fn revoke(&self, record: &Record) -> Result<bool> {
        let answer = tokio::time::timeout(PATIENCE, self.start(record)).await;
        answer.ok().and_then(Result::ok).unwrap_or_else(|| Err(Problem::offline("The provider did not answer.", "")))
    }

    /// Stores the tokens that a grant has just put in the record. If a sign-out came first, revokes them instead.
    pub async fn keep_or_revoke(&self, turn: &Turn) -> Result<()> {
        let kept = turn.keep().await;
        if kept.is_err() && turn.is_void() {
            self.start(&turn.record);
        }
        kept
    }

    fn start(&self, record: &Record) -> JoinHandle<Result<bool>> {
        let (secrets, record) = (self.secrets.clone(), record.clone());
        tokio::spawn(async move {
            let Some(TokenSet { registration, tokens, .. }) = &record.token_set else { return Ok(false) };
            let spec = secrets.filled(&record.spec).await?;
            let authority = registration.authority(&spec, record.habits);
            authority
                .revoke(tokens)
                .await
                .map_err(|failure| authority.explain(failure, Step::Revocation, &tokens.scopes))
        })
    }
}
