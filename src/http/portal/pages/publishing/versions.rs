//! An API's versions: making a new one, choosing the default, and announcing a sunset.

use axum::Router;

use super::details::id_field;
use super::{managed_listing, managed_page, managed_url, save};
use crate::domain::accounts::Role;
use crate::domain::apis::{ApiGroup, ApiSettings};
use crate::http::App;
use crate::http::portal::form_settings;
use crate::http::portal::page_error::Reply;
use crate::http::portal::pages::apis::overview::api_url;
use crate::http::portal::request::PortalRequest;
use crate::http::portal::routing::get_and_post;
use crate::http::portal::ui::*;
use crate::service::apis::edit::ApiEdit;
use crate::service::apis::listings::manages;
use crate::service::apis::versions::NewVersion;

const IS_DEFAULT: &str = "default_version";
const COPY: &str = "copy_subscriptions";

pub fn routes() -> Router<App> {
    Router::new()
        .route("/publishing/apis/{api}/versions", get_and_post(list, save_settings))
        .route("/publishing/apis/{api}/versions/new", get_and_post(new_page, create))
}

fn default_field(is_default: bool) -> Field {
    Field::flag(IS_DEFAULT, "Make it the default version", is_default)
        .hint("It is then also served at its context without the version: /timetable for /timetable/2.0.")
}

async fn list(request: PortalRequest) -> Reply {
    let listing = managed_listing(&request).await?;
    let api = &listing.api;
    let mut versions = listing.other_versions.clone();
    versions.push(api.summary());
    versions.sort_by_cached_key(|version| version.version_order());
    let rows = versions.iter().map(|version| {
        let url = if manages(request.viewer(), version) {
            managed_url(&version.slug, "")
        } else {
            api_url(&version.slug, "")
        };
        let default = version.default_context.as_ref().map(|context| tag(format!("Default, at {context}")));
        [
            captioned(link(url, &version.version), &version.slug),
            row([code(&version.context)].into_iter().chain(default)),
            badge(version.status),
        ]
    });
    let may_choose = request.actor()?.has_role(&Role::publisher());
    let form = Form::new(&request.url, "Save")
        .fields(may_choose.then(|| default_field(api.is_default_version)))
        .fields(form_settings::fields::<ApiSettings>(api, ApiGroup::Versions));
    let own = card(format!("Version {}", api.version))
        .lead("To ask its callers to move on, set its status to Deprecated under Details. Subscribers shows who still calls it.")
        .with(form.on(&request));
    managed_page(&request, &listing)
        .with(card("Versions").with(Table::new(["Version", "Context", "Status"], rows)))
        .with(own)
        .show()
}

async fn save_settings(request: PortalRequest) -> Reply {
    let api = managed_listing(&request).await?.api;
    let mut form = request.form_reader();
    let is_default = request.actor()?.has_role(&Role::publisher()).then(|| form.flag(IS_DEFAULT));
    let edit = ApiEdit {
        is_default_version: is_default,
        settings: form_settings::read(&mut form, &[ApiGroup::Versions]),
        ..ApiEdit::default()
    };
    let input = form.checked(edit)?;
    let served = api
        .default_context()
        .or_else(|| api.other_versions.iter().find_map(|other| other.default_context.clone()));
    if let Some(context) =
        served.filter(|_| is_default.is_some_and(|wanted| wanted != api.is_default_version))
    {
        let outcome = if api.is_default_version { "are refused" } else { "go to this version" };
        let consequence = &format!("Calls to {context} {outcome} from this moment.");
        Confirmation { title: "Change the default version?", consequence, yes: "Save", back: &request.url }
            .require(&request)?;
    }
    save(&request, input, "/versions", "The version is saved.").await
}

async fn new_page(request: PortalRequest) -> Reply {
    let api = managed_listing(&request).await?.api;
    let back = managed_url(&api.slug, "/versions");
    let mut form =
        Form::new(&request.url, "Create the version")
            .field(Field::line("version", "Version").required().hint(format!("This one is {}.", api.version)))
            .field(id_field().hint(format!(
                "Each version has its own, such as {}-2. It never changes.",
                api.first_version()
            )));
    if request.actor()?.has_role(&Role::publisher()) {
        let hint = format!(
            "Its path at the gateway. This version's is {}. Left empty, it is /gk/ and the id.",
            api.context
        );
        form = form.field(Field::line("context", "Context").hint(hint)).field(default_field(false));
    }
    let copy = Field::flag(COPY, "Subscribe its subscribers to the new version too", false)
        .hint("Blocks are copied either way.");
    Page::form(Section::Publishing, "New version", link(&back, &api.name), form.field(copy).cancel(&back).on(&request))
        .lead("It gets copies of this version's scopes, resources, profiles and endpoints, and is published if this one can be called.")
        .show()
}

async fn create(request: PortalRequest) -> Reply {
    let mut form = request.form_reader();
    let new = NewVersion {
        id: form.required("id"),
        version: form.required("version"),
        context: form.optional("context"),
        copy_subscriptions: Some(form.flag(COPY)),
        is_default: Some(form.flag(IS_DEFAULT)),
    };
    let made = request
        .services()
        .apis
        .create_version(request.actor()?, &request.path_param("api")?, form.input(new))
        .await?;
    let notice = "The version is created. It has the same endpoints, until you change them here.";
    request.redirect_with_notice(&managed_url(&made.into_value().api.slug, "/endpoints"), notice)
}
