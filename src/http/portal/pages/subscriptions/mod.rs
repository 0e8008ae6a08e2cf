//! Subscriptions as the subscriber has them: status, key and quota.

pub mod reviews;

use askama::Template;
use axum::Router;

use super::apis::overview::{api_url, deprecation, profile_field, subscribed};
use super::applications::{application, application_page, application_url, keys_url};
use super::publishing::managed_url;
use crate::domain::apis::Scope;
use crate::domain::applications::KeyType;
use crate::domain::subscriptions::Approval;
use crate::domain::usage::Period;
use crate::domain::values::{Choice, Secret, SubscriptionId};
use crate::http::App;
use crate::http::portal::page_error::{PageError, Reply};
use crate::http::portal::portal_url::PortalUrl;
use crate::http::portal::request::PortalRequest;
use crate::http::portal::routing::{confirmed, get, post};
use crate::http::portal::ui::{self, *};
use crate::service::shared::Error;
use crate::service::subscriptions::reports::SubscriptionReport as Report;
use crate::service::subscriptions::{ChangeRequest, NewSubscription, SubscriptionQuery};

const CARDS: u32 = 10;

pub fn routes() -> Router<App> {
    Router::new()
        .route("/applications/{application}", get(list))
        .route("/subscriptions/{subscription}", get(details))
        .route("/subscriptions/{subscription}/ask", post(request_change))
        .route("/subscriptions/{subscription}/successor", post(subscribe_to_successor))
        .route("/subscriptions/{subscription}/key", post(issue_key))
        .route("/subscriptions/{subscription}/key/revoke", confirmed(revoke_key))
        .route("/subscriptions/{subscription}/end", confirmed(unsubscribe))
}

pub fn subscription_url(id: SubscriptionId, below: &str) -> PortalUrl {
    PortalUrl::new(format!("subscriptions/{id}{below}"))
}

pub async fn report(request: &PortalRequest) -> Result<Report, PageError> {
    Ok(request
        .services()
        .subscriptions
        .get_report(request.actor()?, request.path_param("subscription")?)
        .await?)
}

pub fn statistics_url(report: &Report) -> PortalUrl {
    PortalUrl::new("statistics")
        .with("api", &report.api.slug)
        .with("application", report.subscription.application)
}

#[derive(Template)]
#[template(path = "pages/quota.html")]
struct Quota {
    limit: u64,
    remaining: u64,
    period: String,
}

/// Sandbox calls have a quota of their own, which is shown once it is in use.
fn quota(report: &Report) -> Html {
    let profile = report.api.profile_of(&report.subscription);
    let in_use = |key_type: &&KeyType| {
        **key_type == KeyType::Production || report.quota_used(**key_type, Period::Month) > 0
    };
    let mut meters = Vec::new();
    for (key_type, period) in KeyType::ALL
        .iter()
        .filter(in_use)
        .flat_map(|key_type| Period::ALL.iter().map(|period| (*key_type, *period)))
    {
        let Some(limit) = period.limit(profile).map(|limit| limit.calls()) else { continue };
        let span = match period {
            Period::Second => "this second",
            Period::Minute => "this minute",
            Period::Hour => "in an hour",
            Period::Day => "in 24 hours",
            Period::Month => "in 30 days",
            Period::CalendarMonth => "this calendar month",
        };
        let place = if key_type == KeyType::Sandbox { " in the sandbox" } else { "" };
        meters.push(
            Quota {
                limit,
                remaining: limit.saturating_sub(report.quota_used(key_type, period)),
                period: format!("{span}{place}"),
            }
            .into(),
        );
    }
    if meters.is_empty() { text("No limit") } else { element("div", "meters", meters) }
}

fn key(request: &PortalRequest, report: &Report) -> Html {
    let id = report.subscription.id;
    let issue = |label| Form::button(subscription_url(id, "/key"), label).on(request);
    match &report.key {
        Some((key, value)) if key.revoked.is_none() => {
            let buttons =
                row([issue("Replace"), link(subscription_url(id, "/key/revoke"), "Revoke").danger()]);
            element("div", "row spread", [secret("the API key", value.expose()), buttons])
        }
        Some((key, _)) => row([badge(key.status(request.services().now())), issue("Issue a new key")]),
        None => match report.api.api_key_in.in_words() {
            Some(places) => row([
                issue("Issue a key"),
                muted(format!("For a client that sends {places} in place of a token.")),
            ]),
            None => muted("This API takes only tokens."),
        },
    }
}

