use reqwest::Method;
use serde_json::{Value, json};

use super::path_of;
use crate::manage::world;
use crate::support::{Answer, TestApp};

fn lists(client: &Value) -> [String; 2] {
    ["scopes", "scopes_requested"].map(|list| {
        client[list]
            .as_array()
            .unwrap()
            .iter()
            .map(|name| name.as_str().unwrap())
            .collect::<Vec<_>>()
            .join(" ")
    })
}

pub async fn token(app: &TestApp, client: &Value, scope: &str) -> Answer {
    let request = app.form("/token", &format!("grant_type=client_credentials&scope={scope}"));
    Answer::to(request.basic_auth(client["id"].as_str().unwrap(), client["client_secret"].as_str())).await
}

fn with_subscopes(auto: bool) -> Value {
    json!({"scopedef": {"policy": {"auto": auto}, "subscopes": {"read": {"policy": {"auto": true}}, "write": {"policy": {"auto": false}}}}})
}

#[tokio::test]
async fn a_scope_is_requested_until_it_is_granted_and_tokens_follow() {
    let app = world::start().await;
    let ops = app.sign_in("ops").await;
    let dev = app.sign_in("dev").await;
    ops.gatekeeper("foo", with_subscopes(false)).await;
    ops.gatekeeper("bar", with_subscopes(true)).await;
    let all = "gk_bar gk_bar_read gk_foo gk_foo_read gk_foo_write";
    let client = dev.client("example", &Vec::from_iter(all.split(' '))).await;
    assert_eq!(lists(&client), ["gk_bar gk_bar_read", "gk_foo gk_foo_read gk_foo_write"]);
    assert_eq!(ops.get("/subscriptions?api=foo").await.column("status"), json!(["pending"]));

    for (change, granted, requested) in [
        (json!({"scopes_add": ["gk_foo"]}), "gk_foo gk_foo_read gk_bar gk_bar_read", "gk_foo_write"),
        (
            json!({"scopes_add": ["gk_foo_write"], "scopes_remove": ["gk_bar"]}),
            "gk_foo gk_foo_read gk_foo_write",
            "gk_bar gk_bar_read",
        ),
        (
            json!({"scopes_remove": ["gk_foo_read", "gk_foo_write"]}),
            "gk_foo",
            "gk_foo_write gk_bar gk_bar_read",
        ),
    ] {
        assert_eq!(lists(&ops.grant(&client, change).await.with_status(200)), [granted, requested]);
        let mut expected: Vec<_> = granted.split(' ').collect();
        expected.sort_unstable();
        assert_eq!(token(&app, &client, all).await.field("scope"), expected.join(" "));
    }
    // Asking again does not bring back an automatic scope that was taken away.
    let again = json!({"scopes_requested": ["gk_foo_read"], "scopes": ["gk_foo", "gk_foo_write"]});
    assert_eq!(
        lists(&dev.dataporten("PATCH", &path_of(&client), again).await.with_status(200)),
        ["gk_foo", ""]
    );
    assert_eq!(
        lists(&dev.dataporten("PATCH", &path_of(&client), json!({"scopes": []})).await.with_status(200)),
        ["", ""]
    );
}

