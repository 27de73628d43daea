//! One request and its reply, as JSON or as an event stream, resumed if the stream breaks.

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use bytes::Bytes;
use http::{HeaderName, HeaderValue, Method, StatusCode};
use reentry_base::{Code, Problem};
use reentry_net::is_event_stream;
use reentry_protocol::headers::{self, Mirror};
use reentry_protocol::sse::Decoder;
use reentry_protocol::{Era, Frame, Json, Kind, MAX_MESSAGE_BYTES, Object, Outcome, RpcError, code, translate};
use reqwest::Response;
use tokio::sync::oneshot;
use tokio::time::{Instant, sleep, timeout};

use super::events::Events;
use super::fault::may_mean_lost_session;
use super::link::{Session, id_number};
use super::{Dialect, Fault};
use crate::call::Call;
use crate::credentials::Credential;

const DEFAULT_RETRY: Duration = Duration::from_millis(250);
const MAX_FAILED_RESUMES: u32 = 4;

/// A request that the server has been sent. If it is dropped unanswered, a legacy server is told so.
struct InFlight<'a> {
    link: &'a Arc<Session>,
    id: u64,
    call: Option<&'a Arc<Call>>,
    cancellable: bool,
}

impl Drop for InFlight<'_> {
    fn drop(&mut self) {
        self.link.wire.waiting.lock().remove(&self.id);
        if self.cancellable {
            let (link, id) = (self.link.clone(), Json::of(self.id));
            let hosts_own = self.call.and_then(|call| call.host_cancellation.get()).cloned();
            let notification =
                hosts_own.unwrap_or_else(|| Frame::cancellation(&id)).edit_params(|params| params.set("requestId", id));
            self.link.errands.spawn(async move { link.post(notification).await });
        }
    }
}

/// A slow host slows the reading of its own replies, and of no others.
async fn room_for(call: Option<&Arc<Call>>) {
    if let Some(call) = call {
        call.room().await;
    }
}

/// Reads a response to its end in the background, so that its connection can be used again.
pub(super) fn drain(mut response: Response) {
    if response.content_length() != Some(0) {
        tokio::spawn(timeout(Duration::from_secs(1), async move { while let Ok(Some(_)) = response.chunk().await {} }));
    }
}

impl Session {
    /// Sends a request under a new id and gives the server's reply, whatever its status.
    pub async fn exchange(
        self: &Arc<Self>,
        request: Frame,
        mirrors: &[Mirror],
        credential: &Arc<Credential>,
        call: Option<&Arc<Call>>,
    ) -> Result<Frame, Fault> {
        if translate::takes_rounds(request.method()) {
            self.stream_settled().await;
        }
        match self.attempt(request, mirrors, credential, call).await {
            Ok(reply) => Ok(match reply.outcome() {
                Err(error) => reply
                    .with_outcome(Err(Object::parse(&credential.scrub(&error.0.to_bytes())).map_or(error, RpcError))),
                Ok(_) => reply,
            }),
            Err(Fault::Unserved { status, error, problem }) => {
                match error {
                    // The server has been replaced by one of the other era.
                    Some(error) if error.code() == code::UNSUPPORTED_VERSION && status == StatusCode::BAD_REQUEST => {
                        self.retire();
                        Err(Fault::SessionLost(problem))
                    }
                    Some(error) if problem.code != Code::Offline || status == StatusCode::INTERNAL_SERVER_ERROR => {
                        // It may be about the session after all, so the next request gets a new one.
                        if self.wire.session.get().is_some() && may_mean_lost_session(status, &error) {
                            self.lose();
                        }
                        Ok(Frame::response(Json::NULL, Err(error)))
                    }
                    _ => Err(Fault::Failed(problem)),
                }
            }
            Err(Fault::SessionLost(problem)) => {
                self.retire();
                Err(Fault::SessionLost(problem))
            }
            ended => ended,
        }
    }

