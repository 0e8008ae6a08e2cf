//! A key pair whose keys are published at a `jwks_uri`.

use const_format::formatcp;
use futures_util::future::join_all;
use serde_json::json;

use super::key::Key;
use super::publisher::Publisher;
use super::{PAIR, UNTRUSTED, changed};
use crate::gateway::world::World;
use crate::support::Answer;
use crate::support::ids::gateway::{DEV_ACCOUNT, PLANNER_APP};

async fn trusting(publisher: &Publisher) -> World {
    let world = World::start().await;
    world.sign_in("root").await.patch(PAIR, json!({"jwks_uri": publisher.keys_url()})).await.data();
    world
}

async fn ask(world: &World, key: &Key, kid: &str) -> Answer {
    world.assert(&key.sign_with(json!({"kid": kid}), &world.claims(json!({}))), "").await
}

#[tokio::test]
async fn a_set_is_cached_and_fetched_again_at_a_bounded_rate() {
    let old = Key::new();
    let new = Key::of("EdDSA");
    let publisher = Publisher::of(&[json!({"kty": "unheard-of"}), old.jwk_named("old")]).await;
    let world = trusting(&publisher).await;
    assert!(
        join_all((0..10).map(|_| ask(&world, &old, "old"))).await.iter().all(|answer| answer.status == 200)
    );
    world.assert(&old.sign(&world.claims(json!({}))), "").await.token();
    assert_eq!(publisher.requests(), 1);

    publisher.publish(&[old.jwk_named("old"), new.jwk_named("new")]);
    ask(&world, &new, "new").await.token();
    for expected in [2, 4] {
        for guess in 0..14 {
            ask(&world, &old, &guess.to_string()).await.assert_not_client(UNTRUSTED);
        }
        assert_eq!(publisher.requests(), expected);
        world.advance(10);
    }

    publisher.publish(&[new.jwk_named("new")]);
    ask(&world, &old, "old").await.token();
    world.advance(300);
    ask(&world, &old, "old").await.assert_not_client(UNTRUSTED);
}

#[tokio::test]
async fn the_last_keys_stand_in_for_an_hour_while_the_publisher_fails() {
    let key = Key::new();
    let publisher = Publisher::of(&[key.jwk()]).await;
    let world = trusting(&publisher).await;
    ask(&world, &key, "a").await.token();
    publisher.answer(503, String::new());
    world.advance(3599);
    ask(&world, &key, "a").await.token();
    world.advance(1);
    ask(&world, &key, "a").await.assert_not_client("cannot be fetched");
    publisher.publish(&[key.jwk()]);
    world.advance(10);
    ask(&world, &key, "a").await.token();
}

#[tokio::test]
async fn an_unfit_answer_gives_no_key() {
    let key = Key::new();
    let publisher = Publisher::of(&[]).await;
    let world = trusting(&publisher).await;
    let set = |changes| json!({"keys": [changed(key.jwk(), &changes)]}).to_string();
    let answers = [
        (302, set(json!({}))),
        (200, "<html>".to_owned()),
        (200, set(json!({})) + &" ".repeat(256 << 10)),
        (200, json!({"keys": vec![key.jwk(); 101]}).to_string()),
        (200, set(json!({"use": "enc"}))),
        (200, set(json!({"alg": "EdDSA"}))),
        (200, set(json!({"d": "AA"}))),
    ];
    for (count, (status, body)) in (1..).zip(answers) {
        publisher.answer(status, body);
        ask(&world, &key, "a").await.assert_not_client(UNTRUSTED);
        assert_eq!(publisher.requests(), count);
        world.advance(10);
    }
    publisher.answer(200, format!("\u{feff}{}", set(json!({}))));
    ask(&world, &key, "a").await.token();
}

#[tokio::test]
async fn its_address_must_be_open_to_whoever_set_it() {
    let key = Key::new();
    let publisher = Publisher::of(&[key.jwk()]).await;
    let world = World::with(&["--allowed-upstreams", "127.0.0.1=role:trusted"]).await;
    let root = world.sign_in("root").await;
    let stated = json!({"jwks_uri": publisher.keys_url()});
    root.patch(formatcp!("/applications/{PLANNER_APP}/keys/sandbox"), stated.clone()).await.data();
    world.assert(&key.sign(&world.claims(json!({"iss": "sandbox", "sub": "sandbox"}))), "").await.token();

    world.dev().patch(PAIR, stated).await.data();
    ask(&world, &key, "a").await.assert_not_client(UNTRUSTED);
    assert_eq!(publisher.requests(), 1);
    for (roles, status) in [(json!(["trusted"]), 200), (json!([]), 401)] {
        root.patch(formatcp!("/accounts/{DEV_ACCOUNT}"), json!({"roles": roles})).await.data();
        assert_eq!(ask(&world, &key, "a").await.status, status);
    }
}
