//! The OpenAPI file that an API is imported from.

use axum::extract::Request;
use serde::Serialize;
use serde_json::value::RawValue;
use utoipa::ToSchema;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use super::view::ApiView;
use crate::domain::apis::{ApiSlug, PublicOperations, ScopeListMeaning};
use crate::http::App;
use crate::http::manage::envelope::{ItemResponse, Linked, Links, Reply, created, item_response};
use crate::http::shared::{Authenticated, FieldVisitor, Fields, Id, Query, body, queries};
use crate::service::Unavailable;
use crate::service::apis::import::{ImportRequest, Imported};
use crate::service::shared::Error;

pub fn routes() -> OpenApiRouter<App> {
    OpenApiRouter::new().routes(routes!(read_openapi, import_openapi, import_openapi_again))
}

queries!(ImportRequest);

impl Fields for ImportRequest {
    fn fields(&mut self, visit: &mut impl FieldVisitor) {
        visit.optional(
            "scope_lists",
            &mut self.scope_lists,
            "Whether a requirement that lists several scopes needs `all` of them, as OpenAPI says, or `any`.",
        );
        visit.optional("public", &mut self.public, "With `open`, an operation for which the file asks no credential becomes public. Otherwise it is for `subscribers`.");
        visit.optional(
            "root",
            &mut self.root,
            "The path of the main file, in a zip with several descriptions.",
        );
    }
}

#[derive(Serialize, ToSchema)]
struct OpenApiFile {
    api: String,
    #[schema(value_type = Object)]
    document: Box<RawValue>,
    scope_lists: ScopeListMeaning,
    public: PublicOperations,
    /// Where the file asks for more than the API enforces, one item for each kind.
    unenforced: Vec<String>,
}

impl Linked for OpenApiFile {
    fn links(&self) -> Links {
        Links(format!("/apis/{}/openapi", self.api), vec![("api", format!("/apis/{}", self.api))])
    }
}

/// Read the OpenAPI file that an API was last imported from.
#[utoipa::path(get, path = "/apis/{api}/openapi", responses((status = OK, body = ItemResponse<OpenApiFile>)))]
async fn read_openapi(auth: Authenticated, Id(slug): Id<ApiSlug>) -> Reply {
    let apis = &auth.services().apis;
    let unenforced = apis.review_file(&auth.actor, &slug).await?.unenforced.clone();
    let file = apis.openapi_file(&auth.actor, &slug).await?;
    let document = RawValue::from_string(file.json)
        .map_err(|error| Error::from(Unavailable::Damaged(error.to_string())))?;
    let api = slug.to_string();
    item_response(
        &auth,
        OpenApiFile {
            api,
            document,
            scope_lists: file.options.scope_lists,
            public: file.options.public,
            unenforced,
        },
    )
}

/// Make or update an API from an OpenAPI 2 or 3 file, whose paths and OAuth scopes replace the API's.
#[utoipa::path(
    put,
    path = "/apis/{api}/openapi",
    params(ImportRequest),
    request_body(
        description = "The file itself, or a zip of a description in several files.",
        content((Object = "application/json"), (String = "application/yaml"), (String = "application/zip")),
    ),
    responses((status = OK, body = ItemResponse<ApiView>), (status = CREATED, body = ItemResponse<ApiView>)),
)]
async fn import_openapi(
    auth: Authenticated,
    Id(slug): Id<ApiSlug>,
    Query(options): Query<ImportRequest>,
    request: Request,
) -> Reply {
    let file = body::read(request.into_body(), auth.app.options.file_limits).await?;
    answer(&auth, auth.services().apis.import_openapi(&auth.actor, slug, file, options).await?)
}

/// Replace an API's paths and scopes with those of its stored file. An option that is left out stays as it was.
#[utoipa::path(post, path = "/apis/{api}/openapi", params(ImportRequest), responses((status = OK, body = ItemResponse<ApiView>)))]
async fn import_openapi_again(
    auth: Authenticated,
    Id(slug): Id<ApiSlug>,
    Query(options): Query<ImportRequest>,
) -> Reply {
    answer(&auth, auth.services().apis.import_again(&auth.actor, &slug, options).await?)
}

fn answer(auth: &Authenticated, Imported { api, is_new, warnings, suggestions }: Imported) -> Reply {
    let mut api = super::view(auth, api);
    api.fields.warnings.get_or_insert_default().extend(warnings);
    api.fields.suggested_context = Some(suggestions.context.map(|context| context.to_string()));
    api.fields.suggested_endpoint = Some(suggestions.endpoint.map(|url| url.to_string()));
    if is_new { created(auth, api) } else { item_response(auth, api) }
}
