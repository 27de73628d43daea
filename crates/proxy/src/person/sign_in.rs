//! Holding a call for a sign-in, which all the calls of a connection share.

use std::collections::VecDeque;
use std::sync::{Arc, Weak};
use std::time::Duration;

use parking_lot::Mutex;
use reentry_base::{Problem, Result, Timestamp};
use reentry_ipc::{AwaitSignIn, BeginSignIn, Need, Purpose, SignIn};
use reentry_protocol::elicitation::UrlElicitation;
use reentry_protocol::{Era, Frame, RpcError, code};
use serde_json::json;
use tokio::sync::watch;
use tokio::time::Instant;
use tokio_util::task::AbortOnDropHandle;

use super::ladder::{REMINDER_DELAY, Way};
use crate::Proxy;
use crate::call::{Call, Stop};

const FIRST_LIST_WAIT: Duration = Duration::from_secs(20);
/// For this long after a prompt is accepted, or a sign-in ends, it counts as having just happened.
const RECENT: Duration = Duration::from_secs(60);
const OLD_TAB_WAIT: Duration = Duration::from_secs(45);
const MAX_REMEMBERED: usize = 64;

/// What the person did.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Completed {
    Consent,
    Key,
    /// Nothing: there was a credential to be had without them.
    Needless,
}

#[derive(Clone, PartialEq)]
pub(super) enum Prompt {
    Unasked,
    Open,
    Accepted,
    Declined,
    /// Nothing could be put in front of the person, so the link has to go out as text.
    Unseen(String),
}

/// One sign-in, as this connection follows it.
pub(super) struct Followed {
    pub sign_in: SignIn,
    outcome: watch::Sender<Option<Result<()>>>,
    pub prompt: watch::Sender<Prompt>,
    pub asking: Mutex<Asking>,
}

pub(super) struct Asking {
    pub since: Instant,
    /// Alive while any call waits on the prompt.
    waiters: Weak<()>,
    /// A legacy prompt outlives the call that raised it.
    task: Option<AbortOnDropHandle<()>>,
    /// The call through which the host learnt the elicitation id.
    pub told: Option<Arc<Call>>,
}

#[derive(Default)]
pub(crate) struct SignIns {
    followed: Mutex<VecDeque<Arc<Followed>>>,
    /// The method that asked for the last sign-in, until it has worked with the new token.
    unproved: Mutex<Option<(String, Instant)>>,
}

impl SignIns {
    pub fn proved(&self, method: &str) {
        self.unproved.lock().take_if(|(asked_by, _)| asked_by == method);
    }

    pub fn is_unproved(&self, method: &str) -> bool {
        self.unproved.lock().as_ref().is_some_and(|(asked_by, at)| asked_by == method && at.elapsed() < RECENT)
    }

    pub fn clear(&self) {
        self.followed.lock().drain(..).for_each(|followed| followed.asking.lock().task = None);
    }

    fn find(&self, id: &str) -> Option<Arc<Followed>> {
        self.followed.lock().iter().find(|followed| followed.sign_in.id == id).cloned()
    }
}

impl Followed {
    async fn ended(&self) -> Result<()> {
        let mut outcome = self.outcome.subscribe();
        outcome.wait_for(Option::is_some).await.ok().and_then(|outcome| outcome.clone()).unwrap_or(Ok(()))
    }

    /// Joins the prompt that is up, or else takes on raising a new one.
    fn join(&self, era: Era) -> (Arc<()>, bool) {
        let mut asking = self.asking.lock();
        let (others, age) = (asking.waiters.upgrade(), asking.since.elapsed());
        let is_up = match *self.prompt.borrow() {
            // A modern host says nothing when it drops a prompt.
            Prompt::Open => others.is_some() && (era == Era::Legacy || age < REMINDER_DELAY),
            Prompt::Accepted => others.is_some() || age < RECENT,
            _ => false,
        };
        let waiter = others.unwrap_or_default();
        asking.waiters = Arc::downgrade(&waiter);
        if !is_up {
            (asking.since, asking.task) = (Instant::now(), None);
            self.prompt.send_replace(Prompt::Open);
        }
        (waiter, !is_up)
    }

