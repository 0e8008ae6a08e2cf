//! Making an API from an OpenAPI file, and bringing one up to date from it.

use axum::Router;
use axum::routing::{get, post};

use super::details::id_field;
use super::{managed, managed_place};
use crate::domain::apis::api::ApiSlug;
use crate::http::App;
use crate::http::portal::form_data::FILE;
use crate::http::portal::page_error::{Reply, reworded};
use crate::http::portal::request::Visit;
use crate::http::portal::ui::*;
use crate::service::shared::error::{Code, Error, Objection};

const CONSENT: &str = "consent";

pub fn routes() -> Router<App> {
    Router::new()
        .route("/publishing/import", get(import_page).post(create))
        .route("/publishing/apis/{api}/import", post(update))
}

pub fn file_field(visit: &Visit) -> Field {
    Field::file("File", ".json,.yaml,.yml", visit.app().options.file_limits.bytes)
        .hint("OpenAPI 2 or 3, as JSON or YAML, in one file.")
}

/// It stands for the usual question, which could not carry the file on.
pub fn consent_field() -> Field {
    Field::flag(CONSENT, "Replace all resources and scopes", false)
        .required()
        .hint("Calls to a path that the file lacks are refused from that moment.")
}

async fn import_page(visit: Visit) -> Reply {
    visit.me()?;
    let form = Form::new("publishing/import", "Import")
        .fields([id_field(), file_field(&visit)])
        .cancel("publishing");
    Page::form(Section::Publishing, "Import an OpenAPI file", link("publishing", "Publishing"), form.on(&visit))
        .lead("Its paths and scopes become the API's, and the console shows it. You add the endpoint, and publish, afterwards.")
        .show()
}

/// Importing would update an API that exists, which this form does not offer.
async fn create(visit: Visit) -> Reply {
    let mut form = visit.reader();
    let (slug, file) = (form.required("id"), form.file());
    let (slug, file) = form.finish(slug.zip(file))?;
    if visit.services().apis.is_id_taken(visit.me()?, &slug).await? {
        return Err(Error::at("id", Code::Taken, "is taken").into());
    }
    import(&visit, slug, file, "").await
}

async fn update(visit: Visit) -> Reply {
    let (api, mut form) = (managed(&visit).await?.api, visit.reader());
    if !form.flag(CONSENT) {
        form.object(CONSENT, "must be ticked");
    }
    let file = form.file();
    import(&visit, api.slug, form.finish(file)?, "/resources").await
}

async fn import(visit: &Visit, slug: ApiSlug, file: bytes::Bytes, tab: &str) -> Reply {
    let blame_file = |Objection { code, key, message }| match key.as_deref() {
        Some("id") => Objection { code, key, message },
        place => Objection::at(
            FILE,
            code,
            format!("was not taken: {}", format!("{} {message}", place.unwrap_or_default()).trim()),
        ),
    };
    let next = managed_place(&slug, tab);
    let warnings = visit
        .services()
        .apis
        .import_openapi(visit.me()?, slug, file)
        .await
        .map_err(|error| reworded(error, blame_file))?
        .warnings;
    if warnings.is_empty() {
        return visit.done(&next, "The file is imported.");
    }
    let list = element("ul", "", warnings.iter().map(|warning| element("li", "", [text(warning)])));
    let content = card("")
        .with(paragraph("In these places the gateway can only come close to what it says:"))
        .with(list);
    Page::dialog("The file is imported")
        .with(content.with(row([link(next, "Go on to the API").primary()])))
        .show()
}
