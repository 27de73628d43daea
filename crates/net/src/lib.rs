//! One HTTP set-up for MCP and OAuth traffic: trust, proxies, address guards and readable errors.

mod body;
pub mod challenge;
mod client;
mod explain;
mod reach;

pub use body::{BodyError, is_event_stream, read_body};
pub use client::{Http, MAX_REDIRECTS, redirect_target, resolve_on, retry_after};
pub use explain::{excerpt, explain, status_line};
pub use reach::Reach;
