//! The links that set a password, and the outbox of mails that carry them.

use keyward_entity::password_link::{ActiveModel, Column, Entity};
use sea_orm::{ColumnTrait, EntityTrait, NotSet, PaginatorTrait, QueryFilter, QueryOrder, Select, Set};

use crate::crypto::vault::{DigestKind, SealedFor};
use crate::domain::accounts::{LinkPurpose, LinkToken};
use crate::domain::values::{AccountId, Choice, PasswordLinkId, Secret, Timestamp};
use crate::store::engine::{listing, rows};
use crate::store::{Result, Store, Tx, View};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Delivery {
    ByMail,
    ByHand,
}

pub struct DueMail {
    pub id: PasswordLinkId,
    pub account: AccountId,
    pub purpose: LinkPurpose,
    pub token: LinkToken,
    pub expires_at: Timestamp,
}

impl View<'_> {
    /// The account whose password the link may set. None if the link is unknown or expired.
    pub async fn link_holder(&self, token: &LinkToken) -> Result<Option<AccountId>> {
        let digest = self.vault().digest(DigestKind::PasswordLink, [token.expose()]);
        let select = Entity::find()
            .filter(Column::Digest.eq(digest.0.to_vec()))
            .filter(Column::ExpiresAt.gt(self.now().0));
        Ok(select.one(&self.db).await?.map(|row| AccountId(row.account_id)))
    }

    pub async fn count_live_links(&self, account: AccountId, purpose: LinkPurpose) -> Result<u64> {
        let select = Entity::find()
            .filter(Column::AccountId.eq(account.0))
            .filter(Column::Purpose.eq(purpose.as_str()));
        Ok(select.filter(Column::ExpiresAt.gt(self.now().0)).count(&self.db).await?)
    }
}

impl Tx<'_> {
    /// Returns the time at which the link expires.
    pub async fn add_link(
        &self,
        account: AccountId,
        purpose: LinkPurpose,
        token: &LinkToken,
        delivery: Delivery,
    ) -> Result<Timestamp> {
        let digest = self.vault().digest(DigestKind::PasswordLink, [token.expose()]);
        let expires_at = self.now() + purpose.lifetime();
        let by_mail = delivery == Delivery::ByMail;
        let sealed = by_mail
            .then(|| self.vault().seal(SealedFor::PasswordLink(&digest), token.expose().as_bytes()))
            .transpose()?;
        let row = ActiveModel {
            id: NotSet,
            account_id: Set(account.0),
            purpose: Set(purpose.to_string()),
            digest: Set(digest.0.to_vec()),
            sealed: Set(sealed.unwrap_or_default()),
            created_at: Set(self.now().0),
            expires_at: Set(expires_at.0),
            mail_due_at: Set(by_mail.then_some(self.now().0)),
            mail_attempts: Set(0),
        };
        rows::insert_all(&self.db, [row]).await.map(|()| expires_at)
    }

    pub async fn end_links_of(&self, account: AccountId) -> Result<()> {
        rows::delete_in::<Entity>(&self.db, Column::AccountId, &[account.0]).await
    }
}

impl Store {
    fn waiting_mails(&self) -> Select<Entity> {
        Entity::find().filter(Column::MailDueAt.is_not_null()).filter(Column::ExpiresAt.gt(self.now().0))
    }

    fn due_mails(&self) -> Select<Entity> {
        self.waiting_mails().filter(Column::MailDueAt.lte(self.now().0)).order_by_asc(Column::MailDueAt)
    }

    pub async fn count_waiting_mails(&self) -> Result<u64> {
        listing::count(self.database.reader(), self.waiting_mails()).await
    }

    pub async fn has_due_mail(&self) -> Result<bool> {
        Ok(self.due_mails().one(self.database.reader()).await?.is_some())
    }

    /// Claims the mail that has waited longest by postponing it to `lease_end`, so that no other process
    /// sends it too and a crash does not lose it. Also returns the number of earlier attempts.
    pub async fn claim_mail(&self, lease_end: Timestamp) -> Result<Option<(DueMail, u32)>> {
        let Some(row) = self.due_mails().one(self.database.reader()).await? else { return Ok(None) };
        let claim = Entity::update_many()
            .set(ActiveModel {
                mail_due_at: Set(Some(lease_end.0)),
                mail_attempts: Set(row.mail_attempts + 1),
                ..Default::default()
            })
            .filter(Column::Id.eq(row.id))
            .filter(Column::MailAttempts.eq(row.mail_attempts));
        if claim.exec(self.database.writer()).await?.rows_affected == 0 {
            return Ok(None);
        }
        let mail = DueMail {
            id: PasswordLinkId(row.id),
            account: AccountId(row.account_id),
            purpose: rows::parse(&row.purpose)?,
            token: self
                .vault
                .open_secret(SealedFor::PasswordLink(&rows::digest(&row.digest)?), &row.sealed)?,
            expires_at: Timestamp(row.expires_at),
        };
        Ok(Some((mail, rows::convert(row.mail_attempts)?)))
    }

    /// Reschedules the mail. If `retry_at` is None, removes it from the outbox and erases its sealed token.
    pub async fn settle_mail(&self, id: PasswordLinkId, retry_at: Option<Timestamp>) -> Result<()> {
        let sealed = if retry_at.is_some() { NotSet } else { Set(Vec::new()) };
        let update = Entity::update_many().set(ActiveModel {
            mail_due_at: Set(retry_at.map(|at| at.0)),
            sealed,
            ..Default::default()
        });
        update.filter(Column::Id.eq(id.0)).exec(self.database.writer()).await?;
        Ok(())
    }
}
