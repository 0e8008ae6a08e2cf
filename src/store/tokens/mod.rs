//! Finding and counting access tokens.

mod outdated;
pub mod signing_keys;
pub mod used_jtis;
pub mod writer;

use std::collections::HashMap;
use std::sync::Arc;

use keyward_entity::access_token::{Column, Entity, Model};
use keyward_entity::signing_key;
use sea_orm::sea_query::{Expr, ExprTrait, Func};
use sea_orm::{
    ColumnTrait, ConnectionTrait, EntityTrait, FromQueryResult, PaginatorTrait, QueryFilter, QueryOrder,
    QueryResult, QuerySelect, QueryTrait, Select,
};

use crate::crypto::vault::SealedFor;
use crate::domain::apis::ScopeSet;
use crate::domain::tokens::{AccessToken, ReuseKey, Token};
use crate::domain::values::{
    ApplicationId, Digest, Page, PageRequest, SecretId, SigningKeyId, Timestamp, TokenId,
};
use crate::store::engine::cache::get_or_load;
use crate::store::engine::counter::Counter;
use crate::store::engine::feed::Change;
use crate::store::engine::{listing, rows};
use crate::store::{Result, Store, Tx, View};

const FEED_HEAD: &str = "feed_head";

/// A token's text, ready to be handed out again.
pub struct ReusableToken {
    pub id: TokenId,
    pub digest: Digest,
    pub text: AccessToken,
}

#[derive(Clone)]
pub struct StoredToken {
    token: Arc<Token>,
    /// The head of the change feed when the token was read.
    feed_head: i64,
}

impl Store {
    /// The token with this id, if it has this digest. The caller must check whether it is live.
    pub async fn token(&self, id: TokenId, digest: &Digest) -> Result<Option<Arc<Token>>> {
        let is_it = |token: &Arc<Token>| token.digest.matches(digest);
        let load = || async {
            let found = self.loaders.tokens.load(id, |ids| self.stored_tokens(ids)).await?;
            // A guessed id must not fill the cache.
            let Some(StoredToken { token, feed_head }) = found.filter(|found| is_it(&found.token)) else {
                return Result::<_>::Ok(None);
            };
            // Another process may have issued it for a secret or subscription that our caches lack so far.
            self.feed.catch_up_to(feed_head).await;
            Ok(Some(token))
        };
        Ok(get_or_load(&self.caches.tokens, &id, load).await?.filter(is_it))
    }

    async fn stored_tokens(&self, ids: Vec<TokenId>) -> Result<HashMap<TokenId, StoredToken>> {
        let select = Entity::find().filter(Column::Id.is_in(rows::raw(&ids)));
        let select = select.expr_as(Counter::Change.subquery(), FEED_HEAD).into_query();
        let read = |row: &QueryResult| {
            let token = Arc::new(read(&Model::from_query_result(row, "")?)?);
            let feed_head = row.try_get::<Option<i64>>("", FEED_HEAD)?.unwrap_or_default();
            Ok((token.id, StoredToken { token, feed_head }))
        };
        self.database.reader().query_all(&select).await?.iter().map(read).collect()
    }

    /// The token last issued for this reuse key, or else a new one from `mint`. Among concurrent callers
    /// with the same key, only one at a time mints.
    pub async fn reusable<F, E>(
        &self,
        secret: SecretId,
        key: ReuseKey,
        mint: impl FnOnce() -> F,
    ) -> Result<Option<Arc<ReusableToken>>, E>
    where
        F: Future<Output = Result<Option<Arc<ReusableToken>>, E>>,
        E: From<super::StoreError>,
    {
        let load = || async {
            match Box::pin(self.stored_reusable(secret, key)).await? {
                Some(stored) => Ok(Some(Arc::new(stored))),
                None => mint().await,
            }
        };
        get_or_load(&self.caches.reusable, &key, load).await
    }

    pub fn forget_reusable(&self, key: ReuseKey, token: TokenId) {
        self.caches.reusable.remove_if(&key, |reusable| reusable.id == token);
    }

