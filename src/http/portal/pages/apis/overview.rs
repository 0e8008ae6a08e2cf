//! An API's page: what its four tabs share, its overview and its documentation.

use askama::Template;
use axum::Router;

use crate::domain::apis::{Api, ApiSlug, ApiStatus, Profile, Rating, Scope, SharedBy};
use crate::domain::subscriptions::{Subscription, SubscriptionStatus};
use crate::domain::values::Text;
use crate::http::App;
use crate::http::portal::assets;
use crate::http::portal::page_error::{PageError, Reply};
use crate::http::portal::pages::applications::{Picker, application_url};
use crate::http::portal::pages::publishing::managed_url;
use crate::http::portal::pages::sign_in_before;
use crate::http::portal::portal_url::PortalUrl;
use crate::http::portal::request::PortalRequest;
use crate::http::portal::routing::{get, post};
use crate::http::portal::ui::{self, *};
use crate::service::apis::listings::ApiListing;
use crate::service::shared::{Code, Error};
use crate::service::subscriptions::{ChangeRequest, NewSubscription};

const RESOURCES_SHOWN: u32 = 100;

pub fn routes() -> Router<App> {
    Router::new()
        .route("/apis/{api}", get(overview))
        .route("/apis/{api}/documentation", get(documentation))
        .route("/apis/{api}/logo", get(logo_file))
        .route("/apis/{api}/subscribe", post(subscribe))
}

pub fn api_url(api: &ApiSlug, below: &str) -> PortalUrl {
    PortalUrl::new(format!("apis/{api}{below}"))
}

/// A guest may well see it once signed in, so is asked to, whether or not it exists.
pub async fn visible_listing(request: &PortalRequest) -> Result<ApiListing, PageError> {
    request.services().apis.listing(request.viewer(), &request.path_param("api")?).await.map_err(|error| {
        match error {
            Error::Refused(field_errors)
                if request.viewer().is_none() && field_errors[0].code == Code::NotFound =>
            {
                PageError::SignInFirst
            }
            other => other.into(),
        }
    })
}

#[derive(Template)]
#[template(path = "pages/api_heading.html")]
struct Heading<'a> {
    listing: &'a ApiListing,
}

pub fn heading(listing: &ApiListing) -> Option<Html> {
    Some(Heading { listing }.into())
}

#[derive(Template)]
#[template(path = "pages/api_logo.html")]
struct Logo<'a> {
    listing: &'a ApiListing,
    initial: String,
}

/// Without one, the first letter of the name stands on a tile.
pub fn logo(listing: &ApiListing) -> Html {
    let initial = listing.api.name.as_str().chars().find(|letter| letter.is_alphanumeric());
    Logo { listing, initial: initial.into_iter().flat_map(char::to_uppercase).collect() }.into()
}

#[derive(Template)]
#[template(path = "pages/rating.html")]
struct Stars {
    rating: Rating,
}

pub fn rating(rating: &Rating) -> Html {
    Stars { rating: *rating }.into()
}

pub fn api_page(request: &PortalRequest, listing: &ApiListing) -> Page {
    let api = &listing.api;
    let tab = |below, label| (api_url(&listing.api.slug, below).to_string(), label);
    let tabs = [
        tab("", "Overview"),
        tab("/console", "API Console"),
        tab("/documentation", "Documentation"),
        tab("/forum", "Forum"),
    ];
    let actions =
        Vec::from_iter(listing.is_managed.then(|| link(managed_url(&api.slug, ""), "Manage").button()));
    Page { heading: heading(listing), actions, ..Page::new(Section::Catalogue, &api.name) }
        .under(link("./", "APIs"))
        .tabs(request, tabs)
}

pub fn sign_in_to(request: &PortalRequest, purpose: &str) -> Html {
    row([link(sign_in_before(&request.url), format!("Sign in to {purpose}")).primary()])
}

