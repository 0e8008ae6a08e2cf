//! Everything that a signed-in actor can do. Each method authorises first, so that no door can forget.
//!
//! An object that the actor may not see is not found. One that it may see but not change is forbidden.

mod destinations;
pub mod error;
pub mod input;
pub mod lifecycle;
pub mod ownership;
pub mod related;
pub mod workers;

use std::sync::Arc;
use std::time::Duration;

use quick_cache::sync::Cache;
use tokio::sync::Mutex;

use self::error::{Code, Error, Result};
use self::related::{Shown, show};
use self::workers::Workers;
use crate::domain::accounts::access::{Actor, Intent, Module};
use crate::domain::accounts::sign_in::Proof;
use crate::domain::apis::api::Api;
use crate::domain::audit::{Author, Door, Entry};
use crate::domain::values::digest::Digest;
use crate::domain::values::id::AccountId;
use crate::domain::values::issuer::Issuer;
use crate::domain::values::page::{Page, PageRequest};
use crate::domain::values::throttle::Allowance;
use crate::service::accounts::password_guard::PasswordGuard;
use crate::service::accounts::sessions;
use crate::service::gateway::Gateway;
use crate::service::projects::sync::Courier;
use crate::service::{Operator, TokenService};
pub use crate::store::accounts::api_keys::ApiKeyFilter;
pub use crate::store::audit::AuditFilter;
use crate::store::engine::throttles::Throttles;
pub use crate::store::subscriptions::SubscriptionFilter;
use crate::store::{Store, Tx, View};

/// The area of whatever concerns accounts and their keys. No integration key enters it.
pub const PERSONAL: Option<Module> = None;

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
    pub store: Arc<Store>,
    pub tokens: Arc<TokenService>,
    pub gateway: Arc<Gateway>,
    pub courier: Arc<Courier>,
    pub guard: PasswordGuard,
    /// Each with the stored hash that it was found to fit.
    pub known_passwords: Cache<AccountId, (String, Digest)>,
    /// For reading an uploaded file, which may take much memory.
    pub reader_of_files: Workers,
    pub console_turn: Mutex<()>,
    pub options: Options,
}

/// An actor, and the door that it came in by.
pub struct Visitor {
    pub actor: Actor,
    pub door: Door,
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

    pub async fn read(&self, actor: &Visitor, area: impl Into<Option<Module>>) -> Result<View<'_>> {
        check_area(actor, area.into(), Intent::Read)?;
        Ok(self.store.view().await?)
    }

    pub async fn change(&self, actor: &Visitor, area: impl Into<Option<Module>>) -> Result<Tx<'_>> {
        check_area(actor, area.into(), Intent::Change)?;
        self.begin(actor).await
    }

    /// The actor is checked again under the lock, since a request can be slow to arrive and its
    /// sender's rights may have been withdrawn meanwhile.
    pub async fn begin(&self, actor: &Visitor) -> Result<Tx<'_>> {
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

    pub fn check_room(&self, actor: &Actor, count: u64, what: &str) -> Result<()> {
        let max = self.options.max_per_account;
        if count >= max && !actor.is_admin() {
            return Err(Error::new(Code::LimitReached, format!("an account may have at most {max} {what}")));
        }
        Ok(())
    }
}

pub fn check_area(actor: &Actor, area: Option<Module>, intent: Intent) -> Result<()> {
    if actor.may_enter(area, intent) {
        return Ok(());
    }
    Err(Error::forbidden("this integration key's roles and modules do not cover that"))
}

pub fn require_admin(actor: &Actor) -> Result<()> {
    if actor.is_admin() { Ok(()) } else { Err(Error::forbidden("only an administrator may do that")) }
}

/// For whatever would let a leaked key, or a guessed PIN, outlive its revocation.
pub fn require_password(actor: &Actor) -> Result<()> {
    if actor.proof() == Proof::Password {
        return Ok(());
    }
    Err(Error::new(Code::PasswordNeeded, "that needs a session that was opened with a password"))
}

/// For a change that only the API's provider could make.
pub fn require_master_copy(api: &Api) -> Result<()> {
    match api.provider {
        Some(_) => {
            Err(Error::new(Code::Mirrored, "the API's provider has the master copy of this; change it there"))
        }
        None => Ok(()),
    }
}
