use std::sync::Arc;

use reentry_base::{Problem, Result};

use crate::notes;
use crate::provider::{self, Provider};

/// The demo's MCP server and its provider, on one loopback port, for as long as the runtime lives.
pub struct Server {
    pub(crate) provider: Arc<Provider>,
}

impl Server {
    pub async fn start() -> Result<Self> {
        let failed = |error| {
            Problem::local(
                format!("The demo server cannot listen on loopback: {error}."),
                "Check this machine's network set-up.",
            )
        };
        let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.map_err(failed)?;
        let provider = Arc::new(Provider::new(format!("http://{}", listener.local_addr().map_err(failed)?)));
        let routes = provider::routes(provider.clone()).merge(notes::routes(provider.clone()));
        tokio::spawn(async move { axum::serve(listener, routes).await });
        Ok(Self { provider })
    }

    pub fn url(&self) -> String {
        self.provider.resource()
    }
}
