//! One call's progress as the host sees it. It must always rise, whoever reports it.

use reentry_protocol::Frame;
use serde_json::json;

#[derive(Default)]
pub(crate) struct Progress {
    last: f64,
    /// What is added to the server's values, so that they go on rising after our own.
    offset: f64,
    /// The request has been sent again, so the server may count from the start.
    pub resent: bool,
}

impl Progress {
    /// A report of Reentry's own.
    pub fn own(&mut self, message: &str) -> Frame {
        self.last = self.last.floor() + 1.0;
        self.offset = self.last + 1.0;
        Frame::new("notifications/progress", json!({ "progress": self.last as u64, "message": message }))
    }

    /// A report of the server's.
    pub fn relayed(&mut self, notification: Frame) -> Frame {
        notification.edit_params(|params| {
            let reported = params.read::<f64>("progress").unwrap_or_default();
            if std::mem::take(&mut self.resent) && self.last > 0.0 && reported + self.offset <= self.last {
                self.offset = self.last.floor() + 1.0;
            }
            let offset = self.offset;
            self.last = reported + offset;
            for key in ["progress", "total"] {
                if let Some(value) = params.read::<f64>(key).filter(|_| offset > 0.0).map(|value| value + offset) {
                    params.set(key, if value.fract() == 0.0 { json!(value as i64) } else { json!(value) });
                }
            }
        })
    }
}
