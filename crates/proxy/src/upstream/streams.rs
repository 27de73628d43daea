//! The long-lived streams: the legacy GET, the HTTP+SSE channel and the modern listen.

use std::sync::atomic::Ordering;
use std::sync::{Arc, Weak};
use std::time::Duration;

use bytes::Bytes;
use http::{HeaderValue, Method, StatusCode};
use reentry_base::{Problem, text};
use reentry_net::is_event_stream;
use reentry_protocol::{Frame, Json, Kind, Object, translate};
use reqwest::Response;
use tokio::task::JoinHandle;
use tokio::time::{Instant, sleep, timeout};
use tokio_util::sync::CancellationToken;

use super::events::Events;
use super::link::Session;
use super::{Dialect, Fault};
use crate::credentials::Credential;

/// A server drops what it has no stream for, so a first call gives the GET this long to open.
const STREAM_HEAD_START: Duration = Duration::from_millis(250);
const ENDPOINT_WITHIN: Duration = Duration::from_secs(10);

/// Pauses between reconnections: short after a stream that lasted, longer after each that did not.
pub(super) struct Backoff {
    pause: Duration,
    since: Instant,
}

impl Backoff {
    const FIRST: Duration = Duration::from_millis(100);

    pub fn new() -> Self {
        Self { pause: Self::FIRST, since: Instant::now() }
    }

    pub async fn wait(&mut self, at_least: Option<Duration>) {
        if self.since.elapsed() > Duration::from_secs(5) {
            self.pause = Self::FIRST;
        }
        sleep(self.pause.max(at_least.unwrap_or_default().min(Duration::from_secs(60)))).await;
        (self.pause, self.since) = ((self.pause * 2).min(Duration::from_secs(15)), Instant::now());
    }
}

impl Session {
    /// Starts what runs beside the calls of a new link.
    pub(super) fn open_streams(self: &Arc<Self>) {
        let link = self.clone();
        match self.dialect {
            Dialect::Streamable => {
                self.has_get_stream.store(true, Ordering::Relaxed);
                let following = self.clone();
                self.while_alive(async move {
                    following.follow_get_stream().await;
                    following.has_get_stream.store(false, Ordering::Relaxed);
                    following.wire.waiting.lock().clear();
                });
                tokio::spawn(async move {
                    let _ = timeout(STREAM_HEAD_START, link.stream_settled()).await;
                    link.stream_settled.cancel();
                });
            }
            Dialect::Sse | Dialect::Modern => self.stream_settled.cancel(),
        }
        let options = &self.transport.options;
        if let Some(seconds) =
            options.ping_interval.or(options.keep_alive.then_some(30.0)).filter(|_| self.dialect != Dialect::Modern)
        {
            self.while_alive(self.clone().keep_alive(Duration::from_secs_f64(seconds)));
        }
    }

    pub(super) fn while_alive(&self, work: impl Future<Output = ()> + Send + 'static) -> JoinHandle<Option<()>> {
        tokio::spawn(self.wire.retired.clone().run_until_cancelled_owned(work))
    }

    async fn keep_alive(self: Arc<Self>, period: Duration) {
        loop {
            sleep(period).await;
            let _ = self.request(Frame::new("ping", Json::EMPTY_OBJECT)).await;
        }
    }

    pub(super) async fn open_stream(&self, last_event: Option<&str>) -> Result<Response, Fault> {
        self.with_credential(|credential| async move { self.get(last_event, &credential).await }).await
    }

    async fn get(&self, last_event: Option<&str>, credential: &Arc<Credential>) -> Result<Response, Fault> {
        let mut headers = self.wire.headers(&Method::GET);
        last_event.and_then(|id| HeaderValue::try_from(id).ok()).map(|id| headers.insert("last-event-id", id));
        let response = self.transport.send(Method::GET, &self.transport.url, headers, Bytes::new(), credential).await?;
        if is_event_stream(&response) { Ok(response) } else { Err(self.no_stream()) }
    }

    fn no_stream(&self) -> Fault {
        Fault::Unserved { status: StatusCode::OK, error: None, problem: self.transport.not_mcp("") }
    }

    async fn follow_get_stream(self: &Arc<Self>) {
        let (mut events, mut backoff, mut was_open) = (Events::new(), Backoff::new(), false);
        loop {
            let opened = self.open_stream(events.decoder.last_id.as_deref()).await;
            self.stream_settled.cancel();
            match opened {
                Ok(response) => {
                    was_open = true;
                    events.read_from(response);
                    self.hear_all(&mut events, |_| {}).await;
                }
                Err(Fault::Refused(_)) => self.transport.credentials.next_change().await,
                // A 404 to the very first GET is how some servers say that they have no such stream.
                Err(Fault::SessionLost(_)) if was_open => return self.lose(),
                Err(fault) if fault.is_passing() => {}
                // The server may not have noticed yet that the last stream is gone, or may not resume from that id.
                Err(Fault::Unserved { status, .. })
                    if was_open && (status == StatusCode::CONFLICT || events.decoder.last_id.take().is_some()) => {}
                Err(_) => return,
            }
            backoff.wait(events.decoder.retry).await;
        }
    }

    /// Passes on every message until the stream ends. `see` gets each first.
    async fn hear_all(self: &Arc<Self>, events: &mut Events, see: impl Fn(&Frame)) {
        loop {
            match events.ready() {
                Ok(Some(event)) => self
                    .frames(&event.data)
                    .inspect(&see)
                    .filter(|frame| frame.method() != ACKNOWLEDGED)
                    .for_each(|frame| self.hear(frame, None)),
                Ok(None) if self.fill_when_room(events).await => {}
                _ => return,
            }
        }
    }

