//! The flags that say where the data is.

use std::ffi::OsStr;
use std::path::PathBuf;
use std::sync::Arc;

use anyhow::Context;
use clap::builder::TypedValueParser;
use clap::error::ErrorKind;
use clap::{Arg, Args, Command};

use super::variable;
use crate::domain::time::SystemClock;
use crate::service::{DatabaseUrl, Manager, Mode, Storage};

#[derive(Args)]
pub struct StorageFlags {
    /// The directory of the SQLite database and the master key
    #[arg(long, global = true, value_name = "DIR", default_value = "keyward-data")]
    data_dir: PathBuf,
    /// Use this database instead: postgres://… or sqlite://…
    #[arg(long, global = true, value_name = "URL", value_parser = WithoutEcho)]
    database_url: Option<DatabaseUrl>,
}

impl StorageFlags {
    pub fn storage(&self) -> anyhow::Result<Storage> {
        // Not a flag, because other users can read a process's arguments.
        let master_key = variable("KEYWARD_MASTER_KEY").map(|text| text.parse()).transpose();
        let master_key = master_key.context("the master key in KEYWARD_MASTER_KEY is unusable")?;
        Ok(Storage { data_dir: self.data_dir.clone(), database_url: self.database_url.clone(), master_key })
    }

    pub async fn open(&self, mode: Mode) -> anyhow::Result<Manager> {
        Ok(Manager::open(self.storage()?, mode, Arc::new(SystemClock)).await?)
    }
}

/// clap's own errors repeat the value, and this one may hold a password.
#[derive(Clone)]
struct WithoutEcho;

impl TypedValueParser for WithoutEcho {
    type Value = DatabaseUrl;

    fn parse_ref(&self, _: &Command, _: Option<&Arg>, value: &OsStr) -> Result<DatabaseUrl, clap::Error> {
        let parsed = value.to_string_lossy().parse();
        parsed.map_err(|reason| {
            clap::Error::raw(ErrorKind::ValueValidation, format!("the database URL {reason}\n"))
        })
    }
}
