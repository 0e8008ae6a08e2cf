//! Usage, as JSON or CSV.

use axum::http::HeaderMap;
use axum::http::header::ACCEPT;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use super::envelope::{PageResponse, Reply, page_response};
use crate::http::App;
use crate::http::shared::{
    Authenticated, FieldVisitor, Fields, Format, List, Paging, UsageLine, csv_report, queries,
};
use crate::service::usage::UsageQuery;

pub fn routes() -> OpenApiRouter<App> {
    OpenApiRouter::new().routes(routes!(list_usage))
}

#[derive(Default)]
struct Report {
    query: UsageQuery,
    format: Option<Format>,
}

queries!(Report);

impl Fields for Report {
    fn fields(&mut self, visit: &mut impl FieldVisitor) {
        visit.optional("api", &mut self.query.api, "");
        visit.optional("application_id", &mut self.query.application, "");
        visit.optional("subscription_id", &mut self.query.subscription, "");
        visit.optional("since", &mut self.query.since, "From the hour that holds this time.");
        visit.optional("until", &mut self.query.until, "The hours that begin before this time.");
        visit.optional(
            "format",
            &mut self.format,
            "By `Accept` if left out. CSV has every line, and no pages.",
        );
    }
}

/// List the usage of your applications and of your APIs, hour by hour, oldest first.
#[utoipa::path(
    get,
    path = "/usage",
    params(Paging, Report),
    responses((status = OK, content((PageResponse<UsageLine> = "application/json"), (String = "text/csv")))),
)]
async fn list_usage(auth: Authenticated, headers: HeaderMap, List(page, report): List<Report>) -> Reply {
    let accept = headers.get(ACCEPT).and_then(|accept| accept.to_str().ok()).unwrap_or_default();
    let prefers_csv = accept.to_ascii_lowercase().starts_with("text/csv");
    if report.format.map_or(prefers_csv, |format| format == Format::Csv) {
        return Ok(csv_report(auth.app, auth.actor.into(), report.query, page).await?);
    }
    page_response(
        auth.services().usage.list(&auth.actor, &report.query, &page).await?.map(UsageLine::new),
        &page,
    )
}
