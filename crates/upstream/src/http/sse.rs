//! HTTP+SSE: one GET carries every message of the server's, and its first event names the URL for POSTs.

use std::sync::Arc;
use std::time::Duration;

use futures_util::future::BoxFuture;
use http::Method;
use reentry_base::{Problem, text};
use reentry_protocol::Frame;
use reentry_protocol::headers::Mirror;
use reentry_protocol::sse::TooLarge;
use tokio::time::timeout;
use url::Url;

use super::events::Events;
use super::origin::{Origin, Outbound, drain};
use crate::credential::Credential;
use crate::fault::Fault;
use crate::pending::Pending;
use crate::session::{Session, Transport};

const ENDPOINT_WITHIN: Duration = Duration::from_secs(10);

pub(crate) struct Sse {
    origin: Arc<Origin>,
    post_url: Url,
}

impl Sse {
    /// Opens the stream, and reads it for the session that `start` makes.
    pub async fn open(
        origin: &Arc<Origin>,
        credential: &Arc<Credential>,
        start: impl FnOnce(Box<dyn Transport>) -> Arc<Session>,
    ) -> Result<Arc<Session>, Fault> {
        let mut events = Events::new();
        events.read_from(
            origin.open_stream(Outbound::new(Method::GET, &origin.url, None, Vec::new()), credential).await?,
        );
        let named = timeout(ENDPOINT_WITHIN, named_endpoint(&mut events)).await;
        let post_url = post_url(&origin.url, &named.ok().flatten().ok_or_else(|| origin.no_stream())?)?;
        let session = start(Box::new(Self { origin: origin.clone(), post_url }));
        tokio::spawn(read(session.clone(), events));
        Ok(session)
    }
}

async fn named_endpoint(events: &mut Events) -> Option<String> {
    loop {
        match events.ready().ok()? {
            Some(event) if event.name == "endpoint" => {
                return Some(String::from_utf8_lossy(&event.data).trim().trim_matches('"').to_owned());
            }
            Some(_) => {}
            None => events.fill().await.then_some(())?,
        }
    }
}

fn post_url(base: &Url, named: &str) -> Result<Url, Problem> {
    reentry_net::resolve_on(base, named).filter(|url| url.origin() == base.origin()).ok_or_else(|| {
        let cause = format!(
            "The server wants messages sent to \"{}\", which is not its own origin.",
            text::plain(named.split('?').next().unwrap_or_default(), 120)
        );
        Problem::remote(
            cause,
            "A server's credentials go to its own origin only. If that is its real address, use it as the URL.",
        )
    })
}

async fn read(session: Arc<Session>, events: Events) {
    tokio::select! {
        _ = read_to_end(&session, events) => {}
        () = session.finished() => {}
    }
    session.lose();
    session.pending.hang_up();
}

async fn read_to_end(session: &Arc<Session>, mut events: Events) -> Result<(), TooLarge> {
    loop {
        while let Some(event) = events.ready()? {
            session.receive(&event.data, None);
        }
        // Replies queue behind whatever else this stream brings, which is no silence of the server's.
        let excuse = session.excuse_silence();
        if let Some(backlog) = session.backlog(None) {
            backlog.await;
        }
        drop(excuse);
        if !events.fill().await {
            return Ok(());
        }
    }
}

impl Transport for Sse {
    fn request<'a>(
        &'a self,
        session: &'a Arc<Session>,
        request: Frame,
        _mirrors: &'a [Mirror],
        pending: &'a Pending<'a>,
        credential: &'a Arc<Credential>,
    ) -> BoxFuture<'a, Result<Frame, Fault>> {
        Box::pin(async move {
            let reply = pending.shared_reply();
            self.send(session, &request, credential).await?;
            let reply = pending.unless_silent(self.origin.body_timeout, reply).await;
            Ok(reply.ok_or_else(|| self.origin.silence("--body-timeout"))?.map_err(|_| self.origin.cut_off())?)
        })
    }

    fn send<'a>(
        &'a self,
        session: &'a Session,
        message: &'a Frame,
        credential: &'a Arc<Credential>,
    ) -> BoxFuture<'a, Result<(), Fault>> {
        let outbound = Outbound::new(Method::POST, &self.post_url, session.version(), message.to_bytes());
        Box::pin(async move { self.origin.send(outbound, credential).await.map(drain) })
    }

    fn is_stateful(&self) -> bool {
        true
    }
}
