//! An application's custom claims.

use serde_json::{Value, json};

use super::PLANNER;
use crate::gateway::world::{STOP, World};

#[tokio::test]
async fn they_are_in_the_jwt_in_introspection_and_in_a_header() {
    let world = World::start().await;
    let root = world.sign_in("root").await;
    let plain = world.token("planner", "").await;
    let stated = json!({"tenant": "nörth\r\nx-evil: 1", "tier": 3, "regions": ["a", {"b": true}]});
    assert_eq!(root.patch(PLANNER, json!({"claims": stated})).await.data()["claims"], stated);
    let token = world.token("planner", "").await;
    assert_ne!(token, plain);
    for seen in
        [world.verify(&token, "timetable").await.unwrap(), world.introspect("planner", &token).await.json]
    {
        assert!(stated.as_object().unwrap().iter().all(|(name, value)| seen[name] == *value), "{seen}");
    }
    let headers = [&format!("authorization: Bearer {token}"), "x-keyward-claims: {\"tenant\": \"forged\"}"];
    let proxied = world.call("GET", STOP, &headers).await;
    let checked = world.check("GET", STOP, &headers).await;
    for header in [proxied.seen("x-keyward-claims").unwrap(), checked.header("x-keyward-claims")] {
        assert_eq!(serde_json::from_str::<Value>(header).unwrap(), stated);
    }

    root.patch(PLANNER, json!({"claims": {"tenant": "south"}})).await.data();
    assert_eq!(
        world.verify(&world.token("planner", "").await, "timetable").await.unwrap()["tenant"],
        "south"
    );
    assert_eq!(world.introspect("planner", &token).await.field("tenant"), "south");
    root.patch(PLANNER, json!({"claims": null})).await.data();
    assert_eq!(world.call("GET", STOP, &headers).await.seen("x-keyward-claims"), None);
}

#[tokio::test]
async fn only_an_administrator_changes_them() {
    let world = World::start().await;
    let dev = world.dev();
    let north = json!({"tenant": "north"});
    dev.post("/applications", json!({"name": "new", "claims": north}))
        .await
        .assert_errors(403, &["claims forbidden"]);
    let read = world.sign_in("root").await.patch(PLANNER, json!({"claims": north})).await.data();
    for other in [json!({}), json!({"tenant": "south"})] {
        dev.patch(PLANNER, json!({"claims": other})).await.assert_errors(403, &["claims forbidden"]);
    }
    for sent in [read, json!({"name": "renamed"})] {
        assert_eq!(dev.put(PLANNER, sent).await.data()["claims"], north);
    }
}

#[tokio::test]
async fn no_claim_of_keywards_is_overridden_and_the_size_is_bounded() {
    let world = World::start().await;
    let root = world.sign_in("root").await;
    let token = world.ask_with_proof("planner", &super::key::Key::new().proof(world.now())).await.token();
    let own =
        [world.verify(&token, "timetable").await.unwrap(), world.introspect("planner", &token).await.json];
    let names = own
        .iter()
        .flat_map(|seen| seen.as_object().unwrap().keys().map(String::as_str))
        .chain(["nbf", "Sub", "", "a b"]);
    let others = [json!({"a": "x".repeat(2041)}), json!({"a": [[[[1]]]]}), json!({"a": null}), json!(["a"])];
    for stated in names.map(|name| json!({name: 1})).chain(others) {
        root.patch(PLANNER, json!({"claims": stated})).await.assert_errors(400, &["claims invalid"]);
    }
    root.patch(PLANNER, json!({"claims": {"a": "x".repeat(2040)}})).await.data();
    assert_eq!(world.call("GET", STOP, &[&world.bearer("planner", "").await]).await.status, 200);
}
