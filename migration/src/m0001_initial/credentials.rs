//! Key pairs, tokens, API keys, sessions and password links.

use super::prelude::*;

pub async fn create(schema: &SchemaManager<'_>) -> Result<(), DbErr> {
    schema
        .create_table(
            Table::create()
                .table("key_pair")
                .col(big_pk_auto("id"))
                .col(big_integer("application_id"))
                .col(text("key_type"))
                .col(text("consumer_key").unique_key())
                .col(big_integer_null("test_token_id"))
                .col(big_integer("created_at"))
                .foreign_key(&mut reference("application_id", "application", Cascade))
                .take(),
        )
        .await?;
    schema.create_index(unique_index("key_pair", &["application_id", "key_type"])).await?;

    schema
        .create_table(
            Table::create()
                .table("consumer_secret")
                .col(big_pk_auto("id"))
                .col(big_integer_null("key_pair_id"))
                .col(text("origin"))
                .col(blob("digest"))
                .col(blob("sealed"))
                .col(text("known_addresses"))
                .col(big_integer("created_at"))
                .col(big_integer_null("ends_at"))
                .col(big_integer_null("last_used_at"))
                .foreign_key(&mut reference("key_pair_id", "key_pair", SetNull))
                .take(),
        )
        .await?;
    schema.create_index(index("consumer_secret", &["key_pair_id"])).await?;
    schema.create_index(index("consumer_secret", &["ends_at"])).await?;

    schema
        .create_table(
            Table::create()
                .table("access_token")
                .col(big_integer("id").primary_key())
                .col(big_integer("application_id"))
                .col(big_integer("secret_id"))
                .col(big_integer_null("signing_key_id"))
                .col(blob_null("reuse_key"))
                .col(blob("digest"))
                .col(blob("sealed"))
                .col(text("scope"))
                .col(big_integer("issued_at"))
                .col(big_integer("expires_at"))
                .take(),
        )
        .await?;
    schema.create_index(unique_index("access_token", &["secret_id", "reuse_key"])).await?;
    schema.create_index(index("access_token", &["expires_at"])).await?;

    schema
        .create_table(
            Table::create()
                .table("api_key")
                .col(big_pk_auto("id"))
                .col(text("kind"))
                .col(text("name"))
                .col(text("name_key"))
                .col(big_integer_null("owner_id"))
                .col(big_integer_null("organization_id"))
                .col(text_null("permissions"))
                .col(big_integer_null("subscription_id").unique_key())
                .col(blob("digest").unique_key())
                .col(blob("sealed"))
                .col(big_integer_null("expires_at"))
                .col(big_integer_null("revoked_at"))
                .col(text_null("revoked_by"))
                .col(big_integer("created_at"))
                .col(big_integer("updated_at"))
                .foreign_key(&mut reference("owner_id", "account", Cascade))
                .foreign_key(&mut reference("organization_id", "organization", Cascade))
                .foreign_key(&mut reference("subscription_id", "subscription", Cascade))
                .take(),
        )
        .await?;
    schema.create_index(index("api_key", &["owner_id", "name_key"])).await?;
    schema.create_index(index("api_key", &["organization_id"])).await?;

    schema
        .create_table(
            Table::create()
                .table("session")
                .col(big_pk_auto("id"))
                .col(big_integer("account_id"))
                .col(big_integer_null("api_key_id"))
                .col(text("proof"))
                .col(blob("digest").unique_key())
                .col(big_integer("expires_at"))
                .foreign_key(&mut reference("account_id", "account", Cascade))
                .foreign_key(&mut reference("api_key_id", "api_key", Cascade))
                .take(),
        )
        .await?;
    schema.create_index(index("session", &["account_id"])).await?;
    schema.create_index(index("session", &["api_key_id"])).await?;
    schema.create_index(index("session", &["expires_at"])).await?;

    schema
        .create_table(
            Table::create()
                .table("password_link")
                .col(big_pk_auto("id"))
                .col(big_integer("account_id"))
                .col(text("occasion"))
                .col(blob("digest").unique_key())
                .col(blob("sealed"))
                .col(big_integer("created_at"))
                .col(big_integer("expires_at"))
                .col(big_integer_null("mail_due_at"))
                .col(big_integer("mail_attempts"))
                .foreign_key(&mut reference("account_id", "account", Cascade))
                .take(),
        )
        .await?;
    schema.create_index(index("password_link", &["account_id"])).await?;
    schema.create_index(index("password_link", &["mail_due_at"])).await?;
    Ok(())
}
