//! Management, resource and integration keys.

use serde::Serialize;
use utoipa::ToSchema;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use crate::domain::accounts::{ApiKey, ApiKeyKind, ApiKeyStatus, Module, Rank};
use crate::domain::values::{ApiKeyId, Secret, Timestamp};
use crate::http::App;
use crate::http::manage::envelope::{
    ItemResponse, Linked, Links, Owner, PageResponse, Reply, Times, created, item_response, no_content,
    page_response, texts,
};
use crate::http::shared::{Authenticated, Body, FieldVisitor, Fields, Id, List, Paging, bodies, queries};
use crate::service::accounts::api_keys::{ApiKeyEdit, ApiKeyFilter, Expiry, NewApiKey, RevealedApiKey};
use crate::service::applications::key_pairs::Rotation;
use crate::service::shared::Related;

pub fn routes() -> OpenApiRouter<App> {
    OpenApiRouter::new()
        .routes(routes!(list_api_keys, create_api_key))
        .routes(routes!(read_api_key, rename_api_key, delete_api_key))
        .routes(routes!(reveal_api_key))
        .routes(routes!(renew_api_key))
        .routes(routes!(rotate_api_key))
        .routes(routes!(revoke_api_key))
        .routes(routes!(restore_api_key))
}

bodies!(NewApiKey = "NewApiKey", Expiry = "Renewal", ApiKeyEdit = "ApiKeyInput");
queries!(ApiKeyFilter);

impl Fields for NewApiKey {
    fn fields(&mut self, visit: &mut impl FieldVisitor) {
        visit.required("kind", &mut self.kind, "`management`, `resource` or `integration`.");
        visit.required("name", &mut self.name, "");
        visit.optional("owner_id", &mut self.owner, "Only an `admin` makes a key for another account.");
        self.expiry.fields(visit);
        visit.optional(
            "organization",
            &mut self.organization,
            "Required for an integration key: one that you administer.",
        );
        visit.optional("roles", &mut self.roles, "An integration key's. `Integration` by default.");
        visit.optional(
            "modules",
            &mut self.modules,
            "Required for an integration key: the areas that it may use.",
        );
        visit.optional(
            "sites",
            &mut self.sites,
            "The ids of the APIs that an integration key may touch. Null is all of the organization's.",
        );
    }
}

impl Fields for Expiry {
    fn fields(&mut self, visit: &mut impl FieldVisitor) {
        visit.optional(
            "expires_at",
            &mut self.expires_at,
            "Null is never. A resource key lives 30 days by default, and at most 180 from now.",
        );
        visit.optional("validity", &mut self.validity, "The same, as a time span from now.");
    }
}

impl Fields for ApiKeyEdit {
    fn fields(&mut self, visit: &mut impl FieldVisitor) {
        visit.optional("name", &mut self.name, "");
    }
}

impl Fields for ApiKeyFilter {
    fn fields(&mut self, visit: &mut impl FieldVisitor) {
        visit.optional("kind", &mut self.kind, "");
        visit.optional("owner_id", &mut self.owner, "");
    }
}

#[derive(Serialize, ToSchema)]
#[schema(as = ApiKey)]
struct ApiKeyView {
    id: i64,
    kind: ApiKeyKind,
    name: String,
    /// For an integration key, its maker.
    owner: Option<Owner>,
    status: ApiKeyStatus,
    expires_at: Option<Timestamp>,
    revoked_at: Option<Timestamp>,
    /// Nobody of a lower rank can restore it.
    revoked_by: Option<Rank>,
    /// This and the next three are null except for an integration key.
    organization: Option<String>,
    roles: Option<Vec<String>>,
    modules: Option<Vec<Module>>,
    sites: Option<Vec<String>>,
    /// The key itself. Only when it is made, rotated or asked for.
    #[serde(skip_serializing_if = "Option::is_none")]
    key: Option<String>,
    #[serde(flatten)]
    times: Times,
}

impl ApiKeyView {
    fn new(key: ApiKey, related: &Related) -> Self {
        let status = key.status(related.now);
        let (revoked_at, revoked_by) = key.revoked.unzip();
        let (organization, permissions) = key.integration.unzip();
        let sites = permissions.as_ref().and_then(|permissions| permissions.sites.as_ref());
        Self {
            id: key.id.0,
            kind: key.kind,
            name: key.name.to_string(),
            owner: key.owner.map(|id| Owner::new(id, related)),
            status,
            expires_at: key.expires_at,
            revoked_at,
            revoked_by,
            organization: organization.and_then(|id| related.organization(id)).map(ToString::to_string),
            sites: sites.map(|sites| texts(sites.iter().filter_map(|id| Some(&related.api(*id)?.slug)))),
            roles: permissions.as_ref().map(|permissions| texts(&permissions.roles)),
            modules: permissions.map(|permissions| permissions.modules.into_iter().collect()),
            key: None,
            times: key.timestamps.into(),
        }
    }

