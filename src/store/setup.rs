//! Start-up: the data directory, the schema, the master key and the data keys.

use std::fs::{self, DirBuilder, File, OpenOptions};
use std::io::{self, Write};
use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use keyward_entity::data_key;
use keyward_migration::{Migrator, MigratorTrait};
use sea_orm::{DatabaseTransaction, DbErr, EntityTrait, Set};
use zeroize::Zeroizing;

use super::database::{Database, DatabaseUrl, create_private_file};
use super::{StoreError, rows};
use crate::crypto::CryptoError;
use crate::crypto::master_key::MasterKey;
use crate::crypto::vault::{DataKey, Purpose, Vault};
use crate::domain::encoding;
use crate::domain::text::{Choice, Invalid};
use crate::domain::time::Timestamp;

/// Where the data is.
#[derive(Clone)]
pub struct Storage {
    pub data_dir: PathBuf,
    pub database_url: Option<DatabaseUrl>,
    /// Takes the place of the data directory's `master.key`.
    pub master_key: Option<MasterKey>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Mode {
    /// Set up whatever is not there yet.
    Create,
    /// Fail with [`OpenError::NoDatabase`] instead.
    Existing,
    /// Use an empty database in memory instead.
    Scratch,
}

#[derive(Debug, thiserror::Error)]
pub enum OpenError {
    #[error(
        "there is no Keyward database {0}; check --data-dir and --database-url, or run `keyward serve` first"
    )]
    NoDatabase(String),
    #[error(
        "the master key is missing: {} does not exist and KEYWARD_MASTER_KEY is not set. \
         This database can only be opened with the key that it was made with",
        .0.display()
    )]
    MasterKeyLost(PathBuf),
    #[error(
        "the master key is missing. It is never made automatically for PostgreSQL: \
         run `keyward master-key generate`, keep what it prints safe, and set KEYWARD_MASTER_KEY to it"
    )]
    MasterKeyNeeded,
    #[error("the master key in {0} is wrong: this database was made with another")]
    MasterKeyWrong(String),
    #[error("the master key in {} is unusable: {}", .0.display(), .1)]
    MasterKeyUnusable(PathBuf, Invalid),
    #[error("cannot use {}: {}", .0.display(), .1)]
    File(PathBuf, io::Error),
    #[error("cannot open the database {0}: {1}")]
    Connect(String, DbErr),
    #[error(transparent)]
    Store(#[from] StoreError),
}

impl From<DbErr> for OpenError {
    fn from(error: DbErr) -> Self {
        Self::Store(error.into())
    }
}

impl From<CryptoError> for OpenError {
    fn from(error: CryptoError) -> Self {
        Self::Store(error.into())
    }
}

pub async fn prepare(
    mut storage: Storage,
    mode: Mode,
    now: Timestamp,
) -> Result<(Database, Vault), OpenError> {
    let database = if mode == Mode::Scratch {
        storage.master_key = Some(MasterKey::generate()?);
        Database::scratch().await?
    } else {
        storage.connect(mode).await?
    };
    // One locked transaction, so that processes that start together agree on one set of keys.
    let transaction = database.begin_exclusive().await?;
    Migrator::up(&transaction, None).await?;
    let wrapped = data_key::Entity::find().all(&transaction).await?;
    let keys = match (wrapped.is_empty(), mode) {
        (true, Mode::Existing) => return Err(OpenError::NoDatabase(storage.whereabouts())),
        (true, _) => create_data_keys(&transaction, &storage.first_master_key()?, now).await?,
        (false, _) => storage.unwrap_data_keys(&wrapped)?,
    };
    transaction.commit().await?;
    Ok((database, Vault::new(&keys)?))
}

async fn create_data_keys(
    transaction: &DatabaseTransaction,
    master_key: &MasterKey,
    now: Timestamp,
) -> Result<Vec<DataKey>, OpenError> {
    let mut keys = Vec::new();
    for purpose in Purpose::ALL {
        let key = DataKey::generate(*purpose)?;
        let row = data_key::ActiveModel {
            purpose: Set(purpose.to_string()),
            version: Set(key.version.into()),
            wrapped: Set(master_key.wrap(&key)?),
            created_at: Set(now.0),
        };
        rows::insert_all(transaction, [row]).await?;
        keys.push(key);
    }
    Ok(keys)
}

