//! The portal's pages, one file to a subject.

mod accounts;
mod admin;
mod apis;
mod applications;
mod publishing;
mod statistics;
mod subscriptions;

use axum::Router;

pub use self::accounts::sign_in::sign_in_before;
use self::accounts::{api_keys, own, sign_in};
pub use self::admin::administration;
use self::apis::{catalogue, console, forum, overview};
use self::applications::{key_pairs, snippets, tokens, trust};
use self::subscriptions::reviews;
use super::PATH;
use crate::http::App;

/// The rows on one page of a list.
const ROWS: u32 = 25;

pub fn routes() -> Router<App> {
    let all = [
        own::routes(),
        admin::routes(),
        overview::routes(),
        api_keys::routes(),
        applications::routes(),
        console::routes(),
        reviews::routes(),
        forum::routes(),
        key_pairs::routes(),
        publishing::routes(),
        sign_in::routes(),
        snippets::routes(),
        statistics::routes(),
        subscriptions::routes(),
        tokens::routes(),
        trust::routes(),
    ];
    Router::new().nest(PATH, all.into_iter().fold(Router::new(), Router::merge)).merge(catalogue::routes())
}
