//! Servers that ask for a sign-in of their own, by a link. Such a link is a stranger's: it is opened
//! only if it is https or loopback, and only after a person agrees.

use std::future::pending;
use std::sync::Arc;
use std::time::Duration;

use futures_util::future::select_all;
use reentry_base::{Backoff, Problem, Result, text, web};
use reentry_ipc::{Answer, Ask, AwaitLink, Subject};
use reentry_protocol::elicitation::{self, Action, TRACK, UrlElicitation};
use reentry_protocol::{Era, Frame, Outcome, RpcError, code};
use reentry_upstream::Request;
use serde_json::json;

use super::completions::Completions;
use super::elicit::elicit;
use super::hold::Person;
use super::links::{as_text, checked_url, held};
use super::wording::{self, MAX_SENTENCE, Wording};
use crate::call::{Call, Stop};

/// A host that shows links has no way to say that the person has finished, so the server is asked again this often.
const RETRY_EVERY: Duration = Duration::from_secs(10);
const TRACK_AGAIN: Backoff = Backoff::new(Duration::from_millis(500), Duration::from_secs(4));
const MAX_RETRIES: usize = 30;
const REFUSED_WITHIN: Duration = Duration::from_secs(1);

pub(crate) struct Gateways {
    pub completions: Completions,
    person: Arc<Person>,
    /// One call at a time asks; the others then try again first.
    turn: Arc<tokio::sync::Mutex<()>>,
}

/// What one call has put to the person so far. A server that asks again gets no second tab.
#[derive(Default)]
pub(crate) struct Asked {
    /// The pages agreed to, by their place in the server's demand and without their queries, which change with each refusal.
    agreed: Vec<(String, String)>,
    /// Every id of the server's for those pages.
    ids: Vec<String>,
    /// Ids that Reentry made up for a legacy host, and so has to complete itself.
    invented: Vec<String>,
    retries: usize,
    turn: Option<tokio::sync::OwnedMutexGuard<()>>,
}

impl Asked {
    /// Gives up the turn once the server is taking its time over the call, and so is running it.
    pub async fn while_sending<T>(&mut self, mut sending: impl Future<Output = T> + Unpin) -> T {
        if self.turn.is_some() {
            match tokio::time::timeout(REFUSED_WITHIN, &mut sending).await {
                Ok(answer) => return answer,
                Err(_) => self.turn = None,
            }
        }
        sending.await
    }

    pub fn finish(&self, call: &Call) {
        self.invented.iter().for_each(|id| call.tell(UrlElicitation::completion(id)));
    }
}

impl Gateways {
    pub fn new(person: Arc<Person>) -> Self {
        Self { completions: Completions::default(), person, turn: Arc::default() }
    }

    pub fn host_shows(&self, call: &Call, link: &UrlElicitation) -> bool {
        checked_url(link).is_ok_and(|url| self.person.host_shows_url(call, &url))
    }

    /// The server ended a call by asking for `links`. Gives the host's answer, or `None` to send the call again.
    pub async fn show_links(
        &self,
        call: &Arc<Call>,
        outcome: Outcome,
        links: Vec<UrlElicitation>,
        asked: &mut Asked,
    ) -> Result<Option<Outcome>, Stop> {
        links.iter().try_for_each(|link| checked_url(link).map(drop))?;
        // A host that waits for the completion after the error would wait for ever where none comes.
        let takes_error = !call.profile().https_links_only && !call.profile().retries_on_error;
        if self.person.prefers_error(call, takes_error && links.iter().all(|link| self.host_shows(call, link))) {
            for link in &links {
                self.completions.pass_on(&link.id);
            }
            return Ok(Some(match outcome {
                Err(error) if error.code() == code::URL_ELICITATION => Err(error),
                _ => {
                    let shown: Vec<_> = links.iter().map(|link| for_prompt(call, link)).collect();
                    Err(UrlElicitation::error(&shown, &as_text(&links[0], "")))
                }
            }));
        }
        // A modern host may leave a call parked for good, so its calls take no turns.
        if asked.turn.is_none() && call.era() == Era::Legacy {
            asked.turn = self.turn.clone().try_lock_owned().ok();
        }
        if asked.turn.is_none() && call.era() == Era::Legacy {
            let waited = self.person.hold(call, wording::GATEWAY_BUSY, None, self.turn.lock()).await;
            return waited.map(|_| None).ok_or_else(|| held(call, &links[0], ""));
        }
        for (place, link) in links.into_iter().enumerate() {
            if self.show(call, &place.to_string(), &link, asked, RETRY_EVERY).await? != Action::Accept {
                return Err(Stop::Refused(
                    link.unfinished(call.method(), &as_text(&link, "The user declined, so the call was not made. ")),
                ));
            }
        }
        Ok(None)
    }

    /// The answer to a link in a modern server's round.
    pub async fn answer_in_round(
        &self,
        call: &Arc<Call>,
        key: &str,
        link: UrlElicitation,
        asked: &mut Asked,
    ) -> Result<Action, Stop> {
        // A modern server expects the retry as the page opens, and waits by itself.
        let is_first = !asked.agreed.contains(&(key.to_owned(), web::redacted(&checked_url(&link)?)));
        self.show(call, key, &link, asked, if is_first { Duration::ZERO } else { RETRY_EVERY }).await
    }

