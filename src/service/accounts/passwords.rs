//! Setting a password or a PIN: when signed in, or by a link.

use std::time::Duration;

use super::AccountService;
use super::sessions::NewSession;
use crate::domain::accounts::{
    Account, Actor, LinkPurpose, LinkToken, Password, PasswordAttempt, PasswordHash, Pin, Username,
};
use crate::domain::audit::{AuditObject, Author, Channel};
use crate::domain::values::{ClientAddress, Secret, Timestamp};
use crate::service::applications::credentials::generate_secret;
use crate::service::shared::{Code, Error, Input, NO_MODULE, Result, authorize, lifecycle, require_password};
use crate::store::Tx;
use crate::store::accounts::password_links::Delivery;

/// The most live "forgot password" links per account, so that a stranger cannot flood its mailbox.
const FORGOTTEN_LINKS_AT_ONCE: u64 = 3;

/// Longer than the work takes, so that the response time does not reveal whether the account exists.
const FORGOTTEN_ANSWER_TIME: Duration = Duration::from_millis(250);

const DEAD_LINK: &str = "is unknown, has expired or has been used; ask for a new link";

pub struct NewSecret<S> {
    pub current_password: Option<PasswordAttempt>,
    pub new: Option<S>,
}

impl<S> Default for NewSecret<S> {
    fn default() -> Self {
        Self { current_password: None, new: None }
    }
}

#[derive(Default)]
pub struct ForgottenPassword {
    pub username: Option<Username>,
}

#[derive(Default)]
pub struct PasswordFromLink {
    pub token: Option<LinkToken>,
    pub password: Option<Password>,
}

pub struct SentLink {
    /// None if the link is sent by mail, in which case not even the administrator sees it.
    pub url: Option<secrecy::SecretString>,
    pub expires_at: Timestamp,
}

impl AccountService {
    pub async fn change_password(
        &self,
        actor: &Actor,
        input: Input<NewSecret<Password>>,
        address: ClientAddress,
    ) -> Result<Option<NewSession>> {
        let hash = self.hash_new_secret(actor, input, "password", address).await?;
        self.change_own(actor, "password", |account| account.password = Some(hash)).await
    }

    pub async fn set_pin(
        &self,
        actor: &Actor,
        input: Input<NewSecret<Pin>>,
        address: ClientAddress,
    ) -> Result<Option<NewSession>> {
        let hash = self.hash_new_secret(actor, input, "pin", address).await?;
        self.change_own(actor, "pin", |account| (account.pin, account.pin_failures) = (Some(hash), 0)).await
    }

    pub async fn remove_pin(&self, actor: &Actor) -> Result<Option<NewSession>> {
        require_password(actor)?;
        self.change_own(actor, "pin", |account| account.pin = None).await
    }

