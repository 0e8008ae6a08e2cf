//! Counting the JWTs that an API's new scopes make outdated.

use keyward_entity::access_token::Column;
use keyward_entity::{consumer_secret, key_pair, subscription};
use sea_orm::sea_query::{Expr, ExprTrait};
use sea_orm::{ColumnTrait, Condition, EntityTrait, QueryFilter, QuerySelect};

use crate::domain::apis::{ScopeName, ScopeSet};
use crate::domain::tokens::{OutdatedJwts, TokenGrants};
use crate::domain::values::{ApiId, Text};
use crate::store::engine::{listing, rows};
use crate::store::{Result, View};

/// With more names than this, the database is not asked to look for each.
const NAMES_IN_A_QUERY: usize = 100;

impl View<'_> {
    /// The live JWTs for `api` that carry one of `names`, which the API has just defined. `Token::names_ungranted_scope_of`
    /// refuses the same ones.
    pub async fn count_outdated_jwts(&self, api: ApiId, names: &[ScopeName]) -> Result<OutdatedJwts> {
        if names.is_empty() {
            return Ok(OutdatedJwts(0));
        }
        let subscriptions = subscription::Entity::find()
            .filter(subscription::Column::ApiId.eq(api.0))
            .filter(subscription::Column::EndedAt.is_null());
        let subscribers = listing::ids(subscriptions.clone(), subscription::Column::ApplicationId);
        let pairs = key_pair::Entity::find().filter(key_pair::Column::ApplicationId.in_subquery(subscribers));
        let secrets = consumer_secret::Entity::find().filter(
            consumer_secret::Column::KeyPairId.in_subquery(listing::ids(pairs, key_pair::Column::Id)),
        );
        // A token's time is rounded down to its second.
        let before_issue = subscriptions
            .filter(
                subscription::Column::ApplicationId.into_expr().equals(Column::ApplicationId.as_column_ref()),
            )
            .filter(subscription::Column::CreatedAt.into_expr().lt(Column::IssuedAt.into_expr().add(1000)));
        let was_subscribed = Expr::exists(listing::ids(before_issue, subscription::Column::Id));
        let may_have_a_name = (names.len() <= NAMES_IN_A_QUERY).then(|| {
            names.iter().fold(Condition::any(), |any, name| any.add(Column::Scope.contains(name.as_str())))
        });
        let select = self
            .unexpired_tokens()
            .filter(Column::SecretId.in_subquery(listing::ids(secrets, consumer_secret::Column::Id)))
            .filter(Column::SigningKeyId.is_not_null())
            .filter(Column::Grants.is_not_null().or(was_subscribed))
            .filter(Condition::all().add_option(may_have_a_name))
            .select_only()
            .columns([Column::Scope, Column::Grants])
            .expr(listing::row_count())
            .group_by(Column::Scope)
            .group_by(Column::Grants);

        let names = ScopeSet::from_iter(names.iter().cloned());
        let mut outdated = 0;
        for (scope, grants, count) in
            select.into_tuple::<(String, Option<String>, i64)>().all(&self.db).await?
        {
            let grants: Option<TokenGrants> = grants.as_deref().map(rows::from_json).transpose()?;
            if grants.is_none_or(|grants| grants.audience.contains(&api))
                && ScopeSet::stored(&scope).iter().any(|name| names.contains(name))
            {
                outdated += rows::convert::<u64>(count)?;
            }
        }
        Ok(OutdatedJwts(outdated))
    }
}
