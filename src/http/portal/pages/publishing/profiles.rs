//! An API's rate-limit profiles.

use axum::Router;

use super::{managed_listing, managed_page, managed_url};
use crate::domain::apis::{Api, Profile, ProfileGroup, ProfileSettings};
use crate::http::App;
use crate::http::portal::form_settings;
use crate::http::portal::page_error::{PageError, Reply};
use crate::http::portal::pages::apis::overview::profile_cells;
use crate::http::portal::request::PortalRequest;
use crate::http::portal::routing::{confirmed, get, get_and_post};
use crate::http::portal::ui::*;
use crate::service::apis::profiles::{LastProfile, ProfileEdit};
use crate::service::shared::Input;

pub fn routes() -> Router<App> {
    Router::new()
        .route("/publishing/apis/{api}/profiles", get(list))
        .route("/publishing/apis/{api}/profiles/new", get_and_post(new_page, create))
        .route("/publishing/apis/{api}/profiles/{profile}", get_and_post(edit_page, update))
        .route("/publishing/apis/{api}/profiles/{profile}/delete", confirmed(delete))
}

async fn named(request: &PortalRequest) -> Result<(Api, Profile), PageError> {
    let api = managed_listing(request).await?.api;
    let profile =
        request.services().profiles.get(request.actor()?, &api.slug, request.path_param("profile")?).await?;
    Ok((api, profile))
}

async fn list(request: PortalRequest) -> Reply {
    let listing = managed_listing(&request).await?;
    let here = managed_url(&listing.api.slug, "/profiles");
    let rows = listing.api.profiles.iter().map(|profile| {
        let [name, limits] = profile_cells(profile);
        let own = format!("{here}/{}", profile.id);
        [name, limits, row([link(&own, "Edit").button(), link(format!("{own}/delete"), "Delete").danger()])]
    });
    let nothing = empty(
        "No profiles yet",
        "Calls are not limited until you add one. Every subscriber is then put on it.",
        None,
    );
    let table = Table::new(["Profile", "Calls", ""], rows);
    managed_page(&request, &listing)
        .with(
            card("Profiles")
                .action(link(format!("{here}/new"), "New profile").primary())
                .with(table.or(nothing)),
        )
        .show()
}

fn form_page(request: &PortalRequest, api: &Api, title: &str, profile: &Profile) -> Reply {
    let back = managed_url(&api.slug, "/profiles");
    let may_become_default = !profile.is_default && !api.profiles.is_empty();
    let form = Form::new(&request.url, "Save the profile")
        .field(Field::line("name", "Name").required().value(&profile.name))
        .fields(form_settings::fields::<ProfileSettings>(profile, ProfileGroup::Limits))
        .fields(
            may_become_default
                .then(|| Field::flag("default", "Make it the default for new subscriptions", false)),
        )
        .fields(form_settings::fields::<ProfileSettings>(profile, ProfileGroup::Access));
    Page::form(Section::Publishing, title, link(&back, &api.name), form.cancel(&back).on(request)).show()
}

fn read(request: &PortalRequest) -> Input<ProfileEdit> {
    let mut form = request.form_reader();
    let edit = ProfileEdit {
        name: form.required("name"),
        settings: form_settings::read(&mut form, &[ProfileGroup::Limits, ProfileGroup::Access]),
        default: form.flag("default").then_some(true),
    };
    form.input(edit)
}

async fn new_page(request: PortalRequest) -> Reply {
    form_page(&request, &managed_listing(&request).await?.api, "New profile", &Profile::default())
}

async fn create(request: PortalRequest) -> Reply {
    let api = request.path_param("api")?;
    request.services().profiles.create(request.actor()?, &api, read(&request)).await?;
    request.redirect_with_notice(&managed_url(&api, "/profiles"), "The profile is created.")
}

async fn edit_page(request: PortalRequest) -> Reply {
    let (api, profile) = named(&request).await?;
    form_page(&request, &api, &profile.name.to_string(), &profile)
}

async fn update(request: PortalRequest) -> Reply {
    let api = request.path_param("api")?;
    request
        .services()
        .profiles
        .update(request.actor()?, &api, request.path_param("profile")?, read(&request))
        .await?;
    request.redirect_with_notice(
        &managed_url(&api, "/profiles"),
        "The profile is saved. Its limits hold from this moment.",
    )
}

async fn delete(request: PortalRequest) -> Reply {
    let (api, profile) = named(&request).await?;
    let back = managed_url(&api.slug, "/profiles");
    let consequence = "Nobody can choose it any more, and requests for it are dropped. It can go only while no subscription is on it.";
    Confirmation {
        title: &format!("Delete {}?", profile.name),
        consequence,
        yes: "Delete the profile",
        back: &back,
    }
    .require(&request)?;
    request.services().profiles.delete(request.actor()?, &api.slug, profile.id, LastProfile::MayGo).await?;
    request.redirect_with_notice(&back, "The profile is deleted.")
}
