//! One HTTP set-up for MCP and OAuth traffic: trust, proxies, address guards and readable errors.

mod address;
mod body;
pub mod challenge;
mod client;
mod explain;
mod gzip;
mod header_limits;
pub mod pem;
mod reach;
mod route;
mod tls;

pub use address::{at_own_origin, redirect_target, resolve_on};
pub use body::{BodyError, is_event_stream, read_body, read_body_while};
pub use client::{Http, MAX_REDIRECTS, retry_after, send};
pub use explain::{excerpt, status_line};
pub use reach::Reach;
pub use route::{Proxy, Route};
pub use tls::{describe_trust, own_certificate};
