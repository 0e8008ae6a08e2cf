//! Accounts.

pub mod api_keys;
mod basic_auth;
pub mod mail;
mod operator;
pub mod organizations;
pub mod password_guard;
pub mod passwords;
pub mod resource_keys;
pub mod sessions;

use std::sync::Arc;

use self::password_guard::PasswordGuard;
use self::passwords::SentLink;
use self::sessions::{NewSession, SessionService};
use crate::domain::accounts::access::Actor;
use crate::domain::accounts::account::{Account, Email, Role, Username};
use crate::domain::accounts::sign_in::{Occasion, Proof};
use crate::domain::apis::exposure::SecondaryId;
use crate::domain::audit::Object;
use crate::domain::values::id::{AccountId, RowId};
use crate::domain::values::issuer::Issuer;
use crate::domain::values::page::{Page, PageRequest};
use crate::domain::values::text::Name;
use crate::service::shared::authorize::{self, PERSONAL, require_admin, require_password};
use crate::service::shared::error::{Code, Error, Result};
use crate::service::shared::lifecycle;
use crate::service::shared::related::{Shown, commit_and_show, show};
use crate::service::shared::validation::{Input, Review};
use crate::store::{Store, Tx, View};

/// What an account may change about itself.
#[derive(Default)]
pub struct OwnEdit {
    pub display_name: Option<Option<Name>>,
    pub email: Option<Option<Email>>,
}

#[derive(Default)]
pub struct AccountEdit {
    pub username: Option<Username>,
    pub own: OwnEdit,
    pub secondary_ids: Option<Vec<SecondaryId>>,
    pub roles: Option<Vec<Role>>,
    pub disabled: Option<bool>,
}

/// Manages accounts, with their passwords and PINs.
pub struct AccountService {
    pub(in crate::service) store: Arc<Store>,
    pub(in crate::service) issuer: Issuer,
    pub(in crate::service) guard: Arc<PasswordGuard>,
    pub(in crate::service) sessions: Arc<SessionService>,
    pub sends_mail: bool,
}

impl AccountService {
    pub async fn list(&self, actor: &Actor, page: &PageRequest) -> Result<Shown<Page<Account>>> {
        let view = authorize::read(&self.store, actor, PERSONAL).await?;
        require_admin(actor)?;
        show(&view, view.page_of_accounts(page).await?).await
    }

    pub async fn get(&self, actor: &Actor, id: AccountId) -> Result<Shown<Account>> {
        let view = authorize::read(&self.store, actor, PERSONAL).await?;
        show(&view, visible(&view, actor, id).await?).await
    }

    pub async fn find_by_username(&self, actor: &Actor, username: &Username) -> Result<Option<AccountId>> {
        let view = authorize::read(&self.store, actor, PERSONAL).await?;
        require_admin(actor)?;
        Ok(view.account_named(username).await?.map(|account| account.id))
    }

    /// It needs a password, since the link is a way to set one.
    pub async fn create(
        &self,
        actor: &Actor,
        Input(edit, mut review): Input<AccountEdit>,
    ) -> Result<(Shown<Account>, SentLink)> {
        let mut tx = authorize::change(&self.store, actor, PERSONAL).await?;
        require_admin(actor).and_then(|()| require_password(actor))?;
        let mut account = Account::default();
        edit_account(&tx, actor, edit, &mut review, &mut account).await?;
        review.finish()?;
        lifecycle::save_account(&mut tx, None, &mut account).await?;
        tx.audit(Object::account(account.id).created());
        let link = self.add_link(&tx, &account, Occasion::Invitation).await?;
        let saved = tx.account(account.id).await?;
        Ok((commit_and_show(tx, saved).await?, link))
    }

    pub async fn update_own(
        &self,
        actor: &Actor,
        Input(edit, mut review): Input<OwnEdit>,
    ) -> Result<Shown<Account>> {
        let mut tx = authorize::change(&self.store, actor, PERSONAL).await?;
        let before = visible(&tx, actor, actor.account.id).await?;
        let mut account = before.clone();
        edit_own(actor, edit, &mut review, &mut account);
        self.save_account(&mut tx, actor, &before, &mut account, &review.finish()?).await?;
        let saved = tx.account(account.id).await?;
        commit_and_show(tx, saved).await
    }

    pub async fn update(
        &self,
        actor: &Actor,
        id: AccountId,
        Input(edit, mut review): Input<AccountEdit>,
    ) -> Result<(Shown<Account>, Option<NewSession>)> {
        let mut tx = authorize::change(&self.store, actor, PERSONAL).await?;
        let before = administered(&tx, actor, id).await?;
        let mut account = before.clone();
        edit_account(&tx, actor, edit, &mut review, &mut account).await?;
        let session = self.save_account(&mut tx, actor, &before, &mut account, &review.finish()?).await?;
        let saved = tx.account(id).await?;
        Ok((commit_and_show(tx, saved).await?, session))
    }

