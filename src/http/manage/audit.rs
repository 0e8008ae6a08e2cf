//! The audit trail.

use serde::Serialize;
use utoipa::ToSchema;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use super::envelope::{Many, Reply, many};
use crate::domain::audit::{Action, Door, Entry, ObjectType};
use crate::domain::values::id::RowId;
use crate::domain::values::time::Timestamp;
use crate::http::App;
use crate::http::shared::authenticated::Authenticated;
use crate::http::shared::extract::{List, Paging};
use crate::http::shared::fields::{Fields, Visit, queries};
use crate::service::audit::AuditFilter;

pub fn routes() -> OpenApiRouter<App> {
    OpenApiRouter::new().routes(routes!(list_audit_events))
}

queries!(AuditFilter);

impl Fields for AuditFilter {
    fn fields(&mut self, visit: &mut impl Visit) {
        visit.optional("object_type", &mut self.object_type, "");
        visit.optional("object_id", &mut self.object_id, "");
        visit.optional("actor_id", &mut self.actor, "An account's id.");
        visit.optional("actor_key_id", &mut self.actor_key, "A management or integration key's id.");
        visit.optional("since", &mut self.since, "From this time on.");
        visit.optional("until", &mut self.until, "Before this time.");
    }
}

#[derive(Serialize, ToSchema)]
struct AuditEvent {
    id: i64,
    at: Timestamp,
    door: Door,
    /// Null for the operator, and for an integration key.
    actor_id: Option<i64>,
    actor_key_id: Option<i64>,
    action: Action,
    object_type: ObjectType,
    object_id: String,
    /// The names of the fields that an update changed. Values are never kept.
    fields: Vec<String>,
}

impl AuditEvent {
    fn new(Entry { id, at, author, action, object_type, object_id, fields }: Entry) -> Self {
        let (actor_id, actor_key_id) = (author.account.map(RowId::get), author.key.map(RowId::get));
        Self {
            id,
            at,
            door: author.door,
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
#[utoipa::path(get, path = "/audit", params(Paging, AuditFilter), responses((status = OK, body = Many<AuditEvent>)))]
async fn list_audit_events(auth: Authenticated, List(page, filter): List<AuditFilter>) -> Reply {
    many(
        auth.services().audit.list(&auth.actor, &filter, &page).await?.into_value().map(AuditEvent::new),
        &page,
    )
}
