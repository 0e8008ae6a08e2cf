//! An application's live tokens.

use std::sync::Arc;

use super::TokenService;
use super::issuing::{IssueError, TokenRequest};
use crate::domain::accounts::access::{Actor, Intent, Module};
use crate::domain::apis::scope::{Scope, ScopeName, ScopeSet};
use crate::domain::applications::application::Application;
use crate::domain::applications::key_pair::{KeyPair, KeyType};
use crate::domain::audit::{Object, ObjectType};
use crate::domain::subscriptions::entitlements::Caller;
use crate::domain::tokens::token::{AccessToken, Token};
use crate::domain::tokens::validity::Validity;
use crate::domain::values::id::{ApiId, ApplicationId, SecretId, TokenId};
use crate::domain::values::page::{Page, PageRequest};
use crate::domain::values::text::Text;
use crate::domain::values::time::Timestamp;
use crate::service::applications::controlled;
use crate::service::shared::authorize::{self, check_area};
use crate::service::shared::error::{Code, Error, Result};
use crate::service::shared::validation::Input;
use crate::store::{Store, View};

#[derive(Default)]
pub struct TokenFilter {
    pub key_type: Option<KeyType>,
}

#[derive(Default)]
pub struct TestToken {
    pub key_type: Option<KeyType>,
    pub scopes: Option<Vec<ScopeName>>,
    pub validity: Option<Validity>,
    pub replaces: Option<TokenId>,
}

pub struct ShownToken {
    pub token: Token,
    pub key_type: KeyType,
    pub is_test: bool,
    /// Left out of lists.
    pub text: Option<AccessToken>,
}

impl ShownToken {
    fn new(application: &Application, token: Token, text: Option<AccessToken>) -> Result<Self> {
        let is_its = |pair: &&KeyPair| pair.credentials().any(|id| id == token.secret);
        let pair = application.key_pairs.iter().find(is_its).ok_or_else(|| Error::not_found("token"))?;
        Ok(Self { key_type: pair.key_type, is_test: pair.test_token == Some(token.id), token, text })
    }
}

/// Lets an application's managers see, make and revoke its tokens.
pub struct ApplicationTokenService {
    pub(in crate::service) store: Arc<Store>,
    pub(in crate::service) tokens: Arc<TokenService>,
}

impl ApplicationTokenService {
    pub async fn list(
        &self,
        actor: &Actor,
        id: ApplicationId,
        filter: &TokenFilter,
        page: &PageRequest,
    ) -> Result<Page<ShownToken>> {
        let view = authorize::read(&self.store, actor, Module::Keys).await?;
        let application = controlled(&view, actor, id).await?;
        let tokens = view.page_of_tokens(&live_credentials(&application, filter, view.now()), page).await?;
        tokens.try_map(|token| ShownToken::new(&application, token, None))
    }

    pub async fn get(&self, actor: &Actor, id: ApplicationId, token: TokenId) -> Result<ShownToken> {
        let view = authorize::read(&self.store, actor, Module::Keys).await?;
        reveal(&view, &controlled(&view, actor, id).await?, token)
            .await?
            .ok_or_else(|| Error::not_found("token"))
    }

    /// The key pair's last test token, while it is live.
    pub async fn test_token(
        &self,
        actor: &Actor,
        id: ApplicationId,
        key_type: KeyType,
    ) -> Result<Option<ShownToken>> {
        let view = authorize::read(&self.store, actor, Module::Keys).await?;
        let application = controlled(&view, actor, id).await?;
        match application.key_pair(key_type).and_then(|pair| pair.test_token) {
            Some(token) => reveal(&view, &application, token).await,
            None => Ok(None),
        }
    }

    /// One that is gone already is no error.
    pub async fn revoke(&self, actor: &Actor, id: ApplicationId, token: TokenId) -> Result<()> {
        let mut tx = authorize::change(&self.store, actor, Module::Keys).await?;
        controlled(&tx, actor, id).await?;
        if tx.revoke_token(id, token).await? {
            tx.audit(Object::of_application(ObjectType::Token, token, id).deleted());
        }
        Ok(tx.commit().await?)
    }

    pub async fn revoke_all(&self, actor: &Actor, id: ApplicationId, filter: &TokenFilter) -> Result<()> {
        let mut tx = authorize::change(&self.store, actor, Module::Keys).await?;
        for pair in pairs(&controlled(&tx, actor, id).await?, filter) {
            tx.end_all_tokens(id, pair).await?;
            tx.audit(Object::of_application(ObjectType::KeyPair, pair.id, id).updated(&["tokens"]));
        }
        Ok(tx.commit().await?)
    }

