//! Streamable HTTP, in both eras: a POST for each message, answered by JSON or by an event stream.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use futures_util::future::BoxFuture;
use http::{HeaderName, HeaderValue, Method, StatusCode};
use reentry_base::Problem;
use reentry_net::is_event_stream;
use reentry_protocol::headers::{self, Mirror};
use reentry_protocol::sse::Decoder;
use reentry_protocol::{Era, Frame, MAX_MESSAGE_BYTES};
use reqwest::Response;
use tokio::time::{Instant, sleep};

use super::events::Events;
use super::origin::{Origin, Outbound, drain};
use crate::credential::Credential;
use crate::credentials::Credentials;
use crate::fault::{Failure, Fault};
use crate::pending::Pending;
use crate::session::{Arrival, Session, Transport};

const DEFAULT_RETRY: Duration = Duration::from_millis(250);
const MAX_FAILED_RESUMES: u32 = 4;

pub(crate) struct Streamable {
    origin: Arc<Origin>,
    /// A stream may outlive the credential that opened it.
    credentials: Arc<Credentials>,
    session_id: OnceLock<HeaderValue>,
    shared: tokio::sync::Mutex<Events>,
    /// Whether the shared stream is open, or may soon be.
    has_shared: AtomicBool,
}

impl Streamable {
    pub fn new(origin: Arc<Origin>, credentials: Arc<Credentials>) -> Self {
        let shared = tokio::sync::Mutex::new(Events::new());
        Self { origin, credentials, session_id: OnceLock::new(), shared, has_shared: AtomicBool::new(false) }
    }

    fn outbound(&self, method: Method, session: &Session, body: Vec<u8>) -> Outbound<'_> {
        let mut outbound = Outbound::new(method, &self.origin.url, session.version(), body);
        if let Some(id) = self.session_id.get() {
            outbound.headers.insert(headers::SESSION, id.clone());
        }
        outbound
    }

    async fn exchange(
        &self,
        session: &Arc<Session>,
        request: Frame,
        mirrors: &[Mirror],
        pending: &Pending<'_>,
        credential: &Arc<Credential>,
    ) -> Result<Frame, Fault> {
        let mut outbound = self.outbound(Method::POST, session, request.to_bytes());
        if session.era() == Era::Modern {
            let header = |(name, value): (String, String)| {
                Some((HeaderName::try_from(name).ok()?, HeaderValue::try_from(headers::encode(&value)).ok()?))
            };
            outbound.headers.extend(headers::of_request(&request, mirrors).into_iter().filter_map(header));
        }
        let shared_reply = pending.shared_reply();
        let response = self.origin.send(outbound, credential).await?;
        if request.method() == "initialize"
            && let Some(id) = response.headers().get(headers::SESSION).filter(|id| !id.is_empty())
        {
            let _ = self.session_id.set(id.clone());
        }
        if is_event_stream(&response) {
            self.read_stream(session, response, pending).await
        } else if response.status() == StatusCode::ACCEPTED
            && self.is_stateful()
            && self.has_shared.load(Ordering::Relaxed)
        {
            drain(response);
            let reply = pending.unless_silent(self.origin.body_timeout, shared_reply).await;
            Ok(reply.ok_or_else(|| self.origin.silence("--body-timeout"))?.map_err(|_| self.origin.cut_off())?)
        } else {
            self.read_body(session, response, pending, credential).await
        }
    }

    async fn read_body(
        &self,
        session: &Arc<Session>,
        mut response: Response,
        pending: &Pending<'_>,
        credential: &Credential,
    ) -> Result<Frame, Fault> {
        if let Some(backlog) = session.backlog(Some(pending)) {
            backlog.await;
        }
        let body = self.origin.whole_body(&mut response).await?;
        let arrival = Some(Arrival::Body(pending));
        let reply = session.receive(&body, arrival).or_else(|| {
            // An event stream under the wrong label.
            let mut decoder = Decoder::new(MAX_MESSAGE_BYTES);
            decoder.push(&body);
            let mut events = std::iter::from_fn(|| decoder.next_event().ok().flatten().or_else(|| decoder.finish()));
            events.find_map(|event| session.receive(&event.data, arrival))
        });
        reply.ok_or_else(|| {
            let (status, body) = (response.status(), credential.scrub(&body));
            let gist = format!(": it sent {}{}", reentry_net::status_line(status), reentry_net::excerpt(&body));
            Failure::new(Some(status), self.origin.not_mcp(&gist)).into()
        })
    }

    async fn read_stream(
        &self,
        session: &Arc<Session>,
        response: Response,
        pending: &Pending<'_>,
    ) -> Result<Frame, Fault> {
        let (mut events, limit) = (Events::new(), self.origin.body_timeout);
        events.read_from(response);
        let mut last_heard = Instant::now();
        loop {
            while let Some(event) = events.ready().map_err(|_| self.origin.too_large())? {
                last_heard = Instant::now();
                if let Some(reply) = session.receive(&event.data, Some(Arrival::Stream(pending))) {
                    events.response.take().into_iter().for_each(drain);
                    return Ok(reply);
                }
            }
            if let Some(backlog) = session.backlog(Some(pending)) {
                backlog.await;
                last_heard = Instant::now();
            }
            let has_more = pending.unless_silent(limit, events.fill()).await;
            let last_alive = pending.last_alive().map_or(last_heard, |alive| alive.max(last_heard));
            match has_more {
                // A stream that only ever opens and closes is no sign of life.
                Some(true) if events.chunks > 1 && events.response.is_some() => last_heard = Instant::now(),
                Some(true) => {}
                Some(false) if last_alive.elapsed() < limit => Box::pin(self.resume(session, &mut events)).await?,
                _ => return Err(self.origin.silence("--body-timeout").into()),
            }
        }
    }

    /// Asks for the rest of a broken stream. The request itself is never sent again: it may have run.
    async fn resume(&self, session: &Session, events: &mut Events) -> Result<(), Problem> {
        if events.decoder.last_id.is_none() || session.era() == Era::Modern {
            return Err(self.origin.cut_off());
        }
        for failures in 0..MAX_FAILED_RESUMES {
            let retry = events.decoder.retry.unwrap_or(DEFAULT_RETRY).min(Duration::from_secs(60));
            sleep(retry + DEFAULT_RETRY * failures * failures).await;
            match self.reopen(session, events, &self.credentials.current().await?).await {
                Ok(()) => return Ok(()),
                Err(Fault::Unauthorized(refusal)) if self.credentials.replace(&refusal).await?.is_some() => {}
                Err(fault) if fault.is_passing() => {}
                Err(_) => break,
            }
        }
        Err(self.origin.cut_off())
    }

    /// Opens a stream by GET, where `events` left off.
    async fn reopen(&self, session: &Session, events: &mut Events, credential: &Arc<Credential>) -> Result<(), Fault> {
        let mut outbound = self.outbound(Method::GET, session, Vec::new());
        if let Some(Ok(id)) = events.decoder.last_id.as_deref().map(HeaderValue::try_from) {
            outbound.headers.insert("last-event-id", id);
        }
        events.read_from(self.origin.open_stream(outbound, credential).await?);
        Ok(())
    }

    async fn read_shared(
        &self,
        session: &Arc<Session>,
        credential: &Arc<Credential>,
    ) -> Result<Option<Duration>, Fault> {
        let mut events = self.shared.lock().await;
        self.has_shared.store(true, Ordering::Relaxed);
        let mut opened = self.reopen(session, &mut events, credential).await;
        // The server may not resume from that id. With 409, it has only not noticed yet that the last stream is gone.
        let is_lasting = |fault: &Fault| match fault {
            Fault::Refused(failure) => !fault.is_passing() && failure.status != Some(StatusCode::CONFLICT),
            _ => false,
        };
        if opened.as_ref().is_err_and(is_lasting) && events.decoder.last_id.take().is_some() {
            opened = self.reopen(session, &mut events, credential).await;
        }
        session.stream_settled.cancel();
        if opened.as_ref().is_err_and(is_lasting) {
            self.has_shared.store(false, Ordering::Relaxed);
            session.pending.hang_up();
        }
        opened?;
        loop {
            match events.ready() {
                Ok(Some(event)) => _ = session.receive(&event.data, None),
                Ok(None) => {
                    if let Some(backlog) = session.backlog(None) {
                        backlog.await;
                    }
                    if !events.fill().await {
                        break;
                    }
                }
                Err(_) => break,
            }
        }
        events.response = None;
        Ok(events.decoder.retry)
    }
}

