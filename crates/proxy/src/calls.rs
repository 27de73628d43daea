//! The calls of one connection that have not ended.

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;

use reentry_protocol::Json;

use crate::call::Call;

#[derive(Default)]
pub(crate) struct Calls {
    /// Each with the ids of its rounds.
    by_serial: HashMap<u64, (Arc<Call>, Vec<String>)>,
    /// A host may cancel thousands at once, and may use one id twice.
    by_id: BTreeSet<(String, u64)>,
}

/// The same for every spelling of an id.
fn key(id: &Json) -> String {
    id.is_string().then(|| id.read::<String>()).flatten().map_or_else(|| id.to_string(), |text| format!("\"{text}"))
}

impl Calls {
    /// Adds a call, or a further id of one.
    pub fn insert(&mut self, call: &Arc<Call>, id: &Json) {
        let (_, ids) = self.by_serial.entry(call.serial).or_insert_with(|| (call.clone(), Vec::new()));
        ids.push(key(id));
        self.by_id.insert((key(id), call.serial));
    }

    pub fn remove(&mut self, call: &Call) {
        for id in self.by_serial.remove(&call.serial).into_iter().flat_map(|(_, ids)| ids) {
            self.by_id.remove(&(id, call.serial));
        }
    }

    /// A parked call answers to the id of any of its rounds.
    pub fn with_id(&self, id: &Json) -> impl Iterator<Item = &Arc<Call>> {
        let serials = self.by_id.range((key(id), 0)..=(key(id), u64::MAX));
        serials.filter_map(|(_, serial)| Some(&self.by_serial.get(serial)?.0)).filter(|call| !call.has_outlived(id))
    }

    pub fn iter(&self) -> impl ExactSizeIterator<Item = &Arc<Call>> {
        self.by_serial.values().map(|(call, _)| call)
    }
}
