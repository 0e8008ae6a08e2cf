//! Making an API from an OpenAPI file, and bringing one up to date from it.

use axum::Router;

use super::details::id_field;
use super::{managed_listing, managed_url, publishing_page, save};
use crate::domain::accounts::Role;
use crate::domain::apis::{ApiSlug, PublicOperations, ScopeListMeaning};
use crate::domain::applications::KeyType;
use crate::formats::openapi::FileReview;
use crate::http::App;
use crate::http::portal::form_data::{FILE, FormReader};
use crate::http::portal::page_error::{Reply, reworded};
use crate::http::portal::request::PortalRequest;
use crate::http::portal::routing::{confirmed, get, get_and_post, post};
use crate::http::portal::ui::*;
use crate::service::apis::edit::ApiEdit;
use crate::service::apis::import::{ImportRequest, Imported};
use crate::service::shared::{Code, Error, FieldError};

const CONSENT: &str = "consent";

pub fn routes() -> Router<App> {
    Router::new()
        .route("/publishing/import", get_and_post(import_page, create))
        .route("/publishing/unenforced", get(unenforced))
        .route("/publishing/apis/{api}/import", post(update))
        .route("/publishing/apis/{api}/import/again", confirmed(import_again))
        .route("/publishing/apis/{api}/addresses", get_and_post(addresses, save_addresses))
}

fn file_fields(request: &PortalRequest) -> [Field; 4] {
    [
        Field::file("File", ".json,.yaml,.yml,.zip", request.app().options.file_limits.bytes)
            .hint("OpenAPI 2 or 3, as JSON or YAML. Send a description in several files as a zip."),
        Field::select("scope_lists", "Where an operation lists several scopes").options([
            (ScopeListMeaning::All, "A caller needs all of them, as OpenAPI says"),
            (ScopeListMeaning::Any, "A caller needs any one of them"),
        ]),
        Field::select("public", "Where an operation needs no credential").options([
            (PublicOperations::Subscribers, "Only subscribers may call it"),
            (PublicOperations::Open, "Everyone may call it"),
        ]),
        Field::line("root", "Main file")
            .hint("Only for a zip with several descriptions: the path of the one to import."),
    ]
}

fn read_request(form: &mut FormReader<'_>) -> ImportRequest {
    ImportRequest {
        scope_lists: form.optional("scope_lists"),
        public: form.optional("public"),
        root: form.optional("root"),
    }
}

pub fn replace_card(request: &PortalRequest, api: &ApiSlug) -> Card {
    // It stands for the usual question, which could not carry the file on.
    let consent = Field::flag(CONSENT, "Replace all resources and scopes", false)
        .required()
        .hint("Calls to a path that the file lacks are refused from that moment.");
    let form = Form::new(managed_url(api, "/import"), "Replace them")
        .danger()
        .fields(file_fields(request))
        .field(consent);
    card("From an OpenAPI file").with(form.on(request))
}

fn bullets(lines: &[String]) -> Html {
    element("ul", "", lines.iter().map(|line| element("li", "", [text(line)])))
}

/// Empty if all that the file asks for is enforced.
pub fn unenforced_card(api: &ApiSlug, title: impl std::fmt::Display, review: &FileReview) -> Html {
    if review.unenforced.is_empty() {
        return Html::default();
    }
    card(title)
        .action(link(managed_url(api, "/import/again"), "Import it again").primary())
        .with(bullets(&review.unenforced))
        .html()
}

async fn import_page(request: PortalRequest) -> Reply {
    request.actor()?;
    let form = Form::new("publishing/import", "Import")
        .field(id_field())
        .fields(file_fields(&request))
        .cancel("publishing");
    Page::form(Section::Publishing, "Import an OpenAPI file", link("publishing", "Publishing"), form.on(&request))
        .lead("Its paths and scopes become the API's, and the console shows it. You add the endpoint, and publish, afterwards.")
        .show()
}

async fn unenforced(request: PortalRequest) -> Reply {
    let found = request.services().apis.list_unenforced(request.actor()?).await?;
    let mut page = publishing_page(&request);
    if found.is_empty() {
        let advice = "An API is listed here if its OpenAPI file asks for more than the gateway enforces.";
        page = page.with(empty(
            "All imported files are enforced",
            advice,
            Some(link("publishing", "Go to your APIs").button()),
        ));
    }
    for (api, review) in found {
        page = page.with(unenforced_card(&api.slug, format!("{} {}", api.name, api.version), &review));
    }
    page.show()
}

