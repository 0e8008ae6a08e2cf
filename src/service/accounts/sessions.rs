//! Signing in and out, and authenticating sessions and management keys.

use std::sync::Arc;
use std::time::Duration;

use quick_cache::sync::Cache;
use serde::Serialize;

use super::password_guard::PasswordGuard;
use crate::crypto::random;
use crate::crypto::vault::DigestKind;
use crate::domain::accounts::{
    Account, Actor, ApiKey, PasswordAttempt, Session, SessionToken, SignInMethod, Username,
};
use crate::domain::audit::{Author, Channel};
use crate::domain::values::{AccountId, ClientAddress, Digest, Issuer, Secret, SessionId, Text, Timestamp};
use crate::service::shared::{Code, Error, Input, Result, authorize};
use crate::store::{Store, Tx, View};

#[derive(Default)]
pub struct SignIn {
    pub username: Option<Username>,
    pub password: Option<PasswordAttempt>,
}

pub struct NewSession {
    pub token: SessionToken,
    pub expires_at: Timestamp,
}

/// What a request presents, unverified.
pub enum ManagementCredential<'a> {
    Session(&'a str),
    ManagementKey(&'a str),
}

/// A session token's claims. To keep it from passing as an access token, it has no `client_id` or `scope`,
/// and an audience that no API can have.
#[derive(Serialize)]
struct Claims<'a> {
    iss: &'a str,
    aud: String,
    sub: String,
    iat: i64,
    exp: i64,
    jti: String,
}

/// Signs people and integration keys in and out, and authenticates their requests.
pub struct SessionService {
    pub(in crate::service) store: Arc<Store>,
    pub(in crate::service) issuer: Issuer,
    pub(in crate::service) guard: Arc<PasswordGuard>,
    pub(in crate::service) validity: Duration,
    /// Digests of verified passwords, each with the stored hash that it was verified against.
    pub(in crate::service) known_passwords: Cache<AccountId, (String, Digest)>,
}

impl SessionService {
    pub async fn authenticate(&self, presented: ManagementCredential<'_>, channel: Channel) -> Result<Actor> {
        let view = self.store.view().await?;
        let vault = self.store.vault();
        let actor = match presented {
            ManagementCredential::Session(token) => {
                of_session(
                    &view,
                    channel,
                    view.session_with_digest(&vault.digest(DigestKind::Session, [token])).await?,
                )
                .await?
            }
            ManagementCredential::ManagementKey(key) => {
                of_key(&view, channel, None, view.api_key_with_digest(&vault.api_key_digest(key)).await?)
                    .await?
            }
        };
        actor.ok_or_else(Error::unauthenticated)
    }

    /// An unknown username, a wrong password and a disabled account take as long and get the same answer.
    pub async fn sign_in(
        &self,
        Input(fields, mut validator): Input<SignIn>,
        address: ClientAddress,
    ) -> Result<NewSession> {
        let username = validator.require("username", fields.username)?;
        let attempt = validator.require("password", fields.password)?;
        validator.finish()?;
        let attempts = self.guard.attempt_counters(&username, address);
        let permit = self.guard.throttled_hash_permit(attempts).await?;
        let account =
            self.store.view().await?.account_named(&username).await?.filter(|account| !account.disabled);

        let store = self.store.clone();
        let checked = account.clone().unwrap_or_default();
        let could_be_a_pin = attempt.could_be_a_pin();
        let check = move || -> Result<_> {
            let is_password = store.vault().verify_password(&attempt, checked.password.as_ref())?;
            let is_pin = could_be_a_pin
                && !is_password
                && store.vault().verify_password(&attempt, checked.usable_pin())?;
            Ok(is_password.then_some(SignInMethod::Password).or(is_pin.then_some(SignInMethod::Pin)))
        };
        let proof = permit.verify(attempts, check).await?;

        let has_news =
            |account: &Account| proof.is_some() || (could_be_a_pin && account.usable_pin().is_some());
        let session = match account.filter(has_news) {
            Some(account) => self.conclude_sign_in(&account, proof).await?,
            None => None,
        };
        session.ok_or_else(|| Error::new(Code::WrongCredentials, "the username, password or PIN is wrong"))
    }

    /// Counts a wrong PIN, or opens a session if the verified password or PIN has not changed meanwhile.
    async fn conclude_sign_in(
        &self,
        checked: &Account,
        proof: Option<SignInMethod>,
    ) -> Result<Option<NewSession>> {
        let tx = self.store.begin(Author::operator(Channel::Management)).await?;
        let Some(account) = tx.account(checked.id).await?.filter(|account| !account.disabled) else {
            return Ok(None);
        };
        let pin_failures = match proof {
            Some(SignInMethod::Password) if account.password == checked.password => 0,
            Some(SignInMethod::Pin) if account.usable_pin() == checked.usable_pin() => account.pin_failures,
            Some(_) => return Ok(None),
            None => account.pin_failures.saturating_add(1),
        };
        tx.set_pin_failures(account.id, pin_failures).await?;
        let session = match proof {
            Some(proof) => Some(self.open_session(&tx, self.new_session(&account, None, proof)).await?),
            None => None,
        };
        tx.commit().await?;
        Ok(session)
    }

