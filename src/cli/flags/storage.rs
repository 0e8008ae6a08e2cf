//! The flags that say where the data is.

use std::path::PathBuf;
use std::sync::Arc;

use anyhow::Context;
use clap::Args;

use super::config::WithoutEcho;
use super::trust::TrustFlags;
use crate::cli::variable;
use crate::domain::values::SystemClock;
use crate::service::{DatabaseUrl, OpenMode, Operator, Storage};

#[derive(Args)]
pub struct StorageFlags {
    /// The directory of the SQLite database and the master key
    #[arg(long, global = true, value_name = "DIR", default_value = "keyward-data")]
    data_dir: PathBuf,
    /// Use this database instead: postgres://… or sqlite://…
    #[arg(long, global = true, value_name = "URL", value_parser = WithoutEcho::<DatabaseUrl>::named("the database URL"))]
    database_url: Option<DatabaseUrl>,
    #[command(flatten)]
    pub trust: TrustFlags,
}

impl StorageFlags {
    pub fn storage(&self) -> anyhow::Result<Storage> {
        // Master keys have no flags, because other users can read a process's arguments.
        let key = |name| {
            variable(name)
                .map(|text| text.parse())
                .transpose()
                .with_context(|| format!("the master key in {name} is unusable"))
        };
        Ok(Storage {
            data_dir: self.data_dir.clone(),
            database_url: self.database_url.clone(),
            master_key: key("KEYWARD_MASTER_KEY")?,
            new_master_key: key("KEYWARD_NEW_MASTER_KEY")?,
            ca_certs: self.trust.authorities()?,
        })
    }

    pub async fn open(&self, mode: OpenMode) -> anyhow::Result<Operator> {
        Ok(Operator::open(self.storage()?, mode, Arc::new(SystemClock)).await?)
    }
}