    pub fn link(&self, url: &url::Url) -> UrlElicitation {
        UrlElicitation { id: self.sign_in.id.clone(), url: url.to_string(), message: self.sign_in.summary() }
    }
}

impl Proxy {
    /// Holds the call until the person has signed in.
    pub(crate) async fn sign_in(self: &Arc<Self>, call: &Arc<Call>, need: Need) -> Result<Completed, Stop> {
        if self.closing.is_cancelled() {
            return Err(Problem::denied(
                format!("{} needs a sign-in.", self.server.login.label()),
                format!("Run `{}`.", self.server.login.login_command()),
            )
            .into());
        }
        let is_list = need.purpose == Purpose::List;
        let begun = self
            .daemon
            .ask(BeginSignIn { login: self.server.login.clone(), need, asker: self.asker(call.client()) })
            .await?;
        let Some(sign_in) = begun else {
            self.credentials.doubt();
            return Ok(Completed::Needless);
        };
        let opened_at = sign_in.opened_at;
        let followed = self.follow(sign_in, call.method());
        let sign_in = &followed.sign_in;
        let held = |reason: &str| {
            let text = format!(
                "{reason}{} Ask the user to open {} and then, once they have signed in, retry this call.",
                sign_in.summary(),
                sign_in.link
            );
            (followed.link(&sign_in.link).unfinished(call.method(), &text), text)
        };
        let way = self.way(call, sign_in, is_list);
        if way == Way::Error {
            let mut asking = followed.asking.lock();
            (asking.told, asking.task) = (Some(call.clone()), Some(self.remind(sign_in)));
            return Err(Stop::Held(Err(UrlElicitation::error(&[followed.link(&sign_in.url)], &held("").1))));
        }
        // A login's first lists share one wait, across launches.
        let until = is_list.then(|| {
            Instant::now() + (sign_in.started_at + FIRST_LIST_WAIT.min(self.hold_time(call))).since(Timestamp::now())
        });
        if until.is_some_and(|until| until <= Instant::now())
            && sign_in.started_at + Duration::from_secs(1) < Timestamp::now()
        {
            return Err(Stop::Held(held("").0));
        }
        let until =
            until.or_else(|| wait_on_old_tab(way, opened_at, Timestamp::now()).map(|wait| Instant::now() + wait));
        let (_waiter, is_mine) = followed.join(call.era());
        if is_mine {
            let prompt = self.clone().prompt(call.clone(), followed.clone(), way);
            if call.era() == Era::Modern && way != Way::Outside {
                prompt.await;
            } else {
                followed.asking.lock().task = Some(AbortOnDropHandle::new(tokio::spawn(prompt)));
            }
        }
        let mut prompt = followed.prompt.subscribe();
        let ending = async {
            tokio::select! {
                biased;
                Ok(ended) = prompt.wait_for(|prompt| matches!(prompt, Prompt::Declined | Prompt::Unseen(_))) => Err(ended.clone()),
                outcome = followed.ended() => Ok(outcome),
            }
        };
        match self.hold(call, &format!("{} {}", sign_in.summary(), sign_in.link), until, ending).await {
            Some(Ok(outcome)) => {
                Ok(outcome.map(|()| if sign_in.secret.is_some() { Completed::Key } else { Completed::Consent })?)
            }
            Some(Err(Prompt::Unseen(reason))) => Err(Stop::Held(held(&reason).0)),
            Some(Err(_)) => {
                let text = format!(
                    "The user declined, so the call was not made. {} If they change their mind, they can open {}",
                    sign_in.summary(),
                    sign_in.link
                );
                Err(Stop::Refused(followed.link(&sign_in.link).unfinished(call.method(), &text)))
            }
            None => Err(Stop::Held(held("").0)),
        }
    }

