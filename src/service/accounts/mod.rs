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
use crate::domain::accounts::{Account, Actor, Email, LinkPurpose, Role, SignInMethod, Username};
use crate::domain::apis::SecondaryId;
use crate::domain::audit::AuditObject;
use crate::domain::values::{AccountId, Issuer, Name, Page, PageRequest, RowId};
use crate::service::shared::{
    Code, Error, Input, NO_MODULE, Result, Validator, WithRelated, authorize, commit_with_related, lifecycle,
    load_related, require_admin, require_password,
};
use crate::store::{Store, Tx, View};

/// What an account may change about itself.
#[derive(Default)]
pub struct OwnAccountEdit {
    pub display_name: Option<Option<Name>>,
    pub email: Option<Option<Email>>,
}

#[derive(Default)]
pub struct AccountEdit {
    pub username: Option<Username>,
    pub own: OwnAccountEdit,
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
    pub async fn list(&self, actor: &Actor, page: &PageRequest) -> Result<WithRelated<Page<Account>>> {
        let view = authorize::begin_read(&self.store, actor, NO_MODULE).await?;
        require_admin(actor)?;
        load_related(&view, view.page_of_accounts(page).await?).await
    }

    pub async fn get(&self, actor: &Actor, id: AccountId) -> Result<WithRelated<Account>> {
        let view = authorize::begin_read(&self.store, actor, NO_MODULE).await?;
        load_related(&view, find_visible(&view, actor, id).await?).await
    }

    pub async fn find_by_username(&self, actor: &Actor, username: &Username) -> Result<Option<AccountId>> {
        let view = authorize::begin_read(&self.store, actor, NO_MODULE).await?;
        require_admin(actor)?;
        Ok(view.account_named(username).await?.map(|account| account.id))
    }

    /// Needs a session opened with a password, since the invitation link can set the new account's password.
    pub async fn create(
        &self,
        actor: &Actor,
        Input(edit, mut validator): Input<AccountEdit>,
    ) -> Result<(WithRelated<Account>, SentLink)> {
        let mut tx = authorize::begin_write(&self.store, actor, NO_MODULE).await?;
        require_admin(actor).and_then(|()| require_password(actor))?;
        let mut account = Account::default();
        edit_account(&tx, actor, edit, &mut validator, &mut account).await?;
        validator.finish()?;
        lifecycle::save_account(&mut tx, None, &mut account).await?;
        tx.audit(AuditObject::account(account.id).created());
        let link = self.add_link(&tx, &account, LinkPurpose::Invitation).await?;
        let saved = tx.account(account.id).await?;
        Ok((commit_with_related(tx, saved).await?, link))
    }

    pub async fn update_own(
        &self,
        actor: &Actor,
        Input(edit, mut validator): Input<OwnAccountEdit>,
    ) -> Result<WithRelated<Account>> {
        let mut tx = authorize::begin_write(&self.store, actor, NO_MODULE).await?;
        let before = find_visible(&tx, actor, actor.account.id).await?;
        let mut account = before.clone();
        edit_own(actor, edit, &mut validator, &mut account);
        self.save_account(&mut tx, actor, &before, &mut account, &validator.finish()?).await?;
        let saved = tx.account(account.id).await?;
        commit_with_related(tx, saved).await
    }

    pub async fn update(
        &self,
        actor: &Actor,
        id: AccountId,
        Input(edit, mut validator): Input<AccountEdit>,
    ) -> Result<(WithRelated<Account>, Option<NewSession>)> {
        let mut tx = authorize::begin_write(&self.store, actor, NO_MODULE).await?;
        let before = find_administered(&tx, actor, id).await?;
        let mut account = before.clone();
        edit_account(&tx, actor, edit, &mut validator, &mut account).await?;
        let session = self.save_account(&mut tx, actor, &before, &mut account, &validator.finish()?).await?;
        let saved = tx.account(id).await?;
        Ok((commit_with_related(tx, saved).await?, session))
    }

