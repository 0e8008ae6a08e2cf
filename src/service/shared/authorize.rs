//! The permission checks that every service shares. Each service method begins with one of these.
//!
//! An object that the actor may not see is reported as not found. One that it may see but not change is forbidden.

use super::{Code, Error, Result};
use crate::domain::accounts::{AccessMode, Actor, Module, SignInMethod};
use crate::domain::apis::Api;
use crate::domain::audit::Author;
use crate::service::accounts::sessions;
use crate::store::{Store, Tx, View};

/// Begins a read transaction, if the actor may read in that module.
pub async fn begin_read<'a>(
    store: &'a Store,
    actor: &Actor,
    area: impl Into<Option<Module>>,
) -> Result<View<'a>> {
    check_module(actor, area.into(), AccessMode::Read)?;
    Ok(store.view().await?)
}

/// Begins a write transaction, if the actor may make changes in that module.
pub async fn begin_write<'a>(
    store: &'a Store,
    actor: &Actor,
    area: impl Into<Option<Module>>,
) -> Result<Tx<'a>> {
    check_module(actor, area.into(), AccessMode::Change)?;
    begin(store, actor).await
}

/// Begins a write transaction, and authenticates the actor again inside it. A request can be slow to
/// arrive, and its sender's rights may have been withdrawn meanwhile.
pub async fn begin<'a>(store: &'a Store, actor: &Actor) -> Result<Tx<'a>> {
    let author = Author {
        channel: actor.channel,
        account: actor.person().map(|account| account.id),
        key: actor.key.as_ref().map(|key| key.id),
    };
    let tx = store.begin(author).await?;
    match sessions::reauthenticate(&tx, actor).await? {
        Some(now) if now.has_same_authority_as(actor) => Ok(tx),
        Some(_) => Err(Error::new(
            Code::WrongState,
            "your rights changed while the request was under way; send it again",
        )),
        None => Err(Error::unauthenticated()),
    }
}

/// How many applications, APIs or API keys an account may have. An administrator has no limit.
#[derive(Clone, Copy)]
pub struct ObjectLimit(pub u64);

impl ObjectLimit {
    pub fn check(self, actor: &Actor, count: u64, what: &str) -> Result<()> {
        if count >= self.0 && !actor.is_admin() {
            return Err(Error::new(
                Code::LimitReached,
                format!("an account may have at most {} {what}", self.0),
            ));
        }
        Ok(())
    }
}

/// Accounts and their keys belong to no [`Module`], so integration keys cannot reach them.
pub const NO_MODULE: Option<Module> = None;

pub fn check_module(actor: &Actor, area: Option<Module>, intent: AccessMode) -> Result<()> {
    if actor.may_use_module(area, intent) {
        return Ok(());
    }
    Err(Error::forbidden("this integration key's roles and modules do not cover that"))
}

pub fn require_admin(actor: &Actor) -> Result<()> {
    if actor.is_admin() { Ok(()) } else { Err(Error::forbidden("only an administrator may do that")) }
}

/// Guards actions by which a leaked key or a guessed PIN could gain access that outlives its revocation.
pub fn require_password(actor: &Actor) -> Result<()> {
    if actor.sign_in_method() == SignInMethod::Password {
        return Ok(());
    }
    Err(Error::new(Code::PasswordNeeded, "that needs a session that was opened with a password"))
}

/// Refuses the change if the API has a provider, which then holds the master copy.
pub fn require_not_mirrored(api: &Api) -> Result<()> {
    match api.provider {
        Some(_) => {
            Err(Error::new(Code::Mirrored, "the API's provider has the master copy of this; change it there"))
        }
        None => Ok(()),
    }
}