    /// Follows a sign-in to its end, whether or not a call still waits. That also brings back a daemon that dies under it.
    fn follow(self: &Arc<Self>, sign_in: SignIn, method: &str) -> Arc<Followed> {
        if let Some(followed) = self.sign_ins.find(&sign_in.id) {
            return followed;
        }
        tracing::info!("{} {}", sign_in.summary(), sign_in.link);
        let asking = Mutex::new(Asking { since: Instant::now(), waiters: Weak::new(), task: None, told: None });
        let followed = Arc::new(Followed {
            sign_in,
            outcome: watch::Sender::new(None),
            prompt: watch::Sender::new(Prompt::Unasked),
            asking,
        });
        let mut all = self.sign_ins.followed.lock();
        all.push_front(followed.clone());
        all.truncate(MAX_REMEMBERED);
        let (proxy, following, method) = (self.clone(), followed.clone(), method.to_owned());
        self.spawn(async move {
            let SignIn { login, id, secret, .. } = following.sign_in.clone();
            let outcome = proxy.daemon.ask(AwaitSignIn { login, id: id.clone() }).await;
            let mut asking = following.asking.lock();
            let (told, task) = (asking.told.take().filter(|call| call.era() == Era::Legacy), asking.task.take());
            if outcome.is_ok() {
                proxy.credentials.changed(true);
                *proxy.sign_ins.unproved.lock() = secret.is_none().then(|| (method, Instant::now()));
                proxy.lists.recheck_if_stale();
                if let Some(call) = told {
                    call.tell(UrlElicitation::completion(&id));
                    // Some hosts answer only after the sign-in, and a cancellation would show as a failure.
                    proxy.spawn(async move {
                        let _ = tokio::time::timeout(RECENT, futures_util::future::OptionFuture::from(task)).await;
                    });
                }
            }
            following.outcome.send_replace(Some(outcome));
        });
        followed
    }

    /// `elicitation/track`, from the draft of URL elicitation.
    pub(crate) async fn track(self: &Arc<Self>, call: &Arc<Call>) -> Result<Frame, Stop> {
        let id = call.request.params().string("elicitationId").unwrap_or_default();
        let Some(followed) = self.sign_ins.find(&id) else {
            if self.gateway.was_passed_on(&id) {
                return self.relay(call).await;
            }
            return Ok(self.own_reply(
                call,
                Err(RpcError::new(code::INVALID_PARAMS, "This connection has no elicitation with that id.")),
            ));
        };
        let mut ticks = tokio::time::interval(Duration::from_secs(2));
        let result = loop {
            tokio::select! {
                biased;
                outcome = followed.ended() => break outcome.map_or_else(|problem| json!({ "status": "failed", "error": problem.to_string() }), |()| json!({ "status": "complete" })),
                () = self.closing.cancelled() => break json!({ "status": "failed", "error": "The connection is closing." }),
                _ = ticks.tick() => call.report_waiting(&followed.sign_in.summary()),
            }
        };
        Ok(self.own_reply(call, Ok(result.into())))
    }
}

/// A tab that was opened a while ago may have been closed, and no second one opens. Where the host
/// shows nothing either, the wait is cut short so that the model gets the link.
fn wait_on_old_tab(way: Way, opened_at: Option<Timestamp>, now: Timestamp) -> Option<Duration> {
    (way == Way::Outside && opened_at.is_some_and(|opened| now.since(opened) > REMINDER_DELAY)).then_some(OLD_TAB_WAIT)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_wait_on_something_invisible_is_cut_short() {
        let (opened, later) = (Timestamp(0), Timestamp(0) + RECENT);
        assert_eq!(wait_on_old_tab(Way::Outside, Some(opened), later), Some(OLD_TAB_WAIT));
        assert_eq!(wait_on_old_tab(Way::Outside, Some(opened), opened), None);
        assert_eq!(wait_on_old_tab(Way::Outside, None, later), None);
        assert_eq!(wait_on_old_tab(Way::UrlElicitation, Some(opened), later), None);
    }
}
