//! Reentry's own tools.

use std::sync::Arc;

use reentry_ipc::{GetStatus, LoginState, Need, SignOut};
use reentry_protocol::{Outcome, translate};
use reentry_upstream::{Credentials, Error};

use crate::call::{Call, Stop};
use crate::guard::Guard;
use crate::lists::{Catalog, List, SIGN_IN, SIGN_OUT, STATUS, Shown};
use crate::person::{Person, SignIns, Waiting};

pub(crate) struct AuthTools {
    /// Without `--auth-tools` there is only the one that signs in.
    pub is_on: bool,
    pub person: Arc<Person>,
    pub credentials: Arc<Credentials>,
    pub sign_ins: Arc<SignIns>,
    pub catalog: Arc<Catalog>,
    pub shown: Arc<Shown>,
    pub guard: Arc<Guard>,
}

impl AuthTools {
    pub fn takes(&self, call: &Call) -> bool {
        match call.tool.as_deref() {
            Some(SIGN_IN) => true,
            Some(STATUS | SIGN_OUT) => self.is_on,
            _ => false,
        }
    }

    pub async fn run(&self, call: &Arc<Call>) -> Result<Outcome, Stop> {
        let text = match call.tool.as_deref() {
            Some(SIGN_IN) => self.sign_in_tool(call).await?,
            Some(SIGN_OUT) => {
                // Of the three, only this one changes anything without a person.
                self.guard.check(call).await?;
                let signed_out =
                    self.person.daemon.ask(SignOut { login: self.person.login.id.clone(), forget: false }).await?;
                self.credentials.changed(false);
                let caveat = signed_out.not_revoked.map(|problem| format!(" {}", problem.cause)).unwrap_or_default();
                format!("Signed out of {}.{caveat}", self.person.login.label())
            }
            _ => self.status_tool().await?,
        };
        Ok(Ok(translate::text_result(&text, false).into()))
    }

    async fn sign_in_tool(&self, call: &Arc<Call>) -> Result<String, Stop> {
        let server = self.person.login.label();
        let adds_tools = self.shown.has_stand_in() || !self.is_on;
        let need = match self.catalog.fetch(&call.upstream, List::TOOLS).await {
            Err(Error::Unauthorized(refusal)) => Some(self.sign_ins.need(call, &refusal, Waiting::Call)),
            Err(error) => return Err(error.into()),
            // Some servers list their tools to anybody, and protect only the calls.
            Ok(_) if self.credentials.current().await?.is_anonymous() => Some(Need::default()),
            Ok(_) => None,
        };
        if let Some(need) = need {
            self.sign_ins.hold_for(call, need, Waiting::Call).await?;
            if let Err(Error::Unauthorized(refusal)) = self.catalog.fetch(&call.upstream, List::TOOLS).await {
                self.sign_ins.distrust(&refusal, false).await?;
            }
        }
        self.shown.recheck();
        Ok(match call.profile().uses_new_tools || !adds_tools {
            true => format!("Signed in to {server}. Its tools are available now."),
            false => format!(
                "Signed in to {server}. Tell the user to restart {}, which cannot use the new tools until then.",
                self.person.asker(call.client()).title
            ),
        })
    }

    async fn status_tool(&self) -> Result<String, Stop> {
        let server = self.person.login.label();
        let status = self.person.daemon.ask(GetStatus {}).await?;
        let Some(login) = status.logins.into_iter().find(|login| login.id == self.person.login.id) else {
            return Ok(format!("Signed out of {server}."));
        };
        let problem = login.problem.map(|problem| format!(" {problem}")).unwrap_or_default();
        Ok(match (login.state, login.sign_in) {
            (LoginState::SignedIn, _) if login.scopes.is_empty() => format!("Signed in to {server}."),
            (LoginState::SignedIn, _) => format!("Signed in to {server}, with the scopes: {}.", login.scopes),
            (LoginState::Pending, Some(sign_in)) => format!("A sign-in to {server} is pending at {}", sign_in.link),
            (LoginState::Offline | LoginState::Locked, _) => {
                format!("The login to {server} cannot be used now.{problem}")
            }
            _ => format!("Signed out of {server}.{problem}"),
        })
    }
}
