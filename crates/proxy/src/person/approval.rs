//! A person's decision before a call. It is bound to the exact call, used once, and expires.

use std::collections::{HashMap, HashSet};
use std::fmt::Write;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use reentry_base::{Timestamp, digest, text};
use reentry_ipc::{Answer, Ask, Subject};
use reentry_protocol::elicitation::{Action, CREATE};
use reentry_protocol::{Era, Frame, Json, Object, translate};
use serde_json::json;
use tokio::sync::mpsc;
use tokio_util::task::AbortOnDropHandle;

use crate::Proxy;
use crate::call::{Call, Stop};
use crate::guard::refusal;

const LIFETIME: Duration = Duration::from_secs(600);
const MAX_WAITING: usize = 100;
/// Nobody can read more than this, and a person must be shown all that they approve.
const MAX_SHOWN_BYTES: usize = 1 << 20;
const MAX_DEPTH: usize = 64;

#[derive(Default)]
pub(crate) struct Approvals {
    /// Questions whose call stopped waiting, by the call's digest. A repeated call takes its question back.
    waiting: Mutex<HashMap<String, Question>>,
    /// Approvals of calls that then stopped for a sign-in and never ran, with their expiry.
    unused: Mutex<HashMap<String, Timestamp>>,
    allowed_tools: Mutex<HashSet<String>>,
}

impl Approvals {
    /// Keeps the approval of a call that certainly did not run, for its repetition.
    pub fn give_back(&self, call: &Call) {
        let mut unused = self.unused.lock();
        unused.retain(|_, expiry| *expiry > Timestamp::now());
        unused.extend(call.unused_approval.lock().take());
    }

    pub fn clear(&self) {
        self.waiting.lock().clear();
    }
}

/// Dropping it withdraws the question wherever it is shown.
struct Question {
    answers: mpsc::UnboundedReceiver<Answer>,
    answer: mpsc::UnboundedSender<Answer>,
    expires_at: Timestamp,
    form: Option<AbortOnDropHandle<()>>,
    _outside: AbortOnDropHandle<()>,
}

impl Proxy {
    pub(crate) async fn get_approval(self: &Arc<Self>, call: &Arc<Call>, tool: &str) -> Result<(), Stop> {
        let marks = self.listed_tool(tool).unwrap_or_default();
        if !self.server.policy.needs_approval(tool, !marks.harmless)
            || self.approvals.allowed_tools.lock().contains(tool)
        {
            return Ok(());
        }
        let risk = if marks.read_only {
            "read"
        } else if marks.harmless {
            "write"
        } else {
            "destructive"
        };
        let mut params = call.request.params();
        params.remove("_meta");
        let arguments = params.get("arguments").cloned().unwrap_or(Json::EMPTY_OBJECT);
        let shown = spell_out(&arguments).zip(spell_out(&params.into()));
        let (shown, whole) = shown.ok_or_else(|| {
            refusal(call, "its arguments repeat a key, or are too large or deep to show for approval")
        })?;
        let (key, now) = (digest(whole), Timestamp::now());

        if let Some(unused) = self.approvals.unused.lock().remove_entry(&key).filter(|(_, expiry)| *expiry > now) {
            *call.unused_approval.lock() = Some(unused);
            return Ok(());
        }

        let earlier = self.approvals.waiting.lock().remove(&key).filter(|question| question.expires_at > now);
        let mut question = earlier.unwrap_or_else(|| self.ask_outside(call, tool, &shown, risk, now + LIFETIME));
        // A form that was dismissed since the last call is no answer to this one.
        let given = std::iter::from_fn(|| question.answers.try_recv().ok()).find(|answer| *answer != Answer::Nobody);
        if let Some(given) = given {
            (question.answer, question.answers) = mpsc::unbounded_channel();
            let _ = question.answer.send(given);
        } else if self.host_shows_forms(call) {
            let (form, asking, answer) = (self.form(call, tool, &shown), call.clone(), question.answer.clone());
            let ask = async move { _ = answer.send(decision(&asking.ask(form).await)) };
            match call.era() {
                Era::Legacy => question.form = Some(AbortOnDropHandle::new(tokio::spawn(ask))),
                Era::Modern => ask.await,
            }
        }
        let message = format!(
            "{} is waiting for the user's approval, which they can give in the Reentry app or with `reentry approve`.",
            text::plain(tool, 80)
        );
        let until = tokio::time::Instant::now() + question.expires_at.since(now);
        let answer = self
            .hold(call, &message, Some(until), question.answers.recv())
            .await
            .flatten()
            .filter(|_| question.expires_at > Timestamp::now());
        match answer {
            Some(answer @ (Answer::Yes | Answer::Always)) => {
                if answer == Answer::Always {
                    self.approvals.allowed_tools.lock().insert(tool.to_owned());
                }
                *call.unused_approval.lock() = Some((key, question.expires_at));
                self.record_approval(
                    call,
                    "approved",
                    if answer == Answer::Always { "for this connection" } else { "once" },
                );
                Ok(())
            }
            Some(Answer::No) => {
                self.record_approval(call, "denied", "once");
                Err(refusal(call, "the user denied it"))
            }
            Some(Answer::Nobody) | None => {
                let mut waiting = self.approvals.waiting.lock();
                waiting.retain(|_, question| question.expires_at > now);
                if waiting.len() < MAX_WAITING {
                    waiting.insert(key, question);
                }
                let message = format!("The call has not run. {message} Once they have, repeat the very same call.");
                let details = json!({ "approval_required": { "is_done": false, "status": "awaiting_approval", "message": message, "metadata": { "risk": risk } } });
                Err(Stop::Held(Ok(translate::text_result(&message, true).with("_meta", details).into())))
            }
        }
    }

