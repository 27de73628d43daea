//! Taking over a login that another program obtained.

use std::sync::Arc;

use reentry_auth::{Client, Tokens};
use reentry_base::{Problem, Result, Scopes, Timestamp};
use reentry_config::LoginSpec;
use reentry_ipc::{Change, ForeignLogin};

use crate::audit::Audit;
use crate::ceiling::check_ceiling;
use crate::logins::Logins;
use crate::peers::Peers;
use crate::record::{Registration, TokenSet};
use crate::secrets::Secrets;

pub(crate) struct Adoption {
    pub logins: Arc<Logins>,
    pub secrets: Arc<Secrets>,
    pub audit: Arc<Audit>,
    pub peers: Arc<Peers>,
}

impl Adoption {
    pub async fn adopt(&self, spec: LoginSpec, foreign: ForeignLogin) -> Result<bool> {
        let mut turn = self.logins.turn(spec).await?;
        if turn.record.usable_tokens(Timestamp::now()).is_some() {
            return Ok(false);
        }
        let spec = self.secrets.filled(&turn.record.spec).await?;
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
            withheld: Scopes::default(),
        });
        turn.save().await?;
        self.audit.record(&spec, None, "sign_in", "ok", Some("imported".to_owned()));
        self.peers.tell_proxies(&spec.id, Change::SignedIn);
        Ok(true)
    }
}
