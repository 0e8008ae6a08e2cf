//! Subscriptions as an API's managers have them: the queue of requests, the subscribers, and deciding.

use axum::Router;

use super::{report, statistics_url, subscription_url};
use crate::domain::apis::Scope;
use crate::domain::applications::KeyType;
use crate::domain::subscriptions::{Approval, SubscriptionStatus as Status};
use crate::domain::usage::Period;
use crate::domain::values::Choice;
use crate::http::App;
use crate::http::portal::page_error::Reply;
use crate::http::portal::pages::ROWS;
use crate::http::portal::pages::apis::overview::{api_url, profile_field};
use crate::http::portal::pages::publishing::{managed_listing, managed_page, publishing_page};
use crate::http::portal::request::PortalRequest;
use crate::http::portal::routing::{get, post};
use crate::http::portal::ui::*;
use crate::service::subscriptions::reports::SubscriptionReport as Report;
use crate::service::subscriptions::{ReviewDecision, ScopeDecision, SubscriptionQuery};

pub fn routes() -> Router<App> {
    Router::new()
        .route("/publishing/requests", get(queue))
        .route("/publishing/apis/{api}/subscribers", get(subscribers))
        .route("/subscriptions/{subscription}/decide", post(review))
        .route("/subscriptions/{subscription}/standing", post(review))
}

fn button(report: &Report, label: &str, field: &str, value: impl std::fmt::Display) -> Form {
    Form::button(subscription_url(report.subscription.id, "/decide"), label).hidden(field, value)
}

fn approve_or_reject(
    request: &PortalRequest,
    report: &Report,
    field: &str,
    yes: impl std::fmt::Display,
    no: impl std::fmt::Display,
) -> Html {
    row([
        button(report, "Approve", field, yes).primary().on(request),
        button(report, "Reject", field, no).on(request),
    ])
}

pub fn scope_buttons(request: &PortalRequest, report: &Report, scope: &Scope) -> Html {
    let review =
        |label, approval: Approval| button(report, label, "scope", &scope.name).hidden("approval", approval);
    match report
        .subscription
        .approvals
        .get(&scope.id)
        .copied()
        .or((!scope.needs_approval).then_some(Approval::Approved))
    {
        Some(Approval::Pending) => row([
            review("Approve", Approval::Approved).primary().on(request),
            review("Reject", Approval::Rejected).on(request),
        ]),
        Some(Approval::Approved) => review("Withdraw", Approval::Rejected).danger().on(request),
        Some(Approval::Rejected) | None => review("Grant", Approval::Approved).on(request),
    }
}

pub fn decision_card(request: &PortalRequest, report: &Report) -> Card {
    let Report { subscription, api, .. } = report;
    let status = Field::select("status", "Status")
        .choices::<Status>()
        .value(subscription.status)
        .hint("“Production blocked” leaves the sandbox open.");
    let form = Form::new(subscription_url(subscription.id, "/standing"), "Save")
        .field(status)
        .fields(profile_field(api, api.profile_of(subscription)));
    card("As the API's manager").with(form.on(request))
}

fn subscriber(report: &Report) -> Html {
    captioned(
        link(subscription_url(report.subscription.id, ""), &report.application),
        report.subscriber.clone().unwrap_or_default(),
    )
}

/// What waits in one subscription, each with its buttons.
fn requests(request: &PortalRequest, report: &Report) -> Vec<(Html, Html)> {
    let Report { subscription, api, .. } = report;
    let mut requests = Vec::new();
    let profile = api.profile_of(subscription);
    if subscription.status == Status::Pending {
        let on = profile.map(|profile| format!(" on {}", profile.name)).unwrap_or_default();
        requests.push((
            text(format!(
                "A subscription{on}{}",
                if subscription.is_held { ", made while a block stood" } else { "" }
            )),
            approve_or_reject(request, report, "status", Status::Active, Status::Rejected),
        ));
    }
    if let Some((wanted, present)) =
        subscription.requested_profile.and_then(|id| api.profile(id)).zip(profile)
    {
        let asked_for = text(format!("{} in place of {}", wanted.name, present.name));
        requests
            .push((asked_for, approve_or_reject(request, report, "profile", &wanted.name, &present.name)));
    }
    for scope in
        api.scopes.iter().filter(|scope| subscription.approvals.get(&scope.id) == Some(&Approval::Pending))
    {
        requests.push((
            [text("The scope"), code(&scope.name)].into_iter().collect(),
            scope_buttons(request, report, scope),
        ));
    }
    requests
}

