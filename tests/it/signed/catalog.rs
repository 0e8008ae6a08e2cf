//! Public keys, workloads, DPoP and claims in a catalog.

use serde_json::json;

use super::key::Key;
use super::{PAIR, UNTRUSTED, own_claims};
use crate::gateway::world::{World, catalog};
use crate::support::{CATALOG, Home, TestApp, claims, edit, planner_with};

const SECRET: &str = "consumer_secret = \"planner-secret\"";

pub fn with_key(key: &Key) -> String {
    edit(CATALOG, SECRET, &format!("public_keys = [{:?}]", key.pem()))
}

#[tokio::test]
async fn a_secret_stays_beside_the_keys_until_it_leaves_the_file() {
    let app = TestApp::start().await;
    let key = Key::new();
    let statuses = async || {
        [
            app.ask("planner", "").await.status,
            app.assert(&key.sign(&own_claims("planner", app.now())), "").await.status,
        ]
    };
    app.apply(&edit(&with_key(&key), "public_keys", &format!("{SECRET}, public_keys"))).await;
    assert_eq!(statuses().await, [200, 200]);
    assert!(!app.apply(&with_key(&key)).await.contains("consumer_secret ="));
    assert_eq!(statuses().await, [401, 200]);
    let before = app.home.count("consumer_secret").await;
    assert!(!app.apply(&with_key(&key)).await.contains("key pair"));
    assert_eq!(app.home.count("consumer_secret").await, before);

    app.apply(&edit(&with_key(&key), "consumer_key = \"planner\"", "consumer_key = \"renamed\"")).await;
    app.assert(&key.sign(&own_claims("renamed", app.now())), "").await.token();
    assert_eq!(
        app.home.run(&["credentials", "dev", "planner"]).await.ok().lines().next(),
        Some("production renamed")
    );
}

#[tokio::test]
async fn a_pair_without_keys_gets_a_secret_which_only_false_ends() {
    let key = Key::new();
    let app = TestApp::with(&with_key(&key), &[]).await;
    let secret = async || {
        app.home
            .run(&["credentials", "dev", "planner"])
            .await
            .ok()
            .lines()
            .next()
            .unwrap()
            .split(' ')
            .nth(2)
            .map(str::to_owned)
    };
    assert_eq!(secret().await, None);
    let report = app.apply(&edit(CATALOG, &format!(", {SECRET}"), "")).await;
    let generated = secret().await.unwrap();
    assert!(report.contains(&generated));
    assert!(report.contains("public_keys, consumer_secret"));
    app.assert(&key.sign(&own_claims("planner", app.now())), "").await.assert_not_client(UNTRUSTED);

    app.apply(&with_key(&key)).await;
    app.ask_with_secret("planner", &generated).await.token();
    app.apply(&edit(&with_key(&key), "public_keys", "consumer_secret = false, public_keys")).await;
    assert_eq!((secret().await, app.ask_with_secret("planner", &generated).await.status), (None, 401));
}

#[tokio::test]
async fn adding_a_key_does_not_bring_back_one_that_was_removed() {
    let world = World::start().await;
    let [leaked, replacement, added] = [Key::new(), Key::new(), Key::new()];
    let state = async |keys: &[String]| world.edit(SECRET, &format!("public_keys = {keys:?}")).await;
    state(&[leaked.pem()]).await;
    world.dev().patch(PAIR, json!({"public_keys": [replacement.pem()]})).await.data();
    state(&[leaked.pem(), added.pem()]).await;
    for (key, status) in [(leaked, 401), (replacement, 200), (added, 200)] {
        assert_eq!(world.assert(&key.sign(&world.claims(json!({}))), "").await.status, status);
    }
    let published = edit(&catalog(&world.backend.url), SECRET, "jwks_uri = \"https://a.example\"");
    world.home.try_apply(published).await.fails_with("set outside this file");
}

#[tokio::test]
async fn an_export_states_it_all_again() {
    let key = Key::new();
    let catalog = planner_with(
        "require_dpop = true\nclaims = { tenant = \"nörth\", n = [1, 2.5, { a = true }], since = 2020-01-02 }",
    );
    let catalog =
        edit(&catalog, SECRET, &format!("{SECRET}, public_keys = [{:?}, '{}']", key.pem(), Key::new().jwk()));
    let catalog =
        edit(&catalog, "consumer_secret = \"visitor-secret\"", "jwks_uri = \"https://a.example/keys?b=c\"");
    let workload =
        format!("workload = {{ issuer = \"k8s\", subject = \"a\", public_keys = [{:?}] }}", key.pem());
    let app = TestApp::with(&edit(&catalog, "consumer_secret = \"gateway-secret\"", &workload), &[]).await;
    assert_eq!(app.ask("planner", "").await.status, 400);
    let seen = claims(&app.ask_with_proof("planner", &key.proof(app.now())).await.token());
    assert_eq!(
        json!([seen["tenant"], seen["n"], seen["since"]]),
        json!(["nörth", [1, 2.5, {"a": true}], "2020-01-02"])
    );

    let exported = app.home.run(&["export"]).await.ok();
    let copy = Home::new();
    assert!(
        ["require_dpop", "nörth", "keys?b=c", "k8s", "BEGIN PUBLIC KEY", "P-256"]
            .iter()
            .all(|part| exported.contains(part)),
        "{exported}"
    );
    copy.apply(&exported).await;
    assert_eq!(copy.run(&["export"]).await.ok(), exported);
    assert!(!app.apply(&exported).await.contains("key pair"));
}

#[tokio::test]
async fn a_mistake_names_its_field_and_nothing_is_written() {
    let home = Home::new();
    let key = Key::new();
    let pair = |fields: &str| edit(CATALOG, SECRET, fields);
    for (catalog, message) in [
        (pair(&format!("public_keys = [{:?}]", key.private_pem())), "public_keys[0]: is a private key"),
        (
            pair(&format!("public_keys = [{:?}], jwks_uri = \"https://a.example\"", key.pem())),
            "jwks_uri: does not go with",
        ),
        (pair("consumer_secret = false"), "consumer_secret: can be false only"),
        (pair("workload = { issuer = \"https://a.example\" }"), "workload.subject: is required"),
        (planner_with("claims = { sub = \"root\" }"), "claims: cannot set \"sub\""),
        (planner_with("claims = { a = nan }"), "claims: may hold only finite numbers"),
    ] {
        assert!(!home.try_apply(catalog).await.fails_with(message).contains("BEGIN"));
    }
    assert!(home.is_untouched().await);
}
