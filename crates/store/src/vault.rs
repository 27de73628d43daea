use std::time::Duration;

use reentry_base::{Problem, Result};
use reentry_platform::{self as platform, Home};
use serde::{Deserialize, Serialize};
use tokio::sync::OnceCell;

use crate::Backend;
use crate::chunks::Chunked;
use crate::encrypted::EncryptedFiles;
use crate::keychain::Keychain;
use crate::versioned::{self, Format};
use crate::worker::{Action, Worker};

/// A keychain may wait for ever on an unlock dialog. The call goes on, but nobody waits for it.
const DEADLINE: Duration = Duration::from_secs(5);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Keystore {
    Keychain,
    File,
}

impl Keystore {
    pub fn name(self) -> &'static str {
        match self {
            Self::Keychain => "keychain",
            Self::File => "file",
        }
    }
}

#[derive(Serialize, Deserialize)]
struct Choice {
    keystore: Keystore,
}

impl Format for Choice {
    const VERSION: u64 = 1;
}

/// The keystore that is in use, and versioned records in it.
pub struct Vault {
    home: Home,
    /// From `REENTRY_KEYSTORE` or an earlier run.
    settled: Option<Keystore>,
    opened: OnceCell<(Keystore, Worker)>,
    recorded: OnceCell<()>,
}

impl Vault {
    /// Touches no keychain until an item is asked for.
    pub fn new(home: &Home) -> Result<Self> {
        let settled = match std::env::var("REENTRY_KEYSTORE").unwrap_or_default().trim().to_ascii_lowercase().as_str() {
            "keychain" => Some(Keystore::Keychain),
            "file" => Some(Keystore::File),
            "" => versioned::read::<Choice>(&home.state("keystore.json"))?.map(|choice| choice.keystore),
            other => {
                return Err(Problem::config(
                    format!("REENTRY_KEYSTORE is \"{other}\"."),
                    "Set it to keychain or file, or unset it.",
                ));
            }
        };
        Ok(Self { home: home.clone(), settled, opened: OnceCell::new(), recorded: OnceCell::new() })
    }

    /// The keystore, if it is known without looking for a keychain. If it is not, nothing is stored yet.
    pub fn settled(&self) -> Option<Keystore> {
        self.settled
    }

    pub async fn keystore(&self) -> Keystore {
        self.open().await.0
    }

    async fn open(&self) -> &(Keystore, Worker) {
        let open = async || {
            let keystore = match self.settled {
                Some(keystore) => keystore,
                None => {
                    match tokio::time::timeout(DEADLINE, tokio::task::spawn_blocking(platform::open_keychain)).await {
                        Ok(Ok(platform::Keychain::Absent)) => Keystore::File,
                        _ => Keystore::Keychain,
                    }
                }
            };
            let backend: Box<dyn Backend> = match keystore {
                Keystore::Keychain => {
                    Box::new(Chunked { items: Keychain::new(&self.home), limit: platform::KEYCHAIN_ITEM_LIMIT })
                }
                Keystore::File => Box::new(EncryptedFiles::new(&self.home)),
            };
            (keystore, Worker::start(backend))
        };
        self.opened.get_or_init(open).await
    }

    /// Records which keystore is in use, so that a keychain which is out of reach later is reported as that.
    pub async fn record_choice(&self) -> Result<Keystore> {
        let keystore = self.keystore().await;
        // The first choice stands: `REENTRY_KEYSTORE` overrides it only while it is set.
        let path = self.home.state("keystore.json");
        self.recorded
            .get_or_try_init(
                async || if path.exists() { Ok(()) } else { versioned::write(&path, &Choice { keystore }) },
            )
            .await?;
        Ok(keystore)
    }

    pub async fn read<T: Format>(&self, item: &str) -> Result<Option<T>> {
        let bytes = self.run(item, Action::Read).await?;
        let what = match self.keystore().await {
            Keystore::Keychain => format!("The keychain item {item}"),
            Keystore::File => format!("The stored item {item}"),
        };
        bytes.map(|bytes| versioned::decode(&bytes, &what)).transpose()
    }

    pub async fn write<T: Format>(&self, item: &str, value: &T) -> Result<()> {
        self.run(item, Action::Write(versioned::encode(value))).await.map(drop)
    }

    pub async fn delete(&self, item: &str) -> Result<()> {
        self.run(item, Action::Delete).await.map(drop)
    }

    async fn run(&self, item: &str, action: Action) -> Result<Option<Vec<u8>>> {
        let (keystore, worker) = self.open().await;
        worker.run(item, action, DEADLINE).await.unwrap_or_else(|| match keystore {
            Keystore::File => {
                Err(Problem::locked("The encrypted file does not answer.", "Check the disk, and try again."))
            }
            Keystore::Keychain => Err(Problem::locked(
                "The keychain is locked, or does not answer.",
                "Unlock it and try again; your logins are still there. If it is unlocked, run `reentry daemon stop`.",
            )),
        })
    }
}