    /// The scopes that a token of this type would be granted, each API's together.
    pub async fn grantable_scopes(
        &self,
        actor: &Actor,
        id: ApplicationId,
        key_type: KeyType,
    ) -> Result<Vec<(ApiId, Scope)>> {
        let view = authorize::read(&self.store, actor, Module::Keys).await?;
        let application = Arc::new(controlled(&view, actor, id).await?);
        let owner = view.accounts(application.owner.as_slice()).await?.pop().map(Arc::new);
        drop(view);
        let caller = Caller { application, owner, key_type };
        let mut scopes = Vec::new();
        for (subscription, api) in self.tokens.entitlements(&caller).await?.active {
            let granted = api.scopes.iter().filter(|scope| caller.qualifies(subscription, scope));
            scopes.extend(granted.map(|scope| (api.id, scope.clone())));
        }
        Ok(scopes)
    }

    /// It replaces the key pair's last test token, and is never one that a running client holds.
    pub async fn create_test_token(
        &self,
        actor: &Actor,
        id: ApplicationId,
        Input(asked, mut review): Input<TestToken>,
    ) -> Result<ShownToken> {
        check_area(actor, Some(Module::Keys), Intent::Change)?;
        let application = Arc::new(controlled(&self.store.view().await?, actor, id).await?);
        let key_type = asked.key_type.unwrap_or(KeyType::Production);
        let names: Vec<_> = asked.scopes.iter().flatten().map(Text::as_str).collect();
        let scopes = ScopeSet::parse(&names.join(" "), self.tokens.policy().scope_limits)
            .map_err(|reason| review.object("scopes", Code::Invalid, reason));
        let pair = application
            .key_pair(key_type)
            .and_then(|pair| Some((pair, pair.live_credentials(self.store.now()).last()?)));
        if pair.is_none() && !review.has_objected_to("key_type") {
            review.object(
                "key_type",
                Code::WrongState,
                format!("the application has no {key_type} key pair; generate one first"),
            );
        }
        let (pair, secret) = review.require("key_type", pair)?;
        review.finish()?;
        let client = self.tokens.client(&application, pair, secret).await?;
        let client =
            client.ok_or_else(|| Error::new(Code::WrongState, "the application's owner is disabled"))?;
        let (token, text) = self
            .tokens
            .issue_unshared(
                &client,
                &TokenRequest {
                    scopes: scopes.unwrap_or_default(),
                    validity: asked.validity,
                    ..TokenRequest::default()
                },
            )
            .await?;

        // If this fails, nobody has seen the new token and the old one is still there.
        let mut tx = authorize::begin(&self.store, actor).await?;
        let replaced = controlled(&tx, actor, id).await?.key_pair(key_type).and_then(|pair| pair.test_token);
        for old in [replaced, asked.replaces].into_iter().flatten().filter(|old| *old != token.id) {
            if tx.revoke_token(id, old).await? {
                tx.audit(Object::of_application(ObjectType::Token, old, id).deleted());
            }
        }
        tx.set_test_token(pair.id, token.id).await?;
        tx.audit(Object::of_application(ObjectType::Token, token.id, id).created());
        tx.commit().await?;
        Ok(ShownToken { token, key_type, is_test: true, text: Some(text) })
    }
}

impl From<IssueError> for Error {
    fn from(error: IssueError) -> Self {
        match error {
            IssueError::ScopeRefused(name) => {
                Self::at("scopes", Code::Invalid, format!("{name} cannot be granted to this application"))
            }
            IssueError::UnknownTarget(_) => Self::not_found("API"),
            IssueError::ProofRequired => Self::new(
                Code::WrongState,
                "the application requires DPoP, and a test token is bound to no key",
            ),
            IssueError::TooManyTokens => {
                Self::new(Code::LimitReached, "the key pair has too many live tokens")
            }
            IssueError::Unavailable(cause) => cause.into(),
        }
    }
}

fn pairs<'a>(application: &'a Application, filter: &TokenFilter) -> Vec<&'a KeyPair> {
    application
        .key_pairs
        .iter()
        .filter(|pair| filter.key_type.is_none_or(|wanted| wanted == pair.key_type))
        .collect()
}

fn live_credentials(application: &Application, filter: &TokenFilter, now: Timestamp) -> Vec<SecretId> {
    pairs(application, filter).into_iter().flat_map(|pair| pair.live_credentials(now)).collect()
}

async fn reveal(view: &View<'_>, application: &Application, id: TokenId) -> Result<Option<ShownToken>> {
    let found =
        view.live_token(&live_credentials(application, &TokenFilter::default(), view.now()), id).await?;
    found.map(|(token, text)| ShownToken::new(application, token, Some(text))).transpose()
}
