//! The transports over HTTP.

mod events;
mod origin;
mod response;
mod sse;
mod streamable;

pub(crate) use origin::Origin;
pub(crate) use sse::Sse;
pub(crate) use streamable::Streamable;
