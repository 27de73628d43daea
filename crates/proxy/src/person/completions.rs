//! The elicitation ids of a gateway's links.

use std::collections::VecDeque;

use parking_lot::Mutex;
use tokio::sync::watch;

const MAX_REMEMBERED: usize = 256;

#[derive(Default)]
pub(crate) struct Completions {
    /// Ids that the server has declared complete.
    completed: watch::Sender<VecDeque<String>>,
    /// Ids that the host got, and may track.
    passed_on: Mutex<VecDeque<String>>,
}

impl Completions {
    pub fn complete(&self, id: String) {
        self.completed.send_modify(|ids| remember(ids, id));
    }

    /// Waits for the server's word, and uses it up.
    pub async fn completed(&self, id: &String) {
        let _ = self.completed.subscribe().wait_for(|ids| ids.contains(id)).await;
        self.completed.send_modify(|ids| ids.retain(|known| known != id));
    }

    pub fn pass_on(&self, id: &str) {
        remember(&mut self.passed_on.lock(), id.to_owned());
    }

    pub fn was_passed_on(&self, id: &str) -> bool {
        self.passed_on.lock().iter().any(|known| known == id)
    }
}

fn remember(ids: &mut VecDeque<String>, id: String) {
    ids.push_front(id);
    ids.truncate(MAX_REMEMBERED);
}
