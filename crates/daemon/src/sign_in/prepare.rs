//! Preparing a flow: the provider, the client, the scopes and the port.

use std::sync::Arc;

use reentry_auth::{Client, Discovery, Failure, Provider};
use reentry_base::{Problem, Result, Scopes, Secret, Timestamp, random_id, text, web};
use reentry_config::{Grant, LoginSpec, template};
use reentry_ipc::{Change, Need, Rejection};
use reentry_platform::REDIRECT_HOST;
use url::Url;

use super::{Port, port_problem};
use crate::access::check_ceiling;
use crate::login::Turn;
use crate::record::{Consent, Flow, Loopback, Registration, TokenSet};

/// A flow that is ready to be shown.
pub(super) struct Prepared {
    pub flow: Flow,
    pub page: Option<Url>,
    pub port: Option<Arc<Port>>,
}

impl Turn {
    pub(super) async fn prepare_key(&self, name: String, need: &Need) -> Result<Prepared> {
        crate::secrets::check_name(&name)?;
        if need.after_key && self.daemon.index.secrets().contains(&name) {
            let cause = format!("{} refused the key \"{name}\" that was just entered.", self.record.spec.label());
            return Err(Problem::remote(
                cause,
                format!("Check the key, and set it again with `reentry secret set {name}`."),
            ));
        }
        let port = self.daemon.listen_on(0).await.map_err(|error| port_problem(0, &error))?;
        Ok(Prepared { flow: Flow::Key { name, loopback: loopback(&port) }, page: None, port: Some(port) })
    }

    /// The server has refused a credential that the user supplies, so OAuth is not started.
    async fn prepare_own_credential(&self, need: &Need) -> Result<Prepared> {
        let spec = &self.record.spec;
        let headers =
            || spec.headers.iter().filter(|header| header.is("authorization") || !spec.has_own_authorization());
        if let Some(name) = headers().find_map(|header| template::secret_names(header.value.expose()).pop()) {
            return self.prepare_key(name, need).await;
        }
        let name = headers()
            .find(|header| template::is_credential_name(&header.name))
            .map_or("Authorization", |header| &header.name);
        let cause = match need.rejection {
            Some(_) => format!("{} refused the credential that you supply in the header {name}.", spec.label()),
            None => format!(
                "{} uses the credential that you supply in the header {name}, so there is no sign-in.",
                spec.label()
            ),
        };
        Err(Problem::config(cause, "Give it a valid one, or remove the header to sign in with OAuth."))
    }

    pub(super) async fn prepare_oauth(&mut self, need: &Need, now: Timestamp) -> Result<Option<Prepared>> {
        if self.record.spec.has_own_authorization() {
            return self.prepare_own_credential(need).await.map(Some);
        }
        if self.record.is_machine() {
            return self.sign_in_as_machine(need.rejection.as_ref(), &need.scopes).await.map(|()| None);
        }
        let spec = self.daemon.filled(&self.record.spec).await?;
        let Discovery { provider, challenged, guessed } = self.discover(&spec, need.rejection.as_ref()).await?;
        let has_key = !self.record.spec.header_secrets().is_empty()
            || spec.headers.iter().any(|header| template::is_credential_name(&header.name));
        if guessed && has_key {
            return self.prepare_own_credential(need).await.map(Some);
        }
        let extra = self.extra_scopes(need.step_up, &need.scopes);
        let scopes = provider.choose_scopes(&spec, if need.step_up { &extra } else { &challenged }, &extra)?;
        let port = match spec.grant {
            Grant::Code => Some(self.listen_for_redirect(&spec).await?),
            _ => None,
        };
        let found = self
            .find_client(
                &spec,
                provider,
                port.as_ref().map_or(spec.redirect.port, |port| port.number),
                &scopes.all(),
                now,
            )
            .await;
        let (registration, client_is_new) =
            found.map_err(|problem| if guessed { no_metadata(&spec, &problem) } else { problem })?;
        let mut consent = Consent { registration, scopes, client_is_new };
        let authority = consent.registration.authority(&spec);
        Ok(Some(match port {
            Some(port) => {
                let (page, authorization) = authority.authorize(&consent.scopes.all())?;
                Prepared {
                    flow: Flow::Code { consent, authorization, loopback: loopback(&port) },
                    page: Some(page),
                    port: Some(port),
                }
            }
            None => {
                let mut code = authority.start_device(&consent.scopes.all()).await;
                if matches!(&code, Err(Failure::Refused(refusal)) if refusal.is_about_scope())
                    && !std::mem::take(&mut consent.scopes.optional).is_empty()
                {
                    code = authority.start_device(&consent.scopes.all()).await;
                }
                if matches!(&code, Err(Failure::Refused(refusal)) if refusal.is_about_client())
                    && self.record.registration.take().is_some()
                {
                    self.save().await?;
                }
                let code = code.map_err(|failure| failure.problem("the device sign-in"))?;
                Prepared { page: Some(code.page.clone()), flow: Flow::Device { consent, code }, port: None }
            }
        }))
    }