async fn overview(request: PortalRequest) -> Reply {
    let listing = visible_listing(&request).await?;
    let api = &listing.api;
    let issuer = request.issuer();
    let urls = facts([
        ("Base URL", copyable("the base URL", &api.url(issuer))),
        (
            "Default version at",
            api.default_context()
                .filter(|_| api.public_url.is_none())
                .map(|context| copyable("the default version's URL", &issuer.url(context.as_str())))
                .unwrap_or_default(),
        ),
        ("Token URL", copyable("the token URL", &issuer.url("/token"))),
        ("Revocation URL", copyable("the revocation URL", &issuer.url("/revoke"))),
    ]);
    let mut main = vec![card("URLs").with(urls).html(), resources(&request, api)?];
    if !api.scopes.is_empty() {
        let rows =
            api.scopes.iter().map(|scope| [code(&scope.name), text(&scope.description), scope_terms(scope)]);
        let scopes = card("Scopes").lead("Name the ones that you need when you ask for a token.");
        main.push(scopes.with(Table::new(["Scope", "Description", "Granted to"], rows)).html());
    }
    let rows = api.profiles.iter().map(profile_cells);
    let profiles = Table::new(["Profile", "Calls"], rows);
    main.push(
        card("Profiles")
            .with(profiles.or(paragraph("This API has no profiles, so its calls are not limited.")))
            .html(),
    );

    let about =
        (!api.description.as_str().is_empty()).then(|| element("p", "lead plain", [text(&api.description)]));
    let columns = [
        element("div", "stack", main),
        element("div", "stack aside", [subscribe_card(&request, api).await?, versions_card(&listing)]),
    ];
    api_page(&request, &listing)
        .with(deprecation(
            api,
            api.successor()
                .map(|next| link(api_url(&next.slug, ""), format!("Go to version {}", next.version)).into()),
        ))
        .with(about.unwrap_or_default())
        .with(element("div", "columns", columns))
        .show()
}

/// Empty unless the API is deprecated. `next` leads on to its successor.
pub fn deprecation(api: &Api, next: Option<Html>) -> Html {
    if api.status != ApiStatus::Deprecated {
        return Html::default();
    }
    let sunset =
        api.sunset_at.map(|at| format!(" Its sunset is on {}.", wording::time(at))).unwrap_or_default();
    let successor = api.successor().map(|next| format!(" Its successor is version {}.", next.version));
    let notice =
        text(format!("Version {} is deprecated.{sunset}{}", api.version, successor.unwrap_or_default()));
    element("div", "callout caution row spread", [notice].into_iter().chain(next))
}

fn resources(request: &PortalRequest, api: &Api) -> Result<Html, PageError> {
    let paging = request.paging(RESOURCES_SHOWN)?;
    let found = paging.page_of(api.resources.iter().collect());
    let rows = found.items.iter().map(|resource| {
        let method = element("span", "method", [text(&resource.method)]);
        [
            element("span", "resource", [method, code(&resource.path)]),
            match resource.access.security() {
                Some(security) => code(security),
                None if resource.access.is_public() => tag("Public"),
                None => muted("None"),
            },
        ]
    });
    let nothing = paragraph("Every method and path under the base URL is passed on to the API.");
    let table = Table::new(["Resource", "Scope"], rows).or(if found.total == 0 {
        nothing
    } else {
        no_match(request).unwrap_or_default()
    });
    Ok(card("Resources").with(table).with(pager(request, &paging, found.total)).html())
}

fn versions_card(listing: &ApiListing) -> Html {
    let mut versions = Vec::from_iter(&listing.other_versions);
    versions.sort_by_cached_key(|version| version.version_order());
    let rows = versions
        .iter()
        .rev()
        .map(|other| [link(api_url(&other.slug, ""), &other.version).into(), badge(other.status)]);
    if listing.other_versions.is_empty() {
        return Html::default();
    }
    card("Other versions").with(Table::new(["Version", "Status"], rows)).html()
}

pub fn scope_terms(scope: &Scope) -> Html {
    let who = if scope.roles.is_empty() {
        "Every subscriber".to_owned()
    } else {
        format!("Holders of {}", wording::listed(&scope.roles))
    };
    text(format!("{who}{}", if scope.needs_approval { ", on approval" } else { "" }))
}

pub fn profile_cells(profile: &Profile) -> [Html; 2] {
    let tags = [
        (profile.is_default, "Default"),
        (profile.needs_approval, "Needs approval"),
        (profile.shared_by == SharedBy::Owner, "Shared by an owner's applications"),
    ];
    let name = row([text(&profile.name)]
        .into_iter()
        .chain(tags.into_iter().filter(|(is, _)| *is).map(|(_, label)| tag(label))));
    [name, text(wording::limits(profile))]
}

/// None if the API has no profiles.
pub fn profile_field(api: &Api, chosen: Option<&Profile>) -> Option<Field> {
    let label = |profile: &Profile| {
        format!("{}{}", profile.name, if profile.needs_approval { " (needs approval)" } else { "" })
    };
    let options = api.profiles.iter().map(|profile| (&profile.name, label(profile)));
    chosen.map(|chosen| Field::select("profile", "Profile").options(options).value(&chosen.name))
}

