//! The person behind the host: what the host can show them, and how a call is kept alive while they act.

use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use reentry_base::{random_id, text, web};
use reentry_config::{Elicitation, LoginSpec, Options};
use reentry_hosts::Profile;
use reentry_ipc::{Asker, DaemonClient, Prompt, Subject};
use reentry_protocol::Era;
use reentry_protocol::capabilities::McpClient;
use tokio::time::{Instant, interval, sleep_until};
use url::Url;

use crate::call::Call;
use crate::lifetime::Lifetime;

pub(super) const PROGRESS_EVERY: Duration = Duration::from_secs(2);

pub(crate) struct Person {
    /// Reaches them outside the host.
    pub daemon: Arc<DaemonClient>,
    pub login: Arc<LoginSpec>,
    pub lifetime: Lifetime,
    pub elicitation: Elicitation,
    hold: Option<Duration>,
    ancestors: Vec<u32>,
}

impl Person {
    pub fn new(
        daemon: Arc<DaemonClient>,
        login: Arc<LoginSpec>,
        options: &Options,
        ancestors: Vec<u32>,
        lifetime: Lifetime,
    ) -> Self {
        let (elicitation, hold) = (options.elicitation.unwrap_or_default(), options.hold.map(Duration::from_secs_f64));
        Self { daemon, login, lifetime, elicitation, hold, ancestors }
    }

    /// Waits for `event` until the hold ends, which gives `None`. A modern host starts its clock
    /// again at each round, so its hold is renewed while it has rounds to spare.
    pub async fn hold<T>(
        &self,
        call: &Call,
        message: &str,
        until: Option<Instant>,
        event: impl Future<Output = T>,
    ) -> Option<T> {
        let mut event = pin!(event);
        let mut ticks = interval(PROGRESS_EVERY);
        ticks.set_missed_tick_behavior(tokio::time::MissedTickBehavior::Delay);
        loop {
            let end_of_round = call.round_started() + self.hold_time(call);
            tokio::select! {
                biased;
                () = self.lifetime.closing.cancelled() => return None,
                happened = &mut event => return Some(happened),
                () = sleep_until(until.map_or(end_of_round, |until| until.min(end_of_round))) => {
                    if until.is_some_and(|until| until <= Instant::now()) {
                        return None;
                    }
                    // `event` may itself have asked the host, and so begun a new round.
                    if call.round_started() + self.hold_time(call) <= Instant::now() {
                        if call.era() == Era::Legacy || !call.can_ask() || !call.questions.may_renew() {
                            return None;
                        }
                        call.questions.ask(None).await.ok()?;
                    }
                }
                _ = ticks.tick() => call.report_waiting(message),
            }
        }
    }

    pub fn hold_time(&self, call: &Call) -> Duration {
        let profile = call.profile();
        self.hold.or(profile.hold_with_progress.filter(|_| call.progress_token.is_some())).unwrap_or(profile.hold)
    }

    /// Whether to answer with error -32042. `by_default` decides when no flag does.
    pub fn prefers_error(&self, call: &Call, by_default: bool) -> bool {
        let mode = self.elicitation;
        call.era() == Era::Legacy && (mode == Elicitation::Error || (mode == Elicitation::Auto && by_default))
    }

    pub fn host_shows_url(&self, call: &Call, url: &Url) -> bool {
        self.may_elicit(call)
            && call.client().shows_links()
            && web::is_secure(url)
            && (url.scheme() == "https" || !call.profile().https_links_only)
    }

    pub fn host_shows_forms(&self, call: &Call) -> bool {
        self.may_elicit(call) && call.client().shows_forms()
    }

    fn may_elicit(&self, call: &Call) -> bool {
        call.can_ask() && self.elicitation != Elicitation::Off
    }

    /// The host, as the daemon names it to the person.
    pub fn asker(&self, client: &McpClient) -> Asker {
        let client_name = text::plain(&client.name(), 60);
        let title = [Profile::of(&client_name).title, &client_name, "your MCP host"]
            .into_iter()
            .find(|title| !title.is_empty());
        Asker { title: title.unwrap_or_default().to_owned(), client_name, ancestors: self.ancestors.clone() }
    }

    /// A question for the desktop app.
    pub fn prompt_about(&self, call: &Call, subject: Subject) -> Prompt {
        Prompt {
            id: random_id(),
            server: self.login.server_name(),
            account: self.login.account.clone(),
            asker: self.asker(call.client()),
            subject,
        }
    }
}
