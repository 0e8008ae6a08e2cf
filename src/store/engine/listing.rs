//! What every list query shares: paging, searching, and filtering by the actor's authority.

use keyward_entity::{api, application};
use sea_orm::sea_query::{Expr, ExprTrait, IntoCondition, LikeExpr, SelectStatement};
use sea_orm::{
    ColumnTrait, Condition, ConnectionTrait, EntityTrait, QueryFilter, QueryOrder, QuerySelect, QueryTrait,
    Select,
};

use super::rows;
use crate::domain::accounts::Authority;
use crate::domain::values::{Page, PageRequest, RowId, Text};
use crate::store::Result;

/// From this many matches, testing rows one by one is quicker than first collecting all matches.
pub const MANY: u64 = 5_000;

/// `column` must hold lower-case text.
pub fn search(page: &PageRequest, column: impl ColumnTrait) -> Condition {
    search_in(page, Expr::col(column.as_column_ref()))
}

pub fn search_in(page: &PageRequest, text: Expr) -> Condition {
    Condition::all().add_option(page.search.as_ref().map(|search| {
        let plain = search.as_str().replace('!', "!!").replace('%', "!%").replace('_', "!_");
        text.like(LikeExpr::new(format!("%{plain}%")).escape('!'))
    }))
}

/// For use in `IN (…)`.
pub fn ids<E: EntityTrait>(select: Select<E>, column: E::Column) -> SelectStatement {
    select.select_only().column(column).into_query()
}

/// Wraps `condition` so that the query planner cannot use an index for it, and tests it on each row.
pub fn without_index(condition: impl IntoCondition) -> Expr {
    Expr::case(condition, Expr::cust("TRUE")).finally(Expr::cust("FALSE")).into()
}

pub fn owned_within(
    authority: &Authority,
    owner: impl ColumnTrait,
    organization: impl ColumnTrait,
) -> Condition {
    if authority.is_everything() {
        return Condition::all();
    }
    let organizations = authority.organizations.iter().map(|id| id.0);
    Condition::any()
        .add_option(authority.owner.map(|id| owner.eq(id.0)))
        .add_option((organizations.len() > 0).then(|| organization.is_in(organizations)))
}

pub fn applications_within(authority: &Authority) -> Select<application::Entity> {
    // A deleted application has no owner, so only an authority over everything has to filter it out.
    let exists = authority.is_everything().then(|| application::Column::DeletedAt.is_null());
    application::Entity::find().filter(Condition::all().add_option(exists)).filter(owned_within(
        authority,
        application::Column::OwnerId,
        application::Column::OrganizationId,
    ))
}

pub fn apis_within(authority: &Authority) -> Select<api::Entity> {
    let sites = authority.sites.as_ref().map(|sites| api::Column::Id.is_in(sites.iter().map(|id| id.0)));
    api::Entity::find()
        .filter(owned_within(authority, api::Column::OwnerId, api::Column::OrganizationId))
        .filter(Condition::all().add_option(sites))
}

pub fn row_count() -> Expr {
    Expr::cust("COUNT(*)")
}

/// Cast to an integer, since PostgreSQL would return a decimal.
pub fn sum(column: impl ColumnTrait) -> Expr {
    column.sum().cast_as("BIGINT")
}

pub async fn count<E: EntityTrait>(db: &impl ConnectionTrait, mut select: Select<E>) -> Result<u64> {
    QueryTrait::query(&mut select).clear_order_by();
    let count: Option<i64> = select.select_only().expr(row_count()).into_tuple().one(db).await?;
    rows::convert(count.unwrap_or_default())
}

/// Oldest first. Only ids are sorted and skipped, which an index can often do alone.
pub async fn page_of_ids<E: EntityTrait, Id: RowId>(
    db: &impl ConnectionTrait,
    select: Select<E>,
    id: E::Column,
    page: &PageRequest,
) -> Result<Page<Id>> {
    let total = count(db, select.clone()).await?;
    let select =
        select.select_only().column(id).order_by_asc(id).offset(page.offset()).limit(u64::from(page.size));
    let ids: Vec<i64> = if page.offset() < total { select.into_tuple().all(db).await? } else { Vec::new() };
    Ok(Page { items: ids.into_iter().map(Id::new).collect(), total })
}

/// In the order that `select` has.
pub async fn page_of_rows<E: EntityTrait>(
    db: &impl ConnectionTrait,
    select: Select<E>,
    page: &PageRequest,
) -> Result<Page<E::Model>> {
    let total = count(db, select.clone()).await?;
    Ok(Page { items: select.offset(page.offset()).limit(u64::from(page.size)).all(db).await?, total })
}
