//! Charts of calls, refusals and latency, and the same usage as CSV.

use std::time::Duration;

use askama::Template;
use axum::Router;

use super::applications::Picker;
use crate::domain::apis::Profile;
use crate::domain::usage::{ChartSpan, ChartStep, Totals};
use crate::domain::values::PageRequest;
use crate::http::App;
use crate::http::portal::page_error::{PageError, Reply};
use crate::http::portal::portal_url::PortalUrl;
use crate::http::portal::request::PortalRequest;
use crate::http::portal::routing::get;
use crate::http::portal::ui::chart::{Plot, Series};
use crate::http::portal::ui::*;
use crate::http::shared::{csv_report, forbid_caching};
use crate::service::usage::UsageQuery;
use crate::service::usage::statistics::Statistics;

pub fn routes() -> Router<App> {
    Router::new().route("/statistics", get(statistics)).route("/statistics.csv", get(download))
}

fn parse_query(request: &PortalRequest) -> Result<(UsageQuery, ChartSpan), PageError> {
    let span: ChartSpan = request.query("span")?.unwrap_or_default();
    let api = request.query("api")?;
    let application = request.query("application")?;
    Ok((
        UsageQuery {
            api,
            application,
            since: Some(span.start(request.services().now())),
            ..UsageQuery::default()
        },
        span,
    ))
}

