//! A loopback HTTP listener that slow and idle connections cannot starve.

use std::collections::VecDeque;
use std::io::{self, ErrorKind};
use std::net::{Ipv4Addr, Ipv6Addr};
use std::sync::{Arc, OnceLock, Weak};
use std::time::{Duration, Instant};

use axum::Router;
use hyper::service::{Service, service_fn};
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use reentry_base::Backoff;
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio_util::sync::{CancellationToken, DropGuard};

const HEADERS_WITHIN: Duration = Duration::from_secs(30);
const MAX_HEADER_BYTES: usize = 128 << 10;
/// Connections that have shown no secret. Past this, the oldest is closed, whatever it is doing.
const MAX_UNADMITTED: usize = 256;
pub(crate) const MAX_ADMITTED: usize = 2048;
/// After a connection could not be accepted, as when no file can be opened.
pub(crate) const ACCEPT_PAUSES: Backoff = Backoff::new(Duration::from_millis(5), Duration::from_secs(1));
const REBIND_PAUSES: Backoff = Backoff::new(Duration::from_millis(2), Duration::from_millis(64));
const REBIND_TRIES: u32 = 6;
const LAST_RESPONSE_WITHIN: Duration = Duration::from_secs(45);

/// A connection, as each of its requests carries it in its extensions.
pub(crate) struct Connection {
    slots: Arc<Semaphore>,
    slot: OnceLock<OwnedSemaphorePermit>,
    evicted: CancellationToken,
}

impl Connection {
    /// Keeps the connection of a request that has shown a secret from being closed for others. False if too many have.
    pub fn admit(request: &http::request::Parts) -> bool {
        request.extensions.get::<Arc<Self>>().is_some_and(|connection| {
            connection.slot.get().is_some()
                || connection.slots.clone().try_acquire_owned().is_ok_and(|slot| connection.slot.set(slot).is_ok())
        })
    }
}

/// One port on both loopback families, so that `localhost` leads here whichever a client picks.
pub(crate) struct Sockets {
    v4: TcpListener,
    v6: Option<TcpListener>,
    pub port: u16,
}

/// Dropping it closes the port. Responses that are under way still go out.
pub(crate) struct Serving {
    _stop: DropGuard,
}

impl Sockets {
    /// Port 0 picks a free one.
    pub async fn bind(port: u16) -> io::Result<Self> {
        let v4 = TcpListener::bind((Ipv4Addr::LOCALHOST, port)).await?;
        let port = v4.local_addr()?.port();
        let v6 = match TcpListener::bind((Ipv6Addr::LOCALHOST, port)).await {
            // Another program there would get what was meant for us.
            Err(error) if error.kind() == ErrorKind::AddrInUse => return Err(error),
            bound => bound.ok(),
        };
        Ok(Self { v4, v6, port })
    }

    /// For a port that this daemon, or the one before it, may only just have let go.
    pub async fn bind_again(port: u16) -> io::Result<Self> {
        let mut pauses = REBIND_PAUSES;
        loop {
            match Self::bind(port).await {
                Err(error) if error.kind() == ErrorKind::AddrInUse && pauses.failures() < REBIND_TRIES => {
                    tokio::time::sleep(pauses.fail(Instant::now())).await;
                }
                bound => return bound,
            }
        }
    }

    pub fn serve(self, router: Router) -> Serving {
        let stop = CancellationToken::new();
        tokio::spawn(stop.clone().run_until_cancelled_owned(self.accept_all(router, stop.clone())));
        Serving { _stop: stop.drop_guard() }
    }

    async fn accept_all(self, router: Router, stopped: CancellationToken) {
        let slots = Arc::new(Semaphore::new(MAX_ADMITTED));
        let mut pauses = ACCEPT_PAUSES;
        let mut unadmitted: VecDeque<Weak<Connection>> = VecDeque::new();
        loop {
            let v6 = futures_util::future::OptionFuture::from(self.v6.as_ref().map(TcpListener::accept));
            let accepted = tokio::select! {
                accepted = self.v4.accept() => accepted,
                Some(accepted) = v6 => accepted,
            };
            unadmitted
                .retain(|connection| connection.upgrade().is_some_and(|connection| connection.slot.get().is_none()));
            if (unadmitted.len() >= MAX_UNADMITTED || accepted.is_err())
                && let Some(oldest) = unadmitted.pop_front().and_then(|oldest| oldest.upgrade())
            {
                oldest.evicted.cancel();
            }
            let Ok((stream, _)) = accepted else {
                tokio::time::sleep(pauses.fail(Instant::now())).await;
                continue;
            };
            pauses.reset();
            let evicted = CancellationToken::new();
            let connection =
                Arc::new(Connection { slots: slots.clone(), slot: OnceLock::new(), evicted: evicted.clone() });
            unadmitted.push_back(Arc::downgrade(&connection));
            let served = serve_connection(stream, router.clone(), connection, stopped.clone());
            tokio::spawn(evicted.run_until_cancelled_owned(served));
            // In a burst, each connection gets to show its secret before later ones can push it out.
            tokio::task::yield_now().await;
        }
    }
}

async fn serve_connection(stream: TcpStream, router: Router, connection: Arc<Connection>, stopped: CancellationToken) {
    let _ = stream.set_nodelay(true);
    let routes = TowerToHyperService::new(router);
    let service = service_fn(move |mut request: http::Request<hyper::body::Incoming>| {
        request.extensions_mut().insert(connection.clone());
        routes.call(request)
    });
    let mut builder = hyper::server::conn::http1::Builder::new();
    builder.timer(TokioTimer::new()).header_read_timeout(HEADERS_WITHIN).max_buf_size(MAX_HEADER_BYTES);
    let mut served = std::pin::pin!(builder.serve_connection(TokioIo::new(stream), service));
    if stopped.run_until_cancelled(served.as_mut()).await.is_none() {
        served.as_mut().graceful_shutdown();
        let _ = tokio::time::timeout(LAST_RESPONSE_WITHIN, served).await;
    }
}
