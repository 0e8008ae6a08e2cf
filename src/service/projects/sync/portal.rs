//! Keyward as the provider: notifying the portal of changes, and learning from it which users have left.

use std::collections::{BTreeMap, HashMap, HashSet};

use super::{Result, SyncWorker};
use crate::domain::accounts::ApiKeySecret;
use crate::domain::apis::ApiSummary;
use crate::domain::audit::{AuditObject, Author, Channel};
use crate::domain::projects::{Project, ProjectOwner, UserId};
use crate::domain::values::{ApiId, ApplicationId, OrganizationId};
use crate::outbound::key_api::KeyApiClient;
use crate::store::projects::sync_jobs::JobOutcome;

/// Projects per transaction, so that a large erasure leaves room for other writes.
const BATCH: usize = 200;

/// A project's users according to the portal, merged from the pulls of all of the project's APIs.
struct PulledUsers<'a> {
    /// The first API found that the project uses.
    api: &'a ApiSummary,
    project: Project,
    /// The users that the portal lists. None if no pull included the project.
    listed: Option<Vec<UserId>>,
    /// Whether the pull for one of the project's APIs failed.
    has_failed_pull: bool,
}

impl SyncWorker {
    /// Tells the portal that `key` has changed, or with no key that the API's profiles have.
    pub(super) async fn announce(&self, api: ApiId, key: Option<&ApiKeySecret>) -> Result<()> {
        let Some(api) = self.store.view().await?.api(api).await? else { return Ok(()) };
        match (self.portal_of(api.organization).await?, key) {
            (Some(portal), Some(key)) => portal.announce_key(key).await?,
            (Some(portal), None) => portal.announce_profiles(&api.slug).await?,
            (None, _) => {}
        }
        Ok(())
    }

    pub(super) async fn pull_projects(&self, organization: OrganizationId) -> Result<JobOutcome> {
        let Some(portal) = self.portal_of(Some(organization)).await? else { return Ok(JobOutcome::Done) };
        let apis = self.store.view().await?.api_summaries().await?;
        let mut findings = BTreeMap::<ApplicationId, PulledUsers>::new();
        let mut failure = None;
        for api in apis.iter().filter(|api| api.organization == Some(organization)) {
            // Read our projects before the pull, or one created meanwhile would seem to be gone.
            let mut ours = self.store.view().await?.projects_using(api).await?;
            ours.retain(|project| project.is_created_by_portal);
            if ours.is_empty() {
                continue;
            }
            let theirs = portal.projects(&api.slug).await.map_err(|error| failure = Some(error));
            let theirs: Option<HashMap<_, _>> = theirs.ok().map(HashMap::from_iter);
            for project in ours {
                let listed = theirs.as_ref().and_then(|theirs| theirs.get(&project.id)).cloned();
                let finding = findings.entry(project.application).or_insert(PulledUsers {
                    api,
                    project,
                    listed: None,
                    has_failed_pull: false,
                });
                finding.listed = listed.or(finding.listed.take());
                finding.has_failed_pull |= theirs.is_none();
            }
        }
        let news =
            findings.into_values().filter_map(|PulledUsers { api, project, listed, has_failed_pull }| {
                let users = listed.or((!has_failed_pull).then(Vec::new))?;
                (HashSet::<_>::from_iter(&users) != HashSet::from_iter(&project.users))
                    .then_some((api, project, users))
            });
        for batch in news.collect::<Vec<_>>().chunks(BATCH) {
            self.set_users(ProjectOwner::Organization(organization), batch).await?;
        }
        failure.map_or(Ok(JobOutcome::Repeat(self.store.now() + self.options.pull_interval)), |error| {
            Err(error.into())
        })
    }

    /// Skips a project that has changed since it was read, since that change is newer than the pull.
    async fn set_users(
        &self,
        project_owner: ProjectOwner,
        news: &[(&ApiSummary, Project, Vec<UserId>)],
    ) -> Result<()> {
        let mut tx = self.store.begin(Author::operator(Channel::REMOTE_PORTAL)).await?;
        for (api, seen, users) in news {
            if tx.project(api, seen.application).await?.as_ref() == Some(seen) {
                tx.save_project(project_owner, &mut Project { users: users.clone(), ..seen.clone() }).await?;
                tx.audit(AuditObject::application(seen.application).updated(&["users"]));
            }
        }
        Ok(tx.commit().await?)
    }

    async fn portal_of(&self, organization: Option<OrganizationId>) -> Result<Option<KeyApiClient<'_>>> {
        let all = self.store.view().await?.organizations().await?;
        match all.into_iter().find(|found| Some(found.id) == organization).and_then(|found| found.portal) {
            Some(remote) => self.key_api_client(remote, organization).await.map(Some),
            None => Ok(None),
        }
    }
}