    /// The current password is asked for again, so that a stolen session cannot become a stolen account.
    async fn hash_new_secret<S: Secret + Send + 'static>(
        &self,
        actor: &Actor,
        input: Input<NewSecret<S>>,
        field: &str,
        address: ClientAddress,
    ) -> Result<PasswordHash> {
        require_password(actor)?;
        let Input(fields, mut validator) = input;
        let attempt = validator.require("current_password", fields.current_password)?;
        let attempts = self.guard.attempt_counters(&actor.account.username, address);
        let permit = self.guard.throttled_hash_permit(attempts).await?;
        let store = self.store.clone();
        let current = actor.account.password.clone();
        let check = move || Ok(store.vault().verify_password(&attempt, current.as_ref())?.then_some(()));
        let is_right = permit.verify(attempts, check).await?.is_some();
        drop(permit);
        if !is_right {
            validator.reject("current_password", Code::Invalid, "is wrong");
        }
        let new = validator.require(field, fields.new)?;
        validator.finish()?;
        self.hash(new).await
    }

    async fn hash(&self, secret: impl Secret + Send + 'static) -> Result<PasswordHash> {
        let store = self.store.clone();
        Ok(self.guard.hash_permit().await?.hash(move || store.vault().hash_new_password(&secret)).await??)
    }

    async fn change_own(
        &self,
        actor: &Actor,
        field: &'static str,
        change: impl FnOnce(&mut Account),
    ) -> Result<Option<NewSession>> {
        let mut tx = authorize::begin_write(&self.store, actor, NO_MODULE).await?;
        let before = tx.account(actor.account.id).await?.ok_or_else(Error::unauthenticated)?;
        let mut account = before.clone();
        change(&mut account);
        let session = self.save_account(&mut tx, actor, &before, &mut account, &[field]).await?;
        tx.commit().await?;
        Ok(session)
    }

    /// The answer is the same whether or not the account exists.
    pub async fn forgot_password(
        &self,
        Input(fields, mut validator): Input<ForgottenPassword>,
        address: ClientAddress,
    ) -> Result<()> {
        let username = validator.require("username", fields.username)?;
        validator.finish()?;
        self.guard.note_link_request(address).await?;
        let send = async {
            let tx = self.store.begin(Author::operator(Channel::Management)).await?;
            let account = tx.account_named(&username).await?.filter(|account| !account.disabled);
            if let Some(account) = account.filter(|account| self.delivery_to(account) == Delivery::ByMail)
                && tx.count_live_links(account.id, LinkPurpose::Forgotten).await? < FORGOTTEN_LINKS_AT_ONCE
            {
                self.add_link(&tx, &account, LinkPurpose::Forgotten).await?;
            }
            Ok(tx.commit().await?)
        };
        tokio::join!(send, tokio::time::sleep(FORGOTTEN_ANSWER_TIME)).0
    }

    /// The username of the account whose password the link would set. None if the link is not live.
    pub async fn username_for_link(&self, token: &LinkToken) -> Result<Option<Username>> {
        let view = self.store.view().await?;
        Ok(view
            .accounts(view.link_holder(token).await?.as_slice())
            .await?
            .pop()
            .map(|account| account.username))
    }

    /// Also removes the PIN, which a previous holder of the account may know.
    pub async fn set_password_by_link(
        &self,
        Input(fields, mut validator): Input<PasswordFromLink>,
        channel: Channel,
    ) -> Result<()> {
        let token = validator.require("token", fields.token)?;
        if self.username_for_link(&token).await?.is_none() {
            validator.reject("token", Code::Invalid, DEAD_LINK);
        }
        let password = validator.require("password", fields.password)?;
        validator.finish()?;
        let hash = self.hash(password).await?;

        let mut tx = self.store.begin(Author::operator(channel)).await?;
        let before = tx.accounts(tx.link_holder(&token).await?.as_slice()).await?.pop();
        let before = before.ok_or_else(|| Error::at("token", Code::Invalid, DEAD_LINK))?;
        let mut account = Account { password: Some(hash), pin: None, pin_failures: 0, ..before.clone() };
        lifecycle::save_account(&mut tx, Some(&before), &mut account).await?;
        tx.attribute_to(account.id);
        tx.audit(AuditObject::account(account.id).updated(&["password"]));
        Ok(tx.commit().await?)
    }

    pub(super) async fn add_link(
        &self,
        tx: &Tx<'_>,
        account: &Account,
        purpose: LinkPurpose,
    ) -> Result<SentLink> {
        let token: LinkToken = generate_secret()?;
        let delivery = self.delivery_to(account);
        let expires_at = tx.add_link(account.id, purpose, &token, delivery).await?;
        Ok(SentLink {
            url: (delivery == Delivery::ByHand).then(|| token.url(&self.issuer).into()),
            expires_at,
        })
    }

    fn delivery_to(&self, account: &Account) -> Delivery {
        if self.sends_mail && account.mail_address().is_some() { Delivery::ByMail } else { Delivery::ByHand }
    }
}
