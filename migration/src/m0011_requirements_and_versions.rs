//! Public resources, scope names that several APIs share, and versions of an API.

use sea_orm_migration::prelude::ForeignKeyAction::Cascade;
use sea_orm_migration::prelude::*;
use sea_orm_migration::schema::*;
use sea_orm_migration::sea_orm::DbBackend;

use crate::helpers::{index, reference, unique_index};

pub struct Migration;

impl MigrationName for Migration {
    fn name(&self) -> &str {
        "m0011_requirements_and_versions"
    }
}

#[async_trait::async_trait]
impl MigrationTrait for Migration {
    async fn up(&self, schema: &SchemaManager) -> Result<(), DbErr> {
        if schema.get_database_backend() == DbBackend::Postgres {
            execute(schema, "ALTER TABLE scope DROP CONSTRAINT scope_name_key; DROP INDEX scope_by_api_id")
                .await?;
        } else {
            rebuild_scopes(schema).await?;
        }
        schema.create_index(unique_index("scope", &["api_id", "name"])).await?;
        schema.create_index(index("scope", &["name"])).await?;

        // `is_legacy` defaults to true, so that it also marks what a server of the last release still writes.
        for (table, column) in [
            ("scope", boolean("is_legacy").default(true).take()),
            ("resource", boolean("is_legacy").default(true).take()),
            ("resource", boolean("is_public").default(false).take()),
            ("access_token", text_null("grants")),
            ("api", text_null("version_of")),
            ("api", text_null("default_context")),
            ("api", big_integer_null("deprecated_at")),
            ("api", big_integer_null("sunset_at")),
            ("api", big_integer_null("max_jwt_validity")),
            ("api", big_integer_null("public_limit")),
            ("api", big_integer_null("public_subscription_id")),
            ("api_description", text_null("options")),
        ] {
            schema.alter_table(Table::alter().table(table).add_column(column).take()).await?;
        }
        schema.create_index(index("api", &["version_of"])).await?;
        execute(schema, "UPDATE api SET deprecated_at = updated_at WHERE status = 'deprecated'").await
    }
}

/// SQLite cannot drop a column's UNIQUE. Dropping the table deletes the approvals of its scopes, and forgets
/// which ids have been used, so both are put back.
async fn rebuild_scopes(schema: &SchemaManager<'_>) -> Result<(), DbErr> {
    let keep = "CREATE TABLE kept_scope AS SELECT * FROM scope;
        CREATE TABLE kept_approval AS SELECT * FROM subscription_scope;
        CREATE TABLE kept_sequence AS SELECT * FROM sqlite_sequence WHERE name = 'scope';
        DELETE FROM subscription_scope;
        DROP TABLE scope";
    execute(schema, keep).await?;
    schema
        .create_table(
            Table::create()
                .table("scope")
                .col(big_pk_auto("id"))
                .col(big_integer("api_id"))
                .col(text("name"))
                .col(text("description"))
                .col(text("roles"))
                .col(boolean("needs_approval"))
                .foreign_key(&mut reference("api_id", "api", Cascade))
                .take(),
        )
        .await?;
    let put_back = "INSERT INTO sqlite_sequence SELECT * FROM kept_sequence;
        INSERT INTO scope SELECT * FROM kept_scope;
        INSERT INTO subscription_scope SELECT * FROM kept_approval;
        DROP TABLE kept_scope;
        DROP TABLE kept_approval;
        DROP TABLE kept_sequence";
    execute(schema, put_back).await
}

async fn execute(schema: &SchemaManager<'_>, sql: &str) -> Result<(), DbErr> {
    schema.get_connection().execute_unprepared(sql).await.map(drop)
}
