//! The signers that key pairs trust.

use std::sync::Arc;

use keyward_entity::{consumer_secret as secret, key_pair};
use sea_orm::{ColumnTrait, EntityTrait, JoinType, QueryFilter, QueryOrder, QuerySelect, RelationTrait, Set};

use crate::crypto;
use crate::domain::applications::{Trust, TrustedSigner};
use crate::domain::values::{AccountId, ApplicationId, KeyPairId, SecretId, SetterKind, Text};
use crate::store::engine::cache::get_or_load;
use crate::store::engine::feed::Change;
use crate::store::engine::rows;
use crate::store::{Result, Store, Tx};

/// None for a row that holds a secret.
pub(in crate::store) fn read(row: &secret::Model) -> Option<Result<Arc<TrustedSigner>>> {
    let trusted = rows::from_json::<TrustedSigner>(row.trusted.as_ref()?);
    Some(trusted.map(|trusted| trusted.with_id(SecretId(row.id)).into()))
}

impl Tx<'_> {
    /// An unchanged signer keeps its tokens and its setter kind. A removed signer's tokens are revoked.
    pub async fn set_trust(
        &mut self,
        application: ApplicationId,
        pair: KeyPairId,
        current: &[Arc<TrustedSigner>],
        wanted: &Trust,
        setter: (SetterKind, Option<AccountId>),
    ) -> Result<()> {
        let mut wanted = wanted.signers();
        let gone = current.iter().filter(|trusted| !wanted.contains(&trusted.signer));
        let gone = Vec::from_iter(gone.map(|trusted| trusted.id));
        if !gone.is_empty() {
            self.end_credentials(application, gone).await?;
        }
        self.mark_changed(Change::Application(application));
        wanted.retain(|signer| current.iter().all(|trusted| trusted.signer != *signer));
        for trusted in wanted.into_iter().map(|signer| TrustedSigner::new(signer, setter)) {
            let row = secret::ActiveModel {
                key_pair_id: Set(Some(pair.0)),
                origin: Set(String::new()),
                digest: Set(Vec::new()),
                sealed: Set(Vec::new()),
                known_addresses: Set("[]".to_owned()),
                trusted: Set(Some(rows::to_json(&trusted)?)),
                workload_tag: Set(trusted
                    .workload()
                    .map(|workload| WorkloadTag::of(workload.issuer.as_str(), workload.subject.as_str()).0)),
                created_at: Set(self.now().0),
                ..Default::default()
            };
            rows::insert_all(&self.db, [row]).await?;
            if trusted.workload().is_some() {
                self.mark_changed(Change::Workloads);
            }
        }
        Ok(())
    }
}

impl Store {
    /// Every application that trusts the workload, and perhaps others.
    pub async fn applications_that_may_trust(&self, tag: &WorkloadTag) -> Result<Arc<[ApplicationId]>> {
        let load = || async {
            let select = key_pair::Entity::find()
                .join_rev(JoinType::InnerJoin, secret::Relation::KeyPair.def())
                .filter(secret::Column::WorkloadTag.eq(&tag.0))
                .select_only()
                .column(key_pair::Column::ApplicationId)
                .distinct()
                .order_by_asc(key_pair::Column::ApplicationId);
            let ids: Vec<i64> = select.into_tuple().all(self.database.reader()).await?;
            // An empty result is cached too, so that repeating a wrongly signed assertion costs no query.
            Result::<_>::Ok(Some(ids.into_iter().map(ApplicationId).collect()))
        };
        Ok(get_or_load(&self.caches.workloads, tag, load).await?.unwrap_or_default())
    }
}

/// A checksum for looking up the key pairs that may trust a workload. Two workloads can have the same tag.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct WorkloadTag(pub String);

impl WorkloadTag {
    pub fn of(issuer: &str, subject: &str) -> Self {
        Self(crypto::checksum(&format!("{issuer}\n{subject}")))
    }
}
