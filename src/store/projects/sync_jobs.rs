//! The outbox of calls to providers and portals. A job says what to sync, not what changed, so queueing
//! the same job twice leaves one row.

use keyward_entity::api_key;
use keyward_entity::sync_job::{ActiveModel, Column, Entity, Model};
use sea_orm::sea_query::{Expr, ExprTrait, OnConflict};
use sea_orm::{ColumnTrait, Condition, EntityTrait, NotSet, QueryFilter, QueryOrder, Set};

use crate::crypto::vault::SealedFor;
use crate::domain::accounts::ApiKeySecret;
use crate::domain::projects::SyncTask;
use crate::domain::values::{ApiId, ApiKeyId, ApplicationId, OrganizationId, Timestamp};
use crate::store::engine::{listing, rows};
use crate::store::{Result, Store, Tx};

/// A job kind and an API id. A queue runs one job at a time, so a remote that is down stalls only its own.
pub type JobQueue = (&'static str, i64);

impl SyncTask {
    fn to_columns(self) -> (&'static str, i64, i64) {
        match self {
            Self::Push(api, application) => ("push", api.0, application.0),
            Self::PullProfiles(api) => ("pull_profiles", api.0, 0),
            Self::AnnounceKey(api, key) => ("announce_key", api.0, key.0),
            Self::AnnounceProfiles(api) => ("announce_profiles", api.0, 0),
            Self::PullProjects(organization) => ("pull_projects", 0, organization.0),
        }
    }

    fn from_row(row: &Model) -> Result<Self> {
        let api = ApiId(row.api_id);
        let subject = row.subject_id;
        let known = [
            Self::Push(api, ApplicationId(subject)),
            Self::PullProfiles(api),
            Self::AnnounceKey(api, ApiKeyId(subject)),
            Self::AnnounceProfiles(api),
            Self::PullProjects(OrganizationId(subject)),
        ];
        known.into_iter().find(|task| task.to_columns().0 == row.kind).ok_or_else(|| rows::damaged(&row.kind))
    }

    pub fn queue(self) -> JobQueue {
        let (kind, api, _) = self.to_columns();
        (kind, api)
    }

    fn is_row(self) -> Condition {
        let (kind, api, subject) = self.to_columns();
        Condition::all()
            .add(Column::Kind.eq(kind))
            .add(Column::ApiId.eq(api))
            .add(Column::SubjectId.eq(subject))
    }
}

pub struct Job {
    pub task: SyncTask,
    /// The key to announce, or one to delete at the provider before anything else.
    pub key: Option<ApiKeySecret>,
    /// The provider was asked for a key, and may have made one that is not known here.
    pub may_have_created: bool,
    pub failures: u32,
    version: i64,
}

pub enum JobOutcome {
    Done,
    Repeat(Timestamp),
    Retry(Timestamp),
}

impl Tx<'_> {
    pub async fn queue_task(&self, task: SyncTask) -> Result<()> {
        self.add_job(task, None).await
    }

    /// If the job exists already and `key` is None, the job keeps the key that it has.
    pub(super) async fn add_job(&self, task: SyncTask, key: Option<&api_key::Model>) -> Result<()> {
        let (kind, api, subject) = task.to_columns();
        let row = ActiveModel {
            id: NotSet,
            kind: Set(kind.to_owned()),
            api_id: Set(api),
            subject_id: Set(subject),
            key_digest: Set(key.map(|key| key.digest.clone())),
            key_sealed: Set(key.map(|key| key.sealed.clone())),
            may_have_created: Set(false),
            version: Set(0),
            failures: Set(0),
            due_at: Set(self.now().0),
            leased_until: Set(0),
        };
        let mut again = OnConflict::columns([Column::Kind, Column::ApiId, Column::SubjectId]);
        again
            .update_columns([Column::Failures, Column::DueAt])
            .value(Column::Version, Expr::col((Entity, Column::Version)).add(1));
        again.update_columns(key.into_iter().flat_map(|_| [Column::KeyDigest, Column::KeySealed]));
        rows::upsert_all(&self.db, [row], &again).await
    }
}