    /// The opening request, whose failure may only mean that the server speaks another dialect.
    pub(super) async fn open_with(
        self: &Arc<Self>,
        request: Frame,
        credential: &Arc<Credential>,
    ) -> Result<Outcome, Fault> {
        match self.attempt(request, &[], credential, None).await {
            Ok(reply) => Ok(reply.outcome()),
            Err(Fault::Unserved { error: Some(error), status, .. }) if matches!(status.as_u16(), 400 | 404 | 422) => {
                Ok(Err(error))
            }
            Err(fault) => Err(fault),
        }
    }

    async fn attempt(
        self: &Arc<Self>,
        request: Frame,
        mirrors: &[Mirror],
        credential: &Arc<Credential>,
        call: Option<&Arc<Call>>,
    ) -> Result<Frame, Fault> {
        // A pooled connection may die as it is used, which only a repeatable request can shrug off.
        let mut spare_tries = u8::from(translate::is_repeatable(request.method()));
        loop {
            let id = self.wire.next_id();
            let (waiter, from_shared_stream) = oneshot::channel();
            self.wire.waiting.lock().insert(id, waiter);
            let mut in_flight = InFlight {
                link: self,
                id,
                call,
                cancellable: self.era() == Era::Legacy && request.method() != "initialize",
            };
            let ended = match self.post_request(&request, id, mirrors, credential).await {
                Ok(response) => self.read_reply(response, id, from_shared_stream, call).await,
                Err(fault) => Err(fault),
            };
            // Where Reentry has given up, the server may still be at work.
            in_flight.cancellable &= matches!(ended, Err(Fault::Failed(_)));
            match ended {
                Err(Fault::HungUp(_)) if spare_tries > 0 => spare_tries -= 1,
                Err(Fault::HungUp(problem)) => return Err(problem.into()),
                ended => return ended,
            }
        }
    }

    pub(super) async fn post_request(
        &self,
        request: &Frame,
        id: u64,
        mirrors: &[Mirror],
        credential: &Arc<Credential>,
    ) -> Result<Response, Fault> {
        let mut own_headers = self.wire.headers(&Method::POST);
        if self.era() == Era::Modern {
            let header = |(name, value): (String, String)| {
                Some((HeaderName::try_from(name).ok()?, HeaderValue::try_from(headers::encode(&value)).ok()?))
            };
            own_headers.extend(headers::of_request(request, mirrors).into_iter().filter_map(header));
        }
        let (url, body) = (self.wire.post_url.lock().clone(), request.clone().with_id(Json::of(id)).to_bytes());
        let response = self.transport.send(Method::POST, &url, own_headers, body.into(), credential).await?;
        if let Some(session) = response
            .headers()
            .get(headers::SESSION)
            .filter(|session| request.method() == "initialize" && !session.is_empty())
        {
            let _ = self.wire.session.set(session.clone());
        }
        Ok(response)
    }

    async fn read_reply(
        self: &Arc<Self>,
        mut response: Response,
        id: u64,
        from_shared_stream: oneshot::Receiver<Frame>,
        call: Option<&Arc<Call>>,
    ) -> Result<Frame, Fault> {
        let status = response.status();
        if self.dialect == Dialect::Sse
            || (status == StatusCode::ACCEPTED
                && !is_event_stream(&response)
                && self.wire.session.get().is_some()
                && self.has_get_stream.load(Ordering::Relaxed))
        {
            drain(response);
            return Box::pin(self.await_shared_reply(from_shared_stream)).await;
        }
        if is_event_stream(&response) {
            return self.read_stream(response, id, call).await;
        }
        room_for(call).await;
        let body = self.transport.whole_body(&mut response).await?;
        let mut reply = self.find_reply(&body, None, call);
        if reply.is_none() {
            // An event stream under the wrong label.
            let mut decoder = Decoder::new(MAX_MESSAGE_BYTES);
            decoder.push(&body);
            let mut events = std::iter::from_fn(|| decoder.next_event().ok().flatten().or_else(|| decoder.finish()));
            reply = events.find_map(|event| self.find_reply(&event.data, None, call));
        }
        reply.ok_or_else(|| self.unreadable(status, &body))
    }

