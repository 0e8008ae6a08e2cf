//! Making sure that deleted personal data is gone from SQLite's files too.

use sea_orm::ConnectionTrait;

use super::counter::Counter;
use crate::store::{Result, Store, Tx};

impl Tx<'_> {
    /// Records in the database that a scrub is due, so a crash only delays it until the next clean stop.
    pub(in crate::store) async fn note_erasure(&self) -> Result<()> {
        Counter::Erased.reserve(&self.db, 1).await.map(drop)
    }
}

impl Store {
    /// Rebuilds the file if anything has been erased. `secure_delete` alone would leave the copies
    /// that SQLite makes as it moves rows between pages.
    pub async fn scrub(&self) -> Result<()> {
        let db = self.database.writer();
        if self.database.is_postgres() {
            return Ok(());
        }
        let pending = Counter::Erased.read(db).await? - Counter::Scrubbed.read(db).await?;
        if pending > 0 {
            db.execute_unprepared("VACUUM").await?;
            Counter::Scrubbed.reserve(db, pending).await?;
            self.database.empty_journal().await?;
        }
        Ok(())
    }
}