    /// Reads more of a shared stream, once those who hear it have caught up.
    async fn fill_when_room(&self, events: &mut Events) -> bool {
        let listeners = self.proxy.upgrade().map(|proxy| proxy.full_outlets(self)).unwrap_or_default();
        for outlet in listeners {
            // Over HTTP+SSE the replies are behind on this stream too, which is no silence of the server's.
            let _excuse = (self.dialect == Dialect::Sse).then(|| self.waiting_for_host());
            outlet.room().await;
        }
        events.fill().await
    }

    /// HTTP+SSE: one GET carries every reply, and its first event names the URL for POSTs.
    pub(super) async fn open_event_channel(self: &Arc<Self>, credential: &Arc<Credential>) -> Result<(), Fault> {
        let mut events = Events::new();
        events.read_from(self.get(None, credential).await?);
        let endpoint = async {
            loop {
                match events.ready().ok()? {
                    Some(event) if event.name == "endpoint" => {
                        return Some(String::from_utf8_lossy(&event.data).trim().trim_matches('"').to_owned());
                    }
                    Some(_) => {}
                    None => events.fill().await.then_some(())?,
                }
            }
        };
        let named = timeout(ENDPOINT_WITHIN, endpoint).await.ok().flatten().ok_or_else(|| self.no_stream())?;
        let base = &self.transport.url;
        let Some(url) = reentry_net::resolve_on(base, &named).filter(|url| url.origin() == base.origin()) else {
            let cause = format!(
                "The server wants messages sent to \"{}\", which is not its own origin.",
                text::plain(named.split('?').next().unwrap_or_default(), 120)
            );
            return Err(Problem::remote(
                cause,
                "A server's credentials go to its own origin only. If that is its real address, use it as the URL.",
            )
            .into());
        };
        *self.wire.post_url.lock() = url;
        let wire = self.wire.clone();
        tokio::spawn(async move {
            let read = async {
                loop {
                    let Some(link) = wire.link.lock().upgrade() else { return };
                    match events.ready() {
                        Ok(Some(event)) => link.frames(&event.data).for_each(|frame| link.hear(frame, None)),
                        Ok(None) if link.fill_when_room(&mut events).await => *wire.last_heard.lock() = Instant::now(),
                        _ => return,
                    }
                }
            };
            // A retired channel stays until the calls that are running on it have their replies.
            let retired = async {
                wire.retired.cancelled().await;
                while !wire.waiting.lock().is_empty() {
                    sleep(Duration::from_millis(200)).await;
                }
            };
            let opened = Instant::now();
            tokio::select! {
                () = read => {}
                () = retired => {}
            }
            let was_alive = !wire.retired.is_cancelled();
            wire.retired.cancel();
            wire.waiting.lock().clear();
            let proxy = wire.link.lock().upgrade().map(|link| link.proxy.clone());
            // The pause keeps a server that hangs up at once from being hammered.
            tokio::time::sleep_until(opened + Duration::from_secs(2)).await;
            proxy.and_then(|proxy| proxy.upgrade()).filter(|_| was_alive).inspect(|proxy| proxy.lists.recheck());
        });
        Ok(())
    }

    pub(super) fn heard_lately(&self) -> bool {
        self.wire.last_heard.lock().elapsed() < self.transport.body_timeout
    }

    /// Keeps a `subscriptions/listen` open. Changes may be missed while it is down, so the lists are compared after.
    pub(super) async fn listen(link: Weak<Self>, filter: Object, acknowledged: CancellationToken) {
        let Some(link) = link.upgrade().filter(|_| !filter.is_empty()) else { return acknowledged.cancel() };
        let request = Frame::new("subscriptions/listen", Object::default().with("notifications", filter.clone()));
        let request = &translate::request(request, &link.client, link.revision, None);
        let (link, mut backoff) = (&link, Backoff::new());
        let keep_open = async {
            loop {
                let is_again = acknowledged.is_cancelled();
                match link
                    .with_credential(|credential| async move {
                        link.post_request(request, link.wire.next_id(), &[], &credential).await
                    })
                    .await
                {
                    Ok(response) if is_event_stream(&response) => {
                        let mut events = Events::new();
                        events.read_from(response);
                        link.hear_all(&mut events, |frame| {
                            if frame.method() == ACKNOWLEDGED {
                                link.note_acknowledged(&filter, frame);
                            }
                            if frame.method() == ACKNOWLEDGED || frame.kind() == Kind::Response {
                                acknowledged.cancel();
                            }
                            link.proxy
                                .upgrade()
                                .filter(|_| is_again && frame.method() == ACKNOWLEDGED)
                                .inspect(|proxy| proxy.lists.recheck());
                        })
                        .await;
                    }
                    Err(Fault::Refused(_)) => {
                        acknowledged.cancel();
                        link.transport.credentials.next_change().await;
                    }
                    Err(fault) if fault.is_passing() => {}
                    _ => return,
                }
                acknowledged.cancel();
                backoff.wait(None).await;
            }
        };
        link.wire.retired.run_until_cancelled(keep_open).await;
        acknowledged.cancel();
    }
}

const ACKNOWLEDGED: &str = "notifications/subscriptions/acknowledged";
