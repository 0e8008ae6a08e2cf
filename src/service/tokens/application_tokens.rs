//! An application's live tokens.

use std::sync::Arc;

use super::TokenService;
use super::issuing::{IssueError, TokenRequest};
use crate::domain::accounts::{AccessMode, Actor, Module};
use crate::domain::apis::{Scope, ScopeName, ScopeSet};
use crate::domain::applications::{Application, KeyPair, KeyType};
use crate::domain::audit::{AuditObject, ObjectType};
use crate::domain::subscriptions::Caller;
use crate::domain::tokens::{AccessToken, Token, Validity};
use crate::domain::values::{ApiId, ApplicationId, Page, PageRequest, SecretId, Text, Timestamp, TokenId};
use crate::service::applications::find_fully_managed;
use crate::service::shared::{Code, Error, Input, Result, authorize, check_module};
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

pub struct TokenDetails {
    pub token: Token,
    pub key_type: KeyType,
    pub is_test: bool,
    /// None in list results.
    pub text: Option<AccessToken>,
}

impl TokenDetails {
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
    ) -> Result<Page<TokenDetails>> {
        let view = authorize::begin_read(&self.store, actor, Module::Keys).await?;
        let application = find_fully_managed(&view, actor, id).await?;
        let tokens = view.page_of_tokens(&live_credentials(&application, filter, view.now()), page).await?;
        tokens.try_map(|token| TokenDetails::new(&application, token, None))
    }

    pub async fn get(&self, actor: &Actor, id: ApplicationId, token: TokenId) -> Result<TokenDetails> {
        let view = authorize::begin_read(&self.store, actor, Module::Keys).await?;
        reveal(&view, &find_fully_managed(&view, actor, id).await?, token)
            .await?
            .ok_or_else(|| Error::not_found("token"))
    }

    /// The key pair's last test token, while it is live.
    pub async fn test_token(
        &self,
        actor: &Actor,
        id: ApplicationId,
        key_type: KeyType,
    ) -> Result<Option<TokenDetails>> {
        let view = authorize::begin_read(&self.store, actor, Module::Keys).await?;
        let application = find_fully_managed(&view, actor, id).await?;
        match application.key_pair(key_type).and_then(|pair| pair.test_token) {
            Some(token) => reveal(&view, &application, token).await,
            None => Ok(None),
        }
    }

    /// Succeeds even if the token no longer exists.
    pub async fn revoke(&self, actor: &Actor, id: ApplicationId, token: TokenId) -> Result<()> {
        let mut tx = authorize::begin_write(&self.store, actor, Module::Keys).await?;
        find_fully_managed(&tx, actor, id).await?;
        if tx.revoke_token(id, token).await? {
            tx.audit(AuditObject::of_application(ObjectType::Token, token, id).deleted());
        }
        Ok(tx.commit().await?)
    }

    pub async fn revoke_all(&self, actor: &Actor, id: ApplicationId, filter: &TokenFilter) -> Result<()> {
        let mut tx = authorize::begin_write(&self.store, actor, Module::Keys).await?;
        for pair in pairs(&find_fully_managed(&tx, actor, id).await?, filter) {
            tx.end_all_tokens(id, pair).await?;
            tx.audit(AuditObject::of_application(ObjectType::KeyPair, pair.id, id).updated(&["tokens"]));
        }
        Ok(tx.commit().await?)
    }

    /// The scopes that a token of this key type would be granted, grouped by API.
    pub async fn grantable_scopes(
        &self,
        actor: &Actor,
        id: ApplicationId,
        key_type: KeyType,
    ) -> Result<Vec<(ApiId, Scope)>> {
        let view = authorize::begin_read(&self.store, actor, Module::Keys).await?;
        let application = Arc::new(find_fully_managed(&view, actor, id).await?);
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

    /// Replaces the key pair's last test token. The token is always new, never shared with a running client.
    pub async fn create_test_token(
        &self,
        actor: &Actor,
        id: ApplicationId,
        Input(requested, mut validator): Input<TestToken>,
    ) -> Result<TokenDetails> {
        check_module(actor, Some(Module::Keys), AccessMode::Change)?;
        let application = Arc::new(find_fully_managed(&self.store.view().await?, actor, id).await?);
        let key_type = requested.key_type.unwrap_or(KeyType::Production);
        let names: Vec<_> = requested.scopes.iter().flatten().map(Text::as_str).collect();
        let scopes = ScopeSet::parse(&names.join(" "), self.tokens.policy().scope_limits)
            .map_err(|reason| validator.reject("scopes", Code::Invalid, reason));
        let pair = application
            .key_pair(key_type)
            .and_then(|pair| Some((pair, pair.live_credentials(self.store.now()).last()?)));
        if pair.is_none() && !validator.has_error_for("key_type") {
            validator.reject(
                "key_type",
                Code::WrongState,
                format!("the application has no {key_type} key pair; generate one first"),
            );
        }
        let (pair, secret) = validator.require("key_type", pair)?;
        validator.finish()?;
        let client = self.tokens.client(&application, pair, secret).await?;
        let client =
            client.ok_or_else(|| Error::new(Code::WrongState, "the application's owner is disabled"))?;
        let (token, text) = self
            .tokens
            .issue_unshared(
                &client,
                &TokenRequest {
                    scopes: scopes.unwrap_or_default(),
                    validity: requested.validity,
                    ..TokenRequest::default()
                },
            )
            .await?;

        // If this fails, nobody has seen the new token and the old one is still there.
        let mut tx = authorize::begin(&self.store, actor).await?;
        let replaced =
            find_fully_managed(&tx, actor, id).await?.key_pair(key_type).and_then(|pair| pair.test_token);
        for old in [replaced, requested.replaces].into_iter().flatten().filter(|old| *old != token.id) {
            if tx.revoke_token(id, old).await? {
                tx.audit(AuditObject::of_application(ObjectType::Token, old, id).deleted());
            }
        }
        tx.set_test_token(pair.id, token.id).await?;
        tx.audit(AuditObject::of_application(ObjectType::Token, token.id, id).created());
        tx.commit().await?;
        Ok(TokenDetails { token, key_type, is_test: true, text: Some(text) })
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

async fn reveal(view: &View<'_>, application: &Application, id: TokenId) -> Result<Option<TokenDetails>> {
    let found =
        view.live_token(&live_credentials(application, &TokenFilter::default(), view.now()), id).await?;
    found.map(|(token, text)| TokenDetails::new(application, token, Some(text))).transpose()
}
