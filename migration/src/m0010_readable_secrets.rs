//! Whether an API's upstream secret may be read back gets a column of its own.

use sea_orm_migration::prelude::*;
use sea_orm_migration::schema::*;

pub struct Migration;

impl MigrationName for Migration {
    fn name(&self) -> &str {
        "m0010_readable_secrets"
    }
}

#[async_trait::async_trait]
impl MigrationTrait for Migration {
    async fn up(&self, schema: &SchemaManager) -> Result<(), DbErr> {
        let column = boolean("upstream_secret_is_readable").default(false).take();
        schema.alter_table(Table::alter().table("api").add_column(column).take()).await?;
        // It was the member `trust` of this JSON. A quote in a user's text is escaped there, so none can match.
        let has_trust = Expr::col("wording").like(r#"%,"trust":"%"#);
        let update = Query::update()
            .table("api")
            .value("upstream_secret_is_readable", true)
            .and_where(has_trust)
            .take();
        schema.exec_stmt(update).await
    }
}
