//! Reading and writing rows in bulk, and turning columns into values.

use std::collections::HashMap;
use std::fmt::Display;
use std::str::FromStr;

use sea_orm::sea_query::OnConflict;
use sea_orm::{
    ActiveModelTrait, ActiveValue, ColumnTrait, ConnectionTrait, EntityTrait, Iden, IntoActiveModel,
    Iterable, ModelTrait, NotSet, PrimaryKeyToColumn, QueryFilter, QueryOrder, QuerySelect, RelationTrait,
    Set, Statement, TryGetable, Value,
};
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::domain::values::{Digest, RowId, Text, Timestamp, Timestamps};
use crate::store::{Result, StoreError};

/// Rows per statement, which keeps every statement within both databases' limits on parameters.
pub const CHUNK: usize = 500;

pub fn raw<Id: RowId>(ids: &[Id]) -> Vec<i64> {
    ids.iter().map(|id| id.get()).collect()
}

/// The rows whose `column` holds one of `values`. Rows that share a value come in primary key order.
pub async fn select_in<E: EntityTrait>(
    db: &impl ConnectionTrait,
    column: E::Column,
    values: &[impl Into<Value> + Clone],
) -> Result<Vec<E::Model>> {
    let mut rows = Vec::new();
    for chunk in values.chunks(CHUNK) {
        let select = E::find().filter(column.is_in(chunk.iter().cloned()));
        rows.extend(
            E::PrimaryKey::iter()
                .fold(select, |select, key| select.order_by_asc(key.into_column()))
                .all(db)
                .await?,
        );
    }
    Ok(rows)
}

/// One text column of the rows with these ids, keyed by id.
pub async fn texts_by_id<E: EntityTrait>(
    db: &impl ConnectionTrait,
    id: E::Column,
    text: E::Column,
    ids: &[i64],
) -> Result<HashMap<i64, String>> {
    let mut texts = HashMap::new();
    for chunk in ids.chunks(CHUNK) {
        let select = E::find().select_only().columns([id, text]).filter(id.is_in(chunk.iter().copied()));
        texts.extend(select.into_tuple::<(i64, String)>().all(db).await?);
    }
    Ok(texts)
}

/// The first column of the result of `sql`, for queries that the entities do not cover.
pub async fn column<T: TryGetable>(db: &impl ConnectionTrait, sql: &str) -> Result<Vec<T>> {
    let found = db.query_all_raw(Statement::from_string(db.get_database_backend(), sql)).await?;
    Ok(found.iter().map(|row| row.try_get_by_index(0)).collect::<Result<_, _>>()?)
}

/// The children of several parents, loaded together.
pub struct Children<M>(HashMap<i64, Vec<M>>);

impl<M: ModelTrait> Children<M> {
    /// `to_parent` is the relation from the child table to the parent table.
    pub async fn load<E: EntityTrait<Model = M>>(
        db: &impl ConnectionTrait,
        to_parent: E::Relation,
        parents: &[i64],
    ) -> Result<Self>
    where
        M: ModelTrait<Entity = E>,
    {
        let foreign_key = to_parent.def().from_col.to_string();
        let column: E::Column = foreign_key.parse().map_err(|_| damaged(foreign_key))?;
        let mut children = HashMap::<_, Vec<_>>::new();
        for row in select_in::<E>(db, column, parents).await? {
            if let Value::BigInt(Some(parent)) = row.get(column) {
                children.entry(parent).or_default().push(row);
            }
        }
        Ok(Self(children))
    }

    pub fn ids(&self, id_of: fn(&M) -> i64) -> Vec<i64> {
        self.0.values().flatten().map(id_of).collect()
    }

    pub fn take(&mut self, parent: i64) -> impl Iterator<Item = M> + use<M> {
        self.0.remove(&parent).into_iter().flatten()
    }
}

pub async fn insert_all<A>(db: &impl ConnectionTrait, rows: impl IntoIterator<Item = A>) -> Result<()>
where
    A: ActiveModelTrait,
    <A::Entity as EntityTrait>::Model: IntoActiveModel<A>,
{
    let mut rows = rows.into_iter().collect::<Vec<_>>().into_iter();
    while rows.len() > 0 {
        A::Entity::insert_many(rows.by_ref().take(CHUNK)).exec_without_returning(db).await?;
    }
    Ok(())
}

