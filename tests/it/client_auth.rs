//! The ways that real clients send their key pair and form, right and wrong.

use base64::prelude::{BASE64_STANDARD, BASE64_STANDARD_NO_PAD, Engine};
use reqwest::Method;
use serde_json::json;

use crate::support::{Answer, CATALOG, TestApp, edit};

const GRANT: &str = "grant_type=client_credentials";
const ENDPOINTS: [(&str, &str); 3] = [("/token", GRANT), ("/revoke", "token=x"), ("/introspect", "token=x")];

fn basic(pair: impl AsRef<[u8]>) -> String {
    format!("Basic {}", BASE64_STANDARD.encode(pair))
}

#[tokio::test]
async fn the_answer_has_the_guides_four_fields_and_is_not_cached() {
    let app = TestApp::start().await;
    let answer = app.ask("planner", "").await;
    let expected = json!({"access_token": answer.token(), "scope": "am_application_scope default", "token_type": "Bearer", "expires_in": 3600});
    assert_eq!(answer.json, expected);
    assert_eq!((answer.header("cache-control"), answer.header("pragma")), ("no-store", "no-cache"));
    assert_eq!(answer.header("content-type"), "application/json");
}

#[tokio::test]
async fn an_awkward_secret_is_accepted_raw_encoded_and_in_the_body() {
    for secret in ["a+b/c=:d%", "100%25", "two words ", "lösen€", "a&b=c"] {
        let app =
            TestApp::with(&edit(CATALOG, "planner-secret", secret), &["--signing-algorithm", "ES256"]).await;
        let encoded: String = url::form_urlencoded::byte_serialize(secret.as_bytes()).collect();
        let token = app.ask_with_secret("planner", secret).await.token();
        assert_eq!(app.ask_with_secret("planner", &encoded).await.token(), token);
        let in_body = app.form("/token", &format!("{GRANT}&client_id=planner&client_secret={encoded}"));
        assert_eq!(Answer::to(in_body).await.token(), token);
        assert_eq!(app.ask_with_secret("planner", &format!("{secret}x")).await.status, 401);
    }
}

#[tokio::test]
async fn every_usual_spelling_of_basic_is_accepted() {
    let app = TestApp::with(
        &edit(&edit(CATALOG, "visitor-secret", "lösen"), "key = \"gateway\"", "key = \"urn:a@b\""),
        &[],
    )
    .await;
    let unpadded = BASE64_STANDARD_NO_PAD.encode("planner:planner-secret");
    for header in [
        format!("basic {unpadded}=="),
        format!("BASIC   {unpadded}"),
        basic("planner:planner-secret\n"),
        basic("planner:planner-secret\r\n"),
        basic(b"visitor:l\xf6sen"),
        basic("visitor:l%F6sen"),
        basic("urn%3Aa%40b:gateway-secret"),
    ] {
        assert_eq!(
            Answer::to(app.form("/token", GRANT).header("authorization", &header)).await.status,
            200,
            "{header}"
        );
    }
}

#[tokio::test]
async fn every_usual_spelling_of_the_form_is_accepted() {
    let app = TestApp::start().await;
    let post = || app.request(Method::POST, "/token").basic_auth("planner", Some("planner-secret"));
    for content_type in [
        "application/x-www-form-urlencoded;charset=UTF-8",
        "Application/X-WWW-Form-URLEncoded; charset=\"iso-8859-1\"",
    ] {
        assert_eq!(
            Answer::to(post().header("content-type", content_type).body(GRANT)).await.status,
            200,
            "{content_type}"
        );
    }
    let utf16 = format!("\u{feff}{GRANT}\r\n").encode_utf16().flat_map(u16::to_le_bytes).collect();
    let bodies = [
        GRANT.to_owned(),
        format!("\u{feff}{GRANT}\r\n"),
        format!("&{GRANT}&&unknown=1&client_secret=&flag"),
    ];
    for body in bodies.map(String::into_bytes).into_iter().chain([utf16]) {
        assert_eq!(Answer::to(post().body(body.clone())).await.status, 200, "{body:?}");
    }
    assert_eq!(Answer::to(app.form_as("planner", "/token?tenant=1", GRANT)).await.status, 200);
}

#[tokio::test]
async fn a_client_id_beside_basic_must_be_the_same() {
    let app = TestApp::start().await;
    assert_eq!(app.ask("planner", "client_id=planner").await.status, 200);
    app.ask("planner", "client_id=visitor").await.assert_oauth_error(
        400,
        "invalid_request",
        "client_id differs",
    );
    app.ask("planner", "client_secret=planner-secret").await.assert_oauth_error(
        400,
        "invalid_request",
        "both a Basic header and",
    );
}

