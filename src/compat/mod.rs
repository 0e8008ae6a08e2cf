//! Other systems' interfaces, as thin translations to the same services.

mod common;
pub mod dataporten;
pub mod djam;
pub mod trafiklab;

use std::convert::Infallible;
use std::str::FromStr;

use axum::extract::{FromRequestParts, RawPathParams};
use axum::http::request::Parts;

use crate::http::App;

/// The id in the path. One that cannot be an id becomes the default, which names nothing.
pub struct Id<T>(pub T);

impl<T: FromStr + Default> FromRequestParts<App> for Id<T> {
    type Rejection = Infallible;

    async fn from_request_parts(parts: &mut Parts, _: &App) -> Result<Self, Infallible> {
        let segments = RawPathParams::from_request_parts(parts, &()).await.ok();
        Ok(Self(segments.and_then(|segments| segments.iter().next()?.1.parse().ok()).unwrap_or_default()))
    }
}
