//! Numbers that only grow.

use std::ops::Range;

use keyward_entity::counter::{ActiveModel, Column, Entity};
use sea_orm::sea_query::{Expr, ExprTrait, OnConflict};
use sea_orm::{ConnectionTrait, EntityTrait, QuerySelect, QueryTrait, Set};

use crate::domain::values::choice_type;
use crate::store::Result;

choice_type!(Counter { Change = "change", CountBatch = "count_batch", Token = "token", Erased = "erased", Scrubbed = "scrubbed" });

impl Counter {
    /// The last number that was reserved, or zero.
    pub async fn read(self, db: &impl ConnectionTrait) -> Result<i64> {
        Ok(Entity::find_by_id(self.to_string()).one(db).await?.map_or(0, |row| row.value))
    }

    /// For reading the counter in the same statement as other data. Null stands for zero.
    pub fn subquery(self) -> Expr {
        Entity::find_by_id(self.to_string()).select_only().column(Column::Value).into_query().into()
    }

    /// The row stays locked until the transaction ends, so numbers become visible in order.
    pub async fn reserve(self, db: &impl ConnectionTrait, count: i64) -> Result<Range<i64>> {
        let sum = Expr::col((Entity, Column::Value)).add(count);
        let row = Entity::insert(ActiveModel { name: Set(self.to_string()), value: Set(count) })
            .on_conflict(OnConflict::column(Column::Name).value(Column::Value, sum).to_owned())
            .exec_with_returning(db)
            .await?;
        Ok(row.value - count + 1..row.value + 1)
    }
}
