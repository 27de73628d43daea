//! One session with the server or, in the modern era, one agreement on a version.

use std::collections::{BTreeSet, HashMap};
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Arc, OnceLock, Weak};

use bytes::Bytes;
use http::{HeaderMap, HeaderValue, Method, header};
use parking_lot::Mutex;
use reentry_protocol::capabilities::{Greeting, McpClient};
use reentry_protocol::{Era, Frame, Invalid, Json, Kind, Revision, headers};
use tokio::sync::oneshot;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;
use url::Url;

use super::wishes::{Told, Wishes};
use super::{Dialect, Fault, Transport, Upstream};
use crate::Proxy;
use crate::call::Call;
use crate::credentials::Credential;

/// What the handshake and the link after it share.
pub(super) struct Wire {
    pub post_url: Mutex<Url>,
    pub session: OnceLock<HeaderValue>,
    version: OnceLock<HeaderValue>,
    next_id: AtomicU64,
    /// Requests whose reply may come on the shared stream.
    pub waiting: Mutex<HashMap<u64, oneshot::Sender<Frame>>>,
    /// The link that hears the shared stream.
    pub link: Mutex<Weak<Session>>,
    pub last_heard: Mutex<tokio::time::Instant>,
    pub retired: CancellationToken,
}

impl Wire {
    pub fn new(post_url: Url) -> Self {
        Self {
            post_url: Mutex::new(post_url),
            session: OnceLock::new(),
            version: OnceLock::new(),
            next_id: AtomicU64::new(1),
            waiting: Mutex::default(),
            link: Mutex::default(),
            last_heard: Mutex::new(tokio::time::Instant::now()),
            retired: CancellationToken::new(),
        }
    }

    pub fn set_version(&self, version: &str) {
        let _ = HeaderValue::try_from(version).map(|version| self.version.set(version));
    }

    pub fn next_id(&self) -> u64 {
        self.next_id.fetch_add(1, Ordering::Relaxed)
    }

    pub fn headers(&self, method: &Method) -> HeaderMap {
        let mut map = HeaderMap::with_capacity(8);
        if method == Method::POST {
            map.insert(header::CONTENT_TYPE, HeaderValue::from_static("application/json"));
        }
        let accept = if method == Method::GET { "text/event-stream" } else { "application/json, text/event-stream" };
        map.insert(header::ACCEPT, HeaderValue::from_static(accept));
        for (name, value) in [(headers::SESSION, &self.session), (headers::VERSION, &self.version)] {
            value.get().map(|value| map.insert(name, value.clone()));
        }
        map
    }
}

/// The number in a reply's id. Some servers turn it into a string.
pub(super) fn id_number(reply: &Frame) -> Option<u64> {
    reply.id().and_then(|id| id.read().or_else(|| id.read::<String>()?.parse().ok()))
}

pub(crate) struct Session {
    pub dialect: Dialect,
    pub revision: Revision,
    pub greeting: Greeting,
    pub client: Arc<McpClient>,
    pub(super) wire: Arc<Wire>,
    pub(super) transport: Arc<Transport>,
    pub(super) proxy: Weak<Proxy>,
    /// Cancelled once the server has had a fair chance to open its stream for unsolicited messages.
    pub(super) stream_settled: CancellationToken,
    /// Cancellations and refusals on their way, which the end of the session waits for.
    pub(super) errands: TaskTracker,
    /// Cloned for each request of the server's that the host has yet to answer.
    host_is_asked: Arc<()>,
    /// Whether the server's stream for unsolicited messages is open, or being opened.
    pub(super) has_get_stream: AtomicBool,
    pub(super) wishes: Arc<Mutex<Wishes>>,
    pub(super) told: tokio::sync::Mutex<Told>,
    /// The subscriptions that the server has turned down.
    pub(super) declined: Mutex<BTreeSet<String>>,
}

impl Session {
    pub(super) fn new(
        upstream: &Upstream,
        dialect: Dialect,
        revision: Revision,
        wire: Arc<Wire>,
        greeting: Greeting,
    ) -> Arc<Self> {
        let link = Arc::new(Self {
            dialect,
            revision,
            greeting,
            client: upstream.client.clone(),
            wire,
            transport: upstream.transport.clone(),
            proxy: upstream.proxy.clone(),
            stream_settled: CancellationToken::new(),
            has_get_stream: AtomicBool::new(false),
            errands: TaskTracker::new(),
            host_is_asked: Arc::new(()),
            wishes: upstream.wishes.clone(),
            told: Default::default(),
            declined: Mutex::default(),
        });
        *link.wire.link.lock() = Arc::downgrade(&link);
        link
    }

    pub fn era(&self) -> Era {
        self.revision.era()
    }

