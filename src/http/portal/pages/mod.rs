//! The portal's pages, one file to a subject.

mod account;
mod admin;
mod api;
mod api_keys;
mod applications;
mod catalogue;
mod console;
mod forum;
mod key_pairs;
mod publishing;
mod reviews;
mod sign_in;
mod snippets;
mod statistics;
mod subscriptions;
mod tokens;
mod trust;

use axum::Router;

pub use self::admin::administration;
pub use self::sign_in::sign_in_before;
use super::PATH;
use crate::http::App;

/// The rows on one page of a list.
const ROWS: u32 = 25;

/// A route that takes both GET and POST with one handler asks a question before it acts.
pub fn routes() -> Router<App> {
    let all = [
        account::routes(),
        admin::routes(),
        api::routes(),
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
