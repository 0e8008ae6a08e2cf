//! A gatekeeper's logo.

use std::time::{Duration, UNIX_EPOCH};

use axum::Json;
use axum::extract::{Request, State};
use axum::http::header::{
    CACHE_CONTROL, CONTENT_TYPE, IF_MODIFIED_SINCE, LAST_MODIFIED, X_CONTENT_TYPE_OPTIONS,
};
use axum::http::{HeaderMap, StatusCode};
use axum::response::{IntoResponse, Response};
use bytes::Bytes;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use super::Message;
use super::extract::SessionOnly;
use crate::compat::Id;
use crate::domain::apis::ApiSlug;
use crate::formats::logo::MAX_BYTES;
use crate::http::shared::{Authenticated, BodyError, ErrorList, body, multipart};
use crate::http::{App, BodyLimits};

/// For a multipart body's own headers and boundaries.
const FRAMING_BYTES: usize = 16 << 10;

const MAX_PARTS: usize = 100;

pub fn routes() -> OpenApiRouter<App> {
    OpenApiRouter::new().routes(routes!(read_logo, upload_logo))
}

/// Get a gatekeeper's logo, or the default one.
#[utoipa::path(
    get,
    path = "/apigkadm/apigks/{gatekeeper}/logo",
    security(()),
    responses(
        (status = OK, description = "The logo.", content_type = "image/png"),
        (status = NOT_MODIFIED, description = "The gatekeeper has not changed since `If-Modified-Since`."),
    ),
)]
async fn read_logo(
    State(app): State<App>,
    Id(slug): Id<ApiSlug>,
    headers: HeaderMap,
) -> Result<Response, Message> {
    let (png, updated) = app.services.apis.public_logo(&slug).await?;
    let modified = UNIX_EPOCH + Duration::from_secs(updated.seconds().unsigned_abs());
    let freshness =
        [(LAST_MODIFIED, httpdate::fmt_http_date(modified)), (CACHE_CONTROL, "no-cache".to_owned())];
    let since =
        headers.get(IF_MODIFIED_SINCE).and_then(|date| httpdate::parse_http_date(date.to_str().ok()?).ok());
    if since.is_some_and(|since| since >= modified) {
        return Ok((StatusCode::NOT_MODIFIED, freshness).into_response());
    }
    Ok((freshness, [(CONTENT_TYPE, "image/png"), (X_CONTENT_TYPE_OPTIONS, "nosniff")], png).into_response())
}

/// Upload a logo: a PNG, JPEG, GIF or WebP picture, as the body or as the multipart field `logo`.
#[utoipa::path(
    post,
    path = "/apigkadm/apigks/{gatekeeper}/logo",
    request_body(content(("application/octet-stream"))),
    responses((status = OK, description = "It is stored.", body = String, content_type = "application/json")),
)]
async fn upload_logo(
    auth: Authenticated<SessionOnly>,
    Id(slug): Id<ApiSlug>,
    request: Request,
) -> Result<Json<&'static str>, Message> {
    auth.services().apis.require_manager_of(&auth.actor, &slug).await?;
    let boundary = multipart::boundary(request.headers());
    let limits = BodyLimits {
        bytes: MAX_BYTES + boundary.as_ref().map_or(0, |_| FRAMING_BYTES),
        setting: None,
        ..auth.app.options.file_limits
    };
    let mut file = body::read(request.into_body(), limits).await?;
    if let Some(boundary) = boundary {
        file = logo_field(file, boundary)
            .await
            .ok_or_else(|| ErrorList::malformed("the multipart body has no whole field named logo"))?;
    }
    if file.len() > MAX_BYTES {
        return Err(BodyError::TooLarge { bytes: MAX_BYTES, setting: None }.into());
    }
    auth.services().apis.set_logo(&auth.actor, &slug, file).await?;
    Ok(Json("OK"))
}

async fn logo_field(body: Bytes, boundary: String) -> Option<Bytes> {
    let parts = multipart::parts(body, boundary, MAX_PARTS).await?;
    parts.into_iter().find_map(|(name, content)| (name == "logo").then_some(content))
}
