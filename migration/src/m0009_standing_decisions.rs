//! Decisions that outlive what they were about, quotas that an owner's applications share, and
//! confirmed public URLs.

use sea_orm_migration::prelude::ForeignKeyAction::Cascade;
use sea_orm_migration::prelude::*;
use sea_orm_migration::schema::*;

use crate::helpers::{index, reference, unique_index};

pub struct Migration;

impl MigrationName for Migration {
    fn name(&self) -> &str {
        "m0009_standing_decisions"
    }
}

#[async_trait::async_trait]
impl MigrationTrait for Migration {
    async fn up(&self, schema: &SchemaManager) -> Result<(), DbErr> {
        add_columns(schema).await?;
        create_subscription_parties(schema).await?;
        create_shared_quotas(schema).await?;
        confirm_urls_of_catalogs(schema).await
    }
}

async fn add_columns(schema: &SchemaManager<'_>) -> Result<(), DbErr> {
    for (table, column) in [
        ("api", text_null("withdrawn_by")),
        ("api", text_null("withdrawn_to")),
        ("project", boolean("is_inherited").default(true).take()),
        ("api", text("public_url_status").default("inherited").take()),
        ("api", boolean("end_streams_at_expiry").default(false).take()),
        ("api_key", boolean("is_replaced").default(false).take()),
        ("api_tombstone", text_null("deleted_by")),
        ("api_tombstone", big_integer_null("organization_id")),
        ("endpoint", boolean("setter_deleted").default(false).take()),
        ("profile", text("shared_by").default("subscription").take()),
        ("application", big_integer_null("deleted_at")),
        ("application", big_integer_null("former_owner_id")),
        ("application", big_integer_null("former_organization_id")),
        ("subscription", big_integer_null("maker_id")),
        ("subscription", text_null("denials")),
        ("subscription", boolean("is_held").default(false).take()),
    ] {
        schema.alter_table(Table::alter().table(table).add_column(column).take()).await?;
    }
    // Partial, so that no query for the applications that exist is tempted to use them.
    for column in ["deleted_at", "former_owner_id", "former_organization_id"] {
        let only_set = Expr::col(column).is_not_null();
        schema.create_index(index("application", &[column]).and_where(only_set).take()).await?;
    }
    Ok(())
}

async fn create_subscription_parties(schema: &SchemaManager<'_>) -> Result<(), DbErr> {
    schema
        .create_table(
            Table::create()
                .table("subscription_party")
                .col(big_integer("subscription_id"))
                .col(text("party"))
                .primary_key(Index::create().col("subscription_id").col("party"))
                .foreign_key(&mut reference("subscription_id", "subscription", Cascade))
                .take(),
        )
        .await?;
    schema.create_index(index("subscription_party", &["party"])).await?;

    // A project's party is a keyed digest, which is written when its subscription is next saved.
    for (kind, column) in [("account", "owner_id"), ("organization", "organization_id")] {
        let blocked = format!(
            "INSERT INTO subscription_party (subscription_id, party) \
             SELECT s.id, '{kind}:' || a.{column} FROM subscription s JOIN application a ON a.id = s.application_id \
             WHERE s.blocked_by IS NOT NULL AND a.project_id IS NULL AND a.{column} IS NOT NULL"
        );
        schema.get_connection().execute_unprepared(&blocked).await?;
    }
    Ok(())
}

async fn create_shared_quotas(schema: &SchemaManager<'_>) -> Result<(), DbErr> {
    schema
        .create_table(
            Table::create()
                .table("shared_quota")
                .col(big_pk_auto("id"))
                .col(big_integer("api_id"))
                .col(text("party"))
                .foreign_key(&mut reference("api_id", "api", Cascade))
                .take(),
        )
        .await?;
    schema.create_index(unique_index("shared_quota", &["api_id", "party"])).await?;

    schema
        .create_table(
            Table::create()
                .table("shared_count")
                .col(big_pk_auto("id"))
                .col(big_integer("shared_quota_id"))
                .col(text("key_type"))
                .col(text("period"))
                .col(big_integer("bucket_start"))
                .col(big_integer("last_call_at"))
                .col(big_integer("calls"))
                .foreign_key(&mut reference("shared_quota_id", "shared_quota", Cascade))
                .take(),
        )
        .await?;
    let bucket = ["shared_quota_id", "key_type", "period", "bucket_start"];
    schema.create_index(unique_index("shared_count", &bucket).name("shared_count_by_bucket").take()).await?;
    schema.create_index(index("shared_count", &["period", "bucket_start"])).await
}

/// A URL that the operator's own file states was set from above.
async fn confirm_urls_of_catalogs(schema: &SchemaManager<'_>) -> Result<(), DbErr> {
    let confirm = r#"UPDATE api SET public_url_status = 'confirmed' WHERE id IN (
        SELECT a.id FROM catalog_entry e JOIN api a ON a.id = e.object_id
        WHERE e.source = 'file' AND e.kind = 'api'
          AND replace(e.written, '"public_url":"' || a.public_url || '"', '') <> e.written)"#;
    schema.get_connection().execute_unprepared(confirm).await.map(drop)
}