    fn revealed((key, secret): RevealedApiKey) -> Self {
        Self { key: Some(secret.expose().to_owned()), ..key.map(Self::new) }
    }
}

impl Linked for ApiKeyView {
    fn links(&self) -> Links {
        Links(format!("/api-keys/{}", self.id), Vec::new()).below("secret")
    }
}

/// List your keys, and the integration keys of the organizations that you administer.
#[utoipa::path(get, path = "/api-keys", params(Paging, ApiKeyFilter), responses((status = OK, body = PageResponse<ApiKeyView>)))]
async fn list_api_keys(auth: Authenticated, List(page, filter): List<ApiKeyFilter>) -> Reply {
    page_response(
        auth.services().api_keys.list(&auth.actor, &filter, &page).await?.map_each(ApiKeyView::new),
        &page,
    )
}

/// Make a key. A management or integration key needs a session that was opened with a password.
#[utoipa::path(post, path = "/api-keys", request_body = NewApiKey, responses((status = CREATED, body = ItemResponse<ApiKeyView>)))]
async fn create_api_key(auth: Authenticated, Body(input): Body<NewApiKey>) -> Reply {
    created(&auth, ApiKeyView::revealed(auth.services().api_keys.create(&auth.actor, input).await?))
}

/// Read about a key.
#[utoipa::path(get, path = "/api-keys/{key}", responses((status = OK, body = ItemResponse<ApiKeyView>)))]
async fn read_api_key(auth: Authenticated, Id(id): Id<ApiKeyId>) -> Reply {
    item_response(&auth, auth.services().api_keys.get(&auth.actor, id).await?.map(ApiKeyView::new))
}

/// Rename a key.
#[utoipa::path(patch, path = "/api-keys/{key}", request_body = ApiKeyEdit, responses((status = OK, body = ItemResponse<ApiKeyView>)))]
async fn rename_api_key(auth: Authenticated, Id(id): Id<ApiKeyId>, Body(input): Body<ApiKeyEdit>) -> Reply {
    item_response(&auth, auth.services().api_keys.rename(&auth.actor, id, input).await?.map(ApiKeyView::new))
}

/// Delete a key for good.
#[utoipa::path(delete, path = "/api-keys/{key}", responses((status = NO_CONTENT)))]
async fn delete_api_key(auth: Authenticated, Id(id): Id<ApiKeyId>) -> Reply {
    auth.services().api_keys.delete(&auth.actor, id).await?;
    no_content()
}

/// Show a key again.
#[utoipa::path(get, path = "/api-keys/{key}/secret", responses((status = OK, body = ItemResponse<ApiKeyView>)))]
async fn reveal_api_key(auth: Authenticated, Id(id): Id<ApiKeyId>) -> Reply {
    item_response(&auth, ApiKeyView::revealed(auth.services().api_keys.reveal(&auth.actor, id).await?))
}

/// Set when a key expires. This brings back one that has expired, but not one that is revoked.
#[utoipa::path(post, path = "/api-keys/{key}/renew", request_body = Expiry, responses((status = OK, body = ItemResponse<ApiKeyView>)))]
async fn renew_api_key(auth: Authenticated, Id(id): Id<ApiKeyId>, Body(input): Body<Expiry>) -> Reply {
    item_response(&auth, auth.services().api_keys.renew(&auth.actor, id, input).await?.map(ApiKeyView::new))
}

/// Make a key's successor, which has an id of its own, and end the old one.
#[utoipa::path(post, path = "/api-keys/{key}/rotate", request_body = Rotation, responses((status = CREATED, body = ItemResponse<ApiKeyView>)))]
async fn rotate_api_key(auth: Authenticated, Id(id): Id<ApiKeyId>, Body(input): Body<Rotation>) -> Reply {
    created(&auth, ApiKeyView::revealed(auth.services().api_keys.rotate(&auth.actor, id, input).await?))
}

/// Revoke a key, and end its sessions.
#[utoipa::path(post, path = "/api-keys/{key}/revoke", responses((status = OK, body = ItemResponse<ApiKeyView>)))]
async fn revoke_api_key(auth: Authenticated, Id(id): Id<ApiKeyId>) -> Reply {
    item_response(&auth, auth.services().api_keys.revoke(&auth.actor, id).await?.map(ApiKeyView::new))
}

/// Undo a revocation, unless someone above you made it.
#[utoipa::path(post, path = "/api-keys/{key}/restore", responses((status = OK, body = ItemResponse<ApiKeyView>)))]
async fn restore_api_key(auth: Authenticated, Id(id): Id<ApiKeyId>) -> Reply {
    item_response(&auth, auth.services().api_keys.restore(&auth.actor, id).await?.map(ApiKeyView::new))
}