    /// The password, the PIN and the sessions end at once, and a link sets a new password.
    pub async fn reset(&self, actor: &Actor, id: AccountId) -> Result<(WithRelated<Account>, SentLink)> {
        let mut tx = authorize::begin_write(&self.store, actor, NO_MODULE).await?;
        let before = find_administered(&tx, actor, id).await?;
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
        let link = self.add_link(&tx, &account, LinkPurpose::Reset).await?;
        let saved = tx.account(id).await?;
        Ok((commit_with_related(tx, saved).await?, link))
    }

    /// Also deletes the account's applications and keys. Refused if it owns APIs: they have subscribers.
    pub async fn delete(&self, actor: &Actor, id: AccountId) -> Result<()> {
        let mut tx = authorize::begin_write(&self.store, actor, NO_MODULE).await?;
        let account = find_administered(&tx, actor, id).await?;
        if let Some(api) = tx.api_summaries().await?.iter().find(|api| api.owner == id) {
            return Err(Error::new(
                Code::InUse,
                format!("the account owns the API \"{}\"; delete it, or give it another owner", api.slug),
            ));
        }
        for application in tx.applications_of(id).await? {
            tx.audit(AuditObject::application(application).deleted());
        }
        tx.delete_account(id).await?;
        check_an_admin_remains(&tx, &account).await?;
        tx.audit(AuditObject::account(id).deleted());
        Ok(tx.commit().await?)
    }

    /// Returns a new session for the actor, if the change has ended the actor's current one.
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
        tx.audit(AuditObject::account(account.id).updated(changed));
        if ended_sessions { self.sessions.replace_session(tx, actor, account).await } else { Ok(None) }
    }
}

async fn find_visible(view: &View<'_>, actor: &Actor, id: AccountId) -> Result<Account> {
    view.account(id)
        .await?
        .filter(|_| actor.is_admin() || id == actor.account.id)
        .ok_or_else(|| Error::not_found("account"))
}

async fn find_administered(view: &View<'_>, actor: &Actor, id: AccountId) -> Result<Account> {
    let account = find_visible(view, actor, id).await?;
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

fn edit_own(actor: &Actor, edit: OwnAccountEdit, validator: &mut Validator, account: &mut Account) {
    validator.field("display_name", edit.display_name, None, &mut account.display_name);
    if validator.field("email", edit.email, None, &mut account.email) {
        reject_without_password(actor, validator, "email");
    }
}

async fn edit_account(
    view: &View<'_>,
    actor: &Actor,
    edit: AccountEdit,
    validator: &mut Validator,
    account: &mut Account,
) -> Result<()> {
    if validator.set("username", edit.username, &mut account.username) {
        reject_without_password(actor, validator, "username");
        if view.account_named(&account.username).await?.is_some_and(|other| other.id != account.id) {
            validator.reject("username", Code::Taken, "is taken");
        }
    }
    edit_own(actor, edit.own, validator, account);
    validator.field(
        "secondary_ids",
        edit.secondary_ids.map(FromIterator::from_iter),
        [].into(),
        &mut account.secondary_ids,
    );
    let held_admin = account.roles.contains(&Role::admin());
    let was_disabled = account.disabled;
    validator.field("roles", edit.roles.map(FromIterator::from_iter), [].into(), &mut account.roles);
    if account.roles.contains(&Role::admin()) && !held_admin {
        reject_without_password(actor, validator, "roles");
    }
    if validator.field("disabled", edit.disabled, false, &mut account.disabled)
        && account.disabled
        && !account.id.is_saved()
    {
        validator.reject("disabled", Code::Invalid, "must be false for a new account, which is sent a link");
    }
    if was_disabled && account.is_admin() {
        reject_without_password(actor, validator, "disabled");
    }
    Ok(())
}

/// Rejects `field` unless the actor signed in with a password. Changing where an account's links go, or who
/// is an administrator, is a way to obtain a password.
fn reject_without_password(actor: &Actor, validator: &mut Validator, field: &str) {
    if actor.sign_in_method() != SignInMethod::Password {
        validator.reject(
            field,
            Code::PasswordNeeded,
            "can be changed in this way only in a session that was opened with a password",
        );
    }
}