fn summary(request: &PortalRequest, report: &Report) -> Html {
    let Report { subscription, api, .. } = report;
    let requested = subscription
        .requested_profile
        .and_then(|id| api.profile(id))
        .map(|profile| tag(format!("Asked for {}", profile.name)));
    let profile =
        api.profile_of(subscription).map(|profile| row([text(&profile.name)].into_iter().chain(requested)));
    facts([
        ("Status", badge(subscription.status)),
        ("Profile", profile.unwrap_or_default()),
        ("Quota", quota(report)),
        ("API key", key(request, report)),
    ])
}

/// Tells a subscriber that the API is deprecated, with a button that subscribes to its successor.
fn deprecation_for(request: &PortalRequest, report: &Report) -> Html {
    let subscribe = report.next_version.as_ref().map(|next| {
        let form = Form::button(
            subscription_url(report.subscription.id, "/successor"),
            format!("Subscribe to version {}", next.version),
        );
        form.primary().on(request)
    });
    deprecation(&report.api, subscribe)
}

/// Asks for the same profile and scopes, as far as the successor has them.
async fn subscribe_to_successor(request: PortalRequest) -> Reply {
    let Report { subscription, api, .. } = report(&request).await?;
    let next = api.successor().ok_or_else(|| Error::not_found("newer version"))?;
    let next = request.services().apis.listing(request.viewer(), &next.slug).await?.api;
    let has_asked =
        |scope: &&Scope| subscription.approvals.get(&scope.id).is_some_and(|it| *it != Approval::Rejected);
    let scopes =
        api.scopes.iter().filter(has_asked).map(|scope| scope.name.in_version(&api.slug, &next.slug));
    let requested = ChangeRequest {
        profile: api
            .profile_of(&subscription)
            .and_then(|own| next.profile_named(&own.name))
            .map(|same| same.name.clone()),
        scopes: Some(scopes.filter(|name| next.scope(name).is_some()).collect()),
    };
    let new =
        NewSubscription { application: Some(subscription.application), api: Some(next.slug), requested };
    let made = request
        .services()
        .subscriptions
        .subscribe(request.actor()?, request.form_reader().input(new))
        .await?;
    subscribed(&request, &made.into_value())
}

async fn list(request: PortalRequest) -> Reply {
    let application = application(&request).await?;
    let paging = request.paging(CARDS)?;
    let query = SubscriptionQuery { application: Some(application.id), ..SubscriptionQuery::default() };
    let reports = request.services().subscriptions.list_reports(request.actor()?, &query, &paging).await?;
    let mut page = application_page(&request, &application);
    if reports.items.is_empty() {
        let advice = "Choose an API, and subscribe to it with this application.";
        page = page.with(no_match(&request).unwrap_or_else(|| {
            empty("No subscriptions yet", advice, Some(link("./", "Browse the APIs").primary()))
        }));
    } else if application.key_pairs.is_empty() {
        let next = link(keys_url(application.id, KeyType::Production), "Generate its production keys").into();
        page = page.with(element(
            "p",
            "callout",
            [text("This application has no keys to get tokens with."), next],
        ));
    }
    for report in &reports.items {
        let console = api_url(&report.api.slug, "/console").with("application", application.id);
        let subscription = card(format!("{} {}", report.api.name, report.api.version))
            .action(link(console, "Try it").button())
            .action(link(subscription_url(report.subscription.id, ""), "Manage").button());
        page =
            page.with(subscription.with(deprecation_for(&request, report)).with(summary(&request, report)));
    }
    page.with(pager(&request, &paging, reports.total)).show()
}