/// Importing would update an API that exists, which this form does not offer.
async fn create(request: PortalRequest) -> Reply {
    let mut form = request.form_reader();
    let slug = form.required("id");
    let file = form.file();
    let options = read_request(&mut form);
    let (slug, file) = form.finish(slug.zip(file))?;
    if request.services().apis.is_id_taken(request.actor()?, &slug).await? {
        return Err(Error::at("id", Code::Taken, "is taken").into());
    }
    let imported = request.services().apis.import_openapi(request.actor()?, slug, file, options).await;
    show_outcome(&request, imported.map_err(blame_file)?)
}

async fn update(request: PortalRequest) -> Reply {
    let api = managed_listing(&request).await?.api;
    let mut form = request.form_reader();
    if !form.flag(CONSENT) {
        form.reject(CONSENT, "must be ticked");
    }
    let file = form.file();
    let options = read_request(&mut form);
    let imported =
        request.services().apis.import_openapi(request.actor()?, api.slug, form.finish(file)?, options).await;
    show_outcome(&request, imported.map_err(blame_file)?)
}

async fn import_again(request: PortalRequest) -> Reply {
    let api = managed_listing(&request).await?.api;
    Confirmation {
        title: &format!("Import the file of {} again?", api.name),
        consequence: "Its paths and scopes replace the API's, also those that have been edited since. Calls that the file does not allow are refused from this moment.",
        yes: "Import it again",
        back: &managed_url(&api.slug, "/resources"),
    }
    .require(&request)?;
    let imported =
        request.services().apis.import_again(request.actor()?, &api.slug, ImportRequest::default()).await;
    show_outcome(&request, imported.map_err(blame_file)?)
}

fn blame_file(error: Error) -> Error {
    reworded(error, |FieldError { code, key, message }| match key.as_deref() {
        Some("id") => FieldError { code, key, message },
        place => FieldError::at(
            FILE,
            code,
            match (place, message.strip_prefix("the file ")) {
                (None, Some(about_the_file)) => about_the_file.to_owned(),
                _ => format!("was not taken: {}", format!("{} {message}", place.unwrap_or_default()).trim()),
            },
        ),
    })
}

fn show_outcome(
    request: &PortalRequest,
    Imported { api, is_new, mut warnings, suggestions }: Imported,
) -> Reply {
    let saved = api.into_value();
    warnings.extend(saved.outdated_jwts.warning());
    let may_choose_context = request.actor()?.has_role(&Role::publisher());
    let has_suggestion =
        suggestions.endpoint.is_some() || (may_choose_context && suggestions.context.is_some());
    let next = managed_url(
        &saved.api.slug,
        match (is_new, has_suggestion) {
            (true, true) => "/addresses",
            (true, false) => "",
            (false, _) => "/resources",
        },
    );
    if warnings.is_empty() {
        return request.redirect_with_notice(&next, "The file is imported.");
    }
    let content = card("").with(paragraph("Check these before you publish it:")).with(bullets(&warnings));
    Page::dialog("The file is imported")
        .with(content.with(row([link(next, "Go on to the API").primary()])))
        .show()
}

/// The context and the endpoint that the file suggests, filled in.
async fn addresses(request: PortalRequest) -> Reply {
    let api = managed_listing(&request).await?.api;
    let suggested =
        request.services().apis.review_file(request.actor()?, &api.slug).await?.suggestions.clone();
    let back = managed_url(&api.slug, "");
    let context = request.actor()?.has_role(&Role::publisher()).then(|| {
        Field::line("context", "Context")
            .value(suggested.context.as_ref().unwrap_or(&api.context))
            .hint(format!("Its path at the gateway. Left empty, it stays {}.", api.context))
    });
    let mut endpoints = api.endpoint_urls(KeyType::Production);
    if endpoints.is_empty() {
        endpoints.extend(suggested.endpoint);
    }
    let endpoints = Field::lines("endpoints", "Endpoint", endpoints)
        .hint("The backend that the gateway passes calls to.");
    let form =
        Form::new(&request.url, "Save").fields(context).field(endpoints).beside(link(&back, "Skip").button());
    Page::form(Section::Publishing, "Where it is served", link(&back, &api.name), form.on(&request))
        .lead("These are filled in from the file. Change any that is not right for you.")
        .show()
}

async fn save_addresses(request: PortalRequest) -> Reply {
    let mut form = request.form_reader();
    let edit = ApiEdit {
        context: form.optional("context"),
        endpoints: form.list("endpoints"),
        ..ApiEdit::default()
    };
    save(&request, form.input(edit), "", "The API is saved.").await
}
