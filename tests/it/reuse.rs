use std::collections::HashSet;

use tokio::task::JoinSet;

use crate::support::{CATALOG, Client, TestApp, edit, planner_with};

/// The distinct tokens that 200 requests at once get.
pub async fn race(servers: &[&Client], form: &'static str) -> HashSet<String> {
    let mut requests = JoinSet::new();
    for server in servers.iter().cycle().take(200) {
        let server = (*server).clone();
        requests.spawn(async move { server.token("planner", form).await });
    }
    requests.join_all().await.into_iter().collect()
}

#[tokio::test]
async fn the_same_request_gets_the_same_token_counting_down_also_after_a_restart() {
    for format in ["jwt", "opaque"] {
        let mut app = TestApp::with(&planner_with(&format!("token_format = \"{format}\"")), &[]).await;
        let first = app.ask("planner", "scope=read write").await;
        assert_eq!(first.json["expires_in"], 3600);

        app.advance(2227);
        let again = app.ask("planner", "scope=write read write nonsense&validity_period=3600").await;
        assert_eq!((again.token(), again.json["expires_in"].as_i64()), (first.token(), Some(1373)));

        app.restart(&[]).await;
        assert_eq!(app.ask("planner", "scope=read write").await.json, again.json);
    }
}

#[tokio::test]
async fn whatever_would_change_the_token_gets_another() {
    let mut app = TestApp::start().await;
    let mut seen = HashSet::new();
    for form in
        ["", "scope=read", "scope=device_1", "scope=device_2", "validity_period=60", "validity_period=7200"]
    {
        assert!(seen.insert(app.token("planner", form).await), "{form}");
    }
    assert!(seen.insert(app.token("sandbox", "").await), "key pair");

    app.apply(&edit(CATALOG, r#"{ api = "hello" }"#, r#"{ api = "hello" }, { api = "fares" }"#)).await;
    assert!(seen.insert(app.token("planner", "").await), "audience");
    app.restart(&["--issuer", "http://other.example"]).await;
    assert!(seen.insert(app.token("planner", "").await), "issuer");
    app.restart(&["--jwt-typ", "JWT"]).await;
    assert!(seen.insert(app.token("planner", "").await), "typ");
    app.apply(&planner_with("token_format = \"opaque\"")).await;
    assert!(seen.insert(app.token("planner", "").await), "format");
    app.apply(&edit(CATALOG, "planner-secret", "another")).await;
    assert!(seen.insert(app.ask_with_secret("planner", "another").await.token()), "secret");
}

#[tokio::test(flavor = "multi_thread")]
async fn racing_requests_get_one_token_at_first_at_renewal_and_after_a_revocation() {
    let app = TestApp::start().await;
    let first = race(&[&app], "scope=read").await;
    app.advance(3599);
    let renewed = race(&[&app], "scope=read").await;
    app.revoke("planner", renewed.iter().next().unwrap()).await;
    let replaced = race(&[&app], "scope=read").await;

    assert_eq!([first.len(), renewed.len(), replaced.len()], [1, 1, 1]);
    assert!(first != renewed);
    assert!(renewed != replaced);
    assert_eq!(app.home.count("access_token").await, 2);
}

#[tokio::test]
async fn near_its_end_a_token_is_replaced_and_runs_out_by_itself() {
    let mut app = TestApp::start().await;
    for (validity, last_stretch) in [(3600, 60), (600, 60), (100, 10), (10, 1)] {
        let form = format!("validity_period={validity}");
        let old = app.token("planner", &form).await;
        app.advance_millis((validity - last_stretch) * 1000 - 1);
        assert_eq!(app.token("planner", &form).await, old);

        app.advance_millis(1);
        let new = app.ask("planner", &form).await;
        assert_ne!(new.token(), old);
        assert_eq!(new.json["expires_in"], validity);
        app.restart(&[]).await;
        assert_eq!(app.token("planner", &form).await, new.token());

        app.advance_millis(last_stretch * 1000 - 1);
        assert!(app.is_active("planner", &old).await);
        app.advance_millis(1);
        assert!(!app.is_active("planner", &old).await);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_one_second_token_can_be_had_at_the_very_end_of_a_second() {
    let app = TestApp::start().await;
    app.advance_millis(990);
    assert_eq!(race(&[&app], "validity_period=1").await.len(), 1);
}

#[tokio::test(flavor = "multi_thread")]
async fn an_application_can_turn_reuse_off() {
    let app = TestApp::with(&planner_with("token_reuse = false"), &[]).await;
    let tokens = race(&[&app], "").await;
    assert_eq!(tokens.len(), 200);
    for token in &tokens {
        assert!(app.is_active("planner", token).await);
    }
}
