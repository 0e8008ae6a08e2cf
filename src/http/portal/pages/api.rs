//! An API's page: what its four tabs share, its overview and its documentation.

use askama::Template;
use axum::Router;
use axum::routing::{get, post};

use super::applications::{Picker, application_place};
use super::sign_in_before;
use crate::domain::apis::api::{Api, ApiSlug, ApiStatus};
use crate::domain::apis::forum::Rating;
use crate::domain::apis::profile::{Profile, SharedBy};
use crate::domain::apis::scope::Scope;
use crate::domain::subscriptions::subscription::SubscriptionStatus;
use crate::domain::values::text::Text;
use crate::http::App;
use crate::http::portal::assets;
use crate::http::portal::page_error::{Reply, Stop};
use crate::http::portal::portal_url::Place;
use crate::http::portal::request::Visit;
use crate::http::portal::ui::{self, *};
use crate::service::apis::listings::Offer;
use crate::service::shared::error::{Code, Error};
use crate::service::subscriptions::{NewSubscription, Wishes};

const RESOURCES_SHOWN: u32 = 100;

pub fn routes() -> Router<App> {
    Router::new()
        .route("/apis/{api}", get(overview))
        .route("/apis/{api}/documentation", get(documentation))
        .route("/apis/{api}/logo", get(logo_file))
        .route("/apis/{api}/subscribe", post(subscribe))
}

pub fn api_place(api: &ApiSlug, below: &str) -> Place {
    Place::new(format!("apis/{api}{below}"))
}

/// A guest may well see it once signed in, so is asked to, whether or not it exists.
pub async fn offer(visit: &Visit) -> Result<Offer, Stop> {
    visit.services().apis.listing(visit.viewer(), &visit.part("api")?).await.map_err(|error| match error {
        Error::Refused(objections) if visit.viewer().is_none() && objections[0].code == Code::NotFound => {
            Stop::SignInFirst
        }
        other => other.into(),
    })
}

#[derive(Template)]
#[template(path = "pages/api_heading.html")]
struct Heading<'a> {
    offer: &'a Offer,
}

pub fn heading(offer: &Offer) -> Option<Html> {
    Some(Heading { offer }.into())
}

#[derive(Template)]
#[template(path = "pages/api_logo.html")]
struct Logo<'a> {
    offer: &'a Offer,
    initial: String,
}

/// Without one, the first letter of the name stands on a tile.
pub fn logo(offer: &Offer) -> Html {
    let initial = offer.api.name.as_str().chars().find(|letter| letter.is_alphanumeric());
    Logo { offer, initial: initial.into_iter().flat_map(char::to_uppercase).collect() }.into()
}

#[derive(Template)]
#[template(path = "pages/rating.html")]
struct Stars {
    rating: Rating,
}

pub fn rating(rating: &Rating) -> Html {
    Stars { rating: *rating }.into()
}

pub fn api_page(visit: &Visit, offer: &Offer) -> Page {
    let (api, tab) = (&offer.api, |below, label| (api_place(&offer.api.slug, below).to_string(), label));
    let tabs = [
        tab("", "Overview"),
        tab("/console", "API Console"),
        tab("/documentation", "Documentation"),
        tab("/forum", "Forum"),
    ];
    let actions = Vec::from_iter(
        offer.is_managed.then(|| link(super::publishing::managed_place(&api.slug, ""), "Manage").button()),
    );
    Page { heading: heading(offer), actions, ..Page::new(Section::Catalogue, &api.name) }
        .under(link("./", "APIs"))
        .tabs(visit, tabs)
}

pub fn sign_in_to(visit: &Visit, purpose: &str) -> Html {
    row([link(sign_in_before(&visit.place), format!("Sign in to {purpose}")).primary()])
}

async fn overview(visit: Visit) -> Reply {
    let offer = offer(&visit).await?;
    let (api, issuer) = (&offer.api, visit.issuer());
    let urls = facts([
        ("Base URL", copyable("the base URL", &api.url(issuer))),
        ("Token URL", copyable("the token URL", &issuer.url("/token"))),
        ("Revocation URL", copyable("the revocation URL", &issuer.url("/revoke"))),
    ]);
    let mut main = vec![card("URLs").with(urls).html(), resources(&visit, api)?];
    if !api.scopes.is_empty() {
        let rows =
            api.scopes.iter().map(|scope| [code(&scope.name), text(&scope.description), scope_terms(scope)]);
        let scopes = card("Scopes").lead("Name the ones that you need when you ask for a token.");
        main.push(scopes.with(Table::new(["Scope", "Description", "Granted to"], rows)).html());
    }
    let rows = api.profiles.iter().map(profile_cells);
    let profiles = Table::new(["Profile", "Calls a minute", "Calls in 30 days"], rows).numbers(1..3);
    main.push(
        card("Profiles")
            .with(profiles.or(paragraph("This API has no profiles, so its calls are not limited.")))
            .html(),
    );

    let about =
        (!api.description.as_str().is_empty()).then(|| element("p", "lead plain", [text(&api.description)]));
    let columns =
        [element("div", "stack", main), element("div", "stack aside", [subscribe_card(&visit, api).await?])];
    api_page(&visit, &offer).with(about.unwrap_or_default()).with(element("div", "columns", columns)).show()
}

fn resources(visit: &Visit, api: &Api) -> Result<Html, Stop> {
    let paging = visit.paging(RESOURCES_SHOWN)?;
    let found = crate::domain::values::page::PageRequest { search: None, ..paging.clone() }
        .cut(api.resources.iter(), |_| String::new());
    let rows = found.items.iter().map(|resource| {
        let method = element("span", "method", [text(resource.method)]);
        [
            element("span", "resource", [method, code(&resource.path)]),
            resource.scope.as_ref().map_or_else(|| muted("None"), code),
        ]
    });
    let nothing = paragraph("Every method and path under the base URL is passed on to the API.");
    let table = Table::new(["Resource", "Scope"], rows).or(if found.total == 0 {
        nothing
    } else {
        no_match(visit).unwrap_or_default()
    });
    Ok(card("Resources").with(table).with(pager(visit, &paging, found.total)).html())
}

