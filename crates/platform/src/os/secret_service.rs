//! The Secret Service: gnome-keyring, KeePassXC or KWallet.

use std::io::Read;

use secret_service::blocking::SecretService;
use secret_service::{EncryptionType, Error as ServiceError};

use crate::Keychain;
use crate::os::{BUS, is_dead_bus};

pub const KEYCHAIN_ITEM_LIMIT: usize = usize::MAX;
/// The service may have restarted since the last call.
pub const KEYCHAIN_GOES_STALE: bool = true;
/// A gnome-keyring with no password writes an item as it is, and reads its backslashes as escapes.
pub const KEYCHAIN_SPOILS_ESCAPES: bool = true;
pub const KEYCHAIN_OPTIONS: &[(&str, &str)] = &[];

/// Whether the default keyring is gnome-keyring's, with no password.
pub fn keychain_is_plain_text() -> bool {
    let begins_as_text = || {
        let folder = directories::BaseDirs::new()?.data_dir().join("keyrings");
        let name = std::fs::read_to_string(folder.join("default")).unwrap_or_else(|_| "login".to_owned());
        let mut start = [0; 16];
        std::fs::File::open(folder.join(format!("{}.keyring", name.trim()))).ok()?.read_exact(&mut start).ok()?;
        Some(start.trim_ascii_start().starts_with(b"[keyring]"))
    };
    begins_as_text().unwrap_or(false)
}

/// Of several items with the same attributes, the one that was written last. Each service lists them in its own order.
pub fn newest_keychain_item(service: &str, name: &str) -> Option<Vec<u8>> {
    let secrets = SecretService::connect(EncryptionType::Dh).ok()?;
    let items = secrets.search_items([("service", service), ("username", name)].into()).ok()?.unlocked;
    items.iter().rev().max_by_key(|item| item.get_modified().ok())?.get_secret().ok()
}

/// Whether "no such item" may be untrue. KeePassXC finds nothing in a locked database.
pub fn keychain_hides_items() -> bool {
    // Such a keyring calls itself locked until it is first used.
    if keychain_is_plain_text() {
        return false;
    }
    let service = SecretService::connect(EncryptionType::Dh);
    service.and_then(|service| service.get_default_collection()?.is_locked()).unwrap_or(true)
}

/// May block for as long as the Secret Service does.
pub fn open_keychain() -> Keychain {
    if std::env::var_os(BUS).is_none_or(|address| is_dead_bus(&address)) {
        return Keychain::Absent;
    }
    // The store folds "no collection" into "locked", so the service is asked directly first.
    let probe =
        SecretService::connect(EncryptionType::Dh).and_then(|service| service.get_default_collection().map(drop));
    match probe {
        Ok(()) => match zbus_secret_service_keyring_store::Store::new() {
            Ok(store) => Keychain::Open(store),
            Err(error) => Keychain::Unreachable(error.to_string()),
        },
        Err(ServiceError::Unavailable | ServiceError::NoResult) => Keychain::Absent,
        Err(error) if error.to_string().contains("org.freedesktop.DBus.Error.ServiceUnknown") => Keychain::Absent,
        Err(error) => Keychain::Unreachable(error.to_string()),
    }
}
