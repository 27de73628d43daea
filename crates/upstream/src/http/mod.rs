//! The transports over HTTP.

mod events;
mod origin;
mod ping;
mod response;
mod resumes;
mod sse;
mod streamable;

pub(crate) use origin::Origin;
pub use ping::{PingResponse, ping};
pub(crate) use sse::Sse;
pub(crate) use streamable::Streamable;
