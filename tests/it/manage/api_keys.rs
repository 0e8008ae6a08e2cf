//! Management and resource keys.

use serde_json::{Value, json};

use super::world::{self, seconds_between};

const DAY: i64 = 24 * 3600;

fn at(key: &Value, action: &str) -> String {
    format!("/api-keys/{}{action}", key["id"])
}

fn days(key: &Value) -> i64 {
    seconds_between(&key["created_at"], &key["expires_at"]) / DAY
}

#[tokio::test]
async fn a_resource_key_lives_30_days_and_at_most_180_and_the_others_as_long_as_asked() {
    let app = world::start().await;
    let dev = app.sign_in("dev").await;
    let make = |kind: &str, field: &str, value: Value| {
        dev.post("/api-keys", json!({"kind": kind, "name": "k", field: value}))
    };
    assert_eq!(days(&dev.make_key("resource").await), 30);
    assert_eq!(days(&make("resource", "validity", json!("180.00:00:00")).await.data()), 180);
    for (field, value) in [
        ("validity", json!("180.00:00:01")),
        ("validity", json!("00:00:00")),
        ("expires_at", json!(null)),
        ("expires_at", json!("2001-01-01T00:00:00Z")),
    ] {
        make("resource", field, value).await.assert_errors(400, &[&format!("{field} invalid")]);
    }
    assert_eq!(dev.make_key("management").await["expires_at"], json!(null));
    assert_eq!(
        make("management", "expires_at", json!("2999-01-01T01:00:00+01:00")).await.data()["expires_at"],
        "2999-01-01T00:00:00Z"
    );
    make("management", "modules", json!(["apis"])).await.assert_errors(400, &["modules invalid"]);
    make("subscription", "validity", json!("01:00:00")).await.assert_errors(400, &["kind invalid"]);
    make("resource", "owner_id", json!(1)).await.assert_errors(403, &["owner_id forbidden"]);

    let list = dev.get("/api-keys?kind=resource").await;
    assert_eq!(
        (list.column("status"), list.column("key")),
        (json!(["active", "active"]), json!([null, null]))
    );
}

#[tokio::test]
async fn renewing_brings_back_an_expired_key_and_never_shortens_one_unasked() {
    let app = world::start_with(&["--session-validity", "31536000"]).await;
    let dev = app.sign_in("dev").await;
    let long = dev
        .post("/api-keys", json!({"kind": "resource", "name": "k", "validity": "100.00:00:00"}))
        .await
        .data();
    let brief = dev
        .post("/api-keys", json!({"kind": "management", "name": "k", "validity": "1.00:00:00"}))
        .await
        .data();
    assert!(app.with_key(&brief).is_signed_in().await);
    app.advance(DAY);
    assert!(!app.with_key(&brief).is_signed_in().await);
    dev.post(&at(&brief, "/rotate"), json!({})).await.assert_errors(409, &["wrong_state"]);
    dev.post(&at(&brief, "/renew"), json!({})).await.data();
    assert!(app.with_key(&brief).is_signed_in().await);

    assert_eq!(days(&dev.post(&at(&long, "/renew"), json!({})).await.data()), 100);
    app.advance(99 * DAY);
    assert_eq!(days(&dev.post(&at(&long, "/renew"), json!({})).await.data()), 130);
    assert_eq!(days(&dev.post(&at(&long, "/renew"), json!({"validity": "180.00:00:00"})).await.data()), 280);
}

#[tokio::test]
async fn rotating_ends_the_old_key_at_once_or_after_the_overlap() {
    let app = world::start().await;
    let dev = app.sign_in("dev").await;
    let first = dev.make_key("management").await;
    let second = dev.post(&at(&first, "/rotate"), json!({})).await.data();
    let third = dev.post(&at(&second, "/rotate"), json!({"overlap": "00:01:00"})).await.data();
    let working = async || {
        [
            app.with_key(&first).is_signed_in().await,
            app.with_key(&second).is_signed_in().await,
            app.with_key(&third).is_signed_in().await,
        ]
    };
    assert_eq!(working().await, [false, true, true]);
    app.advance(60);
    assert_eq!(working().await, [false, false, true]);
    assert_eq!(dev.get(&at(&third, "/secret")).await.data(), third);
}

#[tokio::test]
async fn an_owner_cannot_undo_an_administrators_revocation() {
    let app = world::start().await;
    let dev = app.sign_in("dev").await;
    let root = app.sign_in("root").await;
    let key = dev.make_key("management").await;
    let act = async |user: &world::User, action| user.post(&at(&key, action), json!({})).await;
    act(&dev, "/revoke").await.data();
    assert!(!app.with_key(&key).is_signed_in().await);
    act(&dev, "/restore").await.data();
    assert!(app.with_key(&key).is_signed_in().await);

    act(&root, "/revoke").await.data();
    assert_eq!(act(&dev, "/revoke").await.data()["revoked_by"], "admin");
    act(&dev, "/restore").await.assert_errors(403, &["outranked"]);
    for action in ["/renew", "/rotate"] {
        act(&dev, action).await.assert_errors(409, &["wrong_state"]);
    }
    assert!(!app.with_key(&key).is_signed_in().await);
}

#[tokio::test]
async fn a_management_key_looks_after_resource_keys_and_calls_no_api() {
    let app = world::start().await;
    let key = app.sign_in("dev").await.make_key("management").await;
    let resource = app.with_key(&key).make_key("resource").await;
    for action in ["/renew", "/rotate"] {
        app.with_key(&key).post(&at(&resource, action), json!({})).await.data();
    }
    assert_eq!(app.hello("open", key["key"].as_str().unwrap()).await.status, 401);
    for key in [&key, &resource] {
        app.try_key(key).await.assert_errors(401, &["wrong_credentials"]);
    }
}
