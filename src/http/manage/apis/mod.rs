//! APIs, their OpenAPI files, and who may introspect their tokens.

pub mod profiles;
mod view;

use axum::extract::Request;
use serde::Serialize;
use serde_json::value::RawValue;
use utoipa::ToSchema;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use self::view::{ApiSummaryView, ApiView};
use super::envelope::{
    ItemResponse, Linked, Links, PageResponse, Reply, created, item_response, no_content, page_response,
};
use crate::domain::apis::ApiSlug;
use crate::domain::values::ApplicationId;
use crate::http::App;
use crate::http::shared::{Authenticated, Body, FieldVisitor, Fields, Id, Ids, List, Paging, body, queries};
use crate::service::apis::ApiFilter;
use crate::service::apis::edit::ApiEdit;
use crate::service::shared::{VisibleApi, WithRelated};

pub fn routes() -> OpenApiRouter<App> {
    OpenApiRouter::new()
        .routes(routes!(list_apis, create_api))
        .routes(routes!(read_api, update_api, delete_api))
        .routes(routes!(read_openapi, import_openapi))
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

#[derive(Serialize, ToSchema)]
struct OpenApiFile {
    api: String,
    #[schema(value_type = Object)]
    document: Box<RawValue>,
}

impl Linked for OpenApiFile {
    fn links(&self) -> Links {
        Links(format!("/apis/{}/openapi", self.api), vec![("api", format!("/apis/{}", self.api))])
    }
}

/// Read the OpenAPI file that an API was last imported from.
#[utoipa::path(get, path = "/apis/{api}/openapi", responses((status = OK, body = ItemResponse<OpenApiFile>)))]
async fn read_openapi(auth: Authenticated, Id(slug): Id<ApiSlug>) -> Reply {
    item_response(
        &auth,
        OpenApiFile {
            document: auth.services().apis.openapi_file(&auth.actor, &slug).await?,
            api: slug.to_string(),
        },
    )
}

/// Make or update an API from an OpenAPI 2 or 3 file, whose paths and OAuth scopes replace the API's.
#[utoipa::path(
    put,
    path = "/apis/{api}/openapi",
    request_body(description = "The file itself.", content((Object = "application/json"), (String = "application/yaml"))),
    responses((status = OK, body = ItemResponse<ApiView>), (status = CREATED, body = ItemResponse<ApiView>)),
)]
async fn import_openapi(auth: Authenticated, Id(slug): Id<ApiSlug>, request: Request) -> Reply {
    let file = body::read(request.into_body(), auth.app.options.file_limits).await?;
    let imported = auth.services().apis.import_openapi(&auth.actor, slug, file).await?;
    let mut api = view(&auth, imported.api);
    api.fields.warnings = Some(imported.warnings);
    if imported.is_new { created(&auth, api) } else { item_response(&auth, api) }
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
