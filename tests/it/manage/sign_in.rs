use const_format::formatcp;
use reqwest::Method;
use serde_json::json;
use tokio::io::AsyncWriteExt;
use tokio::task::JoinSet;

use super::world::{self, User};
use crate::connections::{read_some, send};
use crate::support::ids::manage::{DEV_ACCOUNT, GUEST_ACCOUNT, ROOT_ACCOUNT};
use crate::support::{Answer, Client, TestApp, claims, header_of};

async fn set_pin(app: &TestApp) -> User {
    let answer = app
        .sign_in("dev")
        .await
        .put("/account/pin", json!({"current_password": "dev-password", "pin": "123456"}))
        .await;
    assert_eq!(answer.status, 204, "{}", answer.text);
    app.with(answer.header("authorization"))
}

#[tokio::test]
async fn a_session_is_opened_at_either_path_and_lasts_an_hour_also_across_a_restart() {
    let mut app = world::start().await;
    let answer = Answer::to(
        app.request(Method::POST, "/account/auth")
            .json(&json!({"username": " DEV ", "password": "dev-password"})),
    )
    .await;
    let token = answer.data()["token"].as_str().unwrap().to_owned();
    let expires_at = answer.data()["expires_at"].clone();
    assert_eq!(answer.json, json!({"data": {"token": token, "expires_at": expires_at}}));
    assert_eq!(answer.header("cache-control"), "no-store");

    app.advance(3599);
    app.restart(&[]).await;
    let dev = app.with(&format!("bearer {token}"));
    let own = dev.get("/account").await.data();
    assert_eq!(
        (&own["username"], world::seconds_between(&own["created_at"], &expires_at)),
        (&json!("dev"), 3600)
    );
    app.advance(1);
    dev.get("/account").await.assert_errors(401, &["unauthenticated"]);
}

#[tokio::test]
async fn a_session_token_and_an_access_token_are_never_taken_for_each_other() {
    let app = world::start().await;
    let session = app.sign_in("dev").await.authorization.unwrap().replace("Bearer ", "");
    assert_eq!(header_of(&session), json!({"alg": "HS256", "typ": "keyward-session+jwt"}));
    assert_eq!(claims(&session)["aud"], format!("{}/api/v2", TestApp::ISSUER));
    assert_eq!(app.hello("open", &session).await.status, 401);
    assert!(!app.is_active("planner", &session).await);
    for token in [app.token("planner", "").await, format!("{session}A")] {
        assert!(!app.with(&format!("Bearer {token}")).is_signed_in().await);
    }
    assert!(!app.with(&format!("Token {session}")).is_signed_in().await);
}

#[tokio::test]
async fn no_answer_tells_whether_a_username_exists() {
    let app = world::start().await;
    app.sign_in("root")
        .await
        .patch(formatcp!("/accounts/{GUEST_ACCOUNT}"), json!({"disabled": true}))
        .await
        .data();
    let unknown = app.try_sign_in("nobody", "wrong").await;
    unknown.assert_errors(401, &["wrong_credentials"]);
    for (username, password) in
        [("dev", "wrong"), ("dev", "123456"), ("guest", "guest-password"), ("demo", "none-at-all")]
    {
        assert_eq!(app.try_sign_in(username, password).await.text, unknown.text);
    }
}

#[tokio::test]
async fn signing_out_ends_that_session_only() {
    let app = world::start().await;
    let one = app.sign_in("dev").await;
    let other = app.sign_in("dev").await;
    assert_eq!(one.delete("/account/auth").await.status, 204);
    assert!(!one.is_signed_in().await);
    assert!(other.is_signed_in().await);
}

#[tokio::test]
async fn a_new_password_replaces_the_callers_session_and_ends_the_others() {
    let app = world::start().await;
    let own = app.sign_in("dev").await;
    let other = app.sign_in("dev").await;
    let change =
        |current, new| own.put("/account/password", json!({"current_password": current, "password": new}));
    change("wrong", "short").await.assert_errors(400, &["current_password invalid", "password invalid"]);

    let answer = change("dev-password", "lösen och ord").await;
    assert!(app.with(answer.header("authorization")).is_signed_in().await);
    assert!(!own.is_signed_in().await);
    assert!(!other.is_signed_in().await);
    assert_eq!(
        [
            app.try_sign_in("dev", "dev-password").await.status,
            app.try_sign_in("dev", "lösen och ord").await.status
        ],
        [401, 200]
    );
}

#[tokio::test]
async fn changed_roles_end_the_accounts_sessions_and_replace_the_callers_own() {
    let app = world::start().await;
    let root = app.sign_in("root").await;
    let other = app.sign_in("root").await;
    let dev = app.sign_in("dev").await;
    assert_eq!(
        root.patch(formatcp!("/accounts/{DEV_ACCOUNT}"), json!({"display_name": "Dev"}))
            .await
            .header("authorization"),
        ""
    );
    assert!(dev.is_signed_in().await);
    assert_eq!(
        root.patch(formatcp!("/accounts/{DEV_ACCOUNT}"), json!({"roles": []})).await.header("authorization"),
        ""
    );
    assert!(!dev.is_signed_in().await);

    let answer =
        root.patch(formatcp!("/accounts/{ROOT_ACCOUNT}"), json!({"roles": ["admin", "auditor"]})).await;
    assert!(app.with(answer.header("authorization")).is_signed_in().await);
    assert!(!root.is_signed_in().await);
    assert!(!other.is_signed_in().await);
}

