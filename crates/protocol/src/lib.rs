//! The MCP wire in both eras, with no I/O.
//!
//! Messages stay raw JSON. Only the levels that Reentry must read or change are split into
//! members, so unknown fields and long numbers pass through to the byte.

pub mod capabilities;
pub mod elicitation;
mod frame;
pub mod headers;
mod json;
mod revision;
mod shape;
pub mod sse;
pub mod translate;

pub use frame::{Frame, Invalid, Kind, Outcome, RpcError, code};
pub use json::{Json, Object};
pub use revision::{Era, Revision, meta};

/// The largest message, in either direction and after decompression.
pub const MAX_MESSAGE_BYTES: usize = 256 << 20;

/// The bytes without the byte order mark that some writers put first.
pub fn without_mark(bytes: bytes::Bytes) -> bytes::Bytes {
    if bytes.starts_with("\u{feff}".as_bytes()) { bytes.slice(3..) } else { bytes }
}