    async fn stored_reusable(&self, secret: SecretId, key: ReuseKey) -> Result<Option<ReusableToken>> {
        let select =
            Entity::find().filter(Column::SecretId.eq(secret.0)).filter(Column::ReuseKey.eq(key.0.to_vec()));
        let Some(row) = select.one(self.database.reader()).await? else { return Ok(None) };
        let id = TokenId(row.id);
        Ok(Some(ReusableToken {
            id,
            digest: rows::digest(&row.digest)?,
            text: self.vault.open_secret(SealedFor::Token(id), &row.sealed)?,
        }))
    }

    pub async fn count_live_tokens(&self, secrets: &[SecretId], now: Timestamp) -> Result<u64> {
        let view = self.view().await?;
        let secrets = rows::raw(secrets);
        let all = Entity::find().filter(Column::SecretId.is_in(secrets.clone())).count(&view.db).await?;
        if all == 0 {
            return Ok(0);
        }
        // Two index-only counts are faster than one that reads every row. The `+ 0` forces the planner to
        // use the index on expiry, in which the purge leaves few expired tokens.
        let theirs = Expr::col(Column::SecretId).add(0).is_in(secrets);
        let expired =
            Entity::find().filter(Column::ExpiresAt.lte(now.0)).filter(theirs).count(&view.db).await?;
        Ok(all.saturating_sub(expired))
    }

    pub async fn has_tokens_signed_by(&self, key: SigningKeyId) -> Result<bool> {
        let select = Entity::find().filter(Column::SigningKeyId.eq(key.0)).select_only().column(Column::Id);
        Ok(select.into_tuple::<i64>().one(self.database.reader()).await?.is_some())
    }
}

impl View<'_> {
    /// Newest first.
    pub async fn page_of_tokens(&self, secrets: &[SecretId], page: &PageRequest) -> Result<Page<Token>> {
        let scope = Func::lower(Expr::col(Column::Scope));
        let select = self
            .live_tokens(secrets)
            .filter(listing::search_in(page, scope.into()))
            .order_by_desc(Column::Id);
        listing::page_of_rows(&self.db, select, page).await?.try_map(|row| read(&row))
    }

    pub async fn live_token(
        &self,
        secrets: &[SecretId],
        id: TokenId,
    ) -> Result<Option<(Token, AccessToken)>> {
        let Some(row) = self.live_tokens(secrets).filter(Column::Id.eq(id.0)).one(&self.db).await? else {
            return Ok(None);
        };
        Ok(Some((read(&row)?, self.vault().open_secret(SealedFor::Token(id), &row.sealed)?)))
    }

    fn live_tokens(&self, secrets: &[SecretId]) -> Select<Entity> {
        self.unexpired_tokens().filter(Column::SecretId.is_in(rows::raw(secrets)))
    }

    /// Leaves out the JWTs of retired keys too.
    fn unexpired_tokens(&self) -> Select<Entity> {
        let published = signing_key::Entity::find().filter(signing_key::Column::RetiredAt.is_null());
        let published = Column::SigningKeyId.in_subquery(listing::ids(published, signing_key::Column::Id));
        Entity::find()
            .filter(Column::ExpiresAt.gt(self.now().0))
            .filter(Column::SigningKeyId.is_null().or(published))
    }
}

impl Tx<'_> {
    /// False if the application has no such token.
    pub async fn revoke_token(&mut self, application: ApplicationId, id: TokenId) -> Result<bool> {
        let delete =
            Entity::delete_many().filter(Column::Id.eq(id.0)).filter(Column::ApplicationId.eq(application.0));
        let found = delete.exec(&self.db).await?.rows_affected > 0;
        self.mark_changed(if found {
            Change::Token(id)
        } else {
            Change::purged_token(self.vault(), application, id)
        });
        Ok(found)
    }
}

fn read(row: &Model) -> Result<Token> {
    Ok(Token {
        id: TokenId(row.id),
        application: ApplicationId(row.application_id),
        secret: SecretId(row.secret_id),
        signing_key: row.signing_key_id.map(SigningKeyId),
        digest: rows::digest(&row.digest)?,
        scopes: ScopeSet::stored(&row.scope),
        grants: row.grants.as_deref().map(rows::from_json).transpose()?,
        restrictions: row.restrictions.as_deref().map(rows::from_json).transpose()?.unwrap_or_default(),
        issued_at: Timestamp(row.issued_at),
        expires_at: Timestamp(row.expires_at),
    })
}