#[tokio::test]
async fn only_a_gatekeepers_managers_grant_and_a_refusal_changes_nothing() {
    let app = world::start().await;
    let ops = app.sign_in("ops").await;
    let dev = app.sign_in("dev").await;
    let guest = app.sign_in("guest").await;
    let root = app.sign_in("root").await;
    ops.gatekeeper("foo", json!({})).await;
    guest.gatekeeper("bar", json!({})).await;
    guest.gatekeeper("unasked", json!({})).await;
    let client = dev.client("example", &["gk_foo", "gk_bar"]).await;
    for (who, change, status) in [
        (&dev, json!({"scopes_add": ["gk_foo"]}), 403),
        (&dev, json!({}), 403),
        (&ops, json!({"scopes_add": ["gk_foo", "gk_bar"]}), 403),
        (&ops, json!({"scopes_add": ["gk_foo"], "scopes_remove": ["gk_bar"]}), 403),
        (&ops, json!({"scopes_add": ["gk_foo", "gk_foo_unknown"]}), 400),
        (&guest, json!({"scopes_add": ["gk_unasked"]}), 400),
    ] {
        who.grant(&client, change).await.with_status(status);
    }
    assert_eq!(dev.fetch(&path_of(&client)).await.json, client);

    let id = root.get("/subscriptions?api=foo").await.column("id")[0].take();
    root.patch(&format!("/subscriptions/{id}"), json!({"status": "blocked"})).await.data();
    ops.grant(&client, json!({"scopes_remove": ["gk_foo"]})).await.with_status(200);
    ops.grant(&client, json!({"scopes_add": ["gk_foo"]})).await.assert_says(403, "someone above you");
    dev.dataporten(
        "POST",
        "/clientadm/clients",
        json!({"name": "other", "scopes_requested": ["gk_foo", "userid"]}),
    )
    .await
    .assert_says(400, "userid");
    assert_eq!(dev.fetch("/clientadm/clients/").await.each("name"), json!(["DefaultApplication", "example"]));
}

#[tokio::test]
async fn a_client_is_its_owners_and_its_gatekeepers_managers_see_no_secret() {
    let app = world::start().await;
    let boss = app.sign_in("boss").await;
    let dev = app.sign_in("dev").await;
    let guest = app.sign_in("guest").await;
    boss.gatekeeper("foo", json!({})).await;
    guest.gatekeeper("bar", json!({})).await;
    let client = dev.client("first", &["gk_foo", "gk_bar"]).await;
    let path = path_of(&client);
    let edit = json!({"name": "example", "descr": "Example", "redirect_uri": ["http://example.org"]});
    let edited = dev.dataporten("PATCH", &path, edit).await.with_status(200);
    assert_eq!(dev.dataporten("PATCH", &path, edited.clone()).await.json, edited);

    let expected = json!([{
        "descr": "Example", "id": client["id"], "name": "example", "owner": {"id": "p:4", "name": ""},
        "redirect_uri": ["http://example.org"], "scopes": [], "scopes_requested": ["gk_foo", "gk_bar"],
    }]);
    for owner in ["me", "2", "p:2"] {
        assert_eq!(boss.fetch(&format!("/apigkadm/apigks/owners/{owner}/clients/")).await.json, expected);
    }
    assert_eq!(app.sign_in("root").await.fetch("/apigkadm/apigks/owners/2/clients/").await.json, expected);
    assert_eq!(
        boss.fetch("/apigkadm/apigks/orgs/transit/clients/").await.each("scopes"),
        json!([["gk_timetable"]])
    );
    for list in ["owners/2", "owners/unknown", "orgs/transit"] {
        guest.fetch(&format!("/apigkadm/apigks/{list}/clients/")).await.assert_says(403, "administrator");
    }
    for method in ["GET", "PATCH", "DELETE"] {
        guest.dataporten(method, &path, json!({})).await.assert_says(403, "managers");
    }
    assert_eq!(Answer::to(dev.request_at(Method::DELETE, &path)).await.status, 204);
    assert_eq!((dev.fetch(&path).await.status, token(&app, &client, "").await.status), (404, 401));
}

#[tokio::test]
async fn a_later_gatekeeper_with_the_same_id_inherits_no_client() {
    let app = world::start().await;
    let ops = app.sign_in("ops").await;
    let dev = app.sign_in("dev").await;
    ops.gatekeeper("foo", with_subscopes(true)).await;
    let client = dev.client("example", &["gk_foo_read"]).await;
    let bearer = format!("authorization: Bearer {}", token(&app, &client, "gk_foo").await.token());
    assert_eq!(app.check("GET", "/gk/foo/a", &[&bearer]).await.status, 200);

    assert_eq!(ops.dataporten("DELETE", "/apigkadm/apigks/foo", Value::Null).await.status, 204);
    ops.gatekeeper("foo", with_subscopes(true)).await;
    assert_eq!(lists(&dev.fetch(&path_of(&client)).await.json), ["", ""]);
    app.check("GET", "/gk/foo/a", &[&bearer]).await.assert_refusal(403, "900908");
}
