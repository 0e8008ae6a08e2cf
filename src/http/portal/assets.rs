//! The stylesheet, the scripts and the logo, which are all in the binary or read once at start.

use std::hash::{DefaultHasher, Hash, Hasher};

use axum::Router;
use axum::extract::State;
use axum::http::header::{CACHE_CONTROL, CONTENT_SECURITY_POLICY, CONTENT_TYPE, X_CONTENT_TYPE_OPTIONS};
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use bytes::Bytes;

use super::brand::{Brand, Logo};
use crate::domain::values::Name;
use crate::http::App;

const SCRIPT: &str = include_str!("../../../assets/portal.js");
const CONSOLE_SCRIPT: &str = include_str!("../../../assets/console.js");
const JAVASCRIPT: &str = "text/javascript; charset=utf-8";

pub struct Assets {
    pub name: Name,
    style: Bytes,
    logo: Logo,
    /// A hash of the assets. It is part of each asset's URL, so that browsers can cache them safely.
    pub version: String,
}

impl Assets {
    pub fn new(Brand { name, logo, accent }: Brand) -> Self {
        let style = Bytes::from(include_str!("../../../assets/portal.css").to_owned() + &accent.css());
        let logo = logo.unwrap_or_else(|| {
            Logo::svg(include_str!("../../../assets/logo.svg").replace("currentColor", &accent.to_string()))
        });
        let mut hasher = DefaultHasher::new();
        (&style, &logo.bytes, SCRIPT, CONSOLE_SCRIPT).hash(&mut hasher);
        Self { name, style, logo, version: format!("{:x}", hasher.finish()) }
    }
}

pub fn routes() -> Router<App> {
    Router::new()
        .route(
            "/portal/style.css",
            get(async |State(app): State<App>| {
                file("text/css; charset=utf-8", app.options.portal.style.clone())
            }),
        )
        .route("/portal/script.js", get(async || file(JAVASCRIPT, SCRIPT.into())))
        .route("/portal/console.js", get(async || file(JAVASCRIPT, CONSOLE_SCRIPT.into())))
        .route(
            "/portal/logo",
            get(async |State(app): State<App>| {
                file(app.options.portal.logo.content_type, app.options.portal.logo.bytes.clone())
            }),
        )
}

/// Caching is private, since an API's logo may be for some roles only. The CSP blocks scripts in an SVG.
pub fn file(content_type: &'static str, bytes: Bytes) -> Response {
    let headers = [
        (CONTENT_TYPE, content_type),
        (CACHE_CONTROL, "private, max-age=86400"),
        (X_CONTENT_TYPE_OPTIONS, "nosniff"),
        (
            CONTENT_SECURITY_POLICY,
            "sandbox; default-src 'none'; style-src 'unsafe-inline'; img-src data:; frame-ancestors 'none'",
        ),
    ];
    (headers, bytes).into_response()
}
