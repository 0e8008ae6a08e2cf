//! The audit trail.

use keyward_entity::audit_event::{ActiveModel, Column, Entity, Model};
use keyward_entity::{api, application};
use sea_orm::sea_query::{Expr, ExprTrait, Func};
use sea_orm::{
    ColumnTrait, Condition, ConnectionTrait, EntityTrait, NotSet, QueryFilter, QueryOrder, QuerySelect, Set,
};

use super::engine::{listing, rows};
use super::{Result, View};
use crate::domain::accounts::Authority;
use crate::domain::audit::{AuditEntry, AuditEvent, Author, ObjectType, PublicId};
use crate::domain::values::{AccountId, ApiKeyId, Choice, Page, PageRequest, RowId, Text, Timestamp};

#[derive(Default)]
pub struct AuditFilter {
    pub object_type: Option<ObjectType>,
    pub object_id: Option<PublicId>,
    pub actor: Option<AccountId>,
    pub actor_key: Option<ApiKeyId>,
    pub since: Option<Timestamp>,
    pub until: Option<Timestamp>,
}

pub(super) async fn append(
    db: &impl ConnectionTrait,
    author: Author,
    now: Timestamp,
    events: Vec<AuditEvent>,
) -> Result<()> {
    let mut all = Vec::new();
    for AuditEvent { action, object, fields } in events {
        all.push(ActiveModel {
            id: NotSet,
            at: Set(now.0),
            channel: Set(author.channel.to_string()),
            actor_id: Set(author.account.map(RowId::get)),
            actor_key_id: Set(author.key.map(RowId::get)),
            action: Set(action.to_string()),
            object_type: Set(object.kind.to_string()),
            object_id: Set(object.public_id.to_string()),
            fields: Set(rows::to_json(&fields)?),
            account_id: Set(object.within.account.map(RowId::get)),
            organization_id: Set(object.within.organization.map(RowId::get)),
            api_id: Set(object.within.api.map(RowId::get)),
            application_id: Set(object.within.application.map(RowId::get)),
        });
    }
    rows::insert_all(db, all).await
}

fn within(authority: &Authority) -> Condition {
    let of_apis = Column::ApiId.in_subquery(listing::ids(listing::apis_within(authority), api::Column::Id));
    let of_applications = Condition::all()
        .add(
            Column::ApplicationId
                .in_subquery(listing::ids(listing::applications_within(authority), application::Column::Id)),
        )
        .add_option((!authority.is_personal()).then(|| Column::ApiId.is_null()));
    listing::owned_within(authority, Column::AccountId, Column::OrganizationId)
        .add_option(authority.owner.map(|id| Column::ActorId.eq(id.0)))
        .add(of_apis)
        .add(of_applications)
}

impl View<'_> {
    /// Newest first.
    pub async fn page_of_events(
        &self,
        authority: &Authority,
        filter: &AuditFilter,
        page: &PageRequest,
    ) -> Result<Page<AuditEntry>> {
        let text = Expr::cust("lower(action || ' ' || object_type || ' ' || object_id || ' ' || fields)");
        let wanted = listing::search_in(page, text)
            .add_option(filter.object_type.map(|kind| Column::ObjectType.eq(kind.as_str())))
            .add_option(
                filter
                    .object_id
                    .as_ref()
                    .map(|id| Expr::from(Func::lower(Expr::col(Column::ObjectId))).eq(id.key())),
            )
            .add_option(filter.actor.map(|id| Column::ActorId.eq(id.0)))
            .add_option(filter.actor_key.map(|id| Column::ActorKeyId.eq(id.0)))
            .add_option(filter.since.map(|at| Column::At.gte(at.0)))
            .add_option(filter.until.map(|at| Column::At.lt(at.0)));
        let select = Entity::find().filter(wanted);
        let mut theirs = (!authority.is_everything()).then(|| within(authority));
        let total =
            listing::count(&self.db, select.clone().filter(Condition::all().add_option(theirs.clone())))
                .await?;
        if total >= listing::MANY {
            theirs = theirs.map(|theirs| Condition::all().add(listing::without_index(theirs)));
        }
        let select = select.filter(Condition::all().add_option(theirs)).order_by_desc(Column::Id);
        let items = select.offset(page.offset()).limit(u64::from(page.size)).all(&self.db).await?;
        Page { items, total }.try_map(read)
    }
}

fn read(row: Model) -> Result<AuditEntry> {
    Ok(AuditEntry {
        id: row.id,
        at: Timestamp(row.at),
        author: Author {
            channel: rows::parse(&row.channel)?,
            account: row.actor_id.map(AccountId),
            key: row.actor_key_id.map(ApiKeyId),
        },
        action: rows::parse(&row.action)?,
        object_type: rows::parse(&row.object_type)?,
        object_id: Text::stored(row.object_id),
        fields: rows::from_json(&row.fields)?,
    })
}
