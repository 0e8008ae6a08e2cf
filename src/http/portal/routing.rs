//! Routes to the portal's handlers.
//!
//! These stand in for axum's `get` and `post`. They box the handler first, so that axum's generic code is
//! compiled once and not for every page.

use std::sync::Arc;

use axum::routing::{MethodFilter, MethodRouter};
use futures_util::future::BoxFuture;

use super::page_error::Reply;
use super::request::PortalRequest;
use crate::http::App;

pub trait ReplyFuture: Future<Output = Reply> + Send + 'static {}
impl<F: Future<Output = Reply> + Send + 'static> ReplyFuture for F {}

type BoxedHandler = Arc<dyn Fn(PortalRequest) -> BoxFuture<'static, Reply> + Send + Sync>;

pub fn get<F: ReplyFuture>(handler: fn(PortalRequest) -> F) -> MethodRouter<App> {
    on(MethodFilter::GET, Arc::new(move |request| Box::pin(handler(request))))
}

pub fn post<F: ReplyFuture>(handler: fn(PortalRequest) -> F) -> MethodRouter<App> {
    on(MethodFilter::POST, Arc::new(move |request| Box::pin(handler(request))))
}

/// A page with a form that is posted to the page's own URL.
pub fn get_and_post<F: ReplyFuture, G: ReplyFuture>(
    show: fn(PortalRequest) -> F,
    submit: fn(PortalRequest) -> G,
) -> MethodRouter<App> {
    get(show).merge(post(submit))
}

/// An action whose handler asks for confirmation on GET, and acts on POST.
pub fn confirmed<F: ReplyFuture>(handler: fn(PortalRequest) -> F) -> MethodRouter<App> {
    get_and_post(handler, handler)
}

fn on(method: MethodFilter, handler: BoxedHandler) -> MethodRouter<App> {
    axum::routing::on(method, move |request: PortalRequest| handler(request))
}
