use const_format::formatcp;
use serde_json::json;

use super::world::{STOP, World};
use crate::connections::{read_until_closed, send};
use crate::support::eventually;
use crate::support::ids::gateway::{DEV_ACCOUNT, FORMULA_APP, PLANNER_TO_TIMETABLE};

#[tokio::test]
async fn a_sandbox_token_goes_only_where_there_is_a_sandbox() {
    let world = World::start().await;
    let sandbox = world.bearer("sandbox", "").await;
    let production = world.bearer("planner", "").await;
    let answer = world.call("GET", "/gk/open/a", &[&sandbox]).await;
    assert_eq!(
        (answer.field("target").as_str(), answer.seen("x-keyward-key-type")),
        ("/sandbox/a", Some("sandbox"))
    );
    assert_eq!(world.call("GET", "/gk/open", &[&production]).await.field("target"), "/");
    world.check("GET", "/gk/open/a", &[&sandbox]).await.assert_refusal(403, "900908");

    world.edit("id = \"timetable\"\n", "id = \"timetable\"\ngateway_routes_sandbox = true\n").await;
    assert_eq!(world.check("GET", STOP, &[&sandbox]).await.header("x-keyward-key-type"), "sandbox");
    world.call("GET", STOP, &[&sandbox]).await.assert_refusal(403, "900908");
}

#[tokio::test]
async fn every_withdrawal_holds_from_the_next_call() {
    let world = World::start().await;
    let root = world.sign_in("root").await;
    let token = world.bearer("planner", "write").await;
    let verdicts = async || {
        let answers = [
            world.call("POST", "/timetable/1.0/stops", &[&token]).await,
            world.check("POST", "/timetable/1.0/stops", &[&token]).await,
        ];
        answers.map(|answer| answer.json["code"].as_str().unwrap_or("pass").to_owned())
    };
    for (path, field, withdrawn, restored, code) in [
        (formatcp!("/accounts/{DEV_ACCOUNT}"), "roles", json!([]), json!(["editor"]), "900910"),
        (formatcp!("/accounts/{DEV_ACCOUNT}"), "disabled", json!(true), json!(false), "900901"),
        (
            formatcp!("/subscriptions/{PLANNER_TO_TIMETABLE}"),
            "status",
            json!("production_blocked"),
            json!("active"),
            "900907",
        ),
        (
            formatcp!("/subscriptions/{PLANNER_TO_TIMETABLE}"),
            "status",
            json!("rejected"),
            json!("active"),
            "900908",
        ),
        ("/apis/timetable", "status", json!("retired"), json!("deprecated"), "900906"),
        ("/apis/timetable", "context", json!("/moved"), json!("/timetable/1.0"), "900906"),
    ] {
        assert_eq!(verdicts().await, ["pass"; 2]);
        root.patch(path, json!({field: withdrawn})).await.data();
        assert_eq!(verdicts().await, [code; 2], "{path} {field}");
        root.patch(path, json!({field: restored})).await.data();
    }
    world.revoke("planner", &token[22..]).await;
    assert_eq!(verdicts().await, ["900901"; 2]);
}

#[tokio::test]
async fn a_token_serves_a_later_subscription_and_shows_each_backend_only_its_own_scopes() {
    let world = World::start().await;
    let silver = world.bearer("silver", "").await;
    let planner = world.bearer("planner", "read other device_a").await;
    world.call("GET", "/gk/open/a", &[&silver]).await.assert_refusal(403, "900908");
    world
        .sign_in("guest")
        .await
        .post("/subscriptions", json!({"application_id": FORMULA_APP, "api": "open"}))
        .await
        .data();
    assert_eq!(world.call("GET", "/gk/open/a", &[&silver]).await.status, 200);
    assert_eq!(world.call("GET", "/gk/open/a", &[&planner]).await.seen("x-keyward-scopes"), Some("other"));
    assert_eq!(world.call("GET", STOP, &[&planner]).await.seen("x-keyward-scopes"), Some("read"));
}

#[tokio::test]
async fn an_api_without_endpoints_is_for_other_gateways_only() {
    let world = World::start().await;
    world.point_at(&[]).await;
    let token = world.bearer("planner", "").await;
    world.call("GET", "/gk/open/a", &[&token]).await.assert_refusal(404, "900906");
    assert_eq!(world.check("GET", "/gk/open/a", &[&token]).await.status, 200);
}

#[tokio::test]
async fn no_path_that_a_backend_could_read_as_another_is_passed_on() {
    let world = World::start().await;
    let token = world.bearer("planner", "").await;
    for path in [
        "/gk/open/a\\b",
        "/gk/open/%00",
        "/gk/open/%c0%af",
        "/gk//open/a",
        "/a/../gk/open/a",
        "/gk/open/%",
        "/gk/open/．．",
    ] {
        for answer in [world.call("GET", path, &[&token]).await, world.check("GET", path, &[&token]).await] {
            answer.assert_refusal(400, "900900");
        }
    }
    world
        .check("GET", "/timetable/1.0/disruptions#/../stops/1", &[&token])
        .await
        .assert_refusal(400, "900900");
    world.call("TRACE", "/gk/open/a", &[&token]).await.assert_refusal(405, "900906");
    assert_eq!(world.backend.requests(), 0);

    let request =
        format!("GET http://other.example/gk/open/a#b HTTP/1.1\r\nconnection: close\r\n{token}\r\n\r\n");
    let answer = read_until_closed(&mut send(&world, &request).await).await;
    assert!(answer.contains(r#""target":"/a""#), "{answer}");
}

#[tokio::test]
async fn a_warm_call_touches_no_database() {
    let world = World::start().await;
    let credentials = [
        world.bearer("silver", "").await,
        world.subscription_key(PLANNER_TO_TIMETABLE).await,
        "x-api-key: devs-resource-key".to_owned(),
    ];
    let call_with_each = async || {
        for credential in &credentials {
            assert_eq!(world.check("GET", STOP, &[credential]).await.status, 200);
            assert_eq!(world.call("GET", STOP, &[credential]).await.status, 200);
        }
    };
    world.catch_up().await;
    call_with_each().await;
    let hidden = ["access_token", "account", "api", "api_key", "application", "quota_count", "subscription"];
    world
        .home
        .execute(&hidden.map(|table| format!("ALTER TABLE {table} RENAME TO hidden_{table};")).concat())
        .await;
    call_with_each().await;
    world.check("GET", STOP, &["x-api-key: guests-resource-key"]).await.assert_refusal(503, "900900");

    // Nothing that was counted meanwhile is lost.
    world
        .home
        .execute(&hidden.map(|table| format!("ALTER TABLE hidden_{table} RENAME TO {table};")).concat())
        .await;
    let sum = "SELECT CAST(coalesce(sum(calls), 0) AS TEXT) FROM quota_count WHERE period = 'month'";
    eventually("all are saved", async || world.home.query(sum).await == ["12"]).await;
}
