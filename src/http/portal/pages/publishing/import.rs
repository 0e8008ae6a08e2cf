//! Making an API from an OpenAPI file, and bringing one up to date from it.

use axum::Router;

use super::details::id_field;
use super::{managed_listing, managed_url};
use crate::domain::apis::ApiSlug;
use crate::http::App;
use crate::http::portal::form_data::FILE;
use crate::http::portal::page_error::{Reply, reworded};
use crate::http::portal::request::PortalRequest;
use crate::http::portal::routing::{get_and_post, post};
use crate::http::portal::ui::*;
use crate::service::shared::{Code, Error, FieldError};

const CONSENT: &str = "consent";

pub fn routes() -> Router<App> {
    Router::new()
        .route("/publishing/import", get_and_post(import_page, create))
        .route("/publishing/apis/{api}/import", post(update))
}

pub fn file_field(request: &PortalRequest) -> Field {
    Field::file("File", ".json,.yaml,.yml", request.app().options.file_limits.bytes)
        .hint("OpenAPI 2 or 3, as JSON or YAML, in one file.")
}

/// It stands for the usual question, which could not carry the file on.
pub fn consent_field() -> Field {
    Field::flag(CONSENT, "Replace all resources and scopes", false)
        .required()
        .hint("Calls to a path that the file lacks are refused from that moment.")
}

async fn import_page(request: PortalRequest) -> Reply {
    request.actor()?;
    let form = Form::new("publishing/import", "Import")
        .fields([id_field(), file_field(&request)])
        .cancel("publishing");
    Page::form(Section::Publishing, "Import an OpenAPI file", link("publishing", "Publishing"), form.on(&request))
        .lead("Its paths and scopes become the API's, and the console shows it. You add the endpoint, and publish, afterwards.")
        .show()
}

/// Importing would update an API that exists, which this form does not offer.
async fn create(request: PortalRequest) -> Reply {
    let mut form = request.form_reader();
    let slug = form.required("id");
    let file = form.file();
    let (slug, file) = form.finish(slug.zip(file))?;
    if request.services().apis.is_id_taken(request.actor()?, &slug).await? {
        return Err(Error::at("id", Code::Taken, "is taken").into());
    }
    import(&request, slug, file, "").await
}

async fn update(request: PortalRequest) -> Reply {
    let api = managed_listing(&request).await?.api;
    let mut form = request.form_reader();
    if !form.flag(CONSENT) {
        form.reject(CONSENT, "must be ticked");
    }
    let file = form.file();
    import(&request, api.slug, form.finish(file)?, "/resources").await
}

async fn import(request: &PortalRequest, slug: ApiSlug, file: bytes::Bytes, tab: &str) -> Reply {
    let blame_file = |FieldError { code, key, message }| match key.as_deref() {
        Some("id") => FieldError { code, key, message },
        place => FieldError::at(
            FILE,
            code,
            format!("was not taken: {}", format!("{} {message}", place.unwrap_or_default()).trim()),
        ),
    };
    let next = managed_url(&slug, tab);
    let warnings = request
        .services()
        .apis
        .import_openapi(request.actor()?, slug, file)
        .await
        .map_err(|error| reworded(error, blame_file))?
        .warnings;
    if warnings.is_empty() {
        return request.redirect_with_notice(&next, "The file is imported.");
    }
    let list = element("ul", "", warnings.iter().map(|warning| element("li", "", [text(warning)])));
    let content = card("")
        .with(paragraph("In these places the gateway can only come close to what it says:"))
        .with(list);
    Page::dialog("The file is imported")
        .with(content.with(row([link(next, "Go on to the API").primary()])))
        .show()
}
