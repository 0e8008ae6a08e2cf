//! An API's rate-limit profiles.

use axum::Router;
use axum::routing::get;

use super::{managed, managed_page, managed_place};
use crate::domain::apis::api::Api;
use crate::domain::apis::profile::{Profile, ProfileSettings, SharedBy};
use crate::domain::values::settings::Group;
use crate::http::App;
use crate::http::portal::form_settings;
use crate::http::portal::page_error::{Reply, Stop};
use crate::http::portal::pages::api::profile_cells;
use crate::http::portal::request::Visit;
use crate::http::portal::ui::*;
use crate::service::apis::profiles::{LastProfile, ProfileEdit};
use crate::service::shared::validation::Input;

pub fn routes() -> Router<App> {
    Router::new()
        .route("/publishing/apis/{api}/profiles", get(list))
        .route("/publishing/apis/{api}/profiles/new", get(new_page).post(create))
        .route("/publishing/apis/{api}/profiles/{profile}", get(edit_page).post(update))
        .route("/publishing/apis/{api}/profiles/{profile}/delete", get(delete).post(delete))
}

async fn named(visit: &Visit) -> Result<(Api, Profile), Stop> {
    let api = managed(visit).await?.api;
    let profile = visit.services().profiles.get(visit.me()?, &api.slug, visit.part("profile")?).await?;
    Ok((api, profile))
}

async fn list(visit: Visit) -> Reply {
    let offer = managed(&visit).await?;
    let here = managed_place(&offer.api.slug, "/profiles");
    let rows = offer.api.profiles.iter().map(|profile| {
        let ([name, minute, month], own) = (profile_cells(profile), format!("{here}/{}", profile.id));
        [
            name,
            minute,
            month,
            row([link(&own, "Edit").button(), link(format!("{own}/delete"), "Delete").danger()]),
        ]
    });
    let nothing = empty(
        "No profiles yet",
        "Calls are not limited until you add one. Every subscriber is then put on it.",
        None,
    );
    let table = Table::new(["Profile", "Calls a minute", "Calls in 30 days", ""], rows).numbers(1..3);
    managed_page(&visit, &offer)
        .with(
            card("Profiles")
                .action(link(format!("{here}/new"), "New profile").primary())
                .with(table.or(nothing)),
        )
        .show()
}

fn form_page(visit: &Visit, api: &Api, title: &str, profile: &Profile) -> Reply {
    let back = managed_place(&api.slug, "/profiles");
    let may_become_default = !profile.is_default && !api.profiles.is_empty();
    let form = Form::new(&visit.place, "Save the profile")
        .field(Field::line("name", "Name").required().value(&profile.name))
        .fields(form_settings::fields::<ProfileSettings>(profile, Group::Limits))
        .fields(
            may_become_default
                .then(|| Field::flag("default", "Make it the default for new subscriptions", false)),
        )
        .fields(form_settings::fields::<ProfileSettings>(profile, Group::Access));
    Page::form(Section::Publishing, title, link(&back, &api.name), form.cancel(&back).on(visit)).show()
}

fn read(visit: &Visit) -> Input<ProfileEdit> {
    let mut form = visit.reader();
    let edit = ProfileEdit {
        name: form.required("name"),
        settings: form_settings::read(&mut form, &[Group::Limits, Group::Access]),
        default: form.flag("default").then_some(true),
    };
    form.input(edit)
}

async fn new_page(visit: Visit) -> Reply {
    form_page(&visit, &managed(&visit).await?.api, "New profile", &Profile::default())
}

async fn create(visit: Visit) -> Reply {
    let api = visit.part("api")?;
    visit.services().profiles.create(visit.me()?, &api, read(&visit)).await?;
    visit.done(&managed_place(&api, "/profiles"), "The profile is created.")
}

async fn edit_page(visit: Visit) -> Reply {
    let (api, profile) = named(&visit).await?;
    form_page(&visit, &api, &profile.name.to_string(), &profile)
}

async fn update(visit: Visit) -> Reply {
    let api = visit.part("api")?;
    visit.services().profiles.update(visit.me()?, &api, visit.part("profile")?, read(&visit)).await?;
    visit.done(&managed_place(&api, "/profiles"), "The profile is saved. Its limits hold from this moment.")
}

async fn delete(visit: Visit) -> Reply {
    let (api, profile) = named(&visit).await?;
    let (back, consequence) = (
        managed_place(&api.slug, "/profiles"),
        "Nobody can choose it any more, and requests for it are dropped. It can go only while no subscription is on it.",
    );
    Question {
        title: &format!("Delete {}?", profile.name),
        consequence,
        yes: "Delete the profile",
        back: &back,
    }
    .ask(&visit)?;
    visit.services().profiles.delete(visit.me()?, &api.slug, profile.id, LastProfile::MayGo).await?;
    visit.done(&back, "The profile is deleted.")
}