/// No two of `rows` may conflict with each other.
pub async fn upsert_all<A>(
    db: &impl ConnectionTrait,
    rows: impl IntoIterator<Item = A>,
    on_conflict: &OnConflict,
) -> Result<()>
where
    A: ActiveModelTrait,
    <A::Entity as EntityTrait>::Model: IntoActiveModel<A>,
{
    let mut rows = rows.into_iter().collect::<Vec<_>>().into_iter();
    while rows.len() > 0 {
        let insert = A::Entity::insert_many(rows.by_ref().take(CHUNK));
        insert.on_conflict(on_conflict.clone()).exec_without_returning(db).await?;
    }
    Ok(())
}

pub async fn delete_in<E: EntityTrait>(
    db: &impl ConnectionTrait,
    column: E::Column,
    values: &[i64],
) -> Result<()> {
    for chunk in values.chunks(CHUNK) {
        E::delete_many().filter(column.is_in(chunk.iter().copied())).exec(db).await?;
    }
    Ok(())
}

/// Makes `rows` the only ones whose `column` holds `parent`.
pub async fn replace<A>(
    db: &impl ConnectionTrait,
    column: <A::Entity as EntityTrait>::Column,
    parent: i64,
    rows: Vec<A>,
) -> Result<()>
where
    A: ActiveModelTrait,
    <A::Entity as EntityTrait>::Model: IntoActiveModel<A>,
{
    delete_in::<A::Entity>(db, column, &[parent]).await?;
    insert_all(db, rows).await
}

/// Updates the row if `id` is saved, and otherwise inserts it and sets `id`.
pub async fn save<A, Id: RowId>(db: &impl ConnectionTrait, id: &mut Id, row: A) -> Result<()>
where
    A: ActiveModelTrait + Send,
    <A::Entity as EntityTrait>::PrimaryKey: sea_orm::PrimaryKeyTrait<ValueType = i64>,
    <A::Entity as EntityTrait>::Model: IntoActiveModel<A>,
{
    if id.is_saved() {
        A::Entity::update(row).exec(db).await?;
    } else {
        *id = Id::new(A::Entity::insert(row).exec(db).await?.last_insert_id);
    }
    Ok(())
}

/// The `id` column for [`save`].
pub fn id(id: impl RowId) -> ActiveValue<i64> {
    if id.is_saved() { Set(id.get()) } else { NotSet }
}

/// The `created_at` column for [`save`].
pub fn created(id: impl RowId, now: Timestamp) -> ActiveValue<i64> {
    if id.is_saved() { NotSet } else { Set(now.0) }
}

pub fn damaged(reason: impl Display) -> StoreError {
    StoreError::Damaged(reason.to_string())
}

pub fn parse<T: FromStr<Err: Display>>(text: &str) -> Result<T> {
    text.parse().map_err(|reason| damaged(format!("\"{text}\" {reason}")))
}

pub fn convert<T: TryFrom<i64, Error: Display>>(number: i64) -> Result<T> {
    number.try_into().map_err(|reason| damaged(format!("{number} {reason}")))
}

pub fn digest(bytes: &[u8]) -> Result<Digest> {
    bytes.try_into().map(Digest).map_err(damaged)
}

pub fn from_json<T: DeserializeOwned>(text: &str) -> Result<T> {
    serde_json::from_str(text).map_err(damaged)
}

/// Reads a JSON list of strings, without validating them again.
pub fn texts<T: Text, List: FromIterator<T>>(json: &str) -> Result<List> {
    Ok(from_json::<Vec<String>>(json)?.into_iter().map(T::stored).collect())
}

pub fn to_json(value: &impl Serialize) -> Result<String> {
    serde_json::to_string(value).map_err(damaged)
}

pub fn timestamps(created_at: i64, updated_at: i64) -> Timestamps {
    Timestamps { created_at: Timestamp(created_at), updated_at: Timestamp(updated_at) }
}
