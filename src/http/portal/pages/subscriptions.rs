//! Subscriptions as the subscriber has them: status, key and quota.

use askama::Template;
use axum::Router;
use axum::routing::{get, post};

use super::api::{api_place, profile_field};
use super::applications::{application, application_page, application_place, keys_place};
use super::publishing::managed_place;
use super::reviews;
use crate::domain::apis::scope::Scope;
use crate::domain::applications::key_pair::KeyType;
use crate::domain::subscriptions::subscription::Approval;
use crate::domain::usage::quota::Period;
use crate::domain::values::id::SubscriptionId;
use crate::domain::values::text::{Choice, Secret};
use crate::http::App;
use crate::http::portal::page_error::{Reply, Stop};
use crate::http::portal::portal_url::Place;
use crate::http::portal::request::Visit;
use crate::http::portal::ui::{self, *};
use crate::service::subscriptions::reports::SubscriptionReport as Report;
use crate::service::subscriptions::{SubscriptionQuery, Wishes};

const CARDS: u32 = 10;

pub fn routes() -> Router<App> {
    Router::new()
        .route("/applications/{application}", get(list))
        .route("/subscriptions/{subscription}", get(details))
        .route("/subscriptions/{subscription}/ask", post(ask))
        .route("/subscriptions/{subscription}/key", post(issue_key))
        .route("/subscriptions/{subscription}/key/revoke", get(revoke_key).post(revoke_key))
        .route("/subscriptions/{subscription}/end", get(unsubscribe).post(unsubscribe))
}

pub fn subscription_place(id: SubscriptionId, below: &str) -> Place {
    Place::new(format!("subscriptions/{id}{below}"))
}

pub async fn report(visit: &Visit) -> Result<Report, Stop> {
    Ok(visit.services().subscriptions.get_report(visit.me()?, visit.part("subscription")?).await?)
}

pub fn statistics_place(report: &Report) -> Place {
    Place::new("statistics")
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
        let (span, place) = (
            if period == Period::Minute { "this minute" } else { "in 30 days" },
            if key_type == KeyType::Sandbox { " in the sandbox" } else { "" },
        );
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

fn key(visit: &Visit, report: &Report) -> Html {
    let id = report.subscription.id;
    let issue = |label| Form::button(subscription_place(id, "/key"), label).on(visit);
    match &report.key {
        Some((key, value)) if key.revoked.is_none() => {
            let buttons =
                row([issue("Replace"), link(subscription_place(id, "/key/revoke"), "Revoke").danger()]);
            element("div", "row spread", [secret("the API key", value.expose()), buttons])
        }
        Some((key, _)) => row([badge(key.status(visit.services().now())), issue("Issue a new key")]),
        None => row([issue("Issue a key"), muted("For a client that sends X-API-Key in place of a token.")]),
    }
}

fn summary(visit: &Visit, report: &Report) -> Html {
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
        ("API key", key(visit, report)),
    ])
}

async fn list(visit: Visit) -> Reply {
    let (application, paging) = (application(&visit).await?, visit.paging(CARDS)?);
    let query = SubscriptionQuery { application: Some(application.id), ..SubscriptionQuery::default() };
    let reports = visit.services().subscriptions.list_reports(visit.me()?, &query, &paging).await?;
    let mut page = application_page(&visit, &application);
    if reports.items.is_empty() {
        let advice = "Choose an API, and subscribe to it with this application.";
        page = page.with(no_match(&visit).unwrap_or_else(|| {
            empty("No subscriptions yet", advice, Some(link("./", "Browse the APIs").primary()))
        }));
    } else if application.key_pairs.is_empty() {
        let next =
            link(keys_place(application.id, KeyType::Production), "Generate its production keys").into();
        page = page.with(element(
            "p",
            "callout",
            [text("This application has no keys to get tokens with."), next],
        ));
    }
    for report in &reports.items {
        let console = api_place(&report.api.slug, "/console").with("application", application.id);
        let subscription = card(format!("{} {}", report.api.name, report.api.version))
            .action(link(console, "Try it").button())
            .action(link(subscription_place(report.subscription.id, ""), "Manage").button());
        page = page.with(subscription.with(summary(&visit, report)));
    }
    page.with(pager(&visit, &paging, reports.total)).show()
}

