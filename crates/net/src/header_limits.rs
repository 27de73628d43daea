//! The most that a reply's headers may hold.

pub(crate) const MAX_HEADERS: usize = 256;
/// About what hyper allows over HTTP/1.1. Its default for HTTP/2 is 16 KiB, which a provider's cookies can pass.
pub(crate) const MAX_HEADER_BYTES: u32 = 400 << 10;