impl Storage {
    fn url(&self) -> DatabaseUrl {
        self.database_url.clone().unwrap_or_else(|| DatabaseUrl::Sqlite(self.data_dir.join("keyward.db")))
    }

    fn whereabouts(&self) -> String {
        match self.url() {
            DatabaseUrl::Sqlite(path) => format!("at {}", path.display()),
            DatabaseUrl::Postgres(_) => "at the PostgreSQL URL".to_owned(),
        }
    }

    fn master_key_path(&self) -> PathBuf {
        self.data_dir.join("master.key")
    }

    async fn connect(&self, mode: Mode) -> Result<Database, OpenError> {
        let url = self.url();
        if let DatabaseUrl::Sqlite(path) = &url {
            let failed = |error| OpenError::File(path.clone(), error);
            if mode == Mode::Create {
                create_parent(path).and_then(|()| create_private_file(path)).map_err(failed)?;
            } else if !path.try_exists().map_err(failed)? {
                return Err(OpenError::NoDatabase(self.whereabouts()));
            }
        }
        Database::connect(&url).await.map_err(|error| OpenError::Connect(self.whereabouts(), error))
    }

    fn existing_master_key(&self) -> Result<Option<MasterKey>, OpenError> {
        if self.master_key.is_some() {
            return Ok(self.master_key.clone());
        }
        let path = self.master_key_path();
        let bytes = match fs::read(&path) {
            Ok(bytes) => Zeroizing::new(bytes),
            Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(None),
            Err(error) => return Err(OpenError::File(path, error)),
        };
        let text = Zeroizing::new(encoding::decode(&bytes).unwrap_or_default());
        text.parse().map(Some).map_err(|reason| OpenError::MasterKeyUnusable(path, reason))
    }

    fn first_master_key(&self) -> Result<MasterKey, OpenError> {
        if let Some(key) = self.existing_master_key()? {
            return Ok(key);
        }
        // A container that is replaced would lose the file, while the database lived on.
        if matches!(self.url(), DatabaseUrl::Postgres(_)) {
            return Err(OpenError::MasterKeyNeeded);
        }
        let (key, path) = (MasterKey::generate()?, self.master_key_path());
        write_master_key(&path, &key).map_err(|error| OpenError::File(path.clone(), error))?;
        tracing::info!(path = %path.display(), "made a master key; back it up, since the data is useless without it");
        Ok(key)
    }

    fn unwrap_data_keys(&self, wrapped: &[data_key::Model]) -> Result<Vec<DataKey>, OpenError> {
        let path = self.master_key_path();
        let source = if self.master_key.is_some() {
            "KEYWARD_MASTER_KEY".to_owned()
        } else {
            path.display().to_string()
        };
        let master_key = self.existing_master_key()?.ok_or(OpenError::MasterKeyLost(path))?;
        let unwrap = |row: &data_key::Model| {
            let key =
                master_key.unwrap_key(rows::parse(&row.purpose)?, rows::convert(row.version)?, &row.wrapped);
            key.map_err(|_| OpenError::MasterKeyWrong(source.clone()))
        };
        wrapped.iter().map(unwrap).collect()
    }
}

fn create_parent(path: &Path) -> io::Result<()> {
    DirBuilder::new().recursive(true).mode(0o700).create(path.parent().unwrap_or(Path::new("")))
}

/// Whole and on disk before anything is wrapped with it.
fn write_master_key(path: &Path, key: &MasterKey) -> io::Result<()> {
    let path = std::path::absolute(path)?;
    create_parent(&path)?;
    let draft = path.with_extension("key.new");
    let mut file = OpenOptions::new().write(true).create(true).truncate(true).mode(0o600).open(&draft)?;
    writeln!(file, "{}", key.expose().as_str())?;
    file.sync_all()?;
    fs::rename(&draft, &path)?;
    path.parent().map_or(Ok(()), |directory| File::open(directory)?.sync_all())
}