pub fn scope_terms(scope: &Scope) -> Html {
    let who = if scope.roles.is_empty() {
        "Every subscriber".to_owned()
    } else {
        format!("Holders of {}", wording::listed(&scope.roles))
    };
    text(format!("{who}{}", if scope.needs_approval { ", on approval" } else { "" }))
}

pub fn profile_cells(profile: &Profile) -> [Html; 3] {
    let tags = [
        (profile.is_default, "Default"),
        (profile.needs_approval, "Needs approval"),
        (profile.shared_by == SharedBy::Owner, "Shared by an owner's applications"),
    ];
    let name = row([text(&profile.name)]
        .into_iter()
        .chain(tags.into_iter().filter(|(is, _)| *is).map(|(_, label)| tag(label))));
    [name, text(wording::limit(profile.minute)), text(wording::limit(profile.month))]
}

/// None if the API has no profiles.
pub fn profile_field(api: &Api, chosen: Option<&Profile>) -> Option<Field> {
    let label = |profile: &Profile| {
        format!("{}{}", profile.name, if profile.needs_approval { " (needs approval)" } else { "" })
    };
    let options = api.profiles.iter().map(|profile| (&profile.name, label(profile)));
    chosen.map(|chosen| Field::select("profile", "Profile").options(options).value(&chosen.name))
}

async fn subscribe_card(visit: &Visit, api: &Api) -> Result<Html, Stop> {
    let subscribe = card("Subscribe");
    if visit.viewer().is_none() {
        return Ok(subscribe
            .lead("An application needs a subscription to call this API.")
            .with(sign_in_to(visit, "subscribe"))
            .html());
    }
    let picker = Picker::load(visit).await?;
    let (subscribed, free) = picker.split(api.id);
    let mut subscribe = subscribe.with(picker.search(visit));
    if api.status != ApiStatus::Published {
        subscribe =
            subscribe.with(caution(format!("This API is {}, and takes no new subscribers.", api.status)));
    } else if free.is_empty() {
        let new = link("applications/new", "New application").button();
        subscribe =
            subscribe.with(paragraph("To subscribe once more, make another application.")).with(row([new]));
    } else {
        // The newest is the likeliest to be meant.
        let chosen = visit.query("application")?.or(free.last().map(|newest| newest.id));
        let applications = Field::select("application_id", "Application")
            .options(free.iter().map(|found| (found.id, &found.name)))
            .values(chosen);
        let restricted = Vec::from_iter(
            api.scopes.iter().filter(|scope| scope.needs_approval).map(|scope| (&scope.name, &scope.name)),
        );
        let scopes = (!restricted.is_empty())
            .then(|| Field::boxes("scopes", "Also ask for these scopes").options(restricted));
        let form = Form::new(api_place(&api.slug, "/subscribe"), "Subscribe")
            .field(applications)
            .fields(profile_field(api, api.default_profile()))
            .fields(scopes);
        let note = if api.needs_approval { "The API's managers approve each subscription." } else { "" };
        subscribe = subscribe.lead(note).with(form.on(visit));
    }
    if subscribed.is_empty() {
        return Ok(subscribe.html());
    }
    let rows = subscribed.iter().map(|(found, subscription)| {
        [link(application_place(found.id, ""), &found.name).into(), badge(subscription.status)]
    });
    let console = row([link(api_place(&api.slug, "/console"), "Try it in the console").primary()]);
    Ok([
        card("Your subscriptions").with(Table::new(["Application", "Status"], rows)).with(console).html(),
        subscribe.html(),
    ]
    .into_iter()
    .collect())
}

async fn subscribe(visit: Visit) -> Reply {
    let mut form = visit.reader();
    let wishes = Wishes { profile: form.optional("profile"), scopes: form.list("scopes") };
    let new = NewSubscription {
        application: form.required("application_id"),
        api: Some(visit.part("api")?),
        wishes,
    };
    let made = visit.services().subscriptions.subscribe(visit.me()?, form.input(new)).await?.into_value();
    let notice = match made.status {
        SubscriptionStatus::Active => {
            "You are subscribed. Generate keys, or try the API in its console.".to_owned()
        }
        status => format!(
            "The subscription is {}. It works once the API's managers have made it active.",
            wording::label(status).to_lowercase()
        ),
    };
    visit.done(&application_place(made.application, ""), notice)
}

async fn documentation(visit: Visit) -> Reply {
    let offer = offer(&visit).await?;
    let api = &offer.api;
    let content = match (api.documentation.as_str().is_empty(), offer.is_managed) {
        (false, _) => element("article", "card prose", [markdown::render(&api.documentation)]),
        (true, true) => {
            let write =
                link(super::publishing::managed_place(&api.slug, "/documentation"), "Write it").primary();
            empty(
                "No documentation yet",
                "Tell developers what the API is for, and how to begin.",
                Some(write),
            )
        }
        (true, false) => {
            let ask = link(api_place(&api.slug, "/forum"), "Go to the forum").button();
            empty(
                "No documentation yet",
                "The console shows each resource. For anything more, ask in the forum.",
                Some(ask),
            )
        }
    };
    api_page(&visit, &offer).with(content).show()
}

async fn logo_file(visit: Visit) -> Reply {
    Ok(assets::file(
        "image/png",
        visit.services().apis.logo(visit.viewer(), &visit.part("api")?).await?.into(),
    ))
}
