//! Pages for people at a browser.
//!
//! A handler takes a [`request::PortalRequest`] and returns a page or a redirect. The page middleware handles
//! the session, CSRF checks, errors and layout.

mod assets;
mod brand;
mod cookies;
mod form_data;
mod form_settings;
mod page_error;
mod page_middleware;
mod pages;
mod portal_url;
mod request;
mod routing;
mod ui;

use axum::response::Response;
use axum::{Router, middleware};

pub use self::assets::Assets;
pub use self::brand::{Accent, Brand, Logo};
pub use self::cookies::could_be_own_cookie;
use self::ui::Page;
use crate::http::shared::{HTTPS_REQUIRED, INTERNAL_ERROR, RouteError};
use crate::http::{App, is_under};

pub const PATH: &str = "/portal";

pub fn routes(app: &App) -> Router<App> {
    pages::routes()
        .route_layer(middleware::from_fn_with_state(app.clone(), page_middleware::wrap_page))
        .merge(assets::routes())
}

pub fn owns(path: &str) -> bool {
    is_under(path, PATH)
}

/// The page for an error that no handler produced, such as an unknown path.
pub(super) fn error_page(app: &App, error: RouteError) -> Response {
    let message = match error {
        RouteError::NotFound => "There is no such page.",
        RouteError::WrongMethod => "This page does not take that method.",
        RouteError::HttpsRequired => HTTPS_REQUIRED,
        RouteError::Panicked => INTERNAL_ERROR,
    };
    Page::notice(error.status(), message).render(app, ui::LayoutContext::default())
}