#[derive(Template)]
#[template(path = "pages/statistics.html")]
struct Report {
    figures: [(&'static str, String); 4],
    charts: Vec<Html>,
    note: &'static str,
    steps: Html,
}

async fn statistics(request: PortalRequest) -> Reply {
    let (query, span) = parse_query(&request)?;
    let found = request.services().usage.statistics(request.actor()?, &query, span).await?;
    let page = Page::new(Section::Statistics, "Statistics")
        .lead("Calls from your applications, and to the APIs that you manage. Times are in UTC.")
        .with(filters(&request, &query, span, &found).await?);
    if found.busiest.is_empty() {
        let advice = "Make a call in an API's console and it shows here at once, or choose a longer period.";
        return page
            .with(empty("No calls in this period", advice, Some(link("./", "Browse the APIs").button())))
            .show();
    }

    let totals = &found.totals;
    let figures = [
        ("Calls", wording::number(totals.admitted.calls)),
        ("Refusals", wording::number(totals.refused())),
        ("Backend errors", wording::number(totals.failed)),
        ("Mean latency", wording::millis(totals.admitted.mean_latency())),
    ];
    let note = if found.busiest.len() > 1 {
        "Limits hold for each subscription. Choose one below to see its limit drawn in."
    } else {
        ""
    };
    let steps = found.steps.iter().rev().map(|step| cells(text(name(span, step).1), &step.totals));
    let steps = Table::new(["From", "Calls", "Refusals", "Mean latency", "Slowest"], steps).numbers(1..5);
    let shares = found.busiest.iter().map(|share| {
        let own = request.url.with("api", &share.api).with("application", share.application.0).with("q", "");
        cells(
            captioned(link(own, wording::application(share.application.0, &share.application.1)), &share.api),
            &share.totals,
        )
    });
    let shares = Table::new(["Application and API", "Calls", "Refusals", "Mean latency", "Slowest"], shares)
        .numbers(1..5);
    let csv = PortalUrl::new("statistics.csv").with("span", span).with("api", query.api.unwrap_or_default());
    let csv = query.application.into_iter().fold(csv, |csv, id| csv.with("application", id));
    page.action(link(csv, "Download CSV").button())
        .with(Report { figures, charts: charts(span, &found), note, steps: steps.into() })
        .with(card("Busiest subscriptions").with(shares))
        .show()
}

async fn filters(
    request: &PortalRequest,
    query: &UsageQuery,
    span: ChartSpan,
    found: &Statistics,
) -> Result<Html, PageError> {
    let apis = request.services().usage.apis_in_use(request.actor()?).await?;
    let picker = Picker::load(request).await?;
    let mut applications =
        Vec::from_iter(picker.applications.iter().map(|found| (found.id, found.name.to_string())));
    // An API's managers can choose its subscribers too.
    let subscribers = found
        .busiest
        .iter()
        .map(|share| (share.application.0, wording::application(share.application.0, &share.application.1)));
    for other in subscribers.chain(query.application.map(|id| (id, format!("Application {id}")))) {
        if applications.iter().all(|(id, _)| *id != other.0) {
            applications.push(other);
        }
    }
    let form = Form::query("statistics", "Show").fields([
        Field::select("span", "Period")
            .options([
                (ChartSpan::Day, "Last day"),
                (ChartSpan::Week, "Last week"),
                (ChartSpan::Month, "Last month"),
            ])
            .value(span),
        Field::select("api", "API")
            .options([("", "All")])
            .options(apis.iter().map(|api| (&api.slug, format!("{} {}", api.name, api.version))))
            .values(&query.api),
        Field::select("application", "Application")
            .options([("", "All")])
            .options(applications)
            .values(query.application),
    ]);
    Ok([form.on(request), picker.search(request)].into_iter().collect())
}

fn cells(first: Html, totals: &Totals) -> [Html; 5] {
    let latency = |time| if totals.admitted.calls > 0 { text(wording::millis(time)) } else { muted("–") };
    let [calls, refusals] =
        [totals.admitted.calls, totals.refused()].map(|count| text(wording::number(count)));
    [first, calls, refusals, latency(totals.admitted.mean_latency()), latency(totals.admitted.max_latency)]
}

/// Short, and in full.
fn name(span: ChartSpan, step: &ChartStep) -> (String, String) {
    let (short, full) = match span {
        ChartSpan::Day => ("%H:%M", "%-d %b, %H:%M"),
        ChartSpan::Week => ("%-d %b", "%-d %b, %H:%M"),
        ChartSpan::Month => ("%-d %b", "%-d %b"),
    };
    (wording::time_as(step.start, short), wording::time_as(step.start, full))
}

fn charts(span: ChartSpan, Statistics { steps, profile, .. }: &Statistics) -> Vec<Html> {
    let series = |name, class, value: fn(&ChartStep) -> f64| Series {
        name,
        class,
        values: steps.iter().map(value).collect(),
    };
    let plot = |title, series, limit| Plot {
        title,
        steps: steps.iter().map(|step| name(span, step)).collect(),
        series,
        limit,
        write: |count| wording::number(count.round() as u64),
        floor: 2.0,
    };
    let limit = |of: fn(&Profile) -> Option<crate::domain::apis::Limit>| {
        profile.as_ref().and_then(of).map(|limit| limit.calls())
    };
    let per_step = limit(|profile| profile.minute).map(|calls| {
        let in_a_bar = calls * span.step().as_secs() / 60;
        (
            in_a_bar as f64,
            format!("Limit: {} a minute, or {} in a bar", wording::number(calls), wording::number(in_a_bar)),
        )
    });
    let calls = vec![
        series("Answered", "calls", |step| (step.totals.admitted.calls - step.totals.failed) as f64),
        series("Backend errors", "failed", |step| step.totals.failed as f64),
    ];
    let refusals = vec![
        series("Over the quota", "throttled", |step| step.totals.throttled as f64),
        series("Not allowed", "denied", |step| step.totals.denied as f64),
    ];
    let latency = vec![series("Mean", "latency", |step| step.totals.admitted.mean_latency().as_secs_f64())];

    let mut plots = vec![plot("Calls", calls, per_step)];
    plots.extend(limit(|profile| profile.month).map(|calls| {
        let used =
            vec![series("Production calls in the 30 days before", "calls", |step| step.month_so_far as f64)];
        plot("Quota used", used, Some((calls as f64, format!("Limit: {}", wording::number(calls)))))
    }));
    plots.push(plot("Refusals", refusals, None));
    plots.push(Plot {
        write: |seconds| wording::millis(Duration::from_secs_f64(seconds)),
        floor: 0.0001,
        ..plot("Latency", latency, None)
    });
    plots.into_iter().map(|plot| plot.draw().into()).collect()
}

async fn download(request: PortalRequest) -> Reply {
    let report = csv_report(
        request.app().clone(),
        request.actor()?.clone(),
        parse_query(&request)?.0,
        PageRequest::first(1),
    )
    .await?;
    Ok(forbid_caching(report).await)
}
