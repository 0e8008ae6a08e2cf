//! Looking for what is wrong with the database and the master key, while changing neither.

use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use sea_orm::ConnectionTrait;

use super::format::{self, Format};
use super::{MasterKeyLocation, OpenError, OpenMode, Result, Storage};
use crate::domain::apis::{Api, OpenApiFile, PublicUrlClaim};
use crate::domain::values::Finding;
use crate::store::Store;
use crate::store::apis::{index, openapi_files};
use crate::store::engine::database::{Database, DatabaseUrl, sqlite};
use crate::store::engine::rows;

const LITTLE_ROOM: u64 = 256 << 20;

pub struct Diagnosis {
    pub database: Vec<Finding>,
    pub master_key: Vec<Finding>,
    /// Empty if the database has an earlier format.
    pub public_urls: Vec<PublicUrlClaim>,
}

impl Storage {
    /// Also shows `visit_file` each imported OpenAPI file, unless the database has an earlier format.
    pub async fn examine(&self, visit_file: &mut dyn FnMut(&Api, &OpenApiFile)) -> Diagnosis {
        let mut found = Diagnosis { database: Vec::new(), master_key: Vec::new(), public_urls: Vec::new() };
        match self.examine_database(&mut found, visit_file).await {
            Ok(()) => {}
            Err(OpenError::NoDatabase(location)) => {
                let advice = "The first `keyward serve` sets it up. If it should be there, check --data-dir and --database-url.";
                found.database.push(Finding::warning(format!("there is none yet {location}"), advice));
                found.master_key.push(match self.key_for_empty_database().transpose() {
                    Some(key) => judge_key(key.map(|(_, place)| place)),
                    None => Finding::fine("the first start makes one"),
                });
            }
            Err(error) => {
                let advice = match (&error, self.url()) {
                    (OpenError::Newer(_), _) => "Install the release that upgraded it, or a later one.",
                    (_, DatabaseUrl::Postgres(_)) => {
                        "Do as that says. Otherwise check that PostgreSQL runs and has connections to spare, and the host, port, user, password and sslmode in --database-url."
                    }
                    (_, DatabaseUrl::Sqlite(_)) => {
                        "Run as the user that owns the data directory. If the file is damaged, use `keyward restore`."
                    }
                };
                found.database.push(Finding::problem(error, advice));
                found.master_key.push(Finding::warning(
                    "it cannot be tried without the database",
                    "Mend the database, and run this again.",
                ));
            }
        }
        found
    }

    async fn examine_database(
        &self,
        found: &mut Diagnosis,
        visit_file: &mut dyn FnMut(&Api, &OpenApiFile),
    ) -> Result<()> {
        let database = self.connect(OpenMode::Existing).await?;
        found.database = match self.url() {
            DatabaseUrl::Sqlite(path) => examine_sqlite(database.reader(), &path).await,
            DatabaseUrl::Postgres(_) => examine_postgres(&database).await,
        };
        found.database.push(match format::of(database.reader()).await? {
            Format::Empty => return Err(self.no_database()),
            Format::Older { .. } => {
                Finding::warning("it has an earlier format", "The next start upgrades it. Back it up first.")
            }
            Format::Current => {
                found.public_urls = index::public_url_claims(database.reader()).await?;
                openapi_files::visit_all(database.reader(), visit_file).await?;
                Finding::fine(format!("{}, in this release's format", self.url().location()))
            }
        });
        found.master_key.push(judge_key(self.unlock(database.reader()).await.map(|unlocked| unlocked.place)));
        database.close().await;
        Ok(())
    }
}

fn judge_key(place: Result<MasterKeyLocation>) -> Finding {
    let is_open_to_all =
        |path: &Path| path.metadata().is_ok_and(|file| file.permissions().mode() & 0o007 != 0);
    match place {
        Ok(MasterKeyLocation::File(path)) if is_open_to_all(&path) => Finding::warning(
            format!("every user can read {}", path.display()),
            format!("Run `chmod 600 {}`.", path.display()),
        ),
        Ok(MasterKeyLocation::NewVariable) => Finding::warning(
            "only KEYWARD_NEW_MASTER_KEY fits",
            "Finish the rotation: move its value to KEYWARD_MASTER_KEY.",
        ),
        Ok(MasterKeyLocation::NextFile(_)) => {
            Finding::warning("a rotation was interrupted", "Run `keyward master-key rotate` to finish it.")
        }
        Ok(place) => Finding::fine(format!("in {place}")),
        Err(error) => Finding::problem(
            error,
            "Put the instance's key in master.key in the data directory, or in KEYWARD_MASTER_KEY.",
        ),
    }
}

