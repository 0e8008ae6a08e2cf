//! Usage as lines of JSON or CSV.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use axum::body::Body;
use axum::http::header::{CONTENT_DISPOSITION, CONTENT_TYPE};
use axum::response::{IntoResponse, Response};
use futures_util::{StreamExt, stream};
use serde::Serialize;
use utoipa::ToSchema;

use crate::domain::accounts::Actor;
use crate::domain::applications::KeyType;
use crate::domain::usage::{Outcome, UsageRecord};
use crate::domain::values::{PageRequest, Timestamp, choice_type};
use crate::http::App;
use crate::service::shared::Error;
use crate::service::usage::UsageQuery;

const CSV_BATCH: u32 = 5000;

/// The header row, in the field order of [`UsageLine`]. An empty report has it too.
const CSV_COLUMNS: &str = "hour,subscription_id,api,application_id,application,key_type,resource,outcome,calls,\
                           mean_latency_ms,max_latency_ms\r\n";

choice_type!(Format { Json = "json", Csv = "csv" });

/// The calls that had the same hour, subscription, key type, resource and outcome.
#[derive(Serialize, ToSchema)]
pub struct UsageLine {
    hour: Timestamp,
    subscription_id: i64,
    api: String,
    application_id: i64,
    /// A deleted application's last name. Empty if that has been erased.
    application: String,
    key_type: KeyType,
    /// Such as `GET /stops/{id}`. Null if none was matched, or the API lists none.
    resource: Option<String>,
    outcome: Outcome,
    calls: u64,
    /// Until the answer began.
    mean_latency_ms: f64,
    max_latency_ms: f64,
}

impl UsageLine {
    pub fn new(
        UsageRecord { subscription, key_type, api, application, key, stats, .. }: UsageRecord,
    ) -> Self {
        let millis = |time: Duration| time.as_micros() as f64 / 1000.0;
        Self {
            hour: key.hour,
            subscription_id: subscription.0,
            api: api.to_string(),
            application_id: application.0.0,
            application: application.1.to_string(),
            key_type,
            resource: key.resource.map(|name| name.to_string()),
            outcome: key.outcome,
            calls: stats.calls,
            mean_latency_ms: millis(stats.mean_latency()),
            max_latency_ms: millis(stats.max_latency),
        }
    }
}

/// Streams usage as CSV. A failure after the first batch aborts the response, so it cannot look complete.
pub async fn csv_report(
    app: App,
    actor: Arc<Actor>,
    query: UsageQuery,
    page: PageRequest,
) -> Result<Response, Error> {
    let selection = Arc::new((query, PageRequest { size: CSV_BATCH, ..page }));
    let after = move |last| {
        let app = app.clone();
        let actor = actor.clone();
        let selection = selection.clone();
        async move { app.services.usage.list_after(&actor, &selection.0, &selection.1, last).await }
    };
    let batches = stream::try_unfold((after(None).await?, after), |(lines, after)| async move {
        let Some(last) = lines.last().map(|line| (line.key.hour, line.id)) else { return Ok(None) };
        let text = to_csv(lines)?;
        let next = after(Some(last)).await.map_err(|_| io::Error::other("cannot read the usage"))?;
        io::Result::Ok(Some((text, (next, after))))
    });
    let body = Body::from_stream(stream::iter([Ok(CSV_COLUMNS.into())]).chain(batches));
    let headers = [
        (CONTENT_TYPE, "text/csv; charset=utf-8"),
        (CONTENT_DISPOSITION, "attachment; filename=\"usage.csv\""),
    ];
    Ok((headers, body).into_response())
}

fn to_csv(lines: Vec<UsageRecord>) -> io::Result<Vec<u8>> {
    let mut writer = csv::WriterBuilder::new()
        .has_headers(false)
        .terminator(csv::Terminator::CRLF)
        .from_writer(Vec::new());
    for line in lines.into_iter().map(UsageLine::new) {
        let api = escape_formulas(&line.api);
        let application = escape_formulas(&line.application);
        let resource = line.resource.as_deref().map(escape_formulas);
        writer.serialize(UsageLine { api, application, resource, ..line })?;
    }
    writer.into_inner().map_err(csv::IntoInnerError::into_error)
}

/// Escapes text that a spreadsheet would run as a formula. In many locales a semicolon also starts a cell.
fn escape_formulas(text: &str) -> String {
    let cells = text.split(';').map(|cell| {
        let is_formula = cell.trim_start_matches([' ', '"']).starts_with(['=', '+', '-', '@']);
        format!("{}{cell}", if is_formula { "'" } else { "" })
    });
    cells.collect::<Vec<_>>().join(";")
}
