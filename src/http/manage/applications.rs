//! Applications.

use serde::Serialize;
use utoipa::ToSchema;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use super::envelope::{Linked, Links, Many, One, Owner, Reply, Times, many, no_content, texts};
use crate::domain::applications::application::{Application, TokenFormat};
use crate::domain::applications::custom_claims::CustomClaims;
use crate::domain::applications::key_pair::{KeyPair, KeyType};
use crate::domain::values::id::ApplicationId;
use crate::http::App;
use crate::http::shared::extract::{Body, Call, Id, List, Paging};
use crate::http::shared::fields::{Fields, Visit, bodies, queries};
use crate::http::shared::values::TokenValidity;
use crate::service::applications::{ApplicationEdit, ApplicationFilter};
use crate::service::shared::related::Related;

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

    fn fields(&mut self, visit: &mut impl Visit) {
        visit.required("name", &mut self.name, "Unique among the owner's applications.");
        visit.optional("description", &mut self.description, "");
        self.ownership.fields(visit);
        visit.optional("token_format", &mut self.token_format, "`jwt` by default.");
        visit.optional("token_validity", &mut self.token_validity, "01:00:00 by default. -1 never expires.");
        visit.optional(
            "token_reuse",
            &mut self.token_reuse,
            "Whether the same request gets the same token. True by default.",
        );
        visit.optional(
            "require_dpop",
            &mut self.require_dpop,
            "Whether only tokens that are bound to a key are issued and honoured.",
        );
        visit.optional("claims", &mut self.claims, "For its JWTs, introspection and backends. Only an administrator changes them. Left out, they stay.");
    }
}

impl Fields for ApplicationFilter {
    fn fields(&mut self, visit: &mut impl Visit) {
        visit.optional("owner_id", &mut self.owner, "");
        visit.optional("organization", &mut self.organization, "");
    }
}

#[derive(Serialize, ToSchema)]
#[schema(as = Application)]
struct ApplicationView {
    id: i64,
    name: String,
    description: String,
    /// Null where an organization alone owns it.
    owner: Option<Owner>,
    organization: Option<String>,
    /// The portal's own id, if a Trafiklab portal made it.
    project_id: Option<String>,
    token_format: TokenFormat,
    token_validity: TokenValidity,
    token_reuse: bool,
    require_dpop: bool,
    claims: CustomClaims,
    /// The APIs whose managers have let it introspect their callers' tokens.
    introspects: Vec<String>,
    keys: Vec<KeySummary>,
    #[serde(flatten)]
    times: Times,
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
        Self {
            id: application.id.0,
            name: application.name.to_string(),
            description: application.description.to_string(),
            owner: application.owner.map(|id| Owner::new(id, related)),
            organization: application
                .organization
                .and_then(|id| related.organization(id))
                .map(ToString::to_string),
            project_id: application.project_id.as_ref().map(ToString::to_string),
            token_format: application.token_format,
            token_validity: application.token_validity.into(),
            token_reuse: application.token_reuse,
            require_dpop: application.require_dpop,
            claims: application.claims,
            introspects: texts(application.introspects.iter().filter_map(|id| Some(&related.api(*id)?.slug))),
            keys: application.key_pairs.iter().map(key).collect(),
            times: application.stamps.into(),
        }
    }
}

impl Linked for ApplicationView {
    fn links(&self) -> Links {
        let own = format!("/applications/{}", self.id);
        let mut related = vec![("subscriptions", format!("/subscriptions?application_id={}", self.id))];
        related.extend(self.keys.iter().map(|key| ("keys", format!("{own}/keys/{}", key.key_type))));
        Links(own, related).below("tokens")
    }
}

/// List the applications that you manage.
#[utoipa::path(get, path = "/applications", params(Paging, ApplicationFilter), responses((status = OK, body = Many<ApplicationView>)))]
async fn list_applications(call: Call, List(page, filter): List<ApplicationFilter>) -> Reply {
    many(call.applications(&call.actor, &filter, &page).await?.map_each(ApplicationView::new), &page)
}

/// Make an application.
#[utoipa::path(post, path = "/applications", request_body = ApplicationEdit, responses((status = CREATED, body = One<ApplicationView>)))]
async fn create_application(call: Call, Body(input): Body<ApplicationEdit>) -> Reply {
    call.created(call.create_application(&call.actor, input).await?.map(ApplicationView::new))
}

/// Read an application.
#[utoipa::path(get, path = "/applications/{application}", responses((status = OK, body = One<ApplicationView>)))]
async fn read_application(call: Call, Id(id): Id<ApplicationId>) -> Reply {
    call.one(call.application(&call.actor, id).await?.map(ApplicationView::new))
}

/// Change an application.
#[utoipa::path(method(put, patch), path = "/applications/{application}", request_body = ApplicationEdit, responses((status = OK, body = One<ApplicationView>)))]
async fn update_application(
    call: Call,
    Id(id): Id<ApplicationId>,
    Body(input): Body<ApplicationEdit>,
) -> Reply {
    call.one(call.update_application(&call.actor, id, input).await?.map(ApplicationView::new))
}

/// Delete an application. Its keys, tokens and subscriptions end at once.
#[utoipa::path(delete, path = "/applications/{application}", responses((status = NO_CONTENT)))]
async fn delete_application(call: Call, Id(id): Id<ApplicationId>) -> Reply {
    call.delete_application(&call.actor, id).await?;
    no_content()
}
