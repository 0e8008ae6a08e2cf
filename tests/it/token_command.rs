//! `keyward token`, which is also the `oauth2` crate as a client.

use axum::Router;
use axum::http::StatusCode;
use axum::response::Redirect;
use axum::routing::post;

use crate::support::{CATALOG, Home, Run, TestApp, edit};

async fn fetch(home: &Home, url: &str, more: &[&str], stdin: &[u8]) -> Run {
    Run::of(
        &mut home.command(&[&["token", "--token-url", url, "--client-id", "planner"], more].concat()),
        stdin,
    )
    .await
}

#[tokio::test]
async fn it_prints_the_token_and_nothing_else() {
    let secret = "a+b/c=:d%";
    let app = TestApp::with(&edit(CATALOG, "planner-secret", secret), &[]).await;
    let mut home = Home::new();
    let url = format!("{}/token", app.base);
    let expected = format!("{}\n", app.ask_with_secret("planner", secret).await.token());

    let utf16 = format!("\u{feff}{secret}\r\n").encode_utf16().flat_map(u16::to_le_bytes).collect();
    for stdin in [secret.into(), format!("{secret}\n").into_bytes(), utf16] {
        assert_eq!(fetch(&home, &url, &[], &stdin).await.ok(), expected);
    }
    home.set("KEYWARD_CLIENT_SECRET", secret);
    assert_eq!(fetch(&home, &url, &["--secret-in-body"], b"").await.ok(), expected);

    let token =
        fetch(&home, &url, &["--scope", "write read", "--scope", "device_1", "--validity-period", "-1"], b"")
            .await
            .ok();
    let state = app.introspect("gateway", token.trim()).await;
    assert_eq!(state.field("scope"), "device_1 read write");
    assert_eq!(state.json["exp"].as_i64().unwrap() - state.json["iat"].as_i64().unwrap(), 3_153_600_000);
    assert!(home.is_untouched().await);
}

#[tokio::test]
async fn a_failure_prints_no_token_and_names_the_cause() {
    let app = TestApp::start().await;
    let url = format!("{}/token", app.base);
    assert!(!fetch(&app.home, &url, &[], b"hunter2").await.fails_with("invalid_client").contains("hunter2"));
    fetch(&app.home, &url, &[], b"").await.fails_with("set KEYWARD_CLIENT_SECRET");
    fetch(&app.home, "localhost:8080/token", &[], b"x").await.fails_with("must be an http or https URL");
    fetch(&app.home, &format!("{}/nowhere", app.base), &[], b"x").await.fails_with("404 Not Found");
}

#[tokio::test]
async fn it_takes_other_servers_answers_but_follows_no_redirect() {
    let json =
        |body: &'static str| post(move || async move { ([("content-type", "application/json")], body) });
    let other = Router::new()
        .route(
            "/quirky",
            json(r#"{"access_token": "abc", "token_type": "bearer", "expires_in": "3599", "scope": ["a"]}"#),
        )
        .route("/empty", json("{}"))
        .route("/moved", post(async || Redirect::temporary("/quirky")))
        .route("/down", post(async || (StatusCode::BAD_GATEWAY, "<html>")));
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let home = Home::new();
    let base = format!("http://{}", listener.local_addr().unwrap());
    tokio::spawn(axum::serve(listener, other).into_future());

    assert_eq!(fetch(&home, &format!("{base}/quirky"), &[], b"x").await.ok(), "abc\n");
    for (path, message) in [("/empty", "not an OAuth2 token response"), ("/moved", "307"), ("/down", "502")] {
        fetch(&home, &format!("{base}{path}"), &[], b"x").await.fails_with(message);
    }
}

#[tokio::test]
async fn it_trusts_ca_certs() {
    let mut servers = Home::new();
    crate::support::Authority::new().equip(&mut servers, "localhost");
    servers.apply(crate::cluster::WORLD).await;
    let server = servers.serve(&["--signing-algorithm", "ES256"]).await;
    let url = format!("{}/token", server.base.replace("http://127.0.0.1", "https://localhost"));
    let home = Home::sqlite();
    fetch(&home, &url, &[], b"planner-secret").await.fails_with("certificate");
    let file = servers.path("ca.pem").display().to_string();
    assert!(fetch(&home, &url, &["--ca-certs", &file], b"planner-secret").await.ok().starts_with("ey"));
}
