//! Making an account, and setting its password, from the shell.

use crate::crypto::vault::DigestKind;
use crate::domain::accounts::{Account, Password, PasswordHash, Roles, Username};
use crate::domain::audit::{AuditObject, Author, Channel};
use crate::domain::values::Secret;
use crate::service::shared::lifecycle;
use crate::service::{Operator, Unavailable};
use crate::store::Result;

#[derive(Debug, thiserror::Error)]
pub enum AccountError {
    #[error("the account \"{0}\" exists already; `keyward accounts reset-password` sets its password")]
    Exists(Username),
    #[error("there is no account \"{0}\"")]
    Unknown(Username),
    #[error(transparent)]
    Unavailable(#[from] Unavailable),
}

impl Operator {
    pub async fn has_admin(&self) -> Result<bool> {
        self.store.view().await?.has_admin().await
    }

    pub async fn create_account(
        &self,
        username: Username,
        roles: Roles,
        password: &Password,
    ) -> Result<Account, AccountError> {
        let password = Some(self.hash(password)?);
        let mut tx = self.store.begin(Author::operator(Channel::CommandLine)).await?;
        if tx.account_named(&username).await?.is_some() {
            return Err(AccountError::Exists(username));
        }
        let mut account = Account { username, roles, password, ..Account::default() };
        lifecycle::save_account(&mut tx, None, &mut account).await?;
        tx.audit(AuditObject::account(account.id).created());
        tx.commit().await?;
        Ok(account)
    }

    /// The account's PIN and sessions end.
    pub async fn reset_password(
        &self,
        username: Username,
        password: &Password,
    ) -> Result<Account, AccountError> {
        let password = Some(self.hash(password)?);
        let mut tx = self.store.begin(Author::operator(Channel::CommandLine)).await?;
        let before = tx.account_named(&username).await?.ok_or(AccountError::Unknown(username))?;
        let mut account = Account { password, pin: None, ..before.clone() };
        lifecycle::save_account(&mut tx, Some(&before), &mut account).await?;
        tx.audit(AuditObject::account(account.id).updated(&["password"]));
        tx.commit().await?;
        Ok(account)
    }

    /// Derived from the master key, so it is the same at every start and cannot be guessed without that key.
    pub fn demo_password(&self) -> Password {
        let digest = self.store.vault().digest(DigestKind::DemoPassword, []);
        Password::new(digest.0[..10].iter().map(|byte| format!("{byte:02x}")).collect())
    }

    pub async fn has_password(&self, username: &Username, password: &Password) -> Result<bool> {
        let account =
            self.store.view().await?.account_named(username).await?.filter(|account| !account.disabled);
        Ok(self
            .store
            .vault()
            .verify_password(password, account.and_then(|account| account.password).as_ref())?)
    }

    fn hash(&self, password: &Password) -> Result<PasswordHash> {
        Ok(self.store.vault().hash_new_password(password)?)
    }
}