    /// The password, the PIN and the sessions end at once, and a link sets a new password.
    pub async fn reset(&self, actor: &Actor, id: AccountId) -> Result<(Shown<Account>, SentLink)> {
        let mut tx = authorize::change(&self.store, actor, PERSONAL).await?;
        let before = administered(&tx, actor, id).await?;
        require_password(actor)?;
        if id == actor.account.id || before.disabled {
            let message = if before.disabled {
                "the account is disabled; enable it first"
            } else {
                "that would lock you out; change your password instead"
            };
            return Err(Error::new(Code::WrongState, message));
        }
        let mut account = Account { password: None, pin: None, ..before.clone() };
        self.save_account(&mut tx, actor, &before, &mut account, &["password", "pin"]).await?;
        tx.end_links_of(id).await?;
        let link = self.add_link(&tx, &account, Occasion::Reset).await?;
        let saved = tx.account(id).await?;
        Ok((commit_and_show(tx, saved).await?, link))
    }

    /// Its applications and keys go with it. Its APIs have subscribers, so they have to be dealt with first.
    pub async fn delete(&self, actor: &Actor, id: AccountId) -> Result<()> {
        let mut tx = authorize::change(&self.store, actor, PERSONAL).await?;
        let account = administered(&tx, actor, id).await?;
        if let Some(api) = tx.api_heads().await?.iter().find(|api| api.owner == id) {
            return Err(Error::new(
                Code::InUse,
                format!("the account owns the API \"{}\"; delete it, or give it another owner", api.slug),
            ));
        }
        for application in tx.applications_of(id).await? {
            tx.audit(Object::application(application).deleted());
        }
        tx.delete_account(id).await?;
        check_an_admin_remains(&tx, &account).await?;
        tx.audit(Object::account(id).deleted());
        Ok(tx.commit().await?)
    }

    /// Gives the actor's new session, if the change has ended the one that it had.
    pub(super) async fn save_account(
        &self,
        tx: &mut Tx<'_>,
        actor: &Actor,
        before: &Account,
        account: &mut Account,
        changed: &[&'static str],
    ) -> Result<Option<NewSession>> {
        if changed.is_empty() {
            return Ok(None);
        }
        let ended_sessions = lifecycle::save_account(tx, Some(before), account).await?;
        check_an_admin_remains(tx, before).await?;
        tx.audit(Object::account(account.id).updated(changed));
        if ended_sessions { self.sessions.replace_session(tx, actor, account).await } else { Ok(None) }
    }
}

async fn visible(view: &View<'_>, actor: &Actor, id: AccountId) -> Result<Account> {
    view.account(id)
        .await?
        .filter(|_| actor.is_admin() || id == actor.account.id)
        .ok_or_else(|| Error::not_found("account"))
}

async fn administered(view: &View<'_>, actor: &Actor, id: AccountId) -> Result<Account> {
    let account = visible(view, actor, id).await?;
    require_admin(actor).map(|()| account)
}

async fn check_an_admin_remains(tx: &Tx<'_>, before: &Account) -> Result<()> {
    if lifecycle::removed_last_admin(tx, before).await? {
        return Err(Error::new(
            Code::LastAdministrator,
            "the last administrator cannot be removed; make another first",
        ));
    }
    Ok(())
}

fn edit_own(actor: &Actor, edit: OwnEdit, review: &mut Review, account: &mut Account) {
    review.field("display_name", edit.display_name, None, &mut account.display_name);
    if review.field("email", edit.email, None, &mut account.email) {
        object_without_password(actor, review, "email");
    }
}

async fn edit_account(
    view: &View<'_>,
    actor: &Actor,
    edit: AccountEdit,
    review: &mut Review,
    account: &mut Account,
) -> Result<()> {
    if review.set("username", edit.username, &mut account.username) {
        object_without_password(actor, review, "username");
        if view.account_named(&account.username).await?.is_some_and(|other| other.id != account.id) {
            review.object("username", Code::Taken, "is taken");
        }
    }
    edit_own(actor, edit.own, review, account);
    review.field(
        "secondary_ids",
        edit.secondary_ids.map(FromIterator::from_iter),
        [].into(),
        &mut account.secondary_ids,
    );
    let (held_admin, was_disabled) = (account.roles.contains(&Role::admin()), account.disabled);
    review.field("roles", edit.roles.map(FromIterator::from_iter), [].into(), &mut account.roles);
    if account.roles.contains(&Role::admin()) && !held_admin {
        object_without_password(actor, review, "roles");
    }
    if review.field("disabled", edit.disabled, false, &mut account.disabled)
        && account.disabled
        && !account.id.is_saved()
    {
        review.object("disabled", Code::Invalid, "must be false for a new account, which is sent a link");
    }
    if was_disabled && account.is_admin() {
        object_without_password(actor, review, "disabled");
    }
    Ok(())
}

/// Whoever decides where an account's links go, or who is an administrator, can get a password by it.
fn object_without_password(actor: &Actor, review: &mut Review, field: &str) {
    if actor.proof() != Proof::Password {
        review.object(
            field,
            Code::PasswordNeeded,
            "can be changed in this way only in a session that was opened with a password",
        );
    }
}