impl Store {
    /// Claims the job that has waited longest. No other process can claim it until `lease_end`.
    pub async fn claim_job(&self, busy: &[JobQueue], lease_end: Timestamp) -> Result<Option<Job>> {
        let now = self.now().0;
        let due = Entity::find().filter(Column::DueAt.lte(now)).filter(Column::LeasedUntil.lte(now));
        let due = busy
            .iter()
            .fold(due, |due, (kind, api)| due.filter(Column::Kind.ne(*kind).or(Column::ApiId.ne(*api))));
        let Some(row) =
            due.order_by_asc(Column::DueAt).order_by_asc(Column::Id).one(self.database.reader()).await?
        else {
            return Ok(None);
        };
        let claim = Entity::update_many()
            .set(ActiveModel { leased_until: Set(lease_end.0), ..Default::default() })
            .filter(Column::Id.eq(row.id))
            .filter(Column::LeasedUntil.lte(now));
        let Some(row) = claim.exec_with_returning(self.database.writer()).await?.pop() else {
            return Ok(None);
        };
        let key = match (&row.key_digest, &row.key_sealed) {
            (Some(digest), Some(sealed)) => {
                Some(self.vault.open_secret(SealedFor::ApiKey(&rows::digest(digest)?), sealed)?)
            }
            _ => None,
        };
        let failures = row.failures.try_into().unwrap_or(u32::MAX);
        Ok(Some(Job {
            task: SyncTask::from_row(&row)?,
            key,
            may_have_created: row.may_have_created,
            failures,
            version: row.version,
        }))
    }

    /// Counts the jobs that are due or have failed, but not recurring jobs that wait for their next run.
    pub async fn count_waiting_jobs(&self) -> Result<u64> {
        listing::count(
            self.database.reader(),
            Entity::find().filter(Column::DueAt.lte(self.now().0).or(Column::Failures.gt(0))),
        )
        .await
    }

    pub async fn extend_lease(&self, task: SyncTask, lease_end: Timestamp) -> Result<()> {
        self.update_job(task.is_row(), ActiveModel { leased_until: Set(lease_end.0), ..Default::default() })
            .await
    }

    pub async fn note_creation(&self, task: SyncTask) -> Result<()> {
        self.update_job(task.is_row(), ActiveModel { may_have_created: Set(true), ..Default::default() })
            .await
    }

    /// Records the outcome and releases the job. A job that was queued again while it ran stays due.
    pub async fn settle_job(&self, job: &Job, next: JobOutcome) -> Result<()> {
        let unchanged = job.task.is_row().add(Column::Version.eq(job.version));
        let put_off = |at: Timestamp, failures: i64| ActiveModel {
            due_at: Set(at.0),
            failures: Set(failures),
            ..Default::default()
        };
        match next {
            JobOutcome::Done => {
                _ = Entity::delete_many().filter(unchanged).exec(self.database.writer()).await?
            }
            JobOutcome::Repeat(at) => self.update_job(unchanged, put_off(at, 0)).await?,
            JobOutcome::Retry(at) => {
                self.update_job(unchanged, put_off(at, i64::from(job.failures) + 1)).await?
            }
        }
        self.extend_lease(job.task, Timestamp::default()).await
    }

    /// Whether the task is queued and has not failed yet.
    pub async fn is_untried(&self, task: SyncTask) -> Result<bool> {
        Ok(Entity::find()
            .filter(task.is_row())
            .filter(Column::Failures.eq(0))
            .one(self.database.reader())
            .await?
            .is_some())
    }

    async fn update_job(&self, which: Condition, change: ActiveModel) -> Result<()> {
        Entity::update_many().set(change).filter(which).exec(self.database.writer()).await?;
        Ok(())
    }
}
