//! Reading the audit trail.

use std::sync::Arc;

use super::shared::{Result, WithRelated, authorize, load_related};
use crate::domain::accounts::{Actor, Module};
use crate::domain::audit::AuditEntry;
use crate::domain::values::{Page, PageRequest};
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
    ) -> Result<WithRelated<Page<AuditEntry>>> {
        let view = authorize::begin_read(&self.store, actor, Module::Audit).await?;
        load_related(&view, view.page_of_events(&actor.authority, filter, page).await?).await
    }
}
