//! The daemon's lines in the audit trail.

use std::sync::Arc;

use reentry_audit::{Entry, Trail};
use reentry_base::Timestamp;
use reentry_config::LoginSpec;

pub(crate) struct Audit(pub Arc<Trail>);

impl Audit {
    pub fn record(&self, spec: &LoginSpec, host: Option<&str>, event: &str, outcome: &str, summary: Option<String>) {
        if spec.audited {
            let entry = Entry {
                host: host.map(str::to_owned),
                summary,
                ..Entry::new(Timestamp::now(), &spec.server_name(), &spec.account, event, outcome)
            };
            self.0.record(move || entry);
        }
    }
}