    /// Passes on all in `data` but the reply. On a stream, that has to bear `id`, or none.
    fn find_reply(self: &Arc<Self>, data: &Bytes, id: Option<u64>, call: Option<&Arc<Call>>) -> Option<Frame> {
        let mut reply = None;
        for frame in self.frames(data) {
            if frame.kind() == Kind::Response
                && (id.is_none() || id_number(&frame).is_none() || id_number(&frame) == id)
            {
                reply = Some(frame);
            } else {
                self.hear(frame, call);
            }
        }
        reply
    }

    fn unreadable(&self, status: StatusCode, body: &[u8]) -> Fault {
        let body = self.transport.credentials.last_known().map(|credential| credential.scrub(body)).unwrap_or_default();
        let gist = format!(": it sent {}{}", reentry_net::status_line(status), reentry_net::excerpt(&body));
        Fault::Unserved { status, error: None, problem: self.transport.not_mcp(&gist) }
    }

    async fn await_shared_reply(&self, mut reply: oneshot::Receiver<Frame>) -> Result<Frame, Fault> {
        loop {
            match timeout(self.transport.body_timeout, &mut reply).await {
                Ok(reply) => return reply.map_err(|_| self.transport.cut_off().into()),
                Err(_) if self.is_waiting_for_host() || self.heard_lately() => {}
                Err(_) => return Err(self.transport.silence("--body-timeout").into()),
            }
        }
    }

    async fn read_stream(
        self: &Arc<Self>,
        response: Response,
        id: u64,
        call: Option<&Arc<Call>>,
    ) -> Result<Frame, Fault> {
        let mut events = Events::new();
        events.read_from(response);
        let mut last_heard = Instant::now();
        loop {
            while let Some(event) = events.ready().map_err(|_| self.transport.too_large())? {
                last_heard = Instant::now();
                if let Some(reply) = self.find_reply(&event.data, Some(id), call) {
                    events.response.take().into_iter().for_each(drain);
                    return Ok(reply);
                }
            }
            let paused = Instant::now();
            room_for(call).await;
            last_heard += paused.elapsed();
            let was_excused =
                self.is_waiting_for_host() || call.is_some_and(|call| call.method() == "subscriptions/listen");
            match timeout(self.transport.body_timeout, events.fill()).await {
                // A stream that only ever opens and closes is no sign of life.
                Ok(true) if events.chunks > 1 && events.response.is_some() => last_heard = Instant::now(),
                Ok(true) => {}
                Ok(false) if last_heard.elapsed() < self.transport.body_timeout || was_excused => {
                    Box::pin(self.resume(&mut events)).await?
                }
                Err(_) if was_excused || self.is_waiting_for_host() => {}
                _ => return Err(self.transport.silence("--body-timeout").into()),
            }
        }
    }

    /// Asks for the rest of a broken stream. The request itself is never sent again: it may have run.
    async fn resume(&self, events: &mut Events) -> Result<(), Problem> {
        let from = events
            .decoder
            .last_id
            .clone()
            .filter(|_| self.era() == Era::Legacy)
            .ok_or_else(|| self.transport.cut_off())?;
        for failures in 0..MAX_FAILED_RESUMES {
            sleep(
                events.decoder.retry.unwrap_or(DEFAULT_RETRY).min(Duration::from_secs(60))
                    + DEFAULT_RETRY * failures * failures,
            )
            .await;
            let opened = match self.open_stream(Some(&from)).await {
                Err(Fault::Refused(refusal)) if self.transport.credentials.replace(&refusal).await?.is_some() => {
                    continue;
                }
                opened => opened,
            };
            match opened {
                Ok(response) => {
                    events.read_from(response);
                    return Ok(());
                }
                Err(fault) if fault.is_passing() => {}
                Err(_) => break,
            }
        }
        Err(self.transport.cut_off())
    }
}
