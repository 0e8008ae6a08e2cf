//! APIs and their parts.

use super::prelude::*;

pub async fn create(schema: &SchemaManager<'_>) -> Result<(), DbErr> {
    schema
        .create_table(
            Table::create()
                .table("api")
                .col(big_pk_auto("id"))
                .col(text("slug"))
                .col(text("slug_key").unique_key())
                .col(text("name"))
                .col(text("version"))
                .col(text("description"))
                .col(text("documentation"))
                .col(big_integer("owner_id"))
                .col(big_integer_null("organization_id"))
                .col(text("status"))
                .col(text("context"))
                .col(text_null("public_url"))
                .col(text_null("builtin"))
                .col(boolean("needs_approval"))
                .col(text("visible_to"))
                .col(big_integer("created_at"))
                .col(big_integer("updated_at"))
                .foreign_key(&mut reference("owner_id", "account", Restrict))
                .foreign_key(&mut reference("organization_id", "organization", Restrict))
                .take(),
        )
        .await?;
    schema.create_index(index("api", &["owner_id"])).await?;
    schema.create_index(index("api", &["organization_id"])).await?;

    schema
        .create_table(
            Table::create()
                .table("api_tombstone")
                .col(text("slug_key").primary_key())
                .col(big_integer_null("owner_id"))
                .col(big_integer("deleted_at"))
                .foreign_key(&mut reference("owner_id", "account", SetNull))
                .take(),
        )
        .await?;

    schema
        .create_table(
            Table::create()
                .table("endpoint")
                .col(big_pk_auto("id"))
                .col(big_integer("api_id"))
                .col(text("key_type"))
                .col(text("url"))
                .col(text("standing"))
                .col(big_integer_null("set_by_id"))
                .foreign_key(&mut reference("api_id", "api", Cascade))
                .foreign_key(&mut reference("set_by_id", "account", SetNull))
                .take(),
        )
        .await?;
    schema.create_index(index("endpoint", &["api_id"])).await?;

    schema
        .create_table(
            Table::create()
                .table("scope")
                .col(big_pk_auto("id"))
                .col(big_integer("api_id"))
                .col(text("name").unique_key())
                .col(text("description"))
                .col(text("roles"))
                .col(boolean("needs_approval"))
                .foreign_key(&mut reference("api_id", "api", Cascade))
                .take(),
        )
        .await?;
    schema.create_index(index("scope", &["api_id"])).await?;

    schema
        .create_table(
            Table::create()
                .table("resource")
                .col(big_pk_auto("id"))
                .col(big_integer("api_id"))
                .col(text("method"))
                .col(text("path"))
                .col(text_null("scope"))
                .foreign_key(&mut reference("api_id", "api", Cascade))
                .take(),
        )
        .await?;
    schema.create_index(index("resource", &["api_id"])).await?;

    schema
        .create_table(
            Table::create()
                .table("profile")
                .col(big_pk_auto("id"))
                .col(big_integer("api_id"))
                .col(text("name"))
                .col(big_integer_null("per_minute"))
                .col(big_integer_null("per_month"))
                .col(boolean("is_default"))
                .col(boolean("needs_approval"))
                .col(big_integer("created_at"))
                .col(big_integer("updated_at"))
                .foreign_key(&mut reference("api_id", "api", Cascade))
                .take(),
        )
        .await?;
    schema.create_index(index("profile", &["api_id"])).await?;

    schema
        .create_table(
            Table::create()
                .table("api_description")
                .col(big_integer("api_id").primary_key())
                .col(text("openapi"))
                .foreign_key(&mut reference("api_id", "api", Cascade))
                .take(),
        )
        .await?;
    Ok(())
}
