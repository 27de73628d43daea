//! Localhost HTTP endpoints, for hosts that take a URL.

mod definition;
mod endpoints;
mod handler;
mod sessions;

pub(crate) use endpoints::Endpoints;
