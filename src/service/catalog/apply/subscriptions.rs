//! An application's subscriptions. The catalog acts as the operator, so they need no approval.

use std::collections::{BTreeMap, BTreeSet};

use super::CatalogRun;
use super::applications::Parent;
use super::merge::{Merge, NameResolver};
use crate::domain::accounts::Rank;
use crate::domain::apis::{Api, ScopeName};
use crate::domain::audit::{AuditObject, ObjectType};
use crate::domain::subscriptions::{Approval, Subscription, SubscriptionStatus};
use crate::domain::values::{Name, RowId, ScopeId, Text};
use crate::formats::catalog::SubscriptionEntry;
use crate::service::shared::lifecycle;
use crate::store::Result;
use crate::store::catalog::EntryName;

const PROFILE: &str = "profile of that API named";
const SCOPE: &str = "scope of that API named";

impl CatalogRun<'_> {
    pub(super) async fn subscriptions(
        &mut self,
        parent: &Parent<'_>,
        entries: &[SubscriptionEntry],
    ) -> Result<()> {
        let application = parent.application;
        for entry in entries {
            let identity = parent.identity.and(&entry.api.key());
            let label = format!("{} to {}", parent.label, entry.api);
            let mut merge =
                self.last_applied.open(ObjectType::Subscription, identity, label, &entry.location);
            let api = self.apis.get(&entry.api).map(|api| api.id);
            let found = application.subscriptions.iter().find(|subscription| Some(subscription.api) == api);
            if !self.begin(&mut merge, found.is_some_and(Subscription::is_current)) {
                continue;
            }
            let Some(api) = self.apis.get(&entry.api) else {
                merge.reject_name("api", "API", &entry.api);
                self.problems.append(&mut merge.problems);
                continue;
            };
            // A revived subscription keeps its old status, so that unsubscribing does not clear a block.
            let new = || Subscription {
                application: application.id,
                api: api.id,
                profile: api.default_profile().map(|profile| profile.id),
                ..Default::default()
            };
            let mut subscription = Subscription { ended_at: None, ..found.cloned().unwrap_or_else(new) };
            if merge.creates {
                let mut blocking = self.tx.blocks_against(api.id, &application.parties()).await?;
                blocking.retain(|other| !self.saved_subscriptions.contains(&other.id));
                subscription.maker = None;
                subscription.hold_if_blocked(&blocking);
            }
            self.merge_subscription(&mut merge, entry, api, &mut subscription);
            if merge.needs_saving() {
                self.tx.save_subscription(&mut subscription).await?;
                self.saved_subscriptions.insert(subscription.id);
            }
            self.finish(merge, AuditObject::subscription(&subscription));
        }
        for (api, id) in self.last_applied.withdraw(ObjectType::Subscription, &parent.identity) {
            if let Some(found) = application
                .subscriptions
                .iter()
                .find(|subscription| subscription.id.0 == id && subscription.is_current())
            {
                lifecycle::end_subscription(&mut self.tx, found).await?;
                self.record(
                    AuditObject::subscription(found).deleted(),
                    &format!("{} to {api}", parent.label),
                );
            }
        }
        Ok(())
    }

    fn merge_subscription(
        &self,
        merge: &mut Merge<'_>,
        entry: &SubscriptionEntry,
        api: &Api,
        subscription: &mut Subscription,
    ) {
        let status = entry.status.unwrap_or_default();
        if merge.should_write("status", entry.status, subscription.status == status) {
            // Start a new subscription at `Pending`, so that its first status does not count as a withdrawal.
            if !subscription.id.is_saved() {
                subscription.status = SubscriptionStatus::Pending;
            }
            subscription.force_status(status, Rank::Admin);
        }
        // An entry with no status is expected to be active, so any other status is reported as drift.
        if entry.status.is_none() && subscription.status != SubscriptionStatus::Active {
            merge.drifted.push("status");
        }

        // Unchanged fields are not resolved again, so look for a profile or scope that this run deleted.
        let withdrawn =
            |kind, name: &str| self.last_applied.was_withdrawn(kind, EntryName::of(&entry.api).and(name));
        if let Some(name) = entry.profile.as_ref().filter(|name| withdrawn(ObjectType::Profile, &name.key()))
        {
            return merge.reject_name("profile", PROFILE, name);
        }

        let profile_named = |name: &Name| {
            let remembered =
                self.last_applied.object_id(ObjectType::Profile, EntryName::of(&entry.api).and(&name.key()));
            let by_entry = api.profiles.iter().find(|profile| Some(profile.id.0) == remembered);
            by_entry.or_else(|| api.profile_named(name)).map(|profile| profile.id)
        };
        let default = api.default_profile().map(|profile| profile.id);
        let mut profile = subscription.profile;
        merge.reference(
            "profile",
            entry.profile.as_ref(),
            default,
            &mut profile,
            NameResolver(PROFILE, profile_named),
        );
        if let Some(changed) = profile
            .filter(|_| !merge.creates && profile != subscription.profile)
            .and_then(|id| api.profile(id))
        {
            // Cannot fail: the catalog acts with the highest rank.
            let _ = subscription.set_profile(api, changed, Rank::Admin);
        }
        subscription.profile = profile;

        let mut approvals = subscription.approvals.clone();

        let lists = [
            ("approved_scopes", &entry.approved_scopes, Approval::Approved),
            ("rejected_scopes", &entry.rejected_scopes, Approval::Rejected),
        ];
        for (field, stated, status) in lists {
            if let Some(name) =
                stated.iter().flatten().find(|name| withdrawn(ObjectType::Scope, name.as_str()))
            {
                return merge.reject_name(field, SCOPE, name);
            }
            let listed = approvals.extract_if(.., |_, approval| *approval == status);
            let mut listed: BTreeSet<_> = listed.map(|(scope, _)| scope).collect();
            merge.set(
                field,
                stated.as_deref(),
                &mut listed,
                NameResolver(SCOPE, |name: &ScopeName| api.scope(name).map(|scope| scope.id)),
            );
            approvals.extend(listed.into_iter().map(|scope| (scope, status)));
        }
        set_approvals(subscription, api, &approvals);
    }
}

fn set_approvals(subscription: &mut Subscription, api: &Api, wanted: &BTreeMap<ScopeId, Approval>) {
    for scope in &api.scopes {
        match wanted.get(&scope.id) {
            same if same == subscription.approvals.get(&scope.id) => {}
            // Cannot fail: the catalog acts with the highest rank.
            Some(approval) => _ = subscription.set_approval(scope, *approval, Rank::Admin),
            None => {
                subscription.approvals.remove(&scope.id);
                subscription.denials.scopes.remove(&scope.id);
            }
        }
    }
}