    pub fn transport_name(&self) -> &'static str {
        if self.dialect == Dialect::Sse { "HTTP+SSE" } else { "Streamable HTTP" }
    }

    pub fn serves(&self, call: &Call) -> bool {
        Arc::ptr_eq(&self.client, &call.upstream.client)
    }

    pub fn takes_subscriptions(&self) -> bool {
        self.greeting.capabilities().child("resources").read("subscribe") == Some(true)
    }

    pub fn is_alive(&self) -> bool {
        !self.wire.retired.is_cancelled()
    }

    pub fn retire(&self) {
        self.wire.retired.cancel();
    }

    /// The session is gone. A new one is made without waiting for a call, for the subscriptions' sake.
    pub(super) fn lose(&self) {
        if self.is_alive() {
            self.retire();
            self.proxy.upgrade().inspect(|proxy| proxy.lists.recheck());
        }
    }

    pub async fn stream_settled(&self) {
        self.stream_settled.cancelled().await;
    }

    /// While the guard lives, the server's silence is no fault of its own.
    pub fn waiting_for_host(&self) -> Arc<()> {
        self.host_is_asked.clone()
    }

    pub(super) fn is_waiting_for_host(&self) -> bool {
        Arc::strong_count(&self.host_is_asked) > 1
    }

    /// The JSON-RPC messages in a body or an event. A request that cannot be taken is refused; the rest is noise.
    pub(super) fn frames(self: &Arc<Self>, data: &Bytes) -> impl Iterator<Item = Frame> {
        let batch = Frame::parse_batch(data);
        let single = batch.is_none().then(|| Frame::parse(data));
        let refuse = |invalid: Invalid| {
            if invalid.id != Json::NULL && !invalid.may_be_response {
                let link = self.clone();
                self.errands.spawn(async move { link.post(invalid.into_response()).await });
            }
        };
        batch.into_iter().flatten().chain(single).filter_map(move |parsed| parsed.map_err(refuse).ok())
    }

    /// Passes on a message that is not the reply being read for.
    pub(super) fn hear(self: &Arc<Self>, frame: Frame, call: Option<&Arc<Call>>) {
        if frame.kind() != Kind::Response {
            self.proxy.upgrade().inspect(|proxy| proxy.hear(self, frame, call));
        } else if let Some(waiter) = id_number(&frame).and_then(|id| self.wire.waiting.lock().remove(&id)) {
            let _ = waiter.send(frame);
        }
    }

    /// Sends a notification or a response. Whatever body comes back means nothing.
    pub(super) async fn deliver(&self, frame: &Frame, credential: &Arc<Credential>) -> Result<(), Fault> {
        let mut own_headers = self.wire.headers(&Method::POST);
        if let (Era::Modern, Ok(method)) = (self.era(), HeaderValue::try_from(frame.method())) {
            own_headers.insert(headers::METHOD, method);
        }
        let url = self.wire.post_url.lock().clone();
        let response =
            self.transport.send(Method::POST, &url, own_headers, frame.to_bytes().into(), credential).await?;
        super::exchange::drain(response);
        Ok(())
    }

    /// Like [`Self::deliver`], with the current credential, renewed once if it is refused.
    pub async fn post(&self, frame: Frame) {
        let frame = &frame;
        if let Err(fault) =
            self.with_credential(|credential| async move { self.deliver(frame, &credential).await }).await
        {
            tracing::debug!("a message did not reach the server: {}", fault.into_problem());
        }
    }

    pub(super) async fn with_credential<T, F: Future<Output = Result<T, Fault>>>(
        &self,
        attempt: impl Fn(Arc<Credential>) -> F,
    ) -> Result<T, Fault> {
        let credentials = &self.transport.credentials;
        match attempt(credentials.current().await?).await {
            // A server may refuse a stream to a token that is good for calls, so only calls may spend a refresh.
            Err(Fault::Refused(refusal)) => {
                credentials.doubt();
                let next = credentials.current().await?;
                if next.headers == refusal.credential.headers {
                    Err(Fault::Refused(refusal))
                } else {
                    attempt(next).await
                }
            }
            ended => ended,
        }
    }

    pub(super) async fn request(self: &Arc<Self>, request: Frame) -> Result<Frame, Fault> {
        let request = &request;
        self.with_credential(|credential| async move { self.exchange(request.clone(), &[], &credential, None).await })
            .await
    }

    pub(super) async fn end_session(&self) {
        self.errands.close();
        self.errands.wait().await;
        self.retire();
        if let (Some(_), Some(credential)) = (self.wire.session.get(), self.transport.credentials.last_known()) {
            let _ = self
                .transport
                .send(
                    Method::DELETE,
                    &self.transport.url,
                    self.wire.headers(&Method::DELETE),
                    Bytes::new(),
                    &credential,
                )
                .await;
        }
    }
}
