//! A URL is an audience only once someone above has confirmed it.

use serde_json::{Value, json};

use super::{WORLD, start};
use crate::manage::world::User;
use crate::support::{Home, TestApp, claims, edit};

const URL: &str = "https://free.example.test/v1";

async fn world() -> TestApp {
    let app = start().await;
    let client = "[[applications]]\nname = \"client\"\nowner = \"eve\"\nsubscriptions = [{ api = \"open\" }, { api = \"trains\" }]\n\
        keys = [{ type = \"production\", consumer_key = \"client\", consumer_secret = \"client-secret\" }]";
    app.apply(&[WORLD, client].concat()).await;
    app
}

/// Null if it is refused.
async fn audience(app: &TestApp) -> Value {
    let answer = app.ask("client", &format!("resource={URL}")).await;
    if answer.status != 200 {
        answer.assert_oauth_error(400, "invalid_target", "confirmed");
        return Value::Null;
    }
    claims(&answer.token())["aud"].take()
}

async fn state(user: &User, api: &str, url: &str) -> crate::support::Answer {
    user.patch(&format!("/apis/{api}"), json!({"public_url": url})).await
}

#[tokio::test]
async fn stating_a_url_claims_nothing_until_it_is_confirmed() {
    let app = world().await;
    let [root, ops, boss] = [app.sign_in("root").await, app.sign_in("ops").await, app.sign_in("boss").await];
    assert_eq!(state(&ops, "open", URL).await.data()["public_url_confirmed"], false);
    ops.patch("/apis/open", json!({"public_url_confirmed": true}))
        .await
        .assert_errors(403, &["public_url_confirmed forbidden"]);
    root.put("/apis/open", root.get("/apis/open").await.data()).await.data();
    app.at_portal("root").await.act("publishing/apis/open/endpoints", "Save", &[]).await;
    assert_eq!(audience(&app).await, Value::Null);
    assert!(
        app.home
            .run(&["doctor"])
            .await
            .stdout
            .contains(&format!("nobody has confirmed {URL} for the API open"))
    );

    let exported = app.home.run(&["export"]).await.ok();
    let copy = Home::new();
    copy.apply(&exported).await;
    assert!(copy.run(&["export"]).await.ok().contains("public_url_confirmed = false"));

    state(&boss, "trains", URL).await.data();
    app.at_portal("root")
        .await
        .act("publishing/apis/trains/endpoints", "Save", &[("public_url_confirmed", "on")])
        .await;
    assert_eq!(audience(&app).await, json!([URL, "trains"]));
    assert!(!app.home.run(&["doctor"]).await.stdout.contains("nobody has confirmed"));

    // The confirmation is of that URL, and not of the API.
    let mut api = boss.get("/apis/trains").await.data();
    assert_eq!(boss.put("/apis/trains", api.clone()).await.data()["public_url_confirmed"], true);
    api["public_url"] = "https://other.example.test".into();
    assert_eq!(boss.put("/apis/trains", api).await.data()["public_url_confirmed"], false);
}

#[tokio::test]
async fn no_spelling_gets_round_a_confirmed_url_and_only_an_administrator_takes_it() {
    let app = world().await;
    let [root, ops, publisher] =
        [app.sign_in("root").await, app.sign_in("ops").await, app.sign_in("pub").await];
    state(&root, "trains", URL).await.data();
    let token = app.token("client", &format!("resource={URL}")).await;
    publisher.make_api(json!({"id": "pubs"})).await;
    for url in [
        "https://free.example.test./v1",
        "http://free.example.test/v1",
        "http://FREE.example.test.:443/V1/",
        "https://free.example.test:80/%761",
    ] {
        state(&ops, "open", url).await.assert_errors(409, &["public_url taken"]);
        state(&publisher, "pubs", url).await.assert_errors(409, &["public_url taken"]);
    }
    state(&ops, "open", "https://keyward.example./gk/future")
        .await
        .assert_errors(403, &["public_url forbidden"]);
    assert_eq!(
        state(&publisher, "pubs", "https://pubs.example.test").await.data()["public_url_confirmed"],
        true
    );

    state(&root, "open", URL).await.data();
    assert_eq!(audience(&app).await, json!([URL, "open"]));
    assert_eq!(root.get("/apis/trains").await.data()["public_url"], Value::Null);
    assert_eq!(app.introspect("client", &token).await.json["aud"], json!(["trains"]));
    assert_eq!(
        app.sign_in("boss").await.get("/audit?object_id=trains").await.data()[0]["fields"],
        json!(["public_url"])
    );
}

#[tokio::test]
async fn the_catalog_confirms_its_own_url_and_not_one_that_was_put_in_its_place() {
    let app = world().await;
    let with = |fields: &str| edit(WORLD, "id = \"open\"\n", &format!("id = \"open\"\n{fields}\n"));
    app.apply(&with(&format!("public_url = \"{URL}\""))).await;
    assert_eq!(audience(&app).await, json!([URL, "open"]));

    app.apply(&with("public_url = \"https://own.example.test\"")).await;
    state(&app.sign_in("ops").await, "open", URL).await.data();
    app.apply(&with("public_url = \"https://own.example.test\"\npublic_url_confirmed = true")).await;
    assert_eq!(audience(&app).await, Value::Null);
}

#[tokio::test]
async fn a_catalog_that_gives_two_apis_one_url_applies_with_a_warning() {
    let api =
        |id| format!("[[apis]]\nid = \"{id}\"\nowner = \"ops\"\npublic_url = \"https://api.example.test\"\n");
    let catalog = format!("[[accounts]]\nusername = \"ops\"\n{}{}", api("first"), api("second"));
    let run = crate::support::Home::new().try_apply(catalog).await;
    assert!(run.stderr.contains("warning: the API second has the public_url of the API first"), "{run:?}");
    run.ok();
}
