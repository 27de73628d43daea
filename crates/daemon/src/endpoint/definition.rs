//! Endpoints as the keystore holds them.

use reentry_base::{Problem, Secret};
use reentry_config::{LoginSpec, Options};
use reentry_store::versioned::Format;
use serde::{Deserialize, Serialize};

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct Definition {
    pub target: String,
    pub flags: Options,
    pub login: LoginSpec,
    pub port: u16,
    /// `None` once the port has been found taken: whoever had it may have been sent the key.
    pub key: Option<Secret>,
}

impl Definition {
    pub fn url(&self) -> String {
        format!("http://127.0.0.1:{}/mcp", self.port)
    }

    pub fn retirement(&self) -> Problem {
        let cause = format!(
            "Another program took port {} from the endpoint of {}, so its key was retired.",
            self.port,
            self.login.label()
        );
        Problem::local(cause, "Run `reentry endpoint` for it again, and give your host the new URL and key.")
    }
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub(super) struct Definitions {
    pub endpoints: Vec<Definition>,
}

impl Format for Definitions {
    const VERSION: u64 = 1;
}
