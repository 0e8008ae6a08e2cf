//! The audit trail.

use serde::Serialize;
use utoipa::ToSchema;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use super::envelope::{PageResponse, Reply, page_response};
use crate::domain::audit::{Action, AuditEntry, Channel, ObjectType};
use crate::domain::values::{RowId, Timestamp};
use crate::http::App;
use crate::http::shared::{Authenticated, FieldVisitor, Fields, List, Paging, queries};
use crate::service::audit::AuditFilter;

pub fn routes() -> OpenApiRouter<App> {
    OpenApiRouter::new().routes(routes!(list_audit_events))
}

queries!(AuditFilter);

impl Fields for AuditFilter {
    fn fields(&mut self, visit: &mut impl FieldVisitor) {
        visit.optional("object_type", &mut self.object_type, "");
        visit.optional("object_id", &mut self.object_id, "");
        visit.optional("actor_id", &mut self.actor, "An account's id.");
        visit.optional("actor_key_id", &mut self.actor_key, "A management or integration key's id.");
        visit.optional("since", &mut self.since, "From this time on.");
        visit.optional("until", &mut self.until, "Before this time.");
    }
}

#[derive(Serialize, ToSchema)]
#[schema(as = AuditEvent)]
struct AuditEventView {
    id: i64,
    at: Timestamp,
    door: Channel,
    /// Null for the operator, and for an integration key.
    actor_id: Option<i64>,
    actor_key_id: Option<i64>,
    action: Action,
    object_type: ObjectType,
    object_id: String,
    /// The names of the fields that an update changed. Values are never kept.
    fields: Vec<String>,
}

impl AuditEventView {
    fn new(AuditEntry { id, at, author, action, object_type, object_id, fields }: AuditEntry) -> Self {
        let actor_id = author.account.map(RowId::get);
        let actor_key_id = author.key.map(RowId::get);
        Self {
            id,
            at,
            door: author.channel,
            actor_id,
            actor_key_id,
            action,
            object_type,
            object_id: object_id.to_string(),
            fields,
        }
    }
}

/// List your own changes, and those to whatever you manage, newest first.
#[utoipa::path(get, path = "/audit", params(Paging, AuditFilter), responses((status = OK, body = PageResponse<AuditEventView>)))]
async fn list_audit_events(auth: Authenticated, List(page, filter): List<AuditFilter>) -> Reply {
    page_response(
        auth.services().audit.list(&auth.actor, &filter, &page).await?.into_value().map(AuditEventView::new),
        &page,
    )
}
