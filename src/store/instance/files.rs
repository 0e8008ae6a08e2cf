//! Changes to the data directory that a crash cannot leave half done.

use std::fs::{self, DirBuilder, File};
use std::io;
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};

use crate::domain::values::Timestamp;

pub fn beside(path: &Path, suffix: &str) -> PathBuf {
    let mut name = path.as_os_str().to_owned();
    name.push(suffix);
    name.into()
}

/// Such as `master.key.old-20300131T120000.123Z`.
pub fn dated(path: &Path, suffix: &str, now: Timestamp) -> PathBuf {
    beside(path, &format!("{suffix}-{}", now.with_millis().replace(['-', ':'], "")))
}

pub fn create_parent(path: &Path) -> io::Result<()> {
    DirBuilder::new().recursive(true).mode(0o700).create(path.parent().unwrap_or(Path::new("")))
}

pub fn rename_durably(from: &Path, to: &Path) -> io::Result<()> {
    fs::rename(from, to)?;
    std::path::absolute(to)?.parent().map_or(Ok(()), |directory| File::open(directory)?.sync_all())
}

/// None if the file is not there.
pub fn if_there<T>(result: io::Result<T>) -> io::Result<Option<T>> {
    match result {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
        other => other.map(Some),
    }
}
