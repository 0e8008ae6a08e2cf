//! `/apigkadm`.

use axum::extract::{Request, State};
use axum::http::StatusCode;
use axum::http::header::LOCATION;
use axum::response::IntoResponse;
use axum::routing::{get, post};
use axum::{Json, Router};
use serde_json::{Value, json};
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use super::Message;
use super::extract::{Query, Selection, SessionOnly};
use super::gatekeeper_input::{GatekeeperUpdate, NewGatekeeper, into_edit};
use super::gatekeeper_view::{GatekeeperView, PublicView};
use crate::compat::Id;
use crate::compat::common::body;
use crate::domain::apis::ApiSlug;
use crate::domain::values::{Invalid, Search, Text};
use crate::http::App;
use crate::http::shared::{Authenticated, FieldVisitor, Fields, JsonScalar, integer, queries};
use crate::service::shared::{Code, Input};

pub fn routes() -> OpenApiRouter<App> {
    OpenApiRouter::new()
        .routes(routes!(list_gatekeepers, create_gatekeeper))
        .routes(routes!(read_gatekeeper, update_gatekeeper, delete_gatekeeper))
        .routes(routes!(exists))
        .routes(routes!(list_public))
}

pub fn other_spellings() -> Router<App> {
    Router::new()
        .route("/apigkadm/apigks", get(list_gatekeepers).post(create_gatekeeper))
        .route("/apigkadm/apigks/{gatekeeper}/exists", post(exists))
        .route("/apigkadm/public/", get(list_public))
}

struct Count(u32);

impl JsonScalar for Count {
    fn parse(value: &Value) -> Result<Self, Invalid> {
        let count = integer(value)
            .ok()
            .filter(|count| *count >= 0)
            .ok_or(Invalid::new("must be a whole number, from 0"))?;
        Ok(Self(count.try_into().unwrap_or(u32::MAX)))
    }

    fn schema() -> Value {
        json!({"type": "integer", "minimum": 0})
    }
}

#[derive(Default)]
struct PublicQuery {
    query: Option<Search>,
    max_replies: Option<Count>,
}

queries!(PublicQuery);

impl Fields for PublicQuery {
    const IGNORES_UNKNOWN: bool = true;

    fn fields(&mut self, visit: &mut impl FieldVisitor) {
        visit.optional("query", &mut self.query, "A part of the id or the name, in any letter case.");
        visit.optional("max_replies", &mut self.max_replies, "The operator's `max_public_replies` caps it.");
    }
}

/// List your personal gatekeepers, an organization's, or everyone's.
#[utoipa::path(get, path = "/apigkadm/apigks/", params(Selection), responses((status = OK, description = "The gatekeepers.", body = Vec<GatekeeperView>)))]
async fn list_gatekeepers(
    auth: Authenticated<SessionOnly>,
    Query(selection): Query<Selection>,
) -> Result<Json<Vec<GatekeeperView>>, Message> {
    Ok(Json(
        auth.services()
            .apis
            .list_by_owner(&auth.actor, selection.whose(&auth))
            .await?
            .map_each(GatekeeperView::new)
            .items,
    ))
}

/// Create a gatekeeper. It is published at once.
#[utoipa::path(post, path = "/apigkadm/apigks/", request_body = NewGatekeeper, responses((status = CREATED, description = "The new gatekeeper.", body = GatekeeperView)))]
async fn create_gatekeeper(
    auth: Authenticated<SessionOnly>,
    request: Request,
) -> Result<impl IntoResponse, Message> {
    let Input(edit, mut validator) = into_edit::<true>(body(&auth.app, request).await?);
    if let Some(Some(organization)) = &edit.ownership.organization {
        auth.services().apis.require_organization_admin(&auth.actor, organization).await?;
    }
    if edit.id.as_ref().is_some_and(|id| SHADOWED_IDS.contains(&id.as_str())) {
        validator.reject("id", Code::Taken, "is taken");
    }
    let made = auth.services().apis.create(&auth.actor, Input(edit, validator)).await?;
    let (url, view) = made.map(|seen, related| {
        (
            auth.issuer().url(&format!("/apigkadm/apigks/{}", seen.api.slug)),
            GatekeeperView::new(seen, related),
        )
    });
    Ok((StatusCode::CREATED, [(LOCATION, url)], Json(view)))
}

/// Read a gatekeeper.
#[utoipa::path(get, path = "/apigkadm/apigks/{gatekeeper}", responses((status = OK, description = "The gatekeeper.", body = GatekeeperView)))]
async fn read_gatekeeper(
    auth: Authenticated<SessionOnly>,
    Id(slug): Id<ApiSlug>,
) -> Result<Json<GatekeeperView>, Message> {
    Ok(Json(auth.services().apis.get_as_manager(&auth.actor, &slug).await?.map(GatekeeperView::new)))
}

/// Update a gatekeeper. What is left out stays as it is.
#[utoipa::path(patch, path = "/apigkadm/apigks/{gatekeeper}", request_body = GatekeeperUpdate, responses((status = OK, description = "The gatekeeper.", body = GatekeeperView)))]
async fn update_gatekeeper(
    auth: Authenticated<SessionOnly>,
    Id(slug): Id<ApiSlug>,
    request: Request,
) -> Result<Json<GatekeeperView>, Message> {
    auth.services().apis.require_manager_of(&auth.actor, &slug).await?;
    let input = into_edit::<false>(body(&auth.app, request).await?);
    Ok(Json(auth.services().apis.update(&auth.actor, &slug, input).await?.map(GatekeeperView::new)))
}

/// Delete a gatekeeper. Its clients lose its scopes.
#[utoipa::path(delete, path = "/apigkadm/apigks/{gatekeeper}", responses((status = NO_CONTENT, description = "It is gone.")))]
async fn delete_gatekeeper(
    auth: Authenticated<SessionOnly>,
    Id(slug): Id<ApiSlug>,
) -> Result<StatusCode, Message> {
    auth.services().apis.require_manager_of(&auth.actor, &slug).await?;
    auth.services().apis.delete(&auth.actor, &slug).await?;
    Ok(StatusCode::NO_CONTENT)
}

/// Ask whether an id is taken. POST does the same.
#[utoipa::path(get, path = "/apigkadm/apigks/{gatekeeper}/exists", responses((status = OK, description = "Whether it is.", body = bool, content_type = "application/json")))]
async fn exists(auth: Authenticated<SessionOnly>, Id(slug): Id<ApiSlug>) -> Result<Json<bool>, Message> {
    Ok(Json(
        SHADOWED_IDS.contains(&slug.key().as_str())
            || auth.services().apis.is_id_taken(&auth.actor, &slug).await?,
    ))
}

/// List the gatekeepers whose status has `public`.
#[utoipa::path(get, path = "/apigkadm/public", security(()), params(PublicQuery), responses((status = OK, description = "The gatekeepers.", body = Vec<PublicView>)))]
async fn list_public(
    State(app): State<App>,
    Query(parameters): Query<PublicQuery>,
) -> Result<Json<Vec<PublicView>>, Message> {
    let found = app
        .services
        .apis
        .list_public(PUBLIC_LABEL, parameters.query, parameters.max_replies.map(|Count(count)| count))
        .await?;
    Ok(Json(found.map_each(PublicView::new).items))
}

/// A gatekeeper by one of these ids would be hidden by a route.
const SHADOWED_IDS: [&str; 2] = ["owners", "orgs"];

/// An API that has this label is in the list that anyone may read.
const PUBLIC_LABEL: &str = "public";