async fn examine_sqlite(db: &impl ConnectionTrait, path: &Path) -> Vec<Finding> {
    let damage = sqlite::integrity_error(db).await;
    let damage = damage.map(|damage| {
        Finding::problem(
            format!("the file is damaged: {damage}"),
            "Bring a backup back with `keyward restore`.",
        )
    });
    let room = rustix::fs::statvfs(path).map(|disk| disk.f_bavail.saturating_mul(disk.f_frsize));
    let room = room.ok().filter(|room| *room < LITTLE_ROOM).map(|room| {
        Finding::warning(
            format!("its disk has {} MiB left", room >> 20),
            "Make room, or lower --usage-retention-days.",
        )
    });
    damage.into_iter().chain(room).collect()
}

impl Store {
    /// What would make a server that opens this database fail its writes, or disagree with the others.
    pub async fn obstacle_to_serving(&self) -> Option<Finding> {
        obstacle_to_serving(&self.database).await
    }
}

async fn obstacle_to_serving(database: &Database) -> Option<Finding> {
    const MAY_NOT_WRITE: &str = "SELECT '' FROM pg_class WHERE relname IN ('counter', 'access_token') AND pg_table_is_visible(oid) \
        AND NOT (has_table_privilege(oid, 'INSERT') AND has_table_privilege(oid, 'UPDATE') AND has_table_privilege(oid, 'DELETE'))";
    if database.is_postgres()
        && rows::column::<String>(database.writer(), MAY_NOT_WRITE).await.is_ok_and(|found| !found.is_empty())
    {
        return Some(Finding::problem(
            "its user may not write to Keyward's tables",
            "Make that user their owner: REASSIGN OWNED BY … TO …",
        ));
    }
    let [one, other] = database.two_primaries().await?;
    Some(Finding::problem(
        format!("both {one} and {other} take writes, so servers could each choose another"),
        "Stop the old primary, or take it out of --database-url.",
    ))
}

async fn examine_postgres(database: &Database) -> Vec<Finding> {
    let checks = [
        (
            "has_schema_privilege(current_schema(), 'CREATE') IS NOT TRUE",
            Finding::problem(
                "its user may not create tables",
                "Make that user the database's owner: ALTER DATABASE … OWNER TO …",
            ),
        ),
        (
            "current_setting('synchronous_standby_names') <> '' AND current_setting('synchronous_commit') <> 'local' \
             AND (NOT EXISTS (SELECT FROM pg_stat_replication) OR EXISTS (SELECT FROM pg_stat_activity \
             WHERE wait_event = 'SyncRep' AND state_change < now() - interval '3 seconds'))",
            Finding::problem(
                "its commits wait for a synchronous standby that is not there",
                "Start a standby that synchronous_standby_names lists, or empty that setting.",
            ),
        ),
        (
            "current_setting('fsync') = 'off'",
            Finding::warning("a crash of PostgreSQL's host can forget a revocation", "Turn fsync on."),
        ),
        (
            "current_setting('server_encoding') NOT IN ('UTF8', 'SQL_ASCII')",
            Finding::warning(
                "its encoding cannot store every name and description",
                "Dump it, and restore it into a database that was made with ENCODING 'UTF8'.",
            ),
        ),
    ];
    let mut findings = Vec::from_iter(database.is_exposed().then(|| {
        Finding::warning(
            "the connection is not encrypted",
            "Give PostgreSQL a certificate, and add ?sslmode=verify-full to --database-url.",
        )
    }));
    findings.extend(obstacle_to_serving(database).await);
    for (condition, finding) in checks {
        match rows::column::<String>(database.writer(), &format!("SELECT '' WHERE {condition}")).await {
            Ok(found) => findings.extend((!found.is_empty()).then_some(finding)),
            Err(error) => findings.push(Finding::problem(error, "See PostgreSQL's log.")),
        }
    }
    findings
}