/// Both ends of a subscription come here, and each gets the controls that are its own.
async fn details(visit: Visit) -> Reply {
    let report = report(&visit).await?;
    let Report { subscription, api, application, is_manager, .. } = &report;
    let (id, is_subscriber) = (
        subscription.id,
        visit.services().applications.get(visit.me()?, subscription.application).await.is_ok(),
    );
    let (section, parent) = match is_subscriber {
        true => (Section::Applications, link(application_place(subscription.application, ""), application)),
        false => (Section::Publishing, link(managed_place(&api.slug, "/subscribers"), "Subscribers")),
    };
    let mut page = Page::new(section, format!("{application} and {}", api.name))
        .under(parent)
        .lead(format!("Subscribed on {}.", wording::time(subscription.stamps.created_at)))
        .action(link(api_place(&api.slug, ""), "The API").button())
        .action(link(statistics_place(&report), "Statistics").button())
        .with(card("Subscription").with(summary(&visit, &report)));

    let rows = api.scopes.iter().map(|scope| scope_cells(&visit, &report, scope));
    if !api.scopes.is_empty() {
        page = page.with(card("Scopes").with(Table::new(["Scope", "Status", ""], rows)));
    }
    if *is_manager {
        page = page.with(reviews::decision_card(&visit, &report));
    } else if let Some(field) =
        profile_field(api, api.profile_of(subscription)).filter(|_| api.profiles.len() > 1)
    {
        let form = Form::new(subscription_place(id, "/ask"), "Change the profile").plain().field(field);
        page = page.with(
            card("Profile")
                .lead("Calls that have been made count against the new limits too.")
                .with(form.on(&visit)),
        );
    }
    if is_subscriber {
        let end = link(subscription_place(id, "/end"), "Unsubscribe").danger();
        page = page
            .with(card("Unsubscribe").lead("The application can then no longer call this API.").action(end));
    }
    page.show()
}

fn scope_cells(visit: &Visit, report: &Report, scope: &Scope) -> [Html; 3] {
    let approval = report.subscription.approvals.get(&scope.id).copied();
    let status = match approval {
        Some(approval) => badge(approval),
        None if scope.needs_approval => muted("Not asked for"),
        None => super::api::scope_terms(scope),
    };
    let buttons = if report.is_manager {
        reviews::scope_buttons(visit, report, scope)
    } else if scope.needs_approval && matches!(approval, None | Some(Approval::Rejected)) {
        Form::button(subscription_place(report.subscription.id, "/ask"), "Ask for it")
            .hidden("scopes", &scope.name)
            .on(visit)
    } else {
        Html::default()
    };
    [captioned(code(&scope.name), &scope.description), status, buttons]
}

async fn ask(visit: Visit) -> Reply {
    let (id, mut form) = (visit.part("subscription")?, visit.reader());
    let wishes = Wishes { profile: form.optional("profile"), scopes: form.list("scopes") };
    let asks_for_profile = wishes.profile.is_some();
    let after = visit
        .services()
        .subscriptions
        .request_change(visit.me()?, id, form.input(wishes))
        .await?
        .into_value();
    let is_done = asks_for_profile && after.requested_profile.is_none();
    visit.done(
        &subscription_place(id, ""),
        if is_done { "The profile is changed." } else { "Your request waits for the API's managers." },
    )
}

async fn issue_key(visit: Visit) -> Reply {
    let (report, back) = (report(&visit).await?, visit.origin());
    if report.key.as_ref().is_some_and(|(key, _)| key.revoked.is_none()) {
        let consequence = &format!(
            "The present key stops working at once, and {} must be given the new one.",
            report.application
        );
        Question { title: "Replace the API key?", consequence, yes: "Replace the key", back: &back }
            .ask(&visit)?;
    }
    visit.services().subscriptions.issue_key(visit.me()?, report.subscription.id).await?;
    visit.done(&back, "The key is issued.")
}

async fn revoke_key(visit: Visit) -> Reply {
    let Report { subscription, api, application, .. } = report(&visit).await?;
    let (back, consequence) = (
        subscription_place(subscription.id, ""),
        &format!(
            "Calls from {application} to {} with this key are refused from this moment. Its tokens go on working.",
            api.name
        ),
    );
    Question { title: "Revoke the API key?", consequence, yes: "Revoke the key", back: &back }.ask(&visit)?;
    visit.services().subscriptions.revoke_key(visit.me()?, subscription.id).await?;
    visit.done(&back, "The key is revoked.")
}

async fn unsubscribe(visit: Visit) -> Reply {
    let Report { subscription, api, application, .. } = report(&visit).await?;
    let consequence = &format!(
        "Calls from {application} to this API are refused from this moment, and the subscription's API key ends. Its other APIs are not affected."
    );
    Question {
        title: &format!("Unsubscribe from {}?", api.name),
        consequence,
        yes: "Unsubscribe",
        back: &subscription_place(subscription.id, ""),
    }
    .ask(&visit)?;
    visit.services().subscriptions.unsubscribe(visit.me()?, subscription.id).await?;
    visit.done(&application_place(subscription.application, ""), "The subscription has ended.")
}
