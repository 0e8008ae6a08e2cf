//! Applications.

pub mod key_pairs;
pub mod tokens;

use serde::Serialize;
use utoipa::ToSchema;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use super::envelope::{
    ItemResponse, Linked, Links, Owner, PageResponse, Reply, Times, created, item_response, no_content,
    page_response, texts,
};
use super::settings::{self, HasSettings, WithSettings};
use crate::domain::applications::{Application, ApplicationSettings, CustomClaims, KeyPair, KeyType};
use crate::domain::values::ApplicationId;
use crate::http::App;
use crate::http::shared::{Authenticated, Body, FieldVisitor, Fields, Id, List, Paging, bodies, queries};
use crate::service::applications::{ApplicationEdit, ApplicationFilter};
use crate::service::shared::Related;

pub fn routes() -> OpenApiRouter<App> {
    OpenApiRouter::new().routes(routes!(list_applications, create_application)).routes(routes!(
        read_application,
        update_application,
        delete_application
    ))
}

bodies!(ApplicationEdit = "ApplicationInput");
queries!(ApplicationFilter);

impl Fields for ApplicationEdit {
    const READ_ONLY: &[&str] =
        &["id", "owner", "project_id", "introspects", "keys", "created_at", "updated_at"];

    fn fields(&mut self, visit: &mut impl FieldVisitor) {
        visit.required("name", &mut self.name, "Unique among the owner's applications.");
        settings::fields(&mut self.settings, visit);
        self.ownership.fields(visit);
        visit.optional("claims", &mut self.claims, "For its JWTs, introspection and backends. Only an administrator changes them. Left out, they stay.");
    }
}

impl Fields for ApplicationFilter {
    fn fields(&mut self, visit: &mut impl FieldVisitor) {
        visit.optional("owner_id", &mut self.owner, "");
        visit.optional("organization", &mut self.organization, "");
    }
}

type ApplicationView = WithSettings<ApplicationFields>;

#[derive(Serialize, ToSchema)]
#[schema(as = Application)]
struct ApplicationFields {
    id: i64,
    name: String,
    /// Null where an organization alone owns it.
    owner: Option<Owner>,
    organization: Option<String>,
    /// The portal's own id, if a Trafiklab portal made it.
    project_id: Option<String>,
    claims: CustomClaims,
    /// The APIs whose managers have let it introspect their callers' tokens.
    introspects: Vec<String>,
    keys: Vec<KeySummary>,
    #[serde(flatten)]
    times: Times,
}

impl HasSettings for ApplicationFields {
    type Settings = ApplicationSettings;
}

#[derive(Serialize, ToSchema)]
struct KeySummary {
    key_type: KeyType,
    consumer_key: String,
}

impl ApplicationView {
    fn new(application: Application, related: &Related) -> Self {
        let key = |pair: &KeyPair| KeySummary {
            key_type: pair.key_type,
            consumer_key: pair.consumer_key.to_string(),
        };
        let fields = ApplicationFields {
            id: application.id.0,
            name: application.name.to_string(),
            owner: application.owner.map(|id| Owner::new(id, related)),
            organization: application
                .organization
                .and_then(|id| related.organization(id))
                .map(ToString::to_string),
            project_id: application.project_id.as_ref().map(ToString::to_string),
            claims: application.claims.clone(),
            introspects: texts(application.introspects.iter().filter_map(|id| Some(&related.api(*id)?.slug))),
            keys: application.key_pairs.iter().map(key).collect(),
            times: application.timestamps.into(),
        };
        Self::of(fields, &application, true)
    }
}

impl Linked for ApplicationView {
    fn links(&self) -> Links {
        let own = format!("/applications/{}", self.fields.id);
        let mut related =
            vec![("subscriptions", format!("/subscriptions?application_id={}", self.fields.id))];
        related.extend(self.fields.keys.iter().map(|key| ("keys", format!("{own}/keys/{}", key.key_type))));
        Links(own, related).below("tokens")
    }
}

/// List the applications that you manage.
#[utoipa::path(get, path = "/applications", params(Paging, ApplicationFilter), responses((status = OK, body = PageResponse<ApplicationView>)))]
async fn list_applications(auth: Authenticated, List(page, filter): List<ApplicationFilter>) -> Reply {
    page_response(
        auth.services().applications.list(&auth.actor, &filter, &page).await?.map_each(ApplicationView::new),
        &page,
    )
}

/// Make an application.
#[utoipa::path(post, path = "/applications", request_body = ApplicationEdit, responses((status = CREATED, body = ItemResponse<ApplicationView>)))]
async fn create_application(auth: Authenticated, Body(input): Body<ApplicationEdit>) -> Reply {
    created(&auth, auth.services().applications.create(&auth.actor, input).await?.map(ApplicationView::new))
}

/// Read an application.
#[utoipa::path(get, path = "/applications/{application}", responses((status = OK, body = ItemResponse<ApplicationView>)))]
async fn read_application(auth: Authenticated, Id(id): Id<ApplicationId>) -> Reply {
    item_response(&auth, auth.services().applications.get(&auth.actor, id).await?.map(ApplicationView::new))
}

/// Change an application.
#[utoipa::path(method(put, patch), path = "/applications/{application}", request_body = ApplicationEdit, responses((status = OK, body = ItemResponse<ApplicationView>)))]
async fn update_application(
    auth: Authenticated,
    Id(id): Id<ApplicationId>,
    Body(input): Body<ApplicationEdit>,
) -> Reply {
    item_response(
        &auth,
        auth.services().applications.update(&auth.actor, id, input).await?.map(ApplicationView::new),
    )
}

/// Delete an application. Its keys, tokens and subscriptions end at once.
#[utoipa::path(delete, path = "/applications/{application}", responses((status = NO_CONTENT)))]
async fn delete_application(auth: Authenticated, Id(id): Id<ApplicationId>) -> Reply {
    auth.services().applications.delete(&auth.actor, id).await?;
    no_content()
}
