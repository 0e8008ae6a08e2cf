//! Finding the master key, and replacing it.
//!
//! A rotation writes the new key beside the old, rewraps in one transaction, and then swaps the files. So
//! wherever it is interrupted, one of the two keys opens the database.

use std::fs::{self, OpenOptions};
use std::io::{self, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};

use keyward_entity::data_key;
use sea_orm::{ConnectionTrait, EntityTrait, Set};
use zeroize::Zeroizing;

use super::{OpenError, Result, Storage, at, files};
use crate::crypto::master_key::MasterKey;
use crate::crypto::vault::{DataKey, Purpose};
use crate::domain::audit::{AuditObject, Author, Channel};
use crate::domain::values::{Choice, Timestamp, encoding};
use crate::store::audit;
use crate::store::engine::database::{DatabaseUrl, LockWait, Transaction};
use crate::store::engine::rows;

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum MasterKeyLocation {
    #[error("KEYWARD_MASTER_KEY")]
    Variable,
    #[error("KEYWARD_NEW_MASTER_KEY")]
    NewVariable,
    #[error("{}", .0.display())]
    File(PathBuf),
    /// Left by a rotation that was interrupted after its commit.
    #[error("{}", .0.display())]
    NextFile(PathBuf),
}

pub struct Unlocked {
    pub keys: Vec<DataKey>,
    pub place: MasterKeyLocation,
}

pub enum MasterKeyRotation {
    /// The location of the new key.
    Done(MasterKeyLocation),
    AlreadyDone,
}

impl Storage {
    fn key_path(&self) -> PathBuf {
        self.data_dir.join("master.key")
    }

    fn next_key_path(&self) -> PathBuf {
        files::beside(&self.key_path(), ".next")
    }

    fn present_key(&self) -> Result<Option<(MasterKey, MasterKeyLocation)>> {
        Ok(match &self.master_key {
            Some(key) => Some((key.clone(), MasterKeyLocation::Variable)),
            None => read(&self.key_path())?.map(|key| (key, MasterKeyLocation::File(self.key_path()))),
        })
    }

    /// None if the first start will generate a key. Fails if a key is missing and will not be generated.
    pub(super) fn key_for_empty_database(&self) -> Result<Option<(MasterKey, MasterKeyLocation)>> {
        match (self.present_key()?, self.url()) {
            // Do not generate a key file: replacing the container would lose it, while the database remains.
            (None, DatabaseUrl::Postgres(_)) => Err(OpenError::MasterKeyNeeded),
            (found, _) => Ok(found),
        }
    }

    pub(super) fn first_master_key(&self) -> Result<MasterKey> {
        if let Some((key, _)) = self.key_for_empty_database()? {
            return Ok(key);
        }
        let key = MasterKey::generate()?;
        let path = self.key_path();
        write(&path, &key).map_err(at(&path))?;
        tracing::info!(path = %path.display(), "made a master key; back it up, since the data is useless without it");
        Ok(key)
    }

    pub(super) async fn unlock(&self, db: &impl ConnectionTrait) -> Result<Unlocked> {
        let wrapped = data_key::Entity::find().all(db).await?;
        let fits = |(key, place): (MasterKey, MasterKeyLocation)| {
            Some(Unlocked { keys: unwrap(&key, &wrapped)?, place })
        };
        let present = self.present_key()?;
        if let Some(unlocked) = present.clone().and_then(fits) {
            return Ok(unlocked);
        }
        let next = if self.master_key.is_none() { read(&self.next_key_path())? } else { None };
        let next = next.map(|key| (key, MasterKeyLocation::NextFile(self.next_key_path())));
        let new = self.new_master_key.clone().map(|key| (key, MasterKeyLocation::NewVariable));
        next.into_iter().chain(new).find_map(fits).ok_or_else(|| match present {
            Some((_, place)) => OpenError::MasterKeyWrong(place),
            None => OpenError::MasterKeyLost(self.key_path()),
        })
    }

    /// Also swaps the key files if a rotation has committed. The old key is kept, for older backups.
    pub(super) async fn unlock_and_settle(&self, locked: &Transaction, now: Timestamp) -> Result<Unlocked> {
        let unlocked = self.unlock(locked).await?;
        let path = self.key_path();
        if let MasterKeyLocation::NextFile(next) = &unlocked.place {
            files::if_there(fs::rename(&path, files::dated(&path, ".old", now)))
                .and_then(|_| files::rename_durably(next, &path))
                .map_err(at(&path))?;
        }
        Ok(unlocked)
    }

