use const_format::formatcp;
use reqwest::Method;
use serde_json::{Value, json};

use super::world::{STOP, World};
use crate::support::ids::gateway::{PLANNER_APP, PLANNER_TO_OPEN, PLANNER_TO_TIMETABLE};
use crate::support::{Answer, eventually};

fn lines(answer: &Answer) -> Vec<String> {
    let describe = |line: &Value| {
        ["subscription_id", "key_type", "resource", "outcome", "calls"]
            .map(|field| line[field].to_string())
            .join(" ")
            .replace('"', "")
    };
    let mut lines: Vec<_> = answer.data().as_array().unwrap().iter().map(describe).collect();
    lines.sort();
    lines
}

#[tokio::test]
async fn usage_is_kept_by_outcome_and_resource() {
    let world = World::with(&["--upstream-timeout", "1"]).await;
    let token = world.bearer("planner", "").await;
    for (rest, status) in [
        ("stops/1", 200),
        ("stops/2", 302),
        ("stops/3", 404),
        ("stops/4", 500),
        ("stops/hang-up", 200),
        ("stops/hang", 200),
        ("disruptions", 200),
        ("else", 200),
    ] {
        world.call("GET", &format!("/timetable/1.0/{rest}"), &[&token, &format!("x-status: {status}")]).await;
    }
    for key in ["planner", "sandbox", "blocked", "tin", "tin"] {
        world.check("GET", STOP, &[&world.bearer(key, "").await]).await;
    }
    // Whoever holds one subscription's key cannot write in another's usage.
    world.call("GET", STOP, &[&world.subscription_key(PLANNER_TO_OPEN).await]).await;

    let report = world.sign_in("ops").await.get("/usage?api=timetable").await;
    let expected = [
        "1 production GET /disruptions missing_scope 1",
        "1 production GET /stops/{id} client_error 1",
        "1 production GET /stops/{id} ok 3",
        "1 production GET /stops/{id} server_error 1",
        "1 production GET /stops/{id} timeout 1",
        "1 production GET /stops/{id} unreachable 1",
        "1 production null no_resource 1",
        "1 sandbox null not_subscribed 1",
        "4 production null blocked 1",
        "6 production GET /stops/{id} ok 1",
        "6 production GET /stops/{id} throttled 1",
    ];
    assert_eq!(lines(&report), expected);
    let data = report.data();
    let slow = data.as_array().unwrap().iter().find(|line| line["outcome"] == "timeout").unwrap();
    assert!(slow["mean_latency_ms"].as_f64().unwrap() >= 1000.0, "{slow}");
    assert!(slow["mean_latency_ms"] == slow["max_latency_ms"], "{slow}");
    assert!(slow["hour"].as_str().unwrap().ends_with(":00:00Z"), "{slow}");
    assert!(slow["api"] == "timetable", "{slow}");
    assert!(slow["application"] == "planner", "{slow}");
}

#[tokio::test]
async fn usage_is_for_the_applications_owner_and_the_apis_managers() {
    let world = World::start().await;
    for key in ["planner", "silver"] {
        world.call("GET", STOP, &[&world.bearer(key, "").await]).await;
        world.advance(3600);
    }
    world.sign_in("dev").await.delete(formatcp!("/subscriptions/{PLANNER_TO_TIMETABLE}")).await;
    let ops = world.sign_in("ops").await;
    let second_hour = ops.get("/usage").await.column("hour")[1].as_str().unwrap().to_owned();
    let since = format!("since={}", second_hour.replace(":00:00", ":30:00"));
    let until = format!("until={second_hour}");
    for (who, query, expected) in [
        ("root", "", json!([5, 6])),
        ("dev", "", json!([5])),
        ("guest", "", json!([6])),
        ("guest", formatcp!("application_id={PLANNER_APP}"), json!([])),
        ("guest", formatcp!("subscription_id={PLANNER_TO_TIMETABLE}"), json!([])),
        ("ops", formatcp!("subscription_id={PLANNER_TO_TIMETABLE}"), json!([5])),
        ("ops", "api=open", json!([])),
        ("ops", "api=unknown", json!([])),
        ("ops", "q=PLAN", json!([5])),
        ("ops", "page_size=1&page_no=2", json!([6])),
        ("ops", &since, json!([6])),
        ("ops", &until, json!([5])),
    ] {
        assert_eq!(
            world.sign_in(who).await.get(&format!("/usage?{query}")).await.column("application_id"),
            expected,
            "{who} {query}"
        );
    }
    ops.get("/usage?format=xml&since=yesterday")
        .await
        .assert_errors(400, &["format invalid", "since invalid"]);
}