    /// What a sign-in asks for on top of its defaults. A step-up keeps all that it had.
    fn extra_scopes(&self, step_up: bool, needed: &Scopes) -> Scopes {
        let held = self
            .record
            .token_set
            .as_ref()
            .filter(|_| step_up)
            .map(|token_set| token_set.requested.clone().or(&token_set.tokens.scopes));
        held.unwrap_or_default().union(&self.record.widened).union(needed)
    }

    async fn discover(&self, spec: &LoginSpec, rejection: Option<&Rejection>) -> Result<Discovery> {
        let discovery = reentry_auth::discover(
            spec,
            rejection.map(|rejection| rejection.challenge.as_str()),
            rejection.and_then(|rejection| rejection.peer),
        )
        .await?;
        match &self.record.client_issuer {
            Some(known) if spec.client.is_some() && *known != discovery.provider.identity() => Err(Problem::remote(
                format!(
                    "The configured client belongs to {known}, and the server now names the provider {}.",
                    text::plain(&discovery.provider.identity(), 300)
                ),
                "If the client is valid there too, run `reentry logout` for this server and sign in again.",
            )),
            _ => Ok(discovery),
        }
    }

    pub async fn sign_in_as_machine(&mut self, rejection: Option<&Rejection>, needed: &Scopes) -> Result<()> {
        let spec = self.daemon.filled(&self.record.spec).await?;
        let Discovery { provider, challenged, .. } = self.discover(&spec, rejection).await?;
        let requested =
            provider.choose_scopes(&spec, &challenged, &self.extra_scopes(!needed.is_empty(), needed))?.all();
        let (registration, _) =
            self.find_client(&spec, provider, spec.redirect.port, &requested, Timestamp::now()).await?;
        let granted = registration.authority(&spec).client_credentials(&requested, Timestamp::now()).await;
        self.daemon.audit(&spec, None, "sign_in", if granted.is_ok() { "ok" } else { "error" }, None);
        if matches!(&granted, Err(Failure::Refused(refusal)) if refusal.is_about_client()) && self.blame_client_secret()
        {
            return self.save().await;
        }
        let tokens = granted.map_err(|failure| failure.problem("the client's credentials"))?;
        check_ceiling(&spec, &tokens)?;
        self.take_tokens(TokenSet { registration, tokens, requested });
        self.save().await?;
        self.daemon.tell_proxies(&spec.id, Change::SignedIn);
        Ok(())
    }

    /// A registered client's own port comes first. A client that Reentry can register again moves on when a port is taken.
    async fn listen_for_redirect(&self, spec: &LoginSpec) -> Result<Arc<Port>> {
        let is_free_to_move = !spec.redirect.pinned;
        let registered = self
            .record
            .registration
            .as_ref()
            .and_then(|registration| Url::parse(&registration.client.redirect_uri).ok()?.port());
        let mut first_error = None;
        for number in registered
            .filter(|_| is_free_to_move)
            .into_iter()
            .chain(spec.redirect.ports())
            .chain(is_free_to_move.then_some(0))
        {
            match self.daemon.listen_on(number).await {
                Ok(port) => return Ok(port),
                Err(error) => drop(first_error.get_or_insert(error)),
            }
        }
        Err(port_problem(spec.redirect.port, &first_error.unwrap_or_else(|| std::io::ErrorKind::AddrInUse.into())))
    }

    /// The configured client, the metadata document, the stored registration or a new one; and whether it is new.
    pub(super) async fn find_client(
        &mut self,
        spec: &LoginSpec,
        provider: Provider,
        port: u16,
        scopes: &Scopes,
        now: Timestamp,
    ) -> Result<(Registration, bool)> {
        let other_name = if REDIRECT_HOST == "localhost" { "127.0.0.1" } else { "localhost" };
        let mut uris = vec![spec.redirect.uri(REDIRECT_HOST, port), spec.redirect.uri(other_name, port)];
        uris.dedup();
        if let Some(client) = Client::configured(spec, &provider, &uris[0])? {
            return Ok((Registration { provider, client }, false));
        }
        let fits = |registration: &&Registration| {
            registration.provider.identity() == provider.identity()
                && registration.client.serves(scopes, now)
                && (spec.grant != Grant::Code || uris.contains(&registration.client.redirect_uri))
        };
        if let Some(client) =
            self.record.registration.as_ref().filter(fits).map(|registration| registration.client.clone())
        {
            return Ok((Registration { provider, client }, false));
        }
        let registration = Registration { client: Client::register(spec, &provider, &uris, scopes).await?, provider };
        self.record.registration = Some(registration.clone());
        Ok((registration, true))
    }
}

fn loopback(port: &Port) -> Loopback {
    Loopback { port: port.number, link_token: Secret::new(random_id()) }
}

fn no_metadata(spec: &LoginSpec, problem: &Problem) -> Problem {
    let cause = format!(
        "{} wants a credential but publishes no OAuth metadata, and its default endpoints failed. {}",
        web::redacted(&spec.url),
        problem.cause
    );
    Problem::new(
        problem.code,
        cause,
        "If it takes an API key, pass --header 'Authorization: Bearer ${VAR}'. Otherwise check the URL.",
    )
}
