//! The calls of one connection that have not ended.

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;

use parking_lot::Mutex;
use reentry_protocol::{Json, translate};
use reentry_upstream::Session;

use crate::call::Call;

#[derive(Default)]
pub(crate) struct Calls(Mutex<Table>);

#[derive(Default)]
struct Table {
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
    pub fn insert(&self, call: &Arc<Call>, id: &Json) {
        let table = &mut *self.0.lock();
        let (_, ids) = table.by_serial.entry(call.serial).or_insert_with(|| (call.clone(), Vec::new()));
        ids.push(key(id));
        table.by_id.insert((key(id), call.serial));
    }

    pub fn remove(&self, call: &Call) {
        let table = &mut *self.0.lock();
        for id in table.by_serial.remove(&call.serial).into_iter().flat_map(|(_, ids)| ids) {
            table.by_id.remove(&(id, call.serial));
        }
    }

    pub fn count(&self) -> usize {
        self.0.lock().by_serial.len()
    }

    pub fn get(&self, serial: u64) -> Option<Arc<Call>> {
        self.0.lock().by_serial.get(&serial).map(|(call, _)| call.clone())
    }

    /// A parked call answers to the id of any of its rounds.
    pub fn with_id(&self, id: &Json) -> Vec<Arc<Call>> {
        let table = self.0.lock();
        let serials = table.by_id.range((key(id), 0)..=(key(id), u64::MAX));
        let calls = serials.filter_map(|(_, serial)| Some(&table.by_serial.get(serial)?.0));
        calls.filter(|call| !call.has_outlived(id)).cloned().collect()
    }

    /// The calls that could have made the server ask or log something on `session`, the oldest first.
    pub fn possible_causes(&self, session: &Session) -> Vec<Arc<Call>> {
        let mut calls = self.find(|call| call.goes_to(session) && translate::takes_rounds(call.method()));
        // A host need never come back to a parked call.
        if !calls.iter().all(|call| call.is_parked()) {
            calls.retain(|call| !call.is_parked());
        }
        calls.sort_by_key(|call| call.serial);
        calls
    }

    /// A message on the shared stream names no call. If only one could have caused it, it is that one's.
    pub fn likely_cause(&self, session: &Session) -> Option<Arc<Call>> {
        let mut calls = self.possible_causes(session);
        calls.pop().filter(|_| calls.is_empty())
    }

    pub fn find(&self, wanted: impl Fn(&Call) -> bool) -> Vec<Arc<Call>> {
        self.0.lock().by_serial.values().map(|(call, _)| call).filter(|call| wanted(call)).cloned().collect()
    }
}
