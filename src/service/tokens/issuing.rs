//! The client-credentials grant.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::TokenService;
use super::clients::AuthenticatedClient;
use crate::crypto::random;
use crate::crypto::vault::DigestKind;
use crate::domain::apis::{ScopeName, ScopeSet};
use crate::domain::applications::TokenFormat;
use crate::domain::subscriptions::GrantedScopes;
use crate::domain::tokens::{
    AccessToken, Claims, FormatAndValidity, ReuseKey, Target, Thumbprint, Token, TokenGrants, TokenHandle,
    TokenRestrictions, TokenType, Validity,
};
use crate::domain::values::{ApiId, Choice, Secret, SigningKeyId, Text, Timestamp};
use crate::service::Unavailable;
use crate::store::tokens::ReusableToken;
use crate::store::{Result, with_timeout};

/// How often to try issuing. An attempt fails only if it loses a race to a revocation or another process.
const ROUNDS: usize = 8;

#[derive(Default)]
pub struct TokenRequest {
    pub scopes: ScopeSet,
    pub validity: Option<Validity>,
    pub targets: BTreeSet<Target>,
    /// The DPoP key that the client has proved it holds.
    pub key: Option<Thumbprint>,
}

pub struct IssuedToken {
    token: Arc<ReusableToken>,
    pub scope: String,
    pub token_type: TokenType,
    pub expires_in: u64,
}

impl IssuedToken {
    pub fn text(&self) -> &AccessToken {
        &self.token.text
    }
}

#[derive(Debug)]
pub enum IssueError {
    ScopeRefused(ScopeName),
    UnknownTarget(Target),
    ProofRequired,
    TooManyTokens,
    Unavailable(Unavailable),
}

impl From<Unavailable> for IssueError {
    fn from(error: Unavailable) -> Self {
        Self::Unavailable(error)
    }
}

/// Everything that decides what a token says.
struct Grant<'a> {
    client: &'a AuthenticatedClient,
    scopes: GrantedScopes,
    scope: String,
    /// The APIs in a JWT's `aud`. Listed only if the token has a scope of some API.
    audience_ids: Vec<ApiId>,
    audience: Vec<String>,
    restrictions: TokenRestrictions,
    format_and_validity: FormatAndValidity,
    now: Timestamp,
}

impl TokenService {
    pub async fn issue(
        &self,
        client: &AuthenticatedClient,
        request: &TokenRequest,
    ) -> Result<IssuedToken, IssueError> {
        let grant = self.grant(client, request).await?;
        let reuse_key = client.caller.application.token_reuse.then(|| self.reuse_key(&grant));
        for _ in 0..ROUNDS {
            let mint = || Box::pin(with_timeout(self.mint(&grant, reuse_key)));
            let found = match reuse_key {
                Some(key) => self.store.reusable(client.secret, key, mint).await?,
                None => mint().await?,
            };
            let Some(found) = found else { continue };
            if let Some(token) = self.store.token(found.id, &found.digest).await? {
                if token.is_reusable(grant.now) && self.has_published_key(&token).await? {
                    return Ok(IssuedToken {
                        token: found,
                        expires_in: token.expires_in(grant.now),
                        token_type: grant.restrictions.token_type(),
                        scope: grant.scope,
                    });
                }
                self.writer.stop_reusing(token.id).await?;
            }
            if let Some(key) = reuse_key {
                self.store.forget_reusable(key, found.id);
            }
        }
        Err(Unavailable::Busy.into())
    }

    /// A token that no other request is ever given.
    pub(super) async fn issue_unshared(
        &self,
        client: &AuthenticatedClient,
        request: &TokenRequest,
    ) -> Result<(Token, AccessToken), IssueError> {
        let minted = self.mint(&self.grant(client, request).await?, None).await?.ok_or(Unavailable::Busy)?;
        let token = self.store.token(minted.id, &minted.digest).await?.ok_or(Unavailable::Busy)?;
        Ok((Token::clone(&token), minted.text.clone()))
    }