    /// Puts the question to the desktop app and to `reentry approve`.
    fn ask_outside(&self, call: &Call, tool: &str, arguments: &str, risk: &str, expires_at: Timestamp) -> Question {
        let subject = Subject::Approval {
            tool: text::plain(tool, 200),
            arguments: arguments.to_owned(),
            risk: risk.to_owned(),
            expires_at,
        };
        let (daemon, prompt) = (self.daemon.clone(), self.prompt_about(call, subject));
        let (answer, answers) = mpsc::unbounded_channel();
        let sender = answer.clone();
        let outside = tokio::spawn(async move {
            if let Ok(Ok(answer)) = tokio::time::timeout(LIFETIME, daemon.ask(Ask { prompt })).await {
                let _ = sender.send(answer);
            }
        });
        Question { answers, answer, expires_at, form: None, _outside: AbortOnDropHandle::new(outside) }
    }

    /// The choice is a required field, so a host that accepts empty forms by itself approves nothing.
    fn form(&self, call: &Call, tool: &str, arguments: &str) -> Frame {
        let (login, host) = (&self.server.login, self.asker(call.client()).title);
        let message = format!(
            "{host} wants to call {} on {} (account {}) with:\n\n{arguments}",
            text::plain(tool, 200),
            login.server_name(),
            login.account
        );
        let choice = json!({
            "type": "string",
            "title": "Allow this call?",
            "enum": ["once", "connection", "deny"],
            "enumNames": ["Allow once", "Allow this tool for this connection", "Deny"],
        });
        Frame::new(
            CREATE,
            json!({ "message": message, "requestedSchema": { "type": "object", "properties": { "decision": choice }, "required": ["decision"] } }),
        )
    }
}

fn decision(outcome: &reentry_protocol::Outcome) -> Answer {
    let choice = outcome.as_ref().ok().and_then(|result| result.members().child("content").string("decision"));
    match (Action::of(outcome), choice.as_deref()) {
        (Some(Action::Accept), Some("once")) => Answer::Yes,
        (Some(Action::Accept), Some("connection")) => Answer::Always,
        (Some(Action::Accept), Some("deny")) | (Some(Action::Decline), _) => Answer::No,
        _ => Answer::Nobody,
    }
}

/// JSON as a person should see it: indented, keys sorted, numbers to the digit, and nothing
/// invisible. Equal texts mean equal calls. `None` if it cannot be shown faithfully.
fn spell_out(value: &Json) -> Option<String> {
    let mut out = String::new();
    (value.as_bytes().len() <= MAX_SHOWN_BYTES).then(|| write_value(value, 0, &mut out))??;
    Some(out)
}

fn write_value(value: &Json, depth: usize, out: &mut String) -> Option<()> {
    let (brackets, entries): ([char; 2], Vec<(Option<String>, Json)>) = match value.as_bytes().first()? {
        b'{' => {
            let object = Object::parse(&bytes::Bytes::copy_from_slice(value.as_bytes())).ok()?;
            let sorted: std::collections::BTreeMap<_, _> = object.iter().collect();
            (sorted.len() == object.iter().count()).then_some(())?;
            (['{', '}'], sorted.into_iter().map(|(key, value)| (Some(key.to_owned()), value.clone())).collect())
        }
        b'[' => (['[', ']'], value.items()?.into_iter().map(|item| (None, item)).collect()),
        b'"' => return write_string(&value.read::<String>()?, out),
        _ => return write!(out, "{value}").ok(),
    };
    (depth < MAX_DEPTH && out.len() <= 8 * MAX_SHOWN_BYTES).then_some(())?;
    out.push(brackets[0]);
    for (index, (key, inner)) in entries.iter().enumerate() {
        write!(out, "{}\n{}", if index > 0 { "," } else { "" }, "  ".repeat(depth + 1)).ok()?;
        if let Some(key) = key {
            write_string(key, out)?;
            out.push_str(": ");
        }
        write_value(inner, depth + 1, out)?;
    }
    if !entries.is_empty() {
        write!(out, "\n{}", "  ".repeat(depth)).ok()?;
    }
    out.push(brackets[1]);
    Some(())
}

fn write_string(string: &str, out: &mut String) -> Option<()> {
    out.push_str(&text::escape_invisible(&serde_json::to_string(string).ok()?));
    Some(())
}
