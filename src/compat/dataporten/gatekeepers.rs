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
use super::extract::{Call, Query, Selection};
use super::gatekeeper_input::{GatekeeperUpdate, NewGatekeeper, into_edit};
use super::gatekeeper_view::{GatekeeperView, PublicView};
use crate::compat::Id;
use crate::compat::common::body;
use crate::domain::apis::api::ApiSlug;
use crate::domain::values::page::Search;
use crate::domain::values::text::Invalid;
use crate::http::App;
use crate::http::shared::fields::{Fields, Visit, queries};
use crate::http::shared::values::{Scalar, integer};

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

impl Scalar for Count {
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

    fn fields(&mut self, visit: &mut impl Visit) {
        visit.optional("query", &mut self.query, "A part of the id or the name, in any letter case.");
        visit.optional("max_replies", &mut self.max_replies, "The operator's `max_public_replies` caps it.");
    }
}

/// List your personal gatekeepers, an organization's, or everyone's.
#[utoipa::path(get, path = "/apigkadm/apigks/", params(Selection), responses((status = OK, description = "The gatekeepers.", body = Vec<GatekeeperView>)))]
async fn list_gatekeepers(
    call: Call,
    Query(selection): Query<Selection>,
) -> Result<Json<Vec<GatekeeperView>>, Message> {
    Ok(Json(call.gatekeepers(&call.actor, selection.whose(&call)).await?.map_each(GatekeeperView::new).items))
}

/// Create a gatekeeper. It is published at once.
#[utoipa::path(post, path = "/apigkadm/apigks/", request_body = NewGatekeeper, responses((status = CREATED, description = "The new gatekeeper.", body = GatekeeperView)))]
async fn create_gatekeeper(call: Call, request: Request) -> Result<impl IntoResponse, Message> {
    let input = into_edit::<true>(body(&call.app, request).await?);
    let made = call.create_gatekeeper(&call.actor, input).await?;
    let (url, view) = made.map(|seen, related| {
        (
            call.issuer().url(&format!("/apigkadm/apigks/{}", seen.api.slug)),
            GatekeeperView::new(seen, related),
        )
    });
    Ok((StatusCode::CREATED, [(LOCATION, url)], Json(view)))
}

/// Read a gatekeeper.
#[utoipa::path(get, path = "/apigkadm/apigks/{gatekeeper}", responses((status = OK, description = "The gatekeeper.", body = GatekeeperView)))]
async fn read_gatekeeper(call: Call, Id(slug): Id<ApiSlug>) -> Result<Json<GatekeeperView>, Message> {
    Ok(Json(call.gatekeeper(&call.actor, &slug).await?.map(GatekeeperView::new)))
}

/// Update a gatekeeper. What is left out stays as it is.
#[utoipa::path(patch, path = "/apigkadm/apigks/{gatekeeper}", request_body = GatekeeperUpdate, responses((status = OK, description = "The gatekeeper.", body = GatekeeperView)))]
async fn update_gatekeeper(
    call: Call,
    Id(slug): Id<ApiSlug>,
    request: Request,
) -> Result<Json<GatekeeperView>, Message> {
    call.connected_api(&call.actor, &slug).await?;
    let input = into_edit::<false>(body(&call.app, request).await?);
    Ok(Json(call.update_api(&call.actor, &slug, input).await?.map(GatekeeperView::new)))
}

/// Delete a gatekeeper. Its clients lose its scopes.
#[utoipa::path(delete, path = "/apigkadm/apigks/{gatekeeper}", responses((status = NO_CONTENT, description = "It is gone.")))]
async fn delete_gatekeeper(call: Call, Id(slug): Id<ApiSlug>) -> Result<StatusCode, Message> {
    call.connected_api(&call.actor, &slug).await?;
    call.delete_api(&call.actor, &slug).await?;
    Ok(StatusCode::NO_CONTENT)
}

/// Ask whether an id is taken. POST does the same.
#[utoipa::path(get, path = "/apigkadm/apigks/{gatekeeper}/exists", responses((status = OK, description = "Whether it is.", body = bool, content_type = "application/json")))]
async fn exists(call: Call, Id(slug): Id<ApiSlug>) -> Result<Json<bool>, Message> {
    Ok(Json(call.is_gatekeeper_id_taken(&call.actor, &slug).await?))
}

/// List the gatekeepers whose status has `public`.
#[utoipa::path(get, path = "/apigkadm/public", security(()), params(PublicQuery), responses((status = OK, description = "The gatekeepers.", body = Vec<PublicView>)))]
async fn list_public(
    State(app): State<App>,
    Query(asked): Query<PublicQuery>,
) -> Result<Json<Vec<PublicView>>, Message> {
    let found =
        app.management.public_gatekeepers(asked.query, asked.max_replies.map(|Count(count)| count)).await?;
    Ok(Json(found.map_each(PublicView::new).items))
}