    async fn grant<'a>(
        &self,
        client: &'a AuthenticatedClient,
        request: &TokenRequest,
    ) -> Result<Grant<'a>, IssueError> {
        let entitlements = self.entitlements(&client.caller).await?;
        let mut restrictions = TokenRestrictions { key: request.key.clone(), ..TokenRestrictions::default() };
        if !restrictions.are_allowed_for(&client.caller.application) {
            return Err(IssueError::ProofRequired);
        }
        if !request.targets.is_empty() {
            restrictions.targets = Box::pin(self.targets(&request.targets, &entitlements)).await?;
        }
        let entitlements = entitlements.narrowed_to(&restrictions.targets);
        let scopes = entitlements.grant(&request.scopes, |_| true);
        if self.policy.strict_scopes
            && let Some(refused) = request.scopes.iter().find(|name| !scopes.names.contains(name))
        {
            return Err(IssueError::ScopeRefused(refused.clone()));
        }
        let format_and_validity = FormatAndValidity::for_request(
            &client.caller.application,
            request.validity,
            self.policy.max_validity,
        );
        let mut in_audience = entitlements.without_scope_name_clashes(&scopes);
        let mut audience_ids = Vec::new();
        if format_and_validity.format == TokenFormat::Jwt {
            in_audience = in_audience.allowing_jwts_of(format_and_validity.validity);
            audience_ids
                .extend(in_audience.active.iter().filter(|_| !scopes.ids.is_empty()).map(|(_, api)| api.id));
        }
        Ok(Grant {
            client,
            scope: scopes.names.to_string(),
            scopes,
            audience_ids,
            audience: in_audience.audience(&self.issuer, &restrictions.targets),
            restrictions,
            format_and_validity,
            now: self.store.now(),
        })
    }

    fn reuse_key(&self, grant: &Grant<'_>) -> ReuseKey {
        let mut numbers = format!("{} {}", grant.client.secret, grant.format_and_validity.validity.seconds());
        if !grant.scopes.are_all_legacy {
            for id in &grant.scopes.ids {
                numbers.push(' ');
                numbers.push_str(itoa::Buffer::new().format(id.0));
            }
        }
        let parts = [
            &numbers,
            &grant.scope,
            self.issuer.as_str(),
            grant.format_and_validity.format.as_str(),
            self.policy.jwt_type.as_str(),
        ];
        let audience = grant.audience.iter().map(String::as_str);
        // Scope ids, restrictions and claims are added only if needed, so stored plain tokens keep their reuse keys.
        let restrictions = grant.restrictions.to_json();
        let claims = &grant.client.caller.application.claims;
        let restrictions = restrictions.iter().flat_map(|json| ["bounds", json]);
        let claims = (!claims.is_empty()).then_some(["claims", claims.ascii_json()]).into_iter().flatten();
        let parts = parts.into_iter().chain(audience).chain(restrictions).chain(claims);
        ReuseKey(self.store.vault().digest(DigestKind::Reuse, parts).0)
    }

    /// None if another process committed a token for `reuse_key` first.
    async fn mint(
        &self,
        grant: &Grant<'_>,
        reuse_key: Option<ReuseKey>,
    ) -> Result<Option<Arc<ReusableToken>>, IssueError> {
        let _permit = self
            .token_limit
            .reserve_slot(&self.store, grant.client, grant.now)
            .await?
            .ok_or(IssueError::TooManyTokens)?;
        let handle = TokenHandle {
            id: self.writer.next_id().await?,
            random: random::bytes().map_err(Unavailable::from)?,
        };
        let issued_at = grant.now.whole_second();
        let expires_at = issued_at + grant.format_and_validity.validity.duration();
        let (text, signing_key) = match grant.format_and_validity.format {
            TokenFormat::Opaque => (handle.opaque_token(), None),
            TokenFormat::Jwt => {
                self.sign(grant, &handle, issued_at, expires_at).await.map(|(text, key)| (text, Some(key)))?
            }
        };
        let digest = self.store.vault().token_digest(&text);
        let token = Token {
            id: handle.id,
            application: grant.client.caller.application.id,
            secret: grant.client.secret,
            signing_key,
            digest,
            scopes: grant.scopes.names.clone(),
            grants: (!grant.scopes.ids.is_empty()).then(|| TokenGrants {
                scopes: grant.scopes.ids.clone(),
                audience: grant.audience_ids.clone(),
            }),
            restrictions: grant.restrictions.clone(),
            issued_at,
            expires_at,
        };
        let minted = ReusableToken { id: handle.id, digest, text: AccessToken::new(text) };
        Ok(self.writer.insert(token, &minted.text, reuse_key).await?.then(|| Arc::new(minted)))
    }

    async fn sign(
        &self,
        grant: &Grant<'_>,
        handle: &TokenHandle,
        issued_at: Timestamp,
        expires_at: Timestamp,
    ) -> Result<(String, SigningKeyId)> {
        let (key, signer) = self.store.key_ring().active(grant.now)?;
        let claims = Claims {
            iss: self.issuer.as_str(),
            sub: grant.client.consumer_key.as_str(),
            client_id: grant.client.consumer_key.as_str(),
            aud: &grant.audience,
            scope: &grant.scope,
            key_type: grant.client.caller.key_type,
            iat: issued_at.seconds(),
            exp: expires_at.seconds(),
            cnf: grant.restrictions.confirmation(),
            custom: &grant.client.caller.application.claims,
            jti: &handle.jti(),
        };
        let input = signer.signing_input(self.policy.jwt_type, &claims)?;
        let text = if signer.is_slow() {
            let _permit = self.signing_queue.try_acquire().map_err(|_| Unavailable::Busy)?;
            let _expected = self.writer.expect_token();
            self.signers.run(move || signer.sign(input)).await?
        } else {
            signer.sign(input)
        };
        Ok((text?, key))
    }
}
