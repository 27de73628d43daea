//! Secret records, in the OS keychain or in encrypted files. "Absent" and "cannot be opened" are never confused.

mod chunks;
mod encrypted;
mod escapes;
mod keychain;
mod vault;
pub mod versioned;
mod worker;

pub use vault::{Keystore, Vault};

use reentry_base::Result;

/// Named items of bytes. Its calls may block.
trait Backend: Send {
    fn read(&mut self, item: &str) -> Result<Option<Vec<u8>>>;
    fn write(&mut self, item: &str, bytes: &[u8]) -> Result<()>;
    fn delete(&mut self, item: &str) -> Result<()>;
}