/// Both ends of a subscription come here, and each gets the controls that are its own.
async fn details(request: PortalRequest) -> Reply {
    let report = report(&request).await?;
    let Report { subscription, api, application, is_manager, .. } = &report;
    let id = subscription.id;
    let is_subscriber =
        request.services().applications.get(request.actor()?, subscription.application).await.is_ok();
    let (section, parent) = match is_subscriber {
        true => (Section::Applications, link(application_url(subscription.application, ""), application)),
        false => (Section::Publishing, link(managed_url(&api.slug, "/subscribers"), "Subscribers")),
    };
    let mut page = Page::new(section, format!("{application} and {}", api.name))
        .under(parent)
        .lead(format!("Subscribed on {}.", wording::time(subscription.timestamps.created_at)))
        .action(link(api_url(&api.slug, ""), "The API").button())
        .action(link(statistics_url(&report), "Statistics").button())
        .with(card("Subscription").with(summary(&request, &report)));

    let rows = api.scopes.iter().map(|scope| scope_cells(&request, &report, scope));
    if !api.scopes.is_empty() {
        page = page.with(card("Scopes").with(Table::new(["Scope", "Status", ""], rows)));
    }
    if *is_manager {
        page = page.with(reviews::decision_card(&request, &report));
    } else if let Some(field) =
        profile_field(api, api.profile_of(subscription)).filter(|_| api.profiles.len() > 1)
    {
        let form = Form::new(subscription_url(id, "/ask"), "Change the profile").plain().field(field);
        page = page.with(
            card("Profile")
                .lead("Calls that have been made count against the new limits too.")
                .with(form.on(&request)),
        );
    }
    if is_subscriber {
        let end = link(subscription_url(id, "/end"), "Unsubscribe").danger();
        page = page
            .with(card("Unsubscribe").lead("The application can then no longer call this API.").action(end));
    }
    page.show()
}

fn scope_cells(request: &PortalRequest, report: &Report, scope: &Scope) -> [Html; 3] {
    let approval = report.subscription.approvals.get(&scope.id).copied();
    let status = match approval {
        Some(approval) => badge(approval),
        None if scope.needs_approval => muted("Not asked for"),
        None => crate::http::portal::pages::apis::overview::scope_terms(scope),
    };
    let buttons = if report.is_manager {
        reviews::scope_buttons(request, report, scope)
    } else if scope.needs_approval && matches!(approval, None | Some(Approval::Rejected)) {
        Form::button(subscription_url(report.subscription.id, "/ask"), "Ask for it")
            .hidden("scopes", &scope.name)
            .on(request)
    } else {
        Html::default()
    };
    [captioned(code(&scope.name), &scope.description), status, buttons]
}

async fn request_change(request: PortalRequest) -> Reply {
    let id = request.path_param("subscription")?;
    let mut form = request.form_reader();
    let requested = ChangeRequest { profile: form.optional("profile"), scopes: form.list("scopes") };
    let asks_for_profile = requested.profile.is_some();
    let after = request
        .services()
        .subscriptions
        .request_change(request.actor()?, id, form.input(requested))
        .await?
        .into_value();
    let is_done = asks_for_profile && after.requested_profile.is_none();
    request.redirect_with_notice(
        &subscription_url(id, ""),
        if is_done { "The profile is changed." } else { "Your request waits for the API's managers." },
    )
}

async fn issue_key(request: PortalRequest) -> Reply {
    let report = report(&request).await?;
    let back = request.form_page();
    if report.key.as_ref().is_some_and(|(key, _)| key.revoked.is_none()) {
        let consequence = &format!(
            "The present key stops working at once, and {} must be given the new one.",
            report.application
        );
        Confirmation { title: "Replace the API key?", consequence, yes: "Replace the key", back: &back }
            .require(&request)?;
    }
    request.services().subscriptions.issue_key(request.actor()?, report.subscription.id).await?;
    request.redirect_with_notice(&back, "The key is issued.")
}

async fn revoke_key(request: PortalRequest) -> Reply {
    let Report { subscription, api, application, .. } = report(&request).await?;
    let back = subscription_url(subscription.id, "");
    let consequence = &format!(
        "Calls from {application} to {} with this key are refused from this moment. Its tokens go on working.",
        api.name
    );
    Confirmation { title: "Revoke the API key?", consequence, yes: "Revoke the key", back: &back }
        .require(&request)?;
    request.services().subscriptions.revoke_key(request.actor()?, subscription.id).await?;
    request.redirect_with_notice(&back, "The key is revoked.")
}

async fn unsubscribe(request: PortalRequest) -> Reply {
    let Report { subscription, api, application, .. } = report(&request).await?;
    let consequence = &format!(
        "Calls from {application} to this API are refused from this moment, and the subscription's API key ends. Its other APIs are not affected."
    );
    Confirmation {
        title: &format!("Unsubscribe from {}?", api.name),
        consequence,
        yes: "Unsubscribe",
        back: &subscription_url(subscription.id, ""),
    }
    .require(&request)?;
    request.services().subscriptions.unsubscribe(request.actor()?, subscription.id).await?;
    request
        .redirect_with_notice(&application_url(subscription.application, ""), "The subscription has ended.")
}
