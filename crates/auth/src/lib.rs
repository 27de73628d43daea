//! OAuth for one login: finding the provider, getting a client, and the grants. It stores nothing.
//!
//! Replies are read leniently, since providers spell them in many ways, but what they have to
//! prove (issuer, resource, PKCE, where a token may go) is never relaxed without a flag.

mod assertion;
mod authority;
mod client;
mod discovery;
mod endpoint;
mod fetch;
mod grants;
mod presets;
mod provider;
mod reply;
mod tokens;
mod well_known;

pub use authority::Authority;
pub use client::{Client, metadata_document};
pub use discovery::{Discovery, discover};
pub use endpoint::{GRANT_TIMEOUT, LastFault};
pub use grants::{Authorization, DeviceCode};
pub use provider::{Provider, ScopeRequest};
pub use reply::{Failure, Refusal};
pub use tokens::Tokens;