#[tokio::test]
async fn a_malformed_request_is_told_the_cause_at_every_endpoint() {
    let app = TestApp::start().await;
    for (path, body) in ENDPOINTS {
        let name = body.split('=').next().unwrap();
        let typed = |content_type, body| {
            app.request(Method::POST, path).header("content-type", content_type).body(body)
        };
        for (request, cause) in [
            (
                app.form_as("planner", path, &format!("{body}&{body}")),
                format!("{name} is sent more than once"),
            ),
            (
                app.form_as("planner", path, &format!("{body}&scope=&sc%6Fpe=read")),
                "scope is sent more than once".into(),
            ),
            (app.form_as("planner", path, ""), format!("{name} is missing")),
            (app.form_as("planner", path, &format!("{name}=")), format!("{name} is missing")),
            (app.form_as("planner", path, r#" {"grant_type": "client_credentials"}"#), "JSON".into()),
            (typed("application/json; charset=utf-8", "{}"), "JSON".into()),
            (typed("multipart/form-data; boundary=x", "--x--"), "multipart".into()),
            (typed("text/plain", body), "Content-Type".into()),
            (
                app.form(&format!("{path}?client_id=planner&client_secret=planner-secret"), body),
                "client_secret is in the query".into(),
            ),
            (
                app.form_as("planner", &format!("{path}?client%5Fsecret=x"), body),
                "client_secret is in the query".into(),
            ),
            (app.form_as("planner", &format!("{path}?{body}"), ""), format!("{name} is in the query")),
            (
                app.form_as("planner", path, body).header("authorization", basic("a:b")),
                "more than once".into(),
            ),
        ] {
            Answer::to(request).await.assert_oauth_error(400, "invalid_request", &cause);
        }
    }
}

#[tokio::test]
async fn an_unknown_client_and_a_wrong_secret_get_the_same_bytes() {
    let app = TestApp::start().await;
    for (path, body) in ENDPOINTS {
        let mut answers = Vec::new();
        for (key, secret) in [
            ("planner", "wrong"),
            ("nobody", "wrong"),
            ("Planner", "planner-secret"),
            ("planner", "sandbox-secret"),
            ("", ""),
            ("a\0b", "c"),
        ] {
            let mut answer = Answer::to(app.form(path, body).basic_auth(key, Some(secret))).await;
            answer.assert_oauth_error(401, "invalid_client", "wrong");
            assert!(answer.header("www-authenticate").starts_with("Basic realm="));
            answer.headers.remove("date");
            answer.headers.remove("x-request-id");
            answers.push((answer.headers, answer.text));
        }
        assert!(answers.iter().all(|answer| *answer == answers[0]), "{answers:?}");
    }
}

#[tokio::test]
async fn missing_or_unreadable_credentials_are_a_401() {
    let app = TestApp::start().await;
    for (header, cause) in [
        ("Bearer x", "send the consumer key"),
        ("Basic !!!", "not base64"),
        ("Basic", "no colon"),
        (&basic("planner"), "no colon"),
    ] {
        Answer::to(app.form("/token", GRANT).header("authorization", header)).await.assert_oauth_error(
            401,
            "invalid_client",
            cause,
        );
    }
    for body in [
        GRANT.to_owned(),
        format!("{GRANT}&client_id=planner"),
        format!("{GRANT}&client_secret=planner-secret"),
    ] {
        Answer::to(app.form("/token", &body)).await.assert_oauth_error(
            401,
            "invalid_client",
            "send the consumer key",
        );
    }
}

#[tokio::test]
async fn other_grants_methods_and_paths_fail_in_the_oauth_format() {
    let app = TestApp::start().await;
    Answer::to(app.form_as("planner", "/token", "grant_type=password")).await.assert_oauth_error(
        400,
        "unsupported_grant_type",
        "client_credentials",
    );
    for (path, _) in ENDPOINTS {
        let answer = app.get(path).await;
        answer.assert_oauth_error(405, "invalid_request", "method");
        assert_eq!(answer.header("allow"), "POST");
        app.get(&format!("{path}/more")).await.assert_oauth_error(404, "invalid_request", "no such endpoint");
    }
    app.get("/.well-known/other").await.assert_oauth_error(404, "invalid_request", "no such endpoint");
    Answer::to(app.form("/.well-known/jwks.json", "")).await.assert_oauth_error(
        405,
        "invalid_request",
        "method",
    );
    app.get("/authorize?response_type=code").await.assert_oauth_error(
        400,
        "unsupported_response_type",
        "/token",
    );
}

#[tokio::test]
async fn a_disabled_owners_application_is_shut_out() {
    let app = TestApp::start().await;
    let token = app.token("planner", "").await;
    app.apply(&edit(CATALOG, "username = \"dev\"", "username = \"dev\"\ndisabled = true")).await;
    app.ask("planner", "").await.assert_oauth_error(401, "invalid_client", "wrong");
    assert_eq!(app.hello("open", &token).await.status, 401);
    assert!(!app.is_active("gateway", &token).await);
}
