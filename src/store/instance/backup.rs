//! Backing up and restoring an SQLite instance.

use std::path::{Path, PathBuf};
use std::{fs, io};

use super::format::{self, Format};
use super::{MasterKeyLocation, OpenError, Result, Storage, at, files};
use crate::domain::values::Timestamp;
use crate::store::engine::database::sqlite;

pub struct Restored {
    /// Where the master key for the restored database is.
    pub key: MasterKeyLocation,
    /// The path to which the previous database was moved, if there was one.
    pub replaced: Option<PathBuf>,
}

impl Storage {
    /// Returns the location of the backup's master key, if available. Does not upgrade the database.
    pub async fn back_up(&self, target: &Path) -> Result<Option<MasterKeyLocation>> {
        self.sqlite_path("this command is for SQLite; back PostgreSQL up with `pg_dump --format=custom`")?;
        if target.try_exists().map_err(at(target))? {
            return Err(OpenError::Refused(format!(
                "{} exists already; choose another name",
                target.display()
            )));
        }
        let database = self.connect_as_it_is().await?;
        let place = self.unlock(database.reader()).await.ok().map(|unlocked| unlocked.place);
        let copied = sqlite::copy(database.reader(), target).await;
        database.close().await;
        copied.map(|()| place).map_err(at(target))
    }

    /// Nothing changes unless the backup can be used.
    pub async fn restore(&self, backup: &Path, now: Timestamp) -> Result<Restored> {
        let path = self.sqlite_path("this command is for SQLite; restore PostgreSQL with `pg_restore`")?;
        fs::metadata(backup).map_err(at(backup))?;
        let unusable = |reason: &dyn std::fmt::Display| {
            OpenError::Refused(format!("{} is not a usable backup: {reason}", backup.display()))
        };
        let source = sqlite::open_to_read(backup).await.map_err(|error| unusable(&error))?;
        if let Some(damage) = sqlite::integrity_error(&source).await {
            return Err(unusable(&damage));
        }
        if matches!(format::of(&source).await?, Format::Empty) {
            return Err(unusable(&"it is not a Keyward database"));
        }
        let key = match self.unlock(&source).await {
            Err(OpenError::MasterKeyWrong(place)) => {
                return Err(OpenError::Refused(format!(
                    "the master key in {place} is wrong for this backup. One from before a rotation needs the key of that \
                     time in its place, which may be among the files master.key.old-*. Keep a copy of the present one"
                )));
            }
            unlocked => unlocked?.place,
        };

        let draft = files::beside(&path, ".restoring");
        files::create_parent(&path).map_err(at(&path))?;
        sqlite::copy(&source, &draft).await.map_err(at(&draft))?;
        source.close().await?;
        Ok(Restored {
            key,
            replaced: replace(&path, &draft, now).await.inspect_err(|_| drop(fs::remove_file(&draft)))?,
        })
    }
}

async fn replace(path: &Path, draft: &Path, now: Timestamp) -> Result<Option<PathBuf>> {
    let aside = path.try_exists().map_err(at(path))?.then(|| files::dated(path, ".before-restore", now));
    if aside.is_some() {
        match sqlite::open_alone(path).await {
            Ok(present) => present.close().await?,
            Err(error) if sqlite::is_locked(&error) => return Err(OpenError::InUse(path.to_owned())),
            // The present file may be damaged, which must not prevent a restore.
            Err(_) => {}
        }
    }
    let swap = || -> io::Result<()> {
        // Link rather than rename: if the path were briefly missing, a server could create a new database.
        aside
            .iter()
            .try_for_each(|aside| fs::hard_link(path, aside).or_else(|_| fs::copy(path, aside).map(drop)))?;
        // Otherwise SQLite would replay the old journal into the new file.
        for journal in ["-wal", "-shm"] {
            let old = files::beside(path, journal);
            files::if_there(match &aside {
                Some(aside) => fs::rename(&old, files::beside(aside, journal)),
                None => fs::remove_file(&old),
            })?;
        }
        files::rename_durably(draft, path)
    };
    swap().map_err(at(path))?;
    Ok(aside)
}
