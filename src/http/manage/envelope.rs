//! The envelopes around one resource and around a page of them.

use axum::Json;
use axum::http::StatusCode;
use axum::http::header::{AUTHORIZATION, LOCATION};
use axum::response::{AppendHeaders, IntoResponse, Response};
use serde::Serialize;
use utoipa::ToSchema;

use super::PREFIX;
use crate::domain::values::{AccountId, Page, PageRequest, Secret, Timestamp, Timestamps};
use crate::http::shared::{Authenticated, ErrorList};
use crate::service::accounts::sessions::NewSession;
use crate::service::shared::Related;

pub type Reply = Result<Response, ErrorList>;

#[derive(Serialize, ToSchema)]
#[schema(as = One)]
pub struct ItemResponse<T> {
    data: T,
    links: Vec<Link>,
}

#[derive(Serialize, ToSchema)]
struct Link {
    href: String,
    rel: &'static str,
}

#[derive(Serialize, ToSchema)]
#[schema(as = Many)]
pub struct PageResponse<T> {
    pagination: Pagination,
    data: Vec<T>,
}

#[derive(Serialize, ToSchema)]
struct Pagination {
    page_size: u32,
    page_no: u32,
    /// On all pages together.
    total: u64,
}

/// The path of a resource below `/api/v2`, and those of its relations.
pub struct Links(pub String, pub Vec<(&'static str, String)>);

impl Links {
    /// Adds a relation that lies below the resource, under its own name.
    pub fn below(mut self, rel: &'static str) -> Self {
        self.1.push((rel, format!("{}/{rel}", self.0)));
        self
    }
}

pub trait Linked: Serialize {
    fn links(&self) -> Links;
}

pub fn item_response(auth: &Authenticated, data: impl Linked) -> Reply {
    let Links(own, related) = data.links();
    let links =
        [("self", own)].into_iter().chain(related).map(|(rel, path)| Link { href: url(auth, &path), rel });
    Ok(Json(ItemResponse { links: links.collect(), data }).into_response())
}

pub fn created(auth: &Authenticated, data: impl Linked) -> Reply {
    Ok((StatusCode::CREATED, [(LOCATION, url(auth, &data.links().0))], item_response(auth, data)?)
        .into_response())
}

fn url(auth: &Authenticated, path: &str) -> String {
    auth.issuer().url(&format!("{PREFIX}{path}"))
}

pub fn page_response(Page { items, total }: Page<impl Serialize>, page: &PageRequest) -> Reply {
    Ok(Json(PageResponse {
        pagination: Pagination { page_size: page.size, page_no: page.number, total },
        data: items,
    })
    .into_response())
}

pub fn no_content() -> Reply {
    Ok(StatusCode::NO_CONTENT.into_response())
}

/// A call that has ended the caller's own session hands over the next.
pub fn with_session(session: Option<NewSession>, reply: Reply) -> Reply {
    let header = session.map(|session| (AUTHORIZATION, format!("Bearer {}", session.token.expose())));
    Ok((AppendHeaders(header), reply?).into_response())
}

/// All that anyone may know of an account.
#[derive(Serialize, ToSchema)]
pub struct Owner {
    id: i64,
    display_name: Option<String>,
}

impl Owner {
    pub fn new(id: AccountId, related: &Related) -> Self {
        Self { id: id.0, display_name: related.display_name(id).map(ToString::to_string) }
    }
}

#[derive(Serialize, ToSchema)]
pub struct Times {
    created_at: Timestamp,
    updated_at: Timestamp,
}

impl From<Timestamps> for Times {
    fn from(Timestamps { created_at, updated_at }: Timestamps) -> Self {
        Self { created_at, updated_at }
    }
}

pub fn texts(items: impl IntoIterator<Item = impl ToString>) -> Vec<String> {
    items.into_iter().map(|item| item.to_string()).collect()
}