#[tokio::test]
async fn a_pin_has_six_digits_and_five_wrong_tries_disable_it_until_a_sign_in_by_password() {
    let mut app = world::start().await;
    let dev = set_pin(&app).await;
    for pin in ["12345", "12345a", "١٢٣٤٥٦"] {
        dev.put("/account/pin", json!({"current_password": "dev-password", "pin": pin}))
            .await
            .assert_errors(400, &["pin invalid"]);
    }
    for _ in 0..5 {
        assert_eq!(
            [app.try_sign_in("dev", "123456").await.status, app.try_sign_in("dev", "000000").await.status],
            [200, 401]
        );
    }
    app.restart(&[]).await;
    app.try_sign_in("dev", "123456").await.assert_errors(401, &["wrong_credentials"]);
    let dev = app.sign_in("dev").await;
    assert_eq!(app.try_sign_in("dev", "123456").await.status, 200);
    assert_eq!(dev.delete("/account/pin").await.status, 204);
    assert_eq!(app.try_sign_in("dev", "123456").await.status, 401);
}

#[tokio::test]
async fn wrong_passwords_are_slowed_per_account_but_strangers_cannot_lock_its_owner_out() {
    let app = world::start_with(&["--trusted-proxies", "127.0.0.1", "--max-wrong-passwords", "3"]).await;
    let from = async |host: u8, username: &str, password: &str| {
        let request = app
            .nobody()
            .request(Method::POST, "/account/auth")
            .header("x-forwarded-for", format!("203.0.113.{host}"));
        Answer::to(request.json(&json!({"username": username, "password": password}))).await
    };
    assert_eq!(from(100, "dev", "dev-password").await.status, 200);
    for username in ["Dev", "nobody"] {
        for host in 1..=3 {
            assert_eq!(from(host, username, "wrong").await.status, 401);
        }
        let answer = from(4, &username.to_uppercase(), "dev-password").await;
        answer.assert_errors(429, &["throttled"]);
        assert_eq!(answer.header("retry-after"), "60");
    }
    assert_eq!(
        [from(100, "dev", "dev-password").await.status, from(4, "ops", "ops-password").await.status],
        [200, 200]
    );
    app.advance(60);
    assert_eq!(from(4, "dev", "dev-password").await.status, 200);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_flood_from_one_address_is_slowed_and_tokens_are_issued_meanwhile() {
    let app = world::start().await;
    let mut flood = JoinSet::new();
    for attempt in 0..100 {
        let app = Client::clone(&app);
        flood.spawn(async move { app.try_sign_in(&format!("user{attempt}"), "wrong").await.status });
    }
    let mut statuses = vec![flood.join_next().await.unwrap().unwrap()];
    app.token("planner", "").await;
    statuses.extend(flood.join_all().await);
    // Each of up to four hashing threads may have begun one more.
    let heard = statuses.iter().filter(|status| **status == 401).count();
    assert!((30..34).contains(&heard), "{statuses:?}");
    assert!(statuses.iter().all(|status| matches!(status, 401 | 429)), "{statuses:?}");
}

#[tokio::test]
async fn a_request_that_was_under_way_when_its_session_ended_changes_nothing() {
    let app = world::start().await;
    let dev = app.sign_in("dev").await;
    let body = r#"{"name": "late"}"#;
    let authorization = dev.authorization.as_ref().unwrap();
    let head = format!(
        "POST /api/v2/applications HTTP/1.1\r\nhost: a\r\nauthorization: {authorization}\r\nexpect: 100-continue\r\ncontent-length: {}\r\n\r\n",
        body.len()
    );
    let mut slow = send(&app, &head).await;
    assert!(read_some(&mut slow).await.starts_with("HTTP/1.1 100"));
    dev.delete("/account/auth").await;
    slow.write_all(body.as_bytes()).await.unwrap();
    assert!(read_some(&mut slow).await.starts_with("HTTP/1.1 401"));
}

#[tokio::test]
async fn past_a_thousand_sessions_the_oldest_ends() {
    let app = world::start().await;
    let oldest = app.sign_in("dev").await;
    let next = app.sign_in("dev").await;
    let other = app.sign_in("ops").await;
    let digest = app.home.either("randomblob(32)", "sha256(int4send(i))");
    let many = format!(
        "WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 998)
         INSERT INTO session (account_id, proof, digest, expires_at) SELECT 4, 'pin', {digest}, 9000000000000 FROM n"
    );
    app.home.execute(&many).await;
    app.sign_in("dev").await;
    assert_eq!(
        [oldest.is_signed_in().await, next.is_signed_in().await, other.is_signed_in().await],
        [false, true, true]
    );
}
