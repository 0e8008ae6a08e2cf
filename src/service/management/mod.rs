//! Everything that a signed-in actor can do. Each method authorises first, so that no door can forget.
//!
//! An object that the actor may not see is not found. One that it may see but not change is forbidden.

pub mod accounts;
pub mod api_edit;
mod api_import;
pub mod api_keys;
pub mod apis;
pub mod applications;
mod basic;
mod blocks;
pub mod catalogue;
pub mod error;
pub mod forum;
pub mod gatekeeper_clients;
pub mod gatekeepers;
pub mod input;
pub mod key_pairs;
mod logos;
pub mod organizations;
pub mod ownership;
mod password_guard;
pub mod passwords;
pub mod profiles;
pub mod project_keys;
pub mod projects;
mod public_urls;
pub mod related;
pub mod remote_edit;
pub mod resource_keys;
pub mod scope_requests;
mod scopes;
pub mod sessions;
pub mod signing_keys;
pub mod statistics;
mod subscription_keys;
pub mod subscription_reports;
pub mod subscriptions;
pub mod tokens;
pub mod trust_edit;
pub mod usage;

use std::sync::Arc;
use std::time::Duration;

use quick_cache::sync::Cache;
use tokio::sync::Mutex;

use self::error::{Code, Error, Result};
use self::password_guard::PasswordGuard;
use self::related::{Shown, show};
use super::gateway::Gateway;
use super::sync::Courier;
use super::workers::Workers;
use super::{Operator, TokenService};
use crate::domain::access::{Actor, Intent, Module};
use crate::domain::api::Api;
use crate::domain::audit::{Author, Door, Entry};
use crate::domain::id::AccountId;
use crate::domain::issuer::Issuer;
use crate::domain::page::{Page, PageRequest};
use crate::domain::sign_in::Proof;
use crate::domain::throttle::Allowance;
use crate::domain::token::Digest;
pub use crate::store::api_keys::ApiKeyFilter;
pub use crate::store::audit::AuditFilter;
pub use crate::store::subscriptions::SubscriptionFilter;
use crate::store::throttles::Throttles;
use crate::store::{Store, Tx, View};

/// The area of whatever concerns accounts and their keys. No integration key enters it.
const PERSONAL: Option<Module> = None;

const KNOWN_PASSWORDS: usize = 10_000;

pub struct Options {
    pub session_validity: Duration,
    pub wrong_passwords: Allowance,
    /// Of applications, of APIs and of API keys.
    pub max_per_account: u64,
    pub max_public_replies: u32,
    pub sends_mail: bool,
    pub key_publish_delay: Duration,
}

pub struct Management {
    store: Arc<Store>,
    tokens: Arc<TokenService>,
    gateway: Arc<Gateway>,
    courier: Arc<Courier>,
    guard: PasswordGuard,
    /// Each with the stored hash that it was found to fit.
    known_passwords: Cache<AccountId, (String, Digest)>,
    /// For reading an uploaded file, which may take much memory.
    reader_of_files: Workers,
    console_turn: Mutex<()>,
    options: Options,
}

/// An actor, and the door that it came in by.
pub struct Visitor {
    pub actor: Actor,
    door: Door,
}

impl std::ops::Deref for Visitor {
    type Target = Actor;

    fn deref(&self) -> &Actor {
        &self.actor
    }
}

impl Management {
    pub fn new(
        operator: &Operator,
        tokens: Arc<TokenService>,
        gateway: Arc<Gateway>,
        courier: Arc<Courier>,
        options: Options,
    ) -> Self {
        let guard = PasswordGuard::new(
            Throttles::new(operator.store.clone(), tokens.redis.clone()),
            options.wrong_passwords,
            tokens.policy().wrong_secrets,
        );
        Self {
            store: operator.store.clone(),
            tokens,
            gateway,
            courier,
            guard,
            known_passwords: Cache::new(KNOWN_PASSWORDS),
            reader_of_files: Workers::new("files", 1),
            console_turn: Mutex::default(),
            options,
        }
    }

    pub async fn audit_trail(
        &self,
        actor: &Visitor,
        filter: &AuditFilter,
        page: &PageRequest,
    ) -> Result<Shown<Page<Entry>>> {
        let view = self.read(actor, Module::Audit).await?;
        show(&view, view.page_of_events(&actor.reach, filter, page).await?).await
    }

    pub fn issuer(&self) -> &Issuer {
        &self.tokens.policy().issuer
    }

    pub fn sends_mail(&self) -> bool {
        self.options.sends_mail
    }

    async fn read(&self, actor: &Visitor, area: impl Into<Option<Module>>) -> Result<View<'_>> {
        check_area(actor, area.into(), Intent::Read)?;
        Ok(self.store.view().await?)
    }

    async fn change(&self, actor: &Visitor, area: impl Into<Option<Module>>) -> Result<Tx<'_>> {
        check_area(actor, area.into(), Intent::Change)?;
        self.begin(actor).await
    }

    /// The actor is checked again under the lock, since a request can be slow to arrive and its
    /// sender's rights may have been withdrawn meanwhile.
    async fn begin(&self, actor: &Visitor) -> Result<Tx<'_>> {
        let author = Author {
            door: actor.door,
            account: actor.person().map(|account| account.id),
            key: actor.key.as_ref().map(|key| key.id),
        };
        let tx = self.store.begin(author).await?;
        match sessions::actor_now(&tx, actor).await? {
            Some(now) if now.has_authority_of(actor) => Ok(tx),
            Some(_) => Err(Error::new(
                Code::WrongState,
                "your rights changed while the request was under way; send it again",
            )),
            None => Err(Error::unauthenticated()),
        }
    }

    fn check_room(&self, actor: &Actor, count: u64, what: &str) -> Result<()> {
        let max = self.options.max_per_account;
        if count >= max && !actor.is_admin() {
            return Err(Error::new(Code::LimitReached, format!("an account may have at most {max} {what}")));
        }
        Ok(())
    }
}

fn check_area(actor: &Actor, area: Option<Module>, intent: Intent) -> Result<()> {
    if actor.may_enter(area, intent) {
        return Ok(());
    }
    Err(Error::forbidden("this integration key's roles and modules do not cover that"))
}

fn require_admin(actor: &Actor) -> Result<()> {
    if actor.is_admin() { Ok(()) } else { Err(Error::forbidden("only an administrator may do that")) }
}

/// For whatever would let a leaked key, or a guessed PIN, outlive its revocation.
fn require_password(actor: &Actor) -> Result<()> {
    if actor.proof() == Proof::Password {
        return Ok(());
    }
    Err(Error::new(Code::PasswordNeeded, "that needs a session that was opened with a password"))
}

/// For a change that only the API's provider could make.
fn require_master_copy(api: &Api) -> Result<()> {
    match api.provider {
        Some(_) => {
            Err(Error::new(Code::Mirrored, "the API's provider has the master copy of this; change it there"))
        }
        None => Ok(()),
    }
}
