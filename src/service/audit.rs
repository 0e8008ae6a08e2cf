//! Reading the audit trail.

use std::sync::Arc;

use super::shared::authorize;
use super::shared::error::Result;
use super::shared::related::{Shown, show};
use crate::domain::accounts::access::{Actor, Module};
use crate::domain::audit::Entry;
use crate::domain::values::page::{Page, PageRequest};
use crate::store::Store;
pub use crate::store::audit::AuditFilter;

pub struct AuditService {
    pub(super) store: Arc<Store>,
}

impl AuditService {
    pub async fn list(
        &self,
        actor: &Actor,
        filter: &AuditFilter,
        page: &PageRequest,
    ) -> Result<Shown<Page<Entry>>> {
        let view = authorize::read(&self.store, actor, Module::Audit).await?;
        show(&view, view.page_of_events(&actor.reach, filter, page).await?).await
    }
}