    /// The data keys stay the same, and so does every credential.
    pub async fn rotate_master_key(&self, now: Timestamp) -> Result<MasterKeyRotation> {
        let database = self.connect_as_it_is().await?;
        let transaction = database.begin_exclusive(LockWait::AsLongAsItTakes).await?;
        let Unlocked { keys, place } = self.unlock_and_settle(&transaction, now).await?;
        let wrapped = data_key::Entity::find().all(&transaction).await?;
        let new = match (&place, &self.new_master_key, self.url()) {
            (MasterKeyLocation::NextFile(_), ..) => {
                return Ok(MasterKeyRotation::Done(MasterKeyLocation::File(self.key_path())));
            }
            (_, Some(new), _) if unwrap(new, &wrapped).is_some() => {
                return Ok(MasterKeyRotation::AlreadyDone);
            }
            (_, Some(new), _) => new.clone(),
            (MasterKeyLocation::File(_), None, DatabaseUrl::Sqlite(_)) => MasterKey::generate()?,
            _ => {
                let advice = "the new key has to be safe before it is used: run `keyward master-key generate`, \
                              keep what it prints, and set KEYWARD_NEW_MASTER_KEY to it";
                return Err(OpenError::Refused(advice.to_owned()));
            }
        };
        let is_in_file = matches!(place, MasterKeyLocation::File(_));
        if is_in_file {
            write(&self.next_key_path(), &new).map_err(at(&self.next_key_path()))?;
        }
        for key in &keys {
            data_key::Entity::update(row(&new, key)?).exec(&transaction).await?;
        }
        let event = AuditObject::master_key().updated(&["key"]);
        audit::append(&transaction, Author::operator(Channel::CommandLine), now, vec![event]).await?;
        transaction.commit().await?;

        let transaction = database.begin_exclusive(LockWait::AsLongAsItTakes).await?;
        self.unlock_and_settle(&transaction, now).await?;
        transaction.commit().await?;
        database.empty_journal().await?;
        database.close().await;
        Ok(MasterKeyRotation::Done(if is_in_file { place } else { MasterKeyLocation::NewVariable }))
    }
}

pub async fn create_data_keys(
    transaction: &Transaction,
    master_key: &MasterKey,
    now: Timestamp,
) -> Result<Vec<DataKey>> {
    let mut keys = Vec::new();
    for purpose in Purpose::ALL {
        let key = DataKey::generate(*purpose)?;
        rows::insert_all(
            transaction,
            [data_key::ActiveModel { created_at: Set(now.0), ..row(master_key, &key)? }],
        )
        .await?;
        keys.push(key);
    }
    Ok(keys)
}

fn row(master_key: &MasterKey, key: &DataKey) -> Result<data_key::ActiveModel> {
    Ok(data_key::ActiveModel {
        purpose: Set(key.purpose.to_string()),
        version: Set(key.version.into()),
        wrapped: Set(master_key.wrap(key)?),
        ..Default::default()
    })
}

/// None if the data keys were wrapped with another master key.
fn unwrap(master_key: &MasterKey, wrapped: &[data_key::Model]) -> Option<Vec<DataKey>> {
    let unwrap = |row: &data_key::Model| {
        master_key.unwrap_key(row.purpose.parse().ok()?, row.version.try_into().ok()?, &row.wrapped).ok()
    };
    wrapped.iter().map(unwrap).collect()
}

fn read(path: &Path) -> Result<Option<MasterKey>> {
    let Some(bytes) = files::if_there(fs::read(path)).map_err(at(path))?.map(Zeroizing::new) else {
        return Ok(None);
    };
    let text = Zeroizing::new(encoding::decode(&bytes).unwrap_or_default());
    text.parse().map(Some).map_err(|reason| OpenError::MasterKeyUnusable(path.to_owned(), reason))
}

/// Writes atomically and syncs, so that the key is on disk before anything is wrapped with it.
fn write(path: &Path, key: &MasterKey) -> io::Result<()> {
    files::create_parent(path)?;
    let draft = files::beside(path, ".partial");
    let mut file = OpenOptions::new().write(true).create(true).truncate(true).mode(0o600).open(&draft)?;
    writeln!(file, "{}", key.expose().as_str())?;
    file.sync_all()?;
    files::rename_durably(&draft, path)
}
