//! The redirect listeners. Sign-ins on one port share it, and it closes with the last of them.

use std::collections::HashMap;
use std::io;
use std::sync::{Arc, Weak};

use axum::Router;
use axum::extract::Request;
use axum::response::Response;
use reentry_base::Problem;
use tokio::sync::{mpsc, oneshot};

use crate::http_server::{Serving, Sockets};

/// A request that has reached one of the ports.
pub(crate) struct BrowserRequest {
    pub port: u16,
    pub request: Request,
    pub reply: oneshot::Sender<Response>,
}

pub(crate) struct Port {
    pub number: u16,
    _serving: Serving,
}

pub(crate) struct RedirectPorts {
    ports: tokio::sync::Mutex<HashMap<u16, Weak<Port>>>,
    requests: mpsc::UnboundedSender<BrowserRequest>,
}

impl RedirectPorts {
    pub fn new(requests: mpsc::UnboundedSender<BrowserRequest>) -> Self {
        Self { ports: Default::default(), requests }
    }

    /// Port 0 picks a free one.
    pub async fn listen(&self, number: u16) -> io::Result<Arc<Port>> {
        let mut ports = self.ports.lock().await;
        let sockets = match ports.get(&number).map(Weak::upgrade) {
            Some(Some(port)) => return Ok(port),
            Some(None) => Sockets::bind_again(number).await?,
            None => Sockets::bind(number).await?,
        };
        let number = sockets.port;
        let port = Arc::new(Port { number, _serving: sockets.serve(self.router(number)) });
        ports.insert(number, Arc::downgrade(&port));
        Ok(port)
    }

    /// For a port that the daemon before this one may only just have let go.
    pub async fn listen_again(&self, number: u16) -> io::Result<Arc<Port>> {
        self.ports.lock().await.entry(number).or_default();
        self.listen(number).await
    }

    fn router(&self, port: u16) -> Router {
        let requests = self.requests.clone();
        Router::new().fallback(async move |request: Request| {
            let (reply, response) = oneshot::channel();
            let _ = requests.send(BrowserRequest { port, request, reply });
            response.await.map_err(|_| http::StatusCode::SERVICE_UNAVAILABLE)
        })
    }
}

pub(crate) fn port_problem(port: u16, error: &io::Error) -> Problem {
    let remedy = "End the program that uses it, or register another redirect URI with the provider and give its port with --port.";
    Problem::local(format!("The sign-in needs port {port} for its redirect, and cannot listen there: {error}."), remedy)
}
