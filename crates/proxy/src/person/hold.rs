//! Keeping a call alive while a person acts.

use std::pin::pin;
use std::time::Duration;

use reentry_protocol::Era;
use tokio::time::{Instant, interval, sleep_until};

use crate::Proxy;
use crate::call::Call;

const PROGRESS_EVERY: Duration = Duration::from_secs(2);

impl Proxy {
    pub(crate) fn hold_time(&self, call: &Call) -> Duration {
        self.server.options.hold.map_or_else(|| call.profile().hold, Duration::from_secs_f64)
    }

    /// Waits for `event` until the hold ends, which gives `None`. A modern host starts its clock
    /// again at each round, so its hold is renewed while it has rounds to spare.
    pub(crate) async fn hold<T>(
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
                () = self.closing.cancelled() => return None,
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
}
