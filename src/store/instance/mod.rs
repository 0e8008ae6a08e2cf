//! An instance as a whole: finding, opening, copying and moving its data.

mod backup;
mod diagnosis;
pub mod files;
mod format;
mod master_key;
mod transfer;

use std::io;
use std::path::{Path, PathBuf};

use sea_orm::DbErr;

use self::format::Format;
pub use self::master_key::{MasterKeyLocation, MasterKeyRotation};
pub use self::transfer::Progress;
use crate::crypto::CryptoError;
use crate::crypto::master_key::MasterKey;
use crate::crypto::trust::Authorities;
use crate::crypto::vault::Vault;
use crate::domain::values::{Invalid, Timestamp};
use crate::store::StoreError;
use crate::store::engine::database::{Database, DatabaseUrl, LockWait, sqlite};

/// Where the data is.
#[derive(Clone)]
pub struct Storage {
    pub data_dir: PathBuf,
    pub database_url: Option<DatabaseUrl>,
    /// Takes the place of the data directory's `master.key`.
    pub master_key: Option<MasterKey>,
    /// The key to rotate to. Tried if the current key fails, so nodes can start before or after a rotation.
    pub new_master_key: Option<MasterKey>,
    pub ca_certs: Authorities,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum OpenMode {
    /// Set up whatever is not there yet.
    Create,
    /// Fail with [`OpenError::NoDatabase`] if there is no database.
    Existing,
    /// Like `Existing`, but also fail if the database would have to be upgraded.
    AsItIs,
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
        "the database is newer than this Keyward, which does not know its format {0}; \
         run the newer release, or restore a backup from before the upgrade"
    )]
    Newer(String),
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
    #[error(
        "the master key in {0} is wrong: this database was made with another, or has been rotated to one"
    )]
    MasterKeyWrong(MasterKeyLocation),
    #[error("the master key in {} is unusable: {}", .0.display(), .1)]
    MasterKeyUnusable(PathBuf, Invalid),
    #[error("another process has {} open; stop the server first", .0.display())]
    InUse(PathBuf),
    #[error("{0}")]
    Refused(String),
    #[error("cannot use {}: {}", .0.display(), .1)]
    File(PathBuf, io::Error),
    #[error("cannot open the database {0}: {1}")]
    Connect(String, String),
    #[error(transparent)]
    Store(#[from] StoreError),
}

type Result<T> = std::result::Result<T, OpenError>;

impl From<DbErr> for OpenError {
    fn from(error: DbErr) -> Self {
        match error {
            DbErr::ConnectionAcquire(_) => Self::Refused(format!(
                "{error}; PostgreSQL's max_connections, or a pooler's pool_size, must allow 14 connections for each server"
            )),
            other => Self::Store(other.into()),
        }
    }
}

impl From<CryptoError> for OpenError {
    fn from(error: CryptoError) -> Self {
        Self::Store(error.into())
    }
}

fn at(path: &Path) -> impl Fn(io::Error) -> OpenError {
    move |error| OpenError::File(path.to_owned(), error)
}

impl Storage {
    pub(super) async fn prepare(mut self, mode: OpenMode, now: Timestamp) -> Result<(Database, Vault)> {
        let database = if mode == OpenMode::Scratch {
            self.master_key = Some(MasterKey::generate()?);
            Database::scratch().await?
        } else {
            self.connect(mode).await?
        };
        // One locked transaction, so that processes that start together agree on one schema and one set of keys.
        let transaction = database.begin_exclusive(LockWait::AsLongAsItTakes).await?;
        let keys = match (format::of(&transaction).await?, mode) {
            (Format::Empty, OpenMode::Existing | OpenMode::AsItIs) => return Err(self.no_database()),
            (Format::Older { .. }, OpenMode::AsItIs) => {
                let reason = "the database has an earlier format, which this would have to upgrade; start the new release first";
                return Err(OpenError::Refused(reason.to_owned()));
            }
            (Format::Empty, _) => {
                let master_key = self.first_master_key()?;
                format::upgrade(&transaction).await?;
                master_key::create_data_keys(&transaction, &master_key, now).await?
            }
            (format, _) => {
                let keys = self.unlock_and_settle(&transaction, now).await?.keys;
                if let Format::Older { next } = format {
                    self.copy_before_upgrade(&database, &next).await?;
                    format::upgrade(&transaction).await?;
                }
                keys
            }
        };
        transaction.commit().await?;
        Ok((database, Vault::new(&keys)?))
    }

    async fn copy_before_upgrade(&self, database: &Database, next: &str) -> Result<()> {
        if let DatabaseUrl::Sqlite(path) = self.url() {
            let copy = files::beside(&path, &format!(".before-{next}"));
            sqlite::copy(database.reader(), &copy).await.map_err(at(&copy))?;
            tracing::info!(copy = %copy.display(), "copied the database before upgrading it; delete the copy once all is well");
        }
        Ok(())
    }

    fn url(&self) -> DatabaseUrl {
        self.database_url.clone().unwrap_or_else(|| DatabaseUrl::Sqlite(self.data_dir.join("keyward.db")))
    }

    /// `otherwise` is the error message to use if the database is PostgreSQL.
    fn sqlite_path(&self, otherwise: &str) -> Result<PathBuf> {
        match self.url() {
            DatabaseUrl::Sqlite(path) => Ok(path),
            DatabaseUrl::Postgres(_) => Err(OpenError::Refused(otherwise.to_owned())),
        }
    }

    fn no_database(&self) -> OpenError {
        OpenError::NoDatabase(self.url().location())
    }

    async fn connect(&self, mode: OpenMode) -> Result<Database> {
        let url = self.url();
        if let DatabaseUrl::Sqlite(path) = &url {
            if mode == OpenMode::Create {
                files::create_parent(path)
                    .and_then(|()| sqlite::create_private_file(path))
                    .map_err(at(path))?;
            } else if !path.try_exists().map_err(at(path))? {
                return Err(self.no_database());
            }
        }
        self.connect_to(&url).await
    }

    async fn connect_to(&self, url: &DatabaseUrl) -> Result<Database> {
        Database::connect(url, &self.ca_certs)
            .await
            .map_err(|cause| OpenError::Connect(url.location(), cause))
    }

    /// Connects to an existing database without upgrading it.
    async fn connect_as_it_is(&self) -> Result<Database> {
        let database = self.connect(OpenMode::Existing).await?;
        match format::of(database.reader()).await? {
            Format::Empty => Err(self.no_database()),
            _ => Ok(database),
        }
    }
}
