//! Checking and ending tokens.

use std::sync::Arc;

use super::TokenService;
use super::clients::AuthenticatedClient;
use crate::domain::apis::ScopeSet;
use crate::domain::applications::{ConsumerKey, CustomClaims, KeyType};
use crate::domain::gateway::may_call;
use crate::domain::tokens::{Token, TokenHandle};
use crate::store::Result;

pub struct LiveToken {
    pub token: Arc<Token>,
    pub holder: AuthenticatedClient,
    handle: TokenHandle,
}

/// What a live token currently grants.
pub struct Introspection {
    pub consumer_key: ConsumerKey,
    pub key_type: KeyType,
    pub scopes: ScopeSet,
    pub audience: Vec<String>,
    pub claims: CustomClaims,
    pub token: Arc<Token>,
    pub jti: String,
}

pub enum Revocation {
    /// The token is not live, whether or not it was before.
    Ended,
    /// The token is live but belongs to another key pair, so it was not revoked.
    NotTheirs,
}

impl TokenService {
    /// None if the token is not live, or if `client` may not introspect it.
    pub async fn introspect(
        &self,
        client: &AuthenticatedClient,
        unverified_token: &str,
    ) -> Result<Option<Introspection>> {
        let Some(LiveToken { token, holder, handle }) = self.live_token(unverified_token).await? else {
            return Ok(None);
        };
        let mut entitlements =
            self.entitlements(&holder.caller).await?.narrowed_to(&token.restrictions.targets);
        entitlements.active.retain(|(subscription, api)| !token.names_ungranted_scope_of(api, subscription));
        let asker = &client.caller.application;
        let guards_its_api = || {
            let mut apis = entitlements.active.iter().map(|(_, api)| api);
            holder.caller.key_type == KeyType::Production
                && apis.any(|api| asker.introspects.contains(&api.id) && may_call(&holder.caller, api))
        };
        if asker.id != token.application && !guards_its_api() {
            return Ok(None);
        }
        let held = entitlements.held_by(&token, &asker.introspects);
        Ok(Some(Introspection {
            audience: entitlements
                .without_scope_name_clashes(&held)
                .audience(&self.issuer, &token.restrictions.targets),
            scopes: held.names,
            key_type: holder.caller.key_type,
            consumer_key: holder.consumer_key,
            claims: holder.caller.application.claims.clone(),
            token,
            jti: handle.jti(),
        }))
    }

    pub async fn revoke(&self, client: &AuthenticatedClient, unverified_token: &str) -> Result<Revocation> {
        let Some((token, handle)) = self.find_token(unverified_token).await? else {
            // The token may have expired and been purged while a stream that it opened is still running.
            if let Some(handle) = TokenHandle::claimed_by(unverified_token) {
                self.writer.revoke_purged(client.caller.application.id, handle.id).await?;
            }
            return Ok(Revocation::Ended);
        };
        // Revoke an expired token too, so that it cannot become valid again if the clock steps back.
        if client.credentials().contains(&token.secret) {
            self.writer.revoke(token.id).await?;
            self.token_limit.note_revocation(client.key_pair).await;
        } else if self.if_live(token, handle).await?.is_some() {
            return Ok(Revocation::NotTheirs);
        }
        Ok(Revocation::Ended)
    }

    pub async fn live_token(&self, unverified_token: &str) -> Result<Option<LiveToken>> {
        match self.find_token(unverified_token).await? {
            Some((token, handle)) => self.if_live(token, handle).await,
            None => Ok(None),
        }
    }

    async fn find_token(&self, unverified_token: &str) -> Result<Option<(Arc<Token>, TokenHandle)>> {
        let Some(handle) = TokenHandle::claimed_by(unverified_token) else { return Ok(None) };
        let digest = self.store.vault().token_digest(unverified_token);
        Ok(self.store.token(handle.id, &digest).await?.map(|token| (token, handle)))
    }

    async fn if_live(&self, token: Arc<Token>, handle: TokenHandle) -> Result<Option<LiveToken>> {
        if token.is_expired(self.store.now()) {
            return Ok(None);
        }
        Ok(self.holder_of(&token).await?.map(|holder| LiveToken { token, holder, handle }))
    }

    /// None if the token's signing key, secret, application or owner no longer allows it. Ignores its expiry.
    pub async fn holder_of(&self, token: &Token) -> Result<Option<AuthenticatedClient>> {
        let now = self.store.now();
        if !self.has_published_key(token).await? {
            return Ok(None);
        }
        let Some(application) = self.store.application(token.application).await? else { return Ok(None) };
        let pair =
            application.key_pairs.iter().find(|pair| pair.live_credentials(now).any(|id| id == token.secret));
        let Some(pair) = pair.filter(|_| token.restrictions.are_allowed_for(&application)) else {
            return Ok(None);
        };
        self.client(&application, pair, token.secret).await
    }

    /// Retiring a key revokes its tokens. An opaque token has no key.
    pub(super) async fn has_published_key(&self, token: &Token) -> Result<bool> {
        match token.signing_key {
            Some(key) => self.store.is_published(key).await,
            None => Ok(true),
        }
    }
}
