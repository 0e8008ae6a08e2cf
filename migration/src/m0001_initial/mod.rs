//! The first format of the database.

mod apis;
mod applications;
mod credentials;
mod people;
mod system;

mod prelude {
    pub use sea_orm_migration::prelude::ForeignKeyAction::{Cascade, Restrict, SetNull};
    pub use sea_orm_migration::prelude::*;
    pub use sea_orm_migration::schema::*;

    pub use crate::helpers::{index, reference, unique_index};
}

use prelude::*;

pub struct Migration;

impl MigrationName for Migration {
    fn name(&self) -> &str {
        "m0001_initial"
    }
}

#[async_trait::async_trait]
impl MigrationTrait for Migration {
    async fn up(&self, schema: &SchemaManager) -> Result<(), DbErr> {
        people::create(schema).await?;
        apis::create(schema).await?;
        applications::create(schema).await?;
        credentials::create(schema).await?;
        system::create(schema).await
    }
}
