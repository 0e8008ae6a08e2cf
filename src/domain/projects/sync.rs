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
    /// It recurs for as long as the organization has a portal.
    PullProjects(OrganizationId),
}

/// Whom a change to an API's keys or profiles has to be passed on to. Never to the one that made it.
#[derive(Clone, Copy, Default)]
pub struct SyncTargets {
    pub provider: bool,
    pub portal: bool,
}

/// What happens to the subscriptions in question.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum SubscriptionChange {
    Changed,
    /// Only something around them has changed, which is no news to a portal.
    Described,
    /// Their keys are about to be deleted.
    KeysGone,
}

/// What the rules need to know of a subscription that has changed.
pub struct ChangedSubscription {
    pub api: ApiId,
    pub application: ApplicationId,
    /// Whether a portal made its application.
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
            portal: self.portal && channel != Channel::Trafiklab,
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
        // The portal knows only the keys that it made, and any other would be a secret given away.
        if let Some(key) = subscription.key
            && self.portal
            && change_kind != SubscriptionChange::Described
            && subscription.is_project
        {
            tasks.push((SyncTask::AnnounceKey(subscription.api, key), KeyCopy::Carried));
        }
        tasks
    }
}
