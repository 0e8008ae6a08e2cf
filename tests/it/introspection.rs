use serde_json::json;

use crate::support::{CATALOG, TestApp, claims, edit};

#[tokio::test]
async fn a_live_token_is_described_as_its_claims_describe_it() {
    let app = TestApp::start().await;
    let token = app.token("planner", "scope=write device_1").await;
    let answer = app.introspect("planner", &token).await;
    let mut expected = claims(&token);
    expected["active"] = json!(true);
    expected["token_type"] = json!("Bearer");
    assert_eq!(answer.json, expected);
    assert_eq!(answer.header("cache-control"), "no-store");
}

#[tokio::test]
async fn a_client_sees_its_own_tokens_and_a_gateway_those_that_may_call_its_api() {
    let app = TestApp::start().await;
    for (holder, seen_by) in [
        ("planner", &["planner", "sandbox", "gateway"][..]),
        ("sandbox", &["planner", "sandbox"]),
        ("visitor", &["visitor", "gateway"]),
        ("gateway", &["gateway"]),
    ] {
        let token = app.token(holder, "").await;
        for asker in ["planner", "sandbox", "visitor", "gateway"] {
            assert_eq!(
                app.is_active(asker, &token).await,
                seen_by.contains(&asker),
                "{asker} about {holder}"
            );
        }
    }
}

#[tokio::test]
async fn a_gateway_stops_seeing_a_token_that_may_no_longer_call_its_api() {
    let app = TestApp::start().await;
    let token = app.token("planner", "").await;
    for (from, to, seen) in [
        (r#"{ api = "timetable" }, "#, "", false),
        (r#"{ api = "timetable" }"#, r#"{ api = "timetable", status = "production_blocked" }"#, false),
        ("\"published\"", "\"deprecated\"", true),
        ("\"published\"", "\"retired\"", false),
        ("\"published\"", "\"created\"", false),
        (r#"introspects = ["timetable"]"#, r#"introspects = ["fares"]"#, false),
        (r#"introspects = ["timetable"]"#, r#"introspects = ["fares", "Timetable"]"#, true),
    ] {
        app.apply(&edit(CATALOG, from, to)).await;
        assert_eq!(app.is_active("gateway", &token).await, seen, "{to}");
        assert!(app.is_active("planner", &token).await);
    }
}

#[tokio::test]
async fn a_withdrawn_scope_is_gone_from_the_answer() {
    let app = TestApp::start().await;
    let planner = app.token("planner", "scope=read write hello_admin device_1").await;
    let visitor = app.token("visitor", "scope=export").await;
    let scope = async |key, token| app.introspect(key, token).await.field("scope");
    assert_eq!(scope("planner", &planner).await, "device_1 hello_admin read write");

    app.apply(&edit(CATALOG, "roles = [\"editor\"]\n", "")).await;
    assert_eq!(scope("planner", &planner).await, "device_1 hello_admin read");
    assert_eq!(scope("gateway", &planner).await, "device_1 hello_admin read");

    app.apply(&edit(CATALOG, r#"{ name = "read" },"#, "")).await;
    assert_eq!(scope("planner", &planner).await, "device_1 hello_admin write");

    app.apply(&edit(CATALOG, r#"{ api = "timetable" }, "#, "")).await;
    assert_eq!(scope("planner", &planner).await, "device_1 hello_admin");
    assert_eq!(app.introspect("planner", &planner).await.json["aud"], json!(["hello"]));

    assert_eq!(scope("visitor", &visitor).await, "export");
    app.apply(&edit(CATALOG, r#", approved_scopes = ["export"]"#, "")).await;
    assert_eq!(scope("visitor", &visitor).await, "am_application_scope default");
}