async fn subscribe_card(request: &PortalRequest, api: &Api) -> Result<Html, PageError> {
    let subscribe = card("Subscribe");
    if request.viewer().is_none() {
        return Ok(subscribe
            .lead("An application needs a subscription to call this API.")
            .with(sign_in_to(request, "subscribe"))
            .html());
    }
    let picker = Picker::load(request).await?;
    let (subscribed, free) = picker.split(api.id);
    let mut subscribe = subscribe.with(picker.search(request));
    if api.status != ApiStatus::Published {
        subscribe =
            subscribe.with(caution(format!("This API is {}, and takes no new subscribers.", api.status)));
    } else if free.is_empty() {
        let new = link("applications/new", "New application").button();
        subscribe =
            subscribe.with(paragraph("To subscribe once more, make another application.")).with(row([new]));
    } else {
        // The newest is the likeliest to be meant.
        let chosen = request.query("application")?.or(free.last().map(|newest| newest.id));
        let applications = Field::select("application_id", "Application")
            .options(free.iter().map(|found| (found.id, &found.name)))
            .values(chosen);
        let restricted = Vec::from_iter(
            api.scopes.iter().filter(|scope| scope.needs_approval).map(|scope| (&scope.name, &scope.name)),
        );
        let scopes = (!restricted.is_empty())
            .then(|| Field::boxes("scopes", "Also ask for these scopes").options(restricted));
        let form = Form::new(api_url(&api.slug, "/subscribe"), "Subscribe")
            .field(applications)
            .fields(profile_field(api, api.default_profile()))
            .fields(scopes);
        let note = if api.needs_approval { "The API's managers approve each subscription." } else { "" };
        subscribe = subscribe.lead(note).with(form.on(request));
    }
    if subscribed.is_empty() {
        return Ok(subscribe.html());
    }
    let rows = subscribed.iter().map(|(found, subscription)| {
        [link(application_url(found.id, ""), &found.name).into(), badge(subscription.status)]
    });
    let console = row([link(api_url(&api.slug, "/console"), "Try it in the console").primary()]);
    Ok([
        card("Your subscriptions").with(Table::new(["Application", "Status"], rows)).with(console).html(),
        subscribe.html(),
    ]
    .into_iter()
    .collect())
}

async fn subscribe(request: PortalRequest) -> Reply {
    let mut form = request.form_reader();
    let requested = ChangeRequest { profile: form.optional("profile"), scopes: form.list("scopes") };
    let new = NewSubscription {
        application: form.required("application_id"),
        api: Some(request.path_param("api")?),
        requested,
    };
    let made =
        request.services().subscriptions.subscribe(request.actor()?, form.input(new)).await?.into_value();
    subscribed(&request, &made)
}

pub fn subscribed(request: &PortalRequest, made: &Subscription) -> Reply {
    let notice = match made.status {
        SubscriptionStatus::Active => {
            "You are subscribed. Generate keys, or try the API in its console.".to_owned()
        }
        status => format!(
            "The subscription is {}. It works once the API's managers have made it active.",
            wording::label(status).to_lowercase()
        ),
    };
    request.redirect_with_notice(&application_url(made.application, ""), notice)
}

async fn documentation(request: PortalRequest) -> Reply {
    let listing = visible_listing(&request).await?;
    let api = &listing.api;
    let content = match (api.documentation.as_str().is_empty(), listing.is_managed) {
        (false, _) => element("article", "card prose", [markdown::render(&api.documentation)]),
        (true, true) => {
            let write = link(managed_url(&api.slug, "/documentation"), "Write it").primary();
            empty(
                "No documentation yet",
                "Tell developers what the API is for, and how to begin.",
                Some(write),
            )
        }
        (true, false) => {
            let ask = link(api_url(&api.slug, "/forum"), "Go to the forum").button();
            empty(
                "No documentation yet",
                "The console shows each resource. For anything more, ask in the forum.",
                Some(ask),
            )
        }
    };
    api_page(&request, &listing).with(content).show()
}

async fn logo_file(request: PortalRequest) -> Reply {
    Ok(assets::file(
        "image/png",
        request.services().apis.logo(request.viewer(), &request.path_param("api")?).await?.into(),
    ))
}
