//! An API's settings for keys, paths, protocols and health checks, and a profile's further limits.

use sea_orm_migration::prelude::*;
use sea_orm_migration::schema::*;

pub struct Migration;

impl MigrationName for Migration {
    fn name(&self) -> &str {
        "m0012_traffic"
    }
}

#[async_trait::async_trait]
impl MigrationTrait for Migration {
    async fn up(&self, schema: &SchemaManager) -> Result<(), DbErr> {
        for (table, column) in [
            ("api", text_null("api_key_in")),
            ("api", boolean("allow_encoded_slashes").default(false).take()),
            ("api", boolean("allow_irregular_paths").default(false).take()),
            ("api", text("protocol").default("http").take()),
            ("api", boolean("upstream_http2").default(false).take()),
            ("api", big_integer_null("upstream_timeout")),
            ("api", text_null("health_check")),
            ("profile", big_integer_null("per_second")),
            ("profile", big_integer_null("per_hour")),
            ("profile", big_integer_null("per_day")),
            ("profile", big_integer_null("per_calendar_month")),
        ] {
            schema.alter_table(Table::alter().table(table).add_column(column).take()).await?;
        }
        Ok(())
    }
}
