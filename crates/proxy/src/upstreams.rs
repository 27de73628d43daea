//! The server as each client of this connection sees it. A modern host may be another client with every request.

use std::sync::Arc;

use parking_lot::Mutex;
use reentry_protocol::capabilities::McpClient;
use reentry_upstream::{Connector, Listener, Session, Upstream};

const MAX_UPSTREAMS: usize = 8;

pub(crate) struct Upstreams {
    connector: Arc<Connector>,
    all: Mutex<Vec<Arc<Upstream>>>,
}

impl Upstreams {
    pub fn new(connector: Arc<Connector>) -> Self {
        Self { connector, all: Mutex::default() }
    }

    pub fn for_client(&self, client: &Arc<McpClient>, listener: &Arc<dyn Listener>) -> Arc<Upstream> {
        let mut all = self.all.lock();
        if let Some(upstream) = all.iter().find(|upstream| upstream.client == *client) {
            return upstream.clone();
        }
        if all.len() >= MAX_UPSTREAMS
            && let Some(idle) = all.iter().position(|upstream| Arc::strong_count(upstream) == 1)
        {
            let idle = all.remove(idle);
            tokio::spawn(async move { idle.close().await });
        }
        let upstream = Arc::new(Upstream::new(self.connector.clone(), client.clone(), Arc::downgrade(listener)));
        all.push(upstream.clone());
        upstream
    }

    pub fn of_session(&self, session: &Session) -> Option<Arc<Upstream>> {
        self.all.lock().iter().find(|upstream| Arc::ptr_eq(&upstream.client, session.client())).cloned()
    }

    /// The oldest first.
    pub fn all(&self) -> Vec<Arc<Upstream>> {
        self.all.lock().clone()
    }

    pub fn is_empty(&self) -> bool {
        self.all.lock().is_empty()
    }

    pub async fn close(&self) {
        let all = std::mem::take(&mut *self.all.lock());
        futures_util::future::join_all(all.iter().map(|upstream| upstream.close())).await;
    }
}
