//! Keyward's own keys and bookkeeping.

use super::prelude::*;

pub async fn create(schema: &SchemaManager<'_>) -> Result<(), DbErr> {
    schema
        .create_table(
            Table::create()
                .table("data_key")
                .col(text("purpose"))
                .col(big_integer("version"))
                .col(blob("wrapped"))
                .col(big_integer("created_at"))
                .primary_key(Index::create().col("purpose").col("version"))
                .take(),
        )
        .await?;

    schema
        .create_table(
            Table::create()
                .table("signing_key")
                .col(big_pk_auto("id"))
                .col(text("kid").unique_key())
                .col(text("algorithm"))
                .col(blob("sealed"))
                .col(big_integer("created_at"))
                .col(big_integer_null("signs_from"))
                .col(big_integer_null("retired_at"))
                .take(),
        )
        .await?;

    schema
        .create_table(
            Table::create().table("counter").col(text("name").primary_key()).col(big_integer("value")).take(),
        )
        .await?;

    schema
        .create_table(
            Table::create()
                .table("change")
                .col(big_integer("id").primary_key())
                .col(text("kind"))
                .col(big_integer("object_id"))
                .col(big_integer("created_at"))
                .take(),
        )
        .await?;
    schema.create_index(index("change", &["created_at"])).await?;

    schema
        .create_table(
            Table::create()
                .table("audit_event")
                .col(big_pk_auto("id"))
                .col(big_integer("at"))
                .col(text("door"))
                .col(big_integer_null("actor_id"))
                .col(big_integer_null("actor_key_id"))
                .col(text("action"))
                .col(text("object_type"))
                .col(text("object_id"))
                .col(text("fields"))
                .col(big_integer_null("account_id"))
                .col(big_integer_null("organization_id"))
                .col(big_integer_null("api_id"))
                .col(big_integer_null("application_id"))
                .take(),
        )
        .await?;
    schema.create_index(index("audit_event", &["object_type", "object_id"])).await?;
    for column in ["at", "actor_id", "account_id", "organization_id", "api_id", "application_id"] {
        schema.create_index(index("audit_event", &[column])).await?;
    }

    schema
        .create_table(
            Table::create()
                .table("catalog_entry")
                .col(text("source"))
                .col(text("kind"))
                .col(text("identity"))
                .col(big_integer("object_id"))
                .col(text("written"))
                .primary_key(Index::create().col("source").col("kind").col("identity"))
                .take(),
        )
        .await?;
    Ok(())
}
