//! The keystore, and the index of what it holds.

use reentry_base::Result;
use reentry_config::{LoginId, LoginSpec};
use reentry_platform::Home;
use reentry_store::Vault;

use crate::index::{Contents, Index, IndexedLogin};
use crate::record::Record;

pub(crate) struct Storage {
    pub vault: Vault,
    pub index: Index,
}

fn login_item(id: &LoginId) -> String {
    format!("login-{id}")
}

impl Storage {
    pub fn open(home: &Home) -> Result<Self> {
        let vault = Vault::new(home)?;
        let index = Index::load(home, vault.settled())?;
        Ok(Self { vault, index })
    }

    pub async fn update_index(&self, change: impl FnOnce(&mut Contents)) -> Result<()> {
        self.index.update(self.vault.record_choice().await?, change)
    }

    pub async fn read_login(&self, id: &LoginId) -> Result<Option<Record>> {
        match self.index.get(id) {
            Some(_) => self.vault.read(&login_item(id)).await,
            None => Ok(None),
        }
    }

    /// The index is written first: it may name an item that is not there, but never misses one.
    pub async fn write_login(&self, id: &LoginId, record: &Record) -> Result<()> {
        let was_pending = self.index.get(id).is_some_and(|indexed| indexed.pending);
        let is_pending = record.pending.is_some();
        self.index_login(id, &record.spec, was_pending || is_pending).await?;
        self.vault.write(&login_item(id), record).await?;
        // A flag that stays up costs only one needless read.
        let _ = self.index_login(id, &record.spec, is_pending).await;
        Ok(())
    }

    pub async fn delete_login(&self, id: &LoginId) -> Result<()> {
        self.vault.delete(&login_item(id)).await?;
        self.unindex_login(id).await
    }

    pub async fn unindex_login(&self, id: &LoginId) -> Result<()> {
        self.update_index(|index| {
            index.logins.remove(id);
        })
        .await
    }

    async fn index_login(&self, id: &LoginId, spec: &LoginSpec, pending: bool) -> Result<()> {
        let indexed = IndexedLogin { url: spec.url.clone(), account: spec.account.clone(), pending };
        self.update_index(|index| {
            index.logins.insert(id.clone(), indexed);
        })
        .await
    }
}
