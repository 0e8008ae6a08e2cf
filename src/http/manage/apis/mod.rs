//! APIs, their versions, and who may introspect their tokens.

mod openapi;
pub mod profiles;
mod view;

use serde::Serialize;

use utoipa::ToSchema;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use self::view::{ApiSummaryView, ApiView};
use super::envelope::{ItemResponse, PageResponse, Reply, created, item_response, no_content, page_response};
use crate::domain::apis::{ApiSlug, EndpointState};
use crate::domain::applications::KeyType;
use crate::domain::values::{ApplicationId, Timestamp};
use crate::http::App;
use crate::http::shared::{
    Authenticated, Body, FieldVisitor, Fields, Id, Ids, List, Paging, bodies, queries,
};
use crate::service::apis::ApiFilter;
use crate::service::apis::edit::ApiEdit;
use crate::service::apis::versions::NewVersion;
use crate::service::shared::{VisibleApi, WithRelated};

pub fn routes() -> OpenApiRouter<App> {
    OpenApiRouter::new()
        .routes(routes!(list_apis, create_api))
        .routes(routes!(read_api, update_api, delete_api))
        .routes(routes!(create_version))
        .routes(routes!(list_endpoints))
        .merge(openapi::routes())
        .routes(routes!(list_introspectors))
        .routes(routes!(add_introspector, remove_introspector))
}

queries!(ApiFilter);

impl Fields for ApiFilter {
    fn fields(&mut self, visit: &mut impl FieldVisitor) {
        visit.optional("status", &mut self.status, "");
        visit.optional("managed", &mut self.managed, "Whether you manage it.");
    }
}

fn view(auth: &Authenticated, api: WithRelated<VisibleApi>) -> ApiView {
    api.map(|api, related| ApiView::new(&api, related, auth.issuer()))
}

/// List the APIs that you manage, and the published and deprecated ones that your roles let you see.
#[utoipa::path(get, path = "/apis", params(Paging, ApiFilter), responses((status = OK, body = PageResponse<ApiSummaryView>)))]
async fn list_apis(auth: Authenticated, List(page, filter): List<ApiFilter>) -> Reply {
    page_response(
        auth.services()
            .apis
            .list(&auth.actor, &filter, &page)
            .await?
            .map_each(|api, related| ApiSummaryView::new(&api, related, auth.issuer())),
        &page,
    )
}

/// Make an API.
#[utoipa::path(post, path = "/apis", request_body = ApiEdit, responses((status = CREATED, body = ItemResponse<ApiView>)))]
async fn create_api(auth: Authenticated, Body(input): Body<ApiEdit>) -> Reply {
    created(&auth, view(&auth, auth.services().apis.create(&auth.actor, input).await?))
}

/// Read an API.
#[utoipa::path(get, path = "/apis/{api}", responses((status = OK, body = ItemResponse<ApiView>)))]
async fn read_api(auth: Authenticated, Id(slug): Id<ApiSlug>) -> Reply {
    item_response(&auth, view(&auth, auth.services().apis.get(&auth.actor, &slug).await?))
}

/// Change an API.
#[utoipa::path(method(put, patch), path = "/apis/{api}", request_body = ApiEdit, responses((status = OK, body = ItemResponse<ApiView>)))]
async fn update_api(auth: Authenticated, Id(slug): Id<ApiSlug>, Body(input): Body<ApiEdit>) -> Reply {
    item_response(&auth, view(&auth, auth.services().apis.update(&auth.actor, &slug, input).await?))
}

/// Delete an API, with its subscriptions.
#[utoipa::path(delete, path = "/apis/{api}", responses((status = NO_CONTENT)))]
async fn delete_api(auth: Authenticated, Id(slug): Id<ApiSlug>) -> Reply {
    auth.services().apis.delete(&auth.actor, &slug).await?;
    no_content()
}

bodies!(NewVersion = "VersionInput");

impl Fields for NewVersion {
    fn fields(&mut self, visit: &mut impl FieldVisitor) {
        visit.required("id", &mut self.id, "Each version is an API with an id of its own.");
        visit.required("version", &mut self.version, "");
        visit.optional("context", &mut self.context, "`/gk/<id>`, unless a publisher chooses another.");
        visit.optional(
            "copy_subscriptions",
            &mut self.copy_subscriptions,
            "False by default. Blocks are copied either way.",
        );
        visit.optional(
            "default_version",
            &mut self.is_default,
            "Whether it is also served at its context without its version.",
        );
    }
}

/// Make a new version of an API, with copies of its scopes, resources, profiles, endpoints and restrictions.
#[utoipa::path(post, path = "/apis/{api}/versions", request_body = NewVersion, responses((status = CREATED, body = ItemResponse<ApiView>)))]
async fn create_version(auth: Authenticated, Id(slug): Id<ApiSlug>, Body(input): Body<NewVersion>) -> Reply {
    created(&auth, view(&auth, auth.services().apis.create_version(&auth.actor, &slug, input).await?))
}

#[derive(Serialize, ToSchema)]
#[schema(as = Endpoint)]
struct EndpointView {
    url: String,
    key_type: KeyType,
    state: EndpointState,
    /// When it came to be in that state. Null while it is unchecked.
    since: Option<Timestamp>,
    /// Why the last check failed. Null if it passed.
    failure: Option<String>,
}

/// List an API's endpoints, with what this server's health checks have found.
#[utoipa::path(get, path = "/apis/{api}/endpoints", params(Paging), responses((status = OK, body = PageResponse<EndpointView>)))]
async fn list_endpoints(auth: Authenticated, Id(slug): Id<ApiSlug>, List(page, ()): List) -> Reply {
    let endpoints = auth.services().apis.endpoint_health(&auth.actor, &slug).await?;
    let views = endpoints.into_iter().map(|(endpoint, health)| EndpointView {
        url: endpoint.url.to_string(),
        key_type: endpoint.key_type,
        state: health.state,
        since: health.since,
        failure: health.failure,
    });
    page_response(page.paginate(views, |view| view.url.clone()), &page)
}

#[derive(Serialize, ToSchema)]
struct Introspector {
    application_id: i64,
}

/// List the applications that may introspect the tokens that call an API.
#[utoipa::path(get, path = "/apis/{api}/introspectors", params(Paging), responses((status = OK, body = PageResponse<Introspector>)))]
async fn list_introspectors(auth: Authenticated, Id(slug): Id<ApiSlug>, List(page, ()): List) -> Reply {
    page_response(
        auth.services()
            .apis
            .list_introspectors(&auth.actor, &slug, &page)
            .await?
            .map(|id| Introspector { application_id: id.0 }),
        &page,
    )
}

/// Let an application that you manage, such as a gateway's, introspect the tokens that call an API.
#[utoipa::path(put, path = "/apis/{api}/introspectors/{application}", responses((status = NO_CONTENT)))]
async fn add_introspector(auth: Authenticated, Ids(slug, id): Ids<ApiSlug, ApplicationId>) -> Reply {
    auth.services().apis.add_introspector(&auth.actor, &slug, id).await?;
    no_content()
}

/// Stop an application from introspecting the tokens that call an API.
#[utoipa::path(delete, path = "/apis/{api}/introspectors/{application}", responses((status = NO_CONTENT)))]
async fn remove_introspector(auth: Authenticated, Ids(slug, id): Ids<ApiSlug, ApplicationId>) -> Reply {
    auth.services().apis.remove_introspector(&auth.actor, &slug, id).await?;
    no_content()
}