    /// Gets the person to a link, and waits for a sign that they have finished. Where the host shows
    /// the link, it waits for `patience` at most.
    async fn show(
        &self,
        call: &Arc<Call>,
        place: &str,
        link: &UrlElicitation,
        asked: &mut Asked,
        patience: Duration,
    ) -> Result<Action, Stop> {
        let url = checked_url(link)?;
        let by_host = self.host_shows(call, link);
        let page = (place.to_owned(), web::redacted(&url));
        let is_new = !asked.agreed.contains(&page);
        if !link.id.is_empty() && !asked.ids.contains(&link.id) {
            asked.ids.push(link.id.clone());
        }
        asked.retries += 1;
        if asked.retries > MAX_RETRIES {
            return Err(held(call, link, ""));
        }
        let mut shown = for_prompt(call, link);
        if shown.id.is_empty() {
            shown.id = uuid::Uuid::new_v4().to_string();
            asked.invented.extend((is_new && by_host && call.era() == Era::Legacy).then(|| shown.id.clone()));
        }
        let person = async {
            if is_new {
                let answer = if by_host { elicit(call, shown.request()).await } else { None };
                let action = match answer {
                    Some(answer) => answer.action,
                    None => self.open_with_consent(call, link).await?,
                };
                if action != Action::Accept {
                    return Ok(action);
                }
            }
            if by_host {
                tokio::time::sleep(patience).await;
                return Ok(Action::Accept);
            }
            let question = Wording::of_form(call).gateway_finished(&url);
            match self.ask_person(call, &question, Subject::Finished { url: url.clone() }).await {
                Some(action) => Ok(action),
                None => pending().await,
            }
        };
        let ending = async {
            tokio::select! {
                biased;
                action = person => action.map_err(|problem: Problem| held(call, link, &format!("{} ", problem.cause))),
                finished = self.finished(call, &asked.ids) => finished.map(|()| Action::Accept).map_err(Stop::from),
            }
        };
        let message = Wording::of_line(call).gateway_progress(&url);
        let action = self.person.hold(call, &message, None, ending).await.ok_or_else(|| held(call, link, ""))??;
        asked.agreed.extend((action == Action::Accept).then_some(page));
        Ok(action)
    }

    /// Resolves on the server's notification, on its answer to `elicitation/track`, or on a deep link.
    async fn finished(&self, call: &Call, ids: &[String]) -> Result<()> {
        let signs = ids.iter().map(|id| {
            Box::pin(async move {
                tokio::select! {
                    () = self.completions.completed(id) => Ok(()),
                    Ok(()) = self.person.daemon.ask(AwaitLink { elicitation_id: id.clone(), asker: self.person.asker(call.client()) }) => Ok(()),
                    Some(tracked) = self.track_upstream(call, id) => tracked,
                }
            })
        });
        if ids.is_empty() { pending().await } else { select_all(signs).await.0 }
    }

    /// `None` unless the server knows the method and has a verdict.
    async fn track_upstream(&self, call: &Call, id: &str) -> Option<Result<()>> {
        call.upstream.session().filter(|session| session.era() == Era::Legacy)?;
        let request = Frame::new(TRACK, json!({ "elicitationId": id }));
        let mut backoff = TRACK_AGAIN;
        loop {
            let request = Request { expects_error: true, ..Request::new(&request) };
            let result = call.upstream.request(request).await.ok()?.frame.outcome().ok()?.members();
            match result.string("status")?.as_str() {
                "complete" | "completed" => return Some(Ok(())),
                "failed" => {
                    let reason = text::plain(&result.string("error").unwrap_or_default(), 200);
                    return Some(Err(Problem::denied(
                        format!("The sign-in at the server's own page failed (\"{reason}\")."),
                        "Try the call again.",
                    )));
                }
                _ => tokio::time::sleep(backoff.fail(std::time::Instant::now())).await,
            }
        }
    }

    /// For a host that cannot show the link: asks with the domain in sight, and opens it on a yes.
    async fn open_with_consent(&self, call: &Call, link: &UrlElicitation) -> Result<Action> {
        let (url, message) = (checked_url(link)?, text::plain(&link.message, MAX_SENTENCE));
        let question = Wording::of_form(call).gateway_form(&self.person.login, &url, &link.message);
        let action = self.ask_person(call, &question, Subject::OpenLink { url: url.clone(), message }).await;
        let action = action.ok_or_else(|| Problem::denied("The call needs the user first.", ""))?;
        if action == Action::Accept {
            reentry_platform::open_browser(&url).await?;
        }
        Ok(action)
    }

    /// Asks by the host's form, or else by the desktop app. `None` if there is neither.
    async fn ask_person(&self, call: &Call, question: &str, subject: Subject) -> Option<Action> {
        if self.person.host_shows_forms(call)
            && let Some(answer) = elicit(call, elicitation::question(question)).await
        {
            return Some(answer.action);
        }
        match self.person.daemon.ask(Ask { prompt: self.person.prompt_about(call, subject) }).await.ok()? {
            Answer::Yes | Answer::Always => Some(Action::Accept),
            Answer::No => Some(Action::Decline),
            Answer::Nobody => None,
        }
    }

    /// A legacy server's own `elicitation/create` with a link. Its call is still running, so this is only answered.
    pub async fn answer_request(&self, call: &Call, request: Frame, link: UrlElicitation) -> Outcome {
        checked_url(&link).map_err(|problem| RpcError::new(code::INVALID_PARAMS, problem.cause))?;
        if self.host_shows(call, &link) {
            self.completions.pass_on(&link.id);
            return call.ask(request).await;
        }
        match self.person.hold(call, wording::GATEWAY_ASKS, None, self.open_with_consent(call, &link)).await {
            Some(Ok(action)) => Ok(action.into_result()),
            _ => {
                let _ = call.unshown_link.set(link);
                Ok(Action::Cancel.into_result())
            }
        }
    }
}

/// The link with its message as plain text, for a prompt that Reentry raises in the server's place.
fn for_prompt(call: &Call, link: &UrlElicitation) -> UrlElicitation {
    UrlElicitation { message: Wording::of_line(call).gateway_message(&link.message), ..link.clone() }
}
