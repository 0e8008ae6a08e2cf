//! Reads everything that a catalog can describe, from one consistent snapshot.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use crate::domain::accounts::ApiKeyStatus;
use crate::domain::values::Text;
use crate::formats::catalog::Snapshot;
use crate::service::Operator;
use crate::store::Result;

impl Operator {
    pub async fn snapshot(&self) -> Result<Snapshot> {
        let view = self.store.view().await?;
        // A catalog identifies a key by owner and name. If several keys match, the newest is meant.
        let newest: BTreeMap<_, _> = view
            .all_personal_keys()
            .await?
            .into_iter()
            .map(|key| ((key.owner, key.name.key()), key))
            .collect();
        let mut blocked = HashMap::<_, BTreeSet<_>>::new();
        for block in view.blocks_of_ended_subscriptions().await? {
            blocked.entry(block.subscription.api).or_default().extend(block.parties);
        }
        Ok(Snapshot {
            blocked,
            organizations: view.organizations().await?,
            accounts: view.all_accounts().await?,
            apis: view.all_apis().await?,
            applications: view.applications(&view.all_application_ids().await?).await?,
            api_keys: newest
                .into_values()
                .filter(|key| key.status(view.now()) == ApiKeyStatus::Active)
                .collect(),
        })
    }
}
