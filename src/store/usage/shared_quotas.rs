//! The quotas that all of an owner's applications share at an API.

use std::collections::BTreeMap;

use keyward_entity::{application, membership, quota_count, shared_count, shared_quota, subscription};
use sea_orm::sea_query::{Expr, ExprTrait, Func, OnConflict};
use sea_orm::{
    ColumnTrait, Condition, ConnectionTrait, EntityTrait, JoinType, NotSet, QueryFilter, QuerySelect,
    RelationTrait, Set,
};

use super::sums::{PeriodTotals, totals};
use crate::domain::applications::KeyType;
use crate::domain::subscriptions::Party;
use crate::domain::usage::{BucketCount, CountedPeriods, Period};
use crate::domain::values::{ApiId, OrganizationId, SharedQuotaId, Text, Timestamp};
use crate::store::engine::cache::get_or_load;
use crate::store::engine::database::Transaction;
use crate::store::engine::{listing, rows};
use crate::store::subscriptions::blocks::party_key;
use crate::store::{Result, Store, View};

impl Store {
    /// Creates the shared quota on the owner's first call to the API.
    pub async fn shared_quota(&self, api: ApiId, owner: Party) -> Result<SharedQuotaId> {
        let key = (api, owner);
        let load = || async {
            let party = party_key(&self.vault, &key.1);
            match find(self.database.reader(), api, &party).await? {
                Some(id) => Ok(Some(id)),
                None => self.create_shared_quota(api, &key.1, &party).await,
            }
        };
        get_or_load(&self.caches.shared_quotas, &key, load)
            .await?
            .ok_or_else(|| rows::damaged("a shared quota is missing"))
    }

    async fn create_shared_quota(
        &self,
        api: ApiId,
        owner: &Party,
        party: &str,
    ) -> Result<Option<SharedQuotaId>> {
        let db = self.database.begin_write().await?;
        let row = shared_quota::ActiveModel { id: NotSet, api_id: Set(api.0), party: Set(party.to_owned()) };
        let insert = shared_quota::Entity::insert(row).on_conflict(OnConflict::new().do_nothing().to_owned());
        let is_new = insert.exec_without_returning(&db).await? > 0;
        let id = find(&db, api, party).await?;
        if let Some(id) = id.filter(|_| is_new) {
            copy_earlier_counts(&db, id, api, owner).await?;
        }
        db.commit().await?;
        Ok(id)
    }
}

async fn find(db: &impl ConnectionTrait, api: ApiId, party: &str) -> Result<Option<SharedQuotaId>> {
    let select = shared_quota::Entity::find()
        .filter(shared_quota::Column::ApiId.eq(api.0))
        .filter(shared_quota::Column::Party.eq(party));
    Ok(select.one(db).await?.map(|row| SharedQuotaId(row.id)))
}

/// Matches the applications that use the owner's shared quota, including deleted ones.
fn applications_of(owner: &Party) -> Condition {
    use application::Column::{FormerOrganizationId, FormerOwnerId, OrganizationId, OwnerId, ProjectId};
    let existing = Condition::all().add(listing::without_index(ProjectId.is_null()));
    match owner {
        Party::Project(id) => Condition::all().add(ProjectId.eq(id.as_str())),
        Party::Organization(id) => {
            Condition::any().add(existing.add(OrganizationId.eq(id.0))).add(FormerOrganizationId.eq(id.0))
        }
        Party::Account(id) => Condition::any()
            .add(existing.add(OwnerId.eq(id.0)).add(listing::without_index(OrganizationId.is_null())))
            .add(Condition::all().add(FormerOwnerId.eq(id.0)).add(FormerOrganizationId.is_null())),
    }
}

/// Leaves out a subscription whose maker owns its application and has left the organization, as
/// `Caller::quota_owner` does.
fn not_left_behind(organization: OrganizationId) -> Condition {
    use application::Column::{FormerOwnerId, OwnerId};
    let maker = subscription::Column::MakerId;
    let members = membership::Entity::find().filter(membership::Column::OrganizationId.eq(organization.0));
    let owner = Func::coalesce([OwnerId.into_expr(), FormerOwnerId.into_expr(), Expr::val(0)]);
    Condition::any()
        .add(maker.is_null())
        .add(maker.in_subquery(listing::ids(members, membership::Column::AccountId)))
        .add(ExprTrait::ne(maker.into_expr(), owner))
}

/// The calls from before the profile was shared count too.
async fn copy_earlier_counts(db: &Transaction, id: SharedQuotaId, api: ApiId, owner: &Party) -> Result<()> {
    let applications =
        listing::ids(application::Entity::find().filter(applications_of(owner)), application::Column::Id);
    let organization = if let Party::Organization(id) = owner { Some(*id) } else { None };
    let subscriptions = subscription::Entity::find()
        .join(JoinType::InnerJoin, subscription::Relation::Application.def())
        .filter(Condition::all().add_option(organization.map(not_left_behind)))
        .filter(subscription::Column::ApplicationId.in_subquery(applications))
        .filter(listing::without_index(subscription::Column::ApiId.eq(api.0)));
    let theirs = quota_count::Column::SubscriptionId
        .in_subquery(listing::ids(subscriptions, subscription::Column::Id));

    let mut buckets = BTreeMap::<(KeyType, Period, i64), BucketCount>::new();
    for row in quota_count::Entity::find().filter(theirs).all(db).await? {
        let count = read_count(&row.period, row.last_call_at, row.calls)?;
        let bucket = buckets.entry((rows::parse(&row.key_type)?, count.period, row.bucket_start));
        bucket.and_modify(|sum| sum.add(count)).or_insert(count);
    }
    let counts =
        Vec::from_iter(buckets.iter().map(|((key_type, ..), count)| count_row(id, *key_type, count)));
    rows::insert_all(db, counts).await
}

pub(super) fn read_count(period: &str, last_call_at: i64, calls: i64) -> Result<BucketCount> {
    Ok(BucketCount {
        period: rows::parse(period)?,
        last_call: Timestamp(last_call_at),
        calls: calls.try_into().unwrap_or(u32::MAX),
    })
}

pub(super) fn count_row(
    id: SharedQuotaId,
    key_type: KeyType,
    count: &BucketCount,
) -> shared_count::ActiveModel {
    shared_count::ActiveModel {
        id: NotSet,
        shared_quota_id: Set(id.0),
        key_type: Set(key_type.to_string()),
        period: Set(count.period.to_string()),
        bucket_start: Set(count.bucket_start().0),
        last_call_at: Set(count.last_call.0),
        calls: Set(count.calls.into()),
    }
}

impl View<'_> {
    /// The calls that count against each limit of the owner's shared quota now.
    pub async fn shared_calls_counted(
        &self,
        api: ApiId,
        owner: &Party,
        counted: CountedPeriods,
    ) -> Result<PeriodTotals> {
        let id = find(&self.db, api, &party_key(self.vault(), owner)).await?;
        let column = shared_count::Column::SharedQuotaId;
        let found =
            rows::select_in::<shared_count::Entity>(&self.db, column, &rows::raw(id.as_slice())).await?;
        let read = |row: shared_count::Model| {
            Ok((rows::parse(&row.key_type)?, read_count(&row.period, row.last_call_at, row.calls)?))
        };
        Ok(totals(&found.into_iter().map(read).collect::<Result<Vec<_>>>()?, counted, self.now()))
    }
}