async fn queue(request: PortalRequest) -> Reply {
    let paging = request.paging(ROWS)?;
    let query =
        SubscriptionQuery { awaiting_approval: Some(true), incoming: true, ..SubscriptionQuery::default() };
    let reports = request.services().subscriptions.list_reports(request.actor()?, &query, &paging).await?;
    let rows = reports.items.iter().flat_map(|report| {
        let cells = |(request, buttons)| {
            [
                subscriber(report),
                captioned(text(&report.api.name), &report.api.version),
                request,
                time(report.subscription.timestamps.updated_at),
                buttons,
            ]
        };
        requests(&request, report).into_iter().map(cells)
    });
    let advice =
        "Requests come here when one of your APIs, or a profile or scope of it, is set to need approval.";
    let nothing = no_match(&request).unwrap_or_else(|| {
        empty("Nothing waits for you", advice, Some(link("publishing", "Go to your APIs").button()))
    });
    publishing_page(&request)
        .with(Table::new(["Application", "API", "Asks for", "Since", ""], rows).or(nothing))
        .with(pager(&request, &paging, reports.total))
        .show()
}

async fn subscribers(request: PortalRequest) -> Reply {
    let listing = managed_listing(&request).await?;
    let paging = request.paging(ROWS)?;
    let query = SubscriptionQuery {
        api: Some(listing.api.slug.clone()),
        incoming: true,
        ..SubscriptionQuery::default()
    };
    let reports = request.services().subscriptions.list_reports(request.actor()?, &query, &paging).await?;
    let rows = reports.items.iter().map(|report| {
        let calls = KeyType::ALL.iter().map(|key_type| report.calls(*key_type, Period::Month)).sum();
        [
            subscriber(report),
            badge(report.subscription.status),
            report
                .api
                .profile_of(&report.subscription)
                .map_or_else(|| muted("None"), |profile| text(&profile.name)),
            link(statistics_url(report).with("span", "month"), wording::number(calls)).into(),
            report.last_call.map_or_else(
                || muted("None"),
                |hour| element("span", "nowrap", [text(wording::time_as(hour, "%-d %b %Y"))]),
            ),
            match report.subscription.status {
                Status::Active => button(report, "Block", "status", Status::Blocked).danger().on(&request),
                Status::Pending => {
                    approve_or_reject(&request, report, "status", Status::Active, Status::Rejected)
                }
                Status::Rejected => button(report, "Approve", "status", Status::Active).on(&request),
                Status::Blocked | Status::ProductionBlocked => {
                    button(report, "Unblock", "status", Status::Active).on(&request)
                }
            },
        ]
    });
    let advice = "Once the API is published, send developers to its page in the catalogue.";
    let nothing = no_match(&request).unwrap_or_else(|| {
        empty(
            "No subscribers yet",
            advice,
            Some(link(api_url(&listing.api.slug, ""), "Open its page").button()),
        )
    });
    managed_page(&request, &listing)
        .with(search_box(&request, "Search the subscribers", &[]))
        .with(
            Table::new(["Application", "Status", "Profile", "Calls in 30 days", "Last call", ""], rows)
                .numbers(3..4)
                .or(nothing),
        )
        .with(pager(&request, &paging, reports.total))
        .show()
}

async fn review(request: PortalRequest) -> Reply {
    let report = report(&request).await?;
    let back = request.form_page();
    let mut form = request.form_reader();
    let scope = ScopeDecision { name: form.optional("scope"), status: form.optional("approval") };
    let decision = ReviewDecision {
        status: form.optional("status"),
        profile: form.optional("profile"),
        scopes: Some(vec![scope]),
    };
    if let Some((title, yes, consequence)) = loss(&report, &decision) {
        Confirmation { title: &title, consequence: &consequence, yes, back: &back }.require(&request)?;
    }
    request
        .services()
        .subscriptions
        .review(request.actor()?, report.subscription.id, form.input(decision))
        .await?;
    request.redirect_with_notice(&back, format!("The decision on {} is saved.", report.application))
}

/// The question, its answer and the consequence, if something that works now would stop.
fn loss(
    Report { subscription, api, application, .. }: &Report,
    decision: &ReviewDecision,
) -> Option<(String, &'static str, String)> {
    let works = |status: Status| {
        KeyType::ALL.iter().filter(|key_type| status.for_key(**key_type) == Status::Active).count()
    };
    if let Some(status) = decision.status.filter(|status| works(*status) < works(subscription.status)) {
        let which = if works(status) == 0 { "Calls" } else { "Production calls" };
        let yes =
            if matches!(status, Status::Blocked | Status::ProductionBlocked) { "Block" } else { "Shut out" };
        let consequence = format!(
            "{which} from {application} to {} are refused from this moment, with every token and key, until you make it active again. A new subscription by the same owner will wait for your approval.",
            api.name
        );
        return Some((format!("{yes} {application}?"), yes, consequence));
    }
    let withdrawn =
        decision.scopes.iter().flatten().find(|scope| scope.status == Some(Approval::Rejected))?;
    let scope = api
        .scope(withdrawn.name.as_ref()?)
        .filter(|scope| subscription.approvals.get(&scope.id) != Some(&Approval::Pending))?;
    let consequence = format!(
        "Calls from {application} that need this scope are refused from this moment, also with tokens that have it."
    );
    Some((format!("Withdraw {}?", scope.name), "Withdraw the scope", consequence))
}
