use crate::support::{CATALOG, TestApp, claims, edit};

const DEFAULT: &str = "am_application_scope default";

#[tokio::test]
async fn what_can_be_granted_is_granted_sorted_and_the_rest_is_left_out() {
    let app = TestApp::start().await;
    for (key, asked, granted) in [
        ("planner", "", DEFAULT),
        ("planner", "%20+", DEFAULT),
        ("planner", "write", "write"),
        ("planner", "write device_1", "device_1 write"),
        ("planner", "write+read%20write++hello_admin", "hello_admin read write"),
        ("planner", "default am_application_scope", DEFAULT),
        ("planner", "default read", "read"),
        ("planner", "nonsense", DEFAULT),
        ("planner", "READ Device_1", DEFAULT),
        ("planner", "read,write", DEFAULT),
        // No subscription to its API; not approved.
        ("planner", "prices export read", "read"),
        // Approved; the owner lacks the role.
        ("visitor", "export write prices", "export prices"),
        ("gateway", "read device_a", "device_a"),
        ("sandbox", "write", "write"),
    ] {
        let answer = app.ask(key, &format!("scope={asked}")).await;
        assert_eq!(answer.field("scope"), granted, "{key} asked for {asked}");
        assert_eq!(claims(&answer.token())["scope"], granted);
    }
}

#[tokio::test]
async fn only_an_active_subscription_brings_scopes_and_an_audience() {
    let app = TestApp::start().await;
    for (status, production, sandbox) in [
        ("pending", false, false),
        ("rejected", false, false),
        ("blocked", false, false),
        ("production_blocked", false, true),
        ("active", true, true),
    ] {
        app.apply(&edit(
            CATALOG,
            r#"{ api = "timetable" }"#,
            &format!(r#"{{ api = "timetable", status = "{status}" }}"#),
        ))
        .await;
        for (key, granted) in [("planner", production), ("sandbox", sandbox)] {
            let claims = claims(&app.token(key, "scope=read").await);
            assert_eq!(claims["scope"] == "read", granted, "{key} while {status}");
            assert_eq!(claims["aud"].to_string().contains("timetable"), granted, "{key} while {status}");
        }
    }
}

#[tokio::test]
async fn a_role_matches_in_any_letter_case() {
    let app = TestApp::with(&edit(CATALOG, r#"roles = ["editor"]"#, r#"roles = ["Chief"]"#), &[]).await;
    assert_eq!(app.ask("planner", "scope=write").await.field("scope"), "write");
}

#[tokio::test]
async fn strict_scopes_refuses_instead_of_leaving_out() {
    let app = TestApp::with(CATALOG, &["--strict-scopes"]).await;
    app.ask("planner", "scope=read prices").await.assert_oauth_error(400, "invalid_scope", "prices");
    app.ask("visitor", "scope=write").await.assert_oauth_error(400, "invalid_scope", "write");
    for (asked, granted) in [("", DEFAULT), (DEFAULT, DEFAULT), ("read device_1", "device_1 read")] {
        assert_eq!(app.ask("planner", &format!("scope={asked}")).await.field("scope"), granted);
    }
}

#[tokio::test]
async fn a_scope_with_characters_that_the_rfc_forbids_is_refused() {
    let app = TestApp::start().await;
    for scope in ["device_%22", "device_%5C", "device_å", "device_%00", "device_%FF", "device_%1B"] {
        app.ask("planner", &format!("scope={scope}")).await.assert_oauth_error(
            400,
            "invalid_scope",
            "visible ASCII",
        );
    }
}
