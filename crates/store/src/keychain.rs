use std::collections::HashMap;
use std::sync::Arc;

use keyring_core::{CredentialStore, Entry, Error};
use reentry_base::{Problem, Result, text};
use reentry_platform::{self as platform, Home};

use crate::{Backend, escapes};

pub(crate) struct Keychain {
    service: String,
    store: Option<Arc<CredentialStore>>,
}

impl Keychain {
    pub fn new(home: &Home) -> Self {
        Self { service: home.keychain_service(), store: None }
    }

    /// `None` if there is no such item. A connection that has gone stale is made again, once.
    fn with_entry<T>(&mut self, item: &str, action: impl Fn(&Entry) -> keyring_core::Result<T>) -> Result<Option<T>> {
        let was_open = self.store.is_some();
        let store = match self.store.take().map_or_else(platform::open_keychain, platform::Keychain::Open) {
            platform::Keychain::Open(store) => store,
            platform::Keychain::Absent => return Err(unreachable("it was not found in this session")),
            platform::Keychain::Unreachable(reason) => return Err(unreachable(&reason)),
        };
        if !was_open && platform::keychain_is_plain_text() {
            protect_old_items(&*store, &self.service);
        }
        let options: HashMap<_, _> = platform::KEYCHAIN_OPTIONS.iter().copied().collect();
        let found = match store
            .build(&self.service, item, Some(&options).filter(|options| !options.is_empty()))
            .and_then(|entry| action(&entry))
        {
            Ok(value) => Some(value),
            Err(Error::NoEntry) if !platform::keychain_hides_items() => None,
            Err(Error::NoEntry | Error::NoStorageAccess(_)) => {
                return Err(Problem::locked(
                    "The keychain is locked.",
                    "Unlock it and try again; your logins are still there.",
                ));
            }
            Err(_) if was_open && platform::KEYCHAIN_GOES_STALE => return self.with_entry(item, action),
            Err(error) => return Err(unreachable(&error.to_string())),
        };
        self.store = Some(store);
        Ok(found)
    }
}

/// An unprotected item with a line break spoils such a keyring's whole file at the next write, with other programs' items.
fn protect_old_items(store: &CredentialStore, service: &str) {
    for entry in store.search(&[("service", service)].into()).unwrap_or_default() {
        if let Ok(stored) = entry.get_secret() {
            let protected = escapes::protected(&escapes::restored(stored.clone()));
            if protected != stored {
                let _ = entry.set_secret(&protected);
            }
        }
    }
}

/// A Secret Service can hold several items with the same attributes, and none of them may keep an old token.
fn on_all_twins(entry: &Entry, change: impl Fn(&Entry) -> keyring_core::Result<()>) -> keyring_core::Result<()> {
    match change(entry) {
        Err(Error::Ambiguous(twins)) => twins.iter().try_for_each(change),
        changed => changed,
    }
}

fn unreachable(reason: &str) -> Problem {
    let remedy = "Unlock it in your desktop session and run `reentry daemon stop`. To keep separate logins here, set REENTRY_KEYSTORE=file first.";
    Problem::locked(format!("The keychain is locked or out of reach: {}.", text::plain(reason, 200)), remedy)
}

impl Backend for Keychain {
    fn read(&mut self, item: &str) -> Result<Option<Vec<u8>>> {
        let service = self.service.clone();
        let read = |entry: &Entry| match entry.get_secret() {
            Err(twins @ Error::Ambiguous(_)) => platform::newest_keychain_item(&service, item).ok_or(twins),
            read => read,
        };
        // With a newer GLib, a keyring that has no password empties an item whose escapes it does not know.
        let stored = self.with_entry(item, read)?.filter(|stored| !stored.is_empty());
        Ok(if platform::KEYCHAIN_SPOILS_ESCAPES { stored.map(escapes::restored) } else { stored })
    }

    fn write(&mut self, item: &str, bytes: &[u8]) -> Result<()> {
        let bytes = if platform::KEYCHAIN_SPOILS_ESCAPES { escapes::protected(bytes) } else { bytes.to_vec() };
        self.with_entry(item, |entry| on_all_twins(entry, |entry| entry.set_secret(&bytes)))?
            .ok_or_else(|| unreachable("it has no collection to write to"))
    }

    fn delete(&mut self, item: &str) -> Result<()> {
        self.with_entry(item, |entry| on_all_twins(entry, Entry::delete_credential)).map(drop)
    }
}
