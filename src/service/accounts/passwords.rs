//! Setting a password or a PIN: when signed in, or by a link.

use std::time::Duration;

use super::AccountService;
use super::sessions::NewSession;
use crate::domain::accounts::access::Actor;
use crate::domain::accounts::account::{Account, Password, PasswordHash, Username};
use crate::domain::accounts::sign_in::{Attempt, LinkToken, Occasion, Pin};
use crate::domain::audit::{Author, Door, Object};
use crate::domain::values::text::Secret;
use crate::domain::values::throttle::Address;
use crate::domain::values::time::Timestamp;
use crate::service::applications::credentials::generate_secret;
use crate::service::shared::authorize::{self, PERSONAL, require_password};
use crate::service::shared::error::{Code, Error, Result};
use crate::service::shared::lifecycle;
use crate::service::shared::validation::Input;
use crate::store::Tx;
use crate::store::accounts::password_links::Delivery;

/// So that a stranger cannot fill someone's mailbox.
const FORGOTTEN_LINKS_AT_ONCE: u64 = 3;

/// Longer than the work takes, so that the time does not tell whether there was any.
const FORGOTTEN_ANSWER_TIME: Duration = Duration::from_millis(250);

const DEAD_LINK: &str = "is unknown, has expired or has been used; ask for a new link";

pub struct NewSecret<S> {
    pub current_password: Option<Attempt>,
    pub new: Option<S>,
}

impl<S> Default for NewSecret<S> {
    fn default() -> Self {
        Self { current_password: None, new: None }
    }
}

#[derive(Default)]
pub struct Forgotten {
    pub username: Option<Username>,
}

#[derive(Default)]
pub struct LinkUse {
    pub token: Option<LinkToken>,
    pub password: Option<Password>,
}

pub struct SentLink {
    /// None if it goes by mail. Then not even the administrator sees it.
    pub url: Option<secrecy::SecretString>,
    pub expires_at: Timestamp,
}

impl AccountService {
    pub async fn change_password(
        &self,
        actor: &Actor,
        input: Input<NewSecret<Password>>,
        address: Address,
    ) -> Result<Option<NewSession>> {
        let hash = self.hash_new_secret(actor, input, "password", address).await?;
        self.change_own(actor, "password", |account| account.password = Some(hash)).await
    }

    pub async fn set_pin(
        &self,
        actor: &Actor,
        input: Input<NewSecret<Pin>>,
        address: Address,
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
        address: Address,
    ) -> Result<PasswordHash> {
        require_password(actor)?;
        let Input(fields, mut review) = input;
        let attempt = review.require("current_password", fields.current_password)?;
        let origin = self.guard.origin(&actor.account.username, address);
        let turn = self.guard.turn_for(origin).await?;
        let (store, current) = (self.store.clone(), actor.account.password.clone());
        let check = move || Ok(store.vault().verify_password(&attempt, current.as_ref())?.then_some(()));
        let is_right = turn.verify(origin, check).await?.is_some();
        drop(turn);
        if !is_right {
            review.object("current_password", Code::Invalid, "is wrong");
        }
        let new = review.require(field, fields.new)?;
        review.finish()?;
        self.hash(new).await
    }

    async fn hash(&self, secret: impl Secret + Send + 'static) -> Result<PasswordHash> {
        let store = self.store.clone();
        Ok(self.guard.turn().await?.hash(move || store.vault().hash_new_password(&secret)).await??)
    }

    async fn change_own(
        &self,
        actor: &Actor,
        field: &'static str,
        change: impl FnOnce(&mut Account),
    ) -> Result<Option<NewSession>> {
        let mut tx = authorize::change(&self.store, actor, PERSONAL).await?;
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
        Input(fields, mut review): Input<Forgotten>,
        address: Address,
    ) -> Result<()> {
        let username = review.require("username", fields.username)?;
        review.finish()?;
        self.guard.note_link_request(address).await?;
        let send = async {
            let tx = self.store.begin(Author::operator(Door::Management)).await?;
            let account = tx.account_named(&username).await?.filter(|account| !account.disabled);
            if let Some(account) = account.filter(|account| self.delivery_to(account) == Delivery::ByMail)
                && tx.count_live_links(account.id, Occasion::Forgotten).await? < FORGOTTEN_LINKS_AT_ONCE
            {
                self.add_link(&tx, &account, Occasion::Forgotten).await?;
            }
            Ok(tx.commit().await?)
        };
        tokio::join!(send, tokio::time::sleep(FORGOTTEN_ANSWER_TIME)).0
    }

    /// Whose password the link would set.
    pub async fn username_for_link(&self, token: &LinkToken) -> Result<Option<Username>> {
        let view = self.store.view().await?;
        Ok(view
            .accounts(view.link_holder(token).await?.as_slice())
            .await?
            .pop()
            .map(|account| account.username))
    }

    /// It also removes the PIN, which whoever had the account before may know.
    pub async fn set_password_by_link(
        &self,
        Input(fields, mut review): Input<LinkUse>,
        door: Door,
    ) -> Result<()> {
        let token = review.require("token", fields.token)?;
        if self.username_for_link(&token).await?.is_none() {
            review.object("token", Code::Invalid, DEAD_LINK);
        }
        let password = review.require("password", fields.password)?;
        review.finish()?;
        let hash = self.hash(password).await?;

        let mut tx = self.store.begin(Author::operator(door)).await?;
        let before = tx.accounts(tx.link_holder(&token).await?.as_slice()).await?.pop();
        let before = before.ok_or_else(|| Error::at("token", Code::Invalid, DEAD_LINK))?;
        let mut account = Account { password: Some(hash), pin: None, pin_failures: 0, ..before.clone() };
        lifecycle::save_account(&mut tx, Some(&before), &mut account).await?;
        tx.attribute_to(account.id);
        tx.audit(Object::account(account.id).updated(&["password"]));
        Ok(tx.commit().await?)
    }

    pub(super) async fn add_link(
        &self,
        tx: &Tx<'_>,
        account: &Account,
        occasion: Occasion,
    ) -> Result<SentLink> {
        let (token, delivery): (LinkToken, _) = (generate_secret()?, self.delivery_to(account));
        let expires_at = tx.add_link(account.id, occasion, &token, delivery).await?;
        Ok(SentLink {
            url: (delivery == Delivery::ByHand).then(|| token.url(&self.issuer).into()),
            expires_at,
        })
    }

    fn delivery_to(&self, account: &Account) -> Delivery {
        if self.sends_mail && account.mail_address().is_some() { Delivery::ByMail } else { Delivery::ByHand }
    }
}
