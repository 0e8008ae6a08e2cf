//! Accounts and organizations.

use super::prelude::*;

pub async fn create(schema: &SchemaManager<'_>) -> Result<(), DbErr> {
    schema
        .create_table(
            Table::create()
                .table("organization")
                .col(big_pk_auto("id"))
                .col(text("slug"))
                .col(text("slug_key").unique_key())
                .col(text("name"))
                .col(big_integer("created_at"))
                .col(big_integer("updated_at"))
                .take(),
        )
        .await?;

    schema
        .create_table(
            Table::create()
                .table("account")
                .col(big_pk_auto("id"))
                .col(text("username"))
                .col(text("username_key").unique_key())
                .col(text_null("display_name"))
                .col(text_null("password_hash"))
                .col(text_null("pin_hash"))
                .col(big_integer("pin_failures"))
                .col(text_null("email"))
                .col(text("search"))
                .col(boolean("disabled"))
                .col(big_integer("created_at"))
                .col(big_integer("updated_at"))
                .take(),
        )
        .await?;

    schema
        .create_table(
            Table::create()
                .table("account_role")
                .col(big_integer("account_id"))
                .col(text("role"))
                .primary_key(Index::create().col("account_id").col("role"))
                .foreign_key(&mut reference("account_id", "account", Cascade))
                .take(),
        )
        .await?;
    schema.create_index(index("account_role", &["role"])).await?;

    schema
        .create_table(
            Table::create()
                .table("membership")
                .col(big_integer("account_id"))
                .col(big_integer("organization_id"))
                .col(boolean("is_admin"))
                .primary_key(Index::create().col("account_id").col("organization_id"))
                .foreign_key(&mut reference("account_id", "account", Cascade))
                .foreign_key(&mut reference("organization_id", "organization", Cascade))
                .take(),
        )
        .await?;
    schema.create_index(index("membership", &["organization_id"])).await?;
    Ok(())
}
