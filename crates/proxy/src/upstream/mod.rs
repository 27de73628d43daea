//! The server's side: HTTP, the two eras, sessions and streams.

mod connect;
mod events;
mod exchange;
mod fault;
mod link;
mod streams;
mod transport;
mod wishes;

use std::sync::{Arc, Weak};

use parking_lot::Mutex;
use reentry_protocol::capabilities::McpClient;
use serde::{Deserialize, Serialize};

pub(crate) use fault::{Fault, Unauthorized};
pub(crate) use link::Session;
pub(crate) use transport::Transport;
use wishes::Wishes;
pub(crate) use wishes::{LIST_FILTERS, RESOURCE_FILTER};

use crate::Proxy;
use crate::apart::apart;
use crate::credentials::Credential;
use crate::lists::memory::Memory;

/// An era and a transport.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Dialect {
    Modern,
    Streamable,
    Sse,
}

/// The server as one client sees it, over as many links as it takes.
pub(crate) struct Upstream {
    pub client: Arc<McpClient>,
    pub wishes: Arc<Mutex<Wishes>>,
    transport: Arc<Transport>,
    memory: Arc<Memory>,
    proxy: Weak<Proxy>,
    link: Mutex<Option<Arc<Session>>>,
    /// Held while connecting. It keeps the last failure for those who queued behind it.
    connecting: tokio::sync::Mutex<Option<(tokio::time::Instant, reentry_base::Problem)>>,
}

impl Upstream {
    pub fn new(
        transport: Arc<Transport>,
        client: Arc<McpClient>,
        memory: Arc<Memory>,
        proxy: Weak<Proxy>,
    ) -> Arc<Self> {
        Arc::new(Self {
            client,
            wishes: Arc::default(),
            transport,
            memory,
            proxy,
            link: Mutex::new(None),
            connecting: Default::default(),
        })
    }

    pub fn live_link(&self) -> Option<Arc<Session>> {
        self.link.lock().clone().filter(|link| link.is_alive())
    }

    /// The live link, made first if there is none.
    pub async fn link(self: &Arc<Self>, credential: &Arc<Credential>) -> Result<Arc<Session>, Fault> {
        if let Some(link) = self.live_link() {
            return Ok(link);
        }
        let (upstream, credential) = (self.clone(), credential.clone());
        apart(Box::pin(async move { upstream.make_link(&credential).await })).await
    }

    async fn make_link(&self, credential: &Arc<Credential>) -> Result<Arc<Session>, Fault> {
        let queued = tokio::time::Instant::now();
        let mut last_failure = self.connecting.lock().await;
        match (self.live_link(), &*last_failure) {
            (Some(link), _) => return Ok(link),
            (None, Some((failed, problem))) if *failed > queued => return Err(problem.clone().into()),
            _ => {}
        }
        let link = self.connect(credential).await.inspect_err(|fault| {
            if let Fault::Failed(problem) = fault {
                *last_failure = Some((tokio::time::Instant::now(), problem.clone()));
            }
        })?;
        self.memory.note_link(link.dialect, &link.greeting);
        link.open_streams();
        *self.link.lock() = Some(link.clone());
        link.restore_wishes().await;
        Ok(link)
    }

    /// Stops using the link. Calls that are running on it may still finish.
    pub fn retire_link(&self) {
        self.link.lock().take().inspect(|link| link.retire());
    }

    pub async fn close(&self) {
        if let Some(link) = self.live_link() {
            link.end_session().await;
        }
    }
}

impl Drop for Upstream {
    fn drop(&mut self) {
        self.retire_link();
    }
}
