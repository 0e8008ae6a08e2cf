//! Applications and their subscriptions.

use super::prelude::*;

pub async fn create(schema: &SchemaManager<'_>) -> Result<(), DbErr> {
    schema
        .create_table(
            Table::create()
                .table("application")
                .col(big_pk_auto("id"))
                .col(big_integer_null("owner_id"))
                .col(big_integer_null("organization_id"))
                .col(text_null("project_id"))
                .col(text("name"))
                .col(text("name_key"))
                .col(text("description"))
                .col(text("token_format"))
                .col(big_integer("token_validity"))
                .col(boolean("token_reuse"))
                .col(big_integer("created_at"))
                .col(big_integer("updated_at"))
                .foreign_key(&mut reference("owner_id", "account", Cascade))
                .foreign_key(&mut reference("organization_id", "organization", Restrict))
                .take(),
        )
        .await?;
    schema.create_index(index("application", &["owner_id", "name_key"])).await?;
    schema.create_index(unique_index("application", &["organization_id", "project_id"])).await?;

    schema
        .create_table(
            Table::create()
                .table("introspection_grant")
                .col(big_integer("application_id"))
                .col(big_integer("api_id"))
                .primary_key(Index::create().col("application_id").col("api_id"))
                .foreign_key(&mut reference("application_id", "application", Cascade))
                .foreign_key(&mut reference("api_id", "api", Cascade))
                .take(),
        )
        .await?;
    schema.create_index(index("introspection_grant", &["api_id"])).await?;

    schema
        .create_table(
            Table::create()
                .table("subscription")
                .col(big_pk_auto("id"))
                .col(big_integer("application_id"))
                .col(big_integer("api_id"))
                .col(big_integer_null("profile_id"))
                .col(big_integer_null("requested_profile_id"))
                .col(text("status"))
                .col(text_null("blocked_by"))
                .col(big_integer_null("ended_at"))
                .col(big_integer("created_at"))
                .col(big_integer("updated_at"))
                .foreign_key(&mut reference("application_id", "application", Cascade))
                .foreign_key(&mut reference("api_id", "api", Cascade))
                .foreign_key(&mut reference("profile_id", "profile", SetNull))
                .foreign_key(&mut reference("requested_profile_id", "profile", SetNull))
                .take(),
        )
        .await?;
    schema.create_index(unique_index("subscription", &["application_id", "api_id"])).await?;
    schema.create_index(index("subscription", &["api_id"])).await?;
    schema.create_index(index("subscription", &["profile_id"])).await?;
    schema.create_index(index("subscription", &["requested_profile_id"])).await?;

    schema
        .create_table(
            Table::create()
                .table("subscription_scope")
                .col(big_integer("subscription_id"))
                .col(big_integer("scope_id"))
                .col(text("status"))
                .primary_key(Index::create().col("subscription_id").col("scope_id"))
                .foreign_key(&mut reference("subscription_id", "subscription", Cascade))
                .foreign_key(&mut reference("scope_id", "scope", Cascade))
                .take(),
        )
        .await?;
    schema.create_index(index("subscription_scope", &["scope_id"])).await?;

    schema
        .create_table(
            Table::create()
                .table("quota_count")
                .col(big_integer("subscription_id"))
                .col(text("key_type"))
                .col(text("period"))
                .col(big_integer("bucket_start"))
                .col(big_integer("calls"))
                .primary_key(
                    Index::create().col("subscription_id").col("key_type").col("period").col("bucket_start"),
                )
                .foreign_key(&mut reference("subscription_id", "subscription", Cascade))
                .take(),
        )
        .await?;
    Ok(())
}
