//! A built-in OAuth-protected MCP server, and a tour through the real proxy and daemon.

mod notes;
mod provider;
mod server;
mod tour;

use reentry_base::{Problem, Result};

pub use server::Server;
pub use tour::{Consent, Step, tour};

/// A folder for the demo's state, deleted when it is dropped.
pub fn scratch_folder() -> Result<tempfile::TempDir> {
    tempfile::Builder::new()
        .prefix("reentry-demo-")
        .tempdir()
        .map_err(|error| Problem::file("create a folder in", &std::env::temp_dir(), &error))
}