    /// A keyed digest of `parts`, with which the portal signs its form tokens and notices.
    pub fn page_digest<'a>(&self, parts: impl IntoIterator<Item = &'a str>) -> Digest {
        self.store.vault().digest(DigestKind::Page, parts)
    }

    pub async fn sign_in_with_key(&self, unverified_key: &str) -> Result<NewSession> {
        let wrong =
            || Error::new(Code::WrongCredentials, "the integration key is unknown, expired or revoked");
        // Look the key up in a read transaction, so that wrong keys never wait for the write lock.
        let view = self.store.view().await?;
        let key = view
            .api_key_with_digest(&self.store.vault().api_key_digest(unverified_key))
            .await?
            .ok_or_else(wrong)?;
        let maker = view.accounts(key.owner.as_slice()).await?.pop().ok_or_else(wrong)?;
        let session = self.new_session(&maker, Some(&key), SignInMethod::IntegrationKey);
        Actor::new(maker, Some(session), Some(key), Channel::Management, view.now()).ok_or_else(wrong)?;
        drop(view);

        let tx = self.store.begin(Author::operator(Channel::Management)).await?;
        of_session(&tx, Channel::Management, Some(session)).await?.ok_or_else(wrong)?;
        let opened = self.open_session(&tx, session).await?;
        tx.commit().await?;
        Ok(opened)
    }

    pub async fn sign_out(&self, actor: &Actor) -> Result<()> {
        let session = actor.session.ok_or_else(|| {
            Error::forbidden("a management key has no session to end; revoke the key instead")
        })?;
        let tx = authorize::begin(&self.store, actor).await?;
        tx.end_session(session.id).await?;
        Ok(tx.commit().await?)
    }

    /// Replaces the actor's session, if it is one of `account`'s sessions that have just been ended. The new
    /// session keeps the old one's sign-in method and expiry, so it grants nothing more.
    pub(super) async fn replace_session(
        &self,
        tx: &Tx<'_>,
        actor: &Actor,
        account: &Account,
    ) -> Result<Option<NewSession>> {
        match actor
            .session
            .filter(|session| session.key.is_none() && session.account == account.id && !account.disabled)
        {
            Some(session) => self.open_session(tx, session).await.map(Some),
            None => Ok(None),
        }
    }

    fn new_session(&self, account: &Account, key: Option<&ApiKey>, proof: SignInMethod) -> Session {
        let end = self.store.now().whole_second() + self.validity;
        let expires_at = key.and_then(|key| key.expires_at).map_or(end, |key_end| key_end.min(end));
        Session {
            id: SessionId::default(),
            account: account.id,
            key: key.map(|key| key.id),
            proof,
            expires_at,
        }
    }

    async fn open_session(&self, tx: &Tx<'_>, session: Session) -> Result<NewSession> {
        let token = tx.vault().sign_session(&Claims {
            iss: self.issuer.as_str(),
            aud: self.issuer.url("/api/v2"),
            sub: session
                .key
                .map_or_else(|| format!("account:{}", session.account), |key| format!("api_key:{key}")),
            iat: tx.now().seconds(),
            exp: session.expires_at.seconds(),
            jti: random::alphanumeric(24)?,
        })?;
        tx.add_session(&session, &tx.vault().digest(DigestKind::Session, [token.as_str()])).await?;
        Ok(NewSession { token: SessionToken::new(token), expires_at: session.expires_at })
    }
}

/// Checks the actor's credential again, against the current data. None if it is no longer valid.
pub async fn reauthenticate(view: &View<'_>, actor: &Actor) -> Result<Option<Actor>> {
    match (actor.session, &actor.key) {
        (Some(session), _) => of_session(view, actor.channel, view.session(session.id).await?).await,
        (None, Some(key)) => of_key(view, actor.channel, None, view.api_keys(&[key.id]).await?.pop()).await,
        (None, None) => {
            let account =
                view.account(actor.account.id).await?.filter(|now| now.password == actor.account.password);
            Ok(account.and_then(|account| Actor::new(account, None, None, actor.channel, view.now())))
        }
    }
}

async fn of_session(view: &View<'_>, channel: Channel, session: Option<Session>) -> Result<Option<Actor>> {
    let Some(session) = session else { return Ok(None) };
    if let Some(key) = session.key {
        return of_key(view, channel, Some(session), view.api_keys(&[key]).await?.pop()).await;
    }
    Ok(view
        .account(session.account)
        .await?
        .and_then(|account| Actor::new(account, Some(session), None, channel, view.now())))
}

async fn of_key(
    view: &View<'_>,
    channel: Channel,
    session: Option<Session>,
    key: Option<ApiKey>,
) -> Result<Option<Actor>> {
    let owner = key.as_ref().and_then(|key| key.owner);
    Ok(view
        .accounts(owner.as_slice())
        .await?
        .pop()
        .and_then(|account| Actor::new(account, session, key, channel, view.now())))
}
