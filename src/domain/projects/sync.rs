//! Which other systems have to be told of a change, and what they are to be told.

use crate::domain::audit::Channel;
use crate::domain::values::{ApiId, ApiKeyId, ApplicationId, OrganizationId};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SyncTask {
    /// Make the provider's key agree with an application's subscription.
    Push(ApiId, ApplicationId),
    PullProfiles(ApiId),
    /// Ask the portal to refresh a key.
    AnnounceKey(ApiId, ApiKeyId),
    AnnounceProfiles(ApiId),
    /// Repeats for as long as the organization has a portal.
    PullProjects(OrganizationId),
}

/// The remote systems to notify of a change to an API's keys or profiles. Never the change's source.
#[derive(Clone, Copy, Default)]
pub struct SyncTargets {
    pub provider: bool,
    pub portal: bool,
}

/// The kind of change to a set of subscriptions, which decides the sync tasks to queue.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum SubscriptionChange {
    Changed,
    /// Only related data, such as the application, has changed. The portal is not notified.
    RelatedDataChanged,
    /// The subscriptions' keys are about to be deleted.
    KeysGone,
}

/// The facts about a changed subscription that decide which sync tasks are needed.
pub struct ChangedSubscription {
    pub api: ApiId,
    pub application: ApplicationId,
    /// Whether a portal created the subscription's application.
    pub is_project: bool,
    pub key: Option<ApiKeyId>,
    pub is_key_from_provider: bool,
}

/// Whether a task carries a copy of the subscription's key, which may be deleted before the task runs.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum KeyCopy {
    Carried,
    NotNeeded,
}

impl SyncTargets {
    /// Leaves out the system that a change came from.
    pub fn except_source(self, channel: Channel) -> Self {
        Self {
            provider: self.provider && channel != Channel::Provider,
            portal: self.portal && channel != Channel::REMOTE_PORTAL,
        }
    }

    pub fn tasks_for(
        self,
        subscription: &ChangedSubscription,
        change_kind: SubscriptionChange,
    ) -> Vec<(SyncTask, KeyCopy)> {
        let mut tasks = Vec::new();
        if self.provider {
            let must_delete_key =
                change_kind == SubscriptionChange::KeysGone && subscription.is_key_from_provider;
            let copy = if must_delete_key { KeyCopy::Carried } else { KeyCopy::NotNeeded };
            tasks.push((SyncTask::Push(subscription.api, subscription.application), copy));
        }
        // Announce only keys that the portal created. Announcing any other key would leak a secret.
        if let Some(key) = subscription.key
            && self.portal
            && change_kind != SubscriptionChange::RelatedDataChanged
            && subscription.is_project
        {
            tasks.push((SyncTask::AnnounceKey(subscription.api, key), KeyCopy::Carried));
        }
        tasks
    }
}
