//! The flags that say where the data is.

use std::path::PathBuf;
use std::sync::Arc;

use anyhow::Context;
use clap::Args;

use super::config::WithoutEcho;
use super::variable;
use crate::domain::time::SystemClock;
use crate::service::{DatabaseUrl, Mode, Operator, Storage};

#[derive(Args)]
pub struct StorageFlags {
    /// The directory of the SQLite database and the master key
    #[arg(long, global = true, value_name = "DIR", default_value = "keyward-data")]
    data_dir: PathBuf,
    /// Use this database instead: postgres://… or sqlite://…
    #[arg(long, global = true, value_name = "URL", value_parser = WithoutEcho::<DatabaseUrl>::named("the database URL"))]
    database_url: Option<DatabaseUrl>,
}

impl StorageFlags {
    pub fn storage(&self) -> anyhow::Result<Storage> {
        // Not a flag, because other users can read a process's arguments.
        let master_key = variable("KEYWARD_MASTER_KEY").map(|text| text.parse()).transpose();
        let master_key = master_key.context("the master key in KEYWARD_MASTER_KEY is unusable")?;
        Ok(Storage { data_dir: self.data_dir.clone(), database_url: self.database_url.clone(), master_key })
    }

    pub async fn open(&self, mode: Mode) -> anyhow::Result<Operator> {
        Ok(Operator::open(self.storage()?, mode, Arc::new(SystemClock)).await?)
    }
}
