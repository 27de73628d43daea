//! The data path between one host connection and one server.
//!
//! A call goes forward through these files, and its answer comes back by `outlet`:
//!
//! | File | Job |
//! | --- | --- |
//! | `stdio`, or the daemon's endpoint | bytes to messages |
//! | `intake` | a task for each request, and cancellation |
//! | `route` | what is answered here, and what is relayed |
//! | `guard` | the policy |
//! | `relay` | the server's further rounds, and translation of the result |
//! | `send` | the credential, and sending again after a refusal |
//! | `upstream/exchange` | one request and its reply |
//! | `person/sign_in` | after a refusal: has the daemon begin a sign-in, and waits for it |
//! | `person/ladder`, `person/hold` | ask the person, and keep the call alive meanwhile |

mod apart;
mod auth_tools;
mod call;
mod calls;
mod connection;
mod credentials;
mod from_server;
mod guard;
mod handshake;
mod host;
mod intake;
mod lists;
mod outlet;
mod person;
mod record;
mod relay;
mod route;
mod send;
pub mod stdio;
mod subscriptions;
mod upstream;

pub use connection::Proxy;
pub use handshake::{Probe, probe};
pub use lists::memory::forget;
pub use outlet::{Outflow, Outgoing, Outlet};
