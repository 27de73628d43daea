//! The daemon's socket: one JSON message a line, and a client that starts the daemon when it is needed.

mod client;
mod launch;
mod messages;
mod views;
pub mod wire;

pub use client::{DaemonClient, Notice};
pub use launch::STOP_PATIENCE;
pub use messages::*;
pub use views::*;
