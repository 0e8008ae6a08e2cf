//! Authenticating a client by a signed assertion: its own (RFC 7523), or one from its workload platform.

use std::sync::Arc;

use super::TokenService;
use super::clients::{AuthError, AuthenticatedClient};
use crate::crypto::foreign_jwt::ForeignJwt;
use crate::crypto::vault::DigestKind;
use crate::domain::applications::{Application, KeyPair, KeySource, TrustedSigner};
use crate::domain::tokens::{ClientAssertion, assertion};
use crate::domain::values::{ClientAddress, Invalid, Secret, Text, ensure};
use crate::store::Result;
use crate::store::applications::trust::WorkloadTag;
use crate::store::tokens::used_jtis::Jti;

/// One message for every failure to verify a signature, so that callers cannot probe for key pairs.
const UNTRUSTED: &str =
    "is not signed by a key that a matching key pair trusts, or those keys cannot be fetched";

/// An assertion as received, not yet verified.
pub struct PresentedAssertion {
    pub unverified_key: Option<String>,
    pub assertion: ClientAssertion,
    /// The path of the endpoint that it was sent to.
    pub endpoint: String,
}

impl TokenService {
    /// A bad signature counts as a wrong secret for throttling. A signature cannot be guessed, so a
    /// correctly signed assertion is never throttled.
    pub async fn authenticate_signed(
        &self,
        sent: &PresentedAssertion,
        address: ClientAddress,
    ) -> Result<AuthenticatedClient, AuthError> {
        self.store.check_fresh()?;
        let reason = match ForeignJwt::parse(sent.assertion.expose()) {
            Ok(jwt) if jwt.has_type("dpop+jwt") => Invalid::new("is a DPoP proof"),
            Ok(jwt) => match self.signer_of(jwt, sent).await? {
                Some(client) => return Ok(client),
                None => Invalid::new(UNTRUSTED),
            },
            Err(reason) => reason,
        };
        let wait = self.secret_guard.record_failure(address).await?;
        Err(wait.map_or(AuthError::BadAssertion(reason), AuthError::Throttled))
    }

    /// None if no trusted key has signed the JWT.
    async fn signer_of(
        &self,
        jwt: ForeignJwt<'_>,
        sent: &PresentedAssertion,
    ) -> Result<Option<AuthenticatedClient>, AuthError> {
        let claim = |name: &str| jwt.unverified_claims[name].as_str().unwrap_or_default();
        let issuer = claim("iss");
        let subject = claim("sub");

        let key = sent.unverified_key.as_deref().or((issuer == subject).then_some(issuer));
        if let Some(key) = key.and_then(|key| key.parse().ok())
            && let Some(application) = self.store.application_with_key(&key).await?
            && let Some(pair) = application.key_pair_named(&key)
        {
            for trusted in pair.trusted.iter().filter(|trusted| trusted.workload().is_none()) {
                if let Some(client) = self.client_if_signed_by(&jwt, &application, pair, trusted).await? {
                    return self
                        .check_and_consume_assertion(&jwt, &sent.endpoint, &client)
                        .await
                        .map(|()| Some(client));
                }
            }
        }

        let mut found = None;
        for id in self.store.applications_that_may_trust(&WorkloadTag::of(issuer, subject)).await?.iter() {
            let Some(application) = self.store.application(*id).await? else { continue };
            for pair in &application.key_pairs {
                let is_meant =
                    sent.unverified_key.as_ref().is_none_or(|key| key == pair.consumer_key.as_str());
                let trusts_it = |trusted: &&Arc<TrustedSigner>| {
                    trusted.workload().is_some_and(|workload| workload.is(issuer, subject))
                };
                if is_meant
                    && let Some(trusted) = pair.trusted.iter().find(trusts_it)
                    && let Some(client) = self.client_if_signed_by(&jwt, &application, pair, trusted).await?
                {
                    assertion::check_workload_token(&jwt.unverified_claims, &self.issuer, self.store.now())?;
                    ensure(
                        found.replace(client).is_none(),
                        "is trusted by several key pairs; send client_id to say which is meant",
                    )?;
                }
            }
        }
        Ok(found)
    }

    async fn client_if_signed_by(
        &self,
        jwt: &ForeignJwt<'_>,
        application: &Arc<Application>,
        pair: &KeyPair,
        trusted: &TrustedSigner,
    ) -> Result<Option<AuthenticatedClient>> {
        let is_signed = match trusted.keys() {
            KeySource::Stated(keys) => {
                keys.into_iter().filter_map(|key| self.key_sets.parsed(key)).any(|key| jwt.is_signed_by(&key))
            }
            KeySource::Published(publication) => {
                let destinations = self
                    .addresses
                    .destinations(trusted.setter_kind, trusted.set_by, application.organization)
                    .await?;
                self.key_sets
                    .verify_jwt((publication, destinations), application.id, jwt, self.store.now())
                    .await
            }
        };
        if is_signed { self.client(application, pair, trusted.id).await } else { Ok(None) }
    }

    async fn check_and_consume_assertion(
        &self,
        jwt: &ForeignJwt<'_>,
        endpoint: &str,
        client: &AuthenticatedClient,
    ) -> Result<(), AuthError> {
        let issuer = &self.issuer;
        let key = &client.consumer_key;
        let mut audiences = vec![issuer.to_string()];
        if !self.policy.strict_assertion_audience {
            audiences.extend([issuer.url("/token"), issuer.url(endpoint)]);
            audiences.dedup();
        }
        let once = assertion::check_self_signed(&jwt.unverified_claims, key, &audiences, self.store.now())?;
        let id = self.store.vault().digest(DigestKind::Assertion, [key.as_str(), once.jti]).fingerprint();
        let is_first = self.writer.use_once(Jti { id, until: once.until }).await?;
        Ok(ensure(is_first, "has a jti that has been used before")?)
    }
}
