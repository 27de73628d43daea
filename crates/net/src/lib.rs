//! One HTTP set-up for MCP and OAuth traffic: trust, proxies, address guards and readable errors.

mod address;
mod body;
pub mod challenge;
mod client;
mod explain;
mod header_limits;
mod reach;

pub use address::{at_own_origin, redirect_target, resolve_on};
pub use body::{BodyError, is_event_stream, read_body, read_body_while};
pub use client::{Http, MAX_REDIRECTS, retry_after};
pub use explain::{excerpt, explain, status_line};
pub use reach::Reach;
