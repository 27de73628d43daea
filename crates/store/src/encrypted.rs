//! AES-256-GCM files, one an item, for machines with no keychain.

use std::num::NonZeroU32;
use std::path::PathBuf;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use reentry_base::{Problem, Result, Secret, random_bytes, random_id};
use reentry_platform::{Home, files};
use ring::aead::{AES_256_GCM, Aad, LessSafeKey, Nonce, UnboundKey};
use ring::pbkdf2;
use serde::{Deserialize, Serialize};

use crate::Backend;
use crate::versioned::{self, Format};

const KEY_VARIABLE: &str = "REENTRY_STORE_KEY";
/// The variable may hold a passphrase. The key file is random already, and needs no stretching.
const PASSPHRASE_ROUNDS: NonZeroU32 = NonZeroU32::MIN.saturating_add(599_999);

#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum KeySource {
    Environment,
    File,
}

#[derive(Serialize, Deserialize)]
struct Sealed {
    key: KeySource,
    salt: String,
    nonce: [u8; 12],
    data: String,
}

impl Format for Sealed {
    const VERSION: u64 = 1;
}

pub(crate) struct EncryptedFiles {
    home: Home,
    passphrase: Option<Secret>,
    /// By source and salt.
    keys: Vec<(KeySource, String, LessSafeKey)>,
}

impl EncryptedFiles {
    pub fn new(home: &Home) -> Self {
        let passphrase = std::env::var(KEY_VARIABLE).ok().filter(|key| !key.is_empty()).map(Secret::new);
        // They hold tokens too, and only one daemon at a time writes here.
        files::remove_leftovers(&home.state("vault"));
        Self { home: home.clone(), passphrase, keys: Vec::new() }
    }

    fn path(&self, item: &str) -> PathBuf {
        self.home.state("vault").join(format!("{item}.json"))
    }

    fn key(&mut self, source: KeySource, salt: &str) -> Result<LessSafeKey> {
        if let Some((.., key)) = self.keys.iter().find(|(known, known_salt, _)| *known == source && known_salt == salt)
        {
            return Ok(key.clone());
        }
        let (material, rounds) = match source {
            KeySource::Environment => {
                (self.passphrase.as_ref().map(|key| key.expose().as_bytes().to_vec()), PASSPHRASE_ROUNDS)
            }
            KeySource::File => (files::read(&self.key_file())?, NonZeroU32::MIN),
        };
        let mut bytes = [0; 32];
        pbkdf2::derive(
            pbkdf2::PBKDF2_HMAC_SHA256,
            rounds,
            salt.as_bytes(),
            &material.ok_or_else(|| self.wrong_key(source))?,
            &mut bytes,
        );
        let key = LessSafeKey::new(UnboundKey::new(&AES_256_GCM, &bytes).map_err(|_| self.wrong_key(source))?);
        self.keys.push((source, salt.to_owned(), key.clone()));
        Ok(key)
    }

    fn key_file(&self) -> PathBuf {
        self.home.state("vault.key")
    }

    fn wrong_key(&self, source: KeySource) -> Problem {
        let key = match source {
            KeySource::Environment => KEY_VARIABLE.to_owned(),
            KeySource::File => self.key_file().display().to_string(),
        };
        let remedy = format!(
            "Put the right key back and run `reentry daemon stop`, or delete {} and sign in again.",
            self.home.state("vault").display()
        );
        Problem::locked(
            format!("The stored logins are locked: {key} is missing or wrong, or a file is damaged."),
            remedy,
        )
    }
}

impl Backend for EncryptedFiles {
    fn read(&mut self, item: &str) -> Result<Option<Vec<u8>>> {
        let Some(sealed) = versioned::read::<Sealed>(&self.path(item))? else { return Ok(None) };
        let key = self.key(sealed.key, &sealed.salt)?;
        let mut data = STANDARD.decode(&sealed.data).unwrap_or_default();
        // The item's name is authenticated, so one login's file cannot stand in for another's.
        let opened = key.open_in_place(Nonce::assume_unique_for_key(sealed.nonce), Aad::from(item), &mut data);
        opened.map(|plain| Some(plain.to_vec())).map_err(|_| self.wrong_key(sealed.key))
    }

    fn write(&mut self, item: &str, bytes: &[u8]) -> Result<()> {
        let source = if self.passphrase.is_some() { KeySource::Environment } else { KeySource::File };
        if source == KeySource::File && !self.key_file().exists() {
            files::replace(&self.key_file(), Secret::random().expose().as_bytes())?;
            self.keys.clear();
        }
        let salt =
            self.keys.iter().find(|(known, ..)| *known == source).map_or_else(random_id, |(_, salt, _)| salt.clone());
        let (nonce, mut data) = (random_bytes(), bytes.to_vec());
        let sealed = self.key(source, &salt)?.seal_in_place_append_tag(
            Nonce::assume_unique_for_key(nonce),
            Aad::from(item),
            &mut data,
        );
        sealed.map_err(|_| self.wrong_key(source))?;
        versioned::write(&self.path(item), &Sealed { key: source, salt, nonce, data: STANDARD.encode(data) })
    }

    fn delete(&mut self, item: &str) -> Result<()> {
        files::remove(&self.path(item))
    }
}