impl Transport for Streamable {
    fn request<'a>(
        &'a self,
        session: &'a Arc<Session>,
        request: Frame,
        mirrors: &'a [Mirror],
        pending: &'a Pending<'a>,
        credential: &'a Arc<Credential>,
    ) -> BoxFuture<'a, Result<Frame, Fault>> {
        Box::pin(self.exchange(session, request, mirrors, pending, credential))
    }

    fn send<'a>(
        &'a self,
        session: &'a Session,
        message: &'a Frame,
        credential: &'a Arc<Credential>,
    ) -> BoxFuture<'a, Result<(), Fault>> {
        let mut outbound = self.outbound(Method::POST, session, message.to_bytes());
        if let (Era::Modern, Ok(method)) = (session.era(), HeaderValue::try_from(message.method())) {
            outbound.headers.insert(headers::METHOD, method);
        }
        Box::pin(async move { self.origin.send(outbound, credential).await.map(drain) })
    }

    fn follow<'a>(
        &'a self,
        session: &'a Arc<Session>,
        credential: &'a Arc<Credential>,
    ) -> BoxFuture<'a, Result<Option<Duration>, Fault>> {
        Box::pin(self.read_shared(session, credential))
    }

    fn end<'a>(&'a self, session: &'a Session, credential: &'a Arc<Credential>) -> BoxFuture<'a, ()> {
        Box::pin(async move {
            if self.is_stateful() {
                let _ = self.origin.send(self.outbound(Method::DELETE, session, Vec::new()), credential).await;
            }
        })
    }

    fn is_stateful(&self) -> bool {
        self.session_id.get().is_some()
    }
}