#[tokio::test]
async fn csv_has_every_line_and_no_formula() {
    let world = World::start().await;
    world.call("GET", STOP, &[&world.bearer("silver", "").await]).await;
    let guest = world.sign_in("guest").await;
    let json = guest.get("/usage").await.data()[0].clone();
    let csv = Answer::to(guest.request(Method::GET, "/usage").header("accept", "text/csv")).await;
    assert_eq!(csv.header("content-type"), "text/csv; charset=utf-8");
    let mut reader = csv::Reader::from_reader(csv.text.as_bytes());
    let columns = reader.headers().unwrap().clone();
    let line = reader.records().next().unwrap().unwrap();
    assert_eq!(columns.len(), json.as_object().unwrap().len());
    for (column, cell) in columns.iter().zip(&line) {
        let as_json = json[column].as_str().map_or(json[column].to_string(), str::to_owned);
        assert_eq!(
            cell,
            if column == "application" { "'=1+1;'@Åsa, \"100%\"" } else { &as_json },
            "{column}"
        );
    }

    let many = "WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 10100)
                INSERT INTO usage (subscription_id, hour, key_type, resource, outcome, calls, total_micros, max_micros)
                SELECT 3, hour + i % 7 * 3600000, key_type, 'GET /' || i, outcome, 1, 1, 1 FROM usage, n";
    world.home.execute(many).await;
    let text = guest.get("/usage?format=CSV").await.text;
    assert_eq!(text.lines().collect::<std::collections::HashSet<_>>().len(), 10_102);
    assert_eq!(text.lines().count(), 10_102);
    assert_eq!(world.sign_in("dev").await.get("/usage?format=csv").await.text.lines().count(), 1);
}

#[tokio::test]
async fn old_usage_and_spent_counts_are_purged() {
    let world = World::with(&["--purge-interval", "1", "--usage-retention-days", "2"]).await;
    for _ in 0..2 {
        world.call("GET", STOP, &[&world.bearer("planner", "").await]).await;
        world.sign_in("ops").await.get("/usage").await.data();
        world.advance(36 * 3600);
    }
    eventually("one hour is left", async || world.home.count("usage").await == 1).await;
    assert_eq!(world.home.query("SELECT period FROM quota_count").await, ["month", "month"]);
    world.advance(30 * 86_400);
    eventually("nothing is left", async || {
        world.home.count("quota_count").await + world.home.count("usage").await == 0
    })
    .await;
}

#[tokio::test]
async fn whoever_reaches_very_many_subscriptions_and_changes_sees_just_their_own() {
    let world = World::start().await;
    for (key, path) in [("planner", "/gk/open/a"), ("silver", STOP)] {
        assert_eq!(world.check("GET", path, &[&world.bearer(key, "").await]).await.status, 200);
    }
    let many = "WITH RECURSIVE n(i) AS (SELECT 100 UNION ALL SELECT i + 1 FROM n WHERE i < 5200)
                INSERT INTO application (id, owner_id, name, name_key, description, token_format, token_validity, token_reuse, created_at, updated_at)
                SELECT i, 3, 'a' || i, 'a' || i, '', 'jwt', 60, TRUE, 0, 0 FROM n;
                INSERT INTO subscription (application_id, api_id, status, created_at, updated_at)
                SELECT id, 2, 'active', 0, 0 FROM application WHERE id >= 100;
                INSERT INTO audit_event (at, door, action, object_type, object_id, fields, application_id)
                SELECT 0, 'catalog', 'create', 'application', '' || id, '[]', id FROM application WHERE id >= 100 ORDER BY id";
    world.home.execute(many).await;
    world.sign_in("guest").await.post("/applications", json!({"name": "newest"})).await.data();
    let dev = world.sign_in("dev").await;
    assert_eq!(dev.get("/usage").await.column("subscription_id"), json!([2]));
    assert_eq!(dev.get("/audit?page_size=2").await.column("object_id"), json!(["5200", "5199"]));
}
