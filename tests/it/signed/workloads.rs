//! A key pair that trusts an outside issuer's word for one subject.

use const_format::formatcp;
use serde_json::{Value, json};

use super::key::Key;
use super::publisher::Publisher;
use super::{ISSUER, PAIR, UNTRUSTED, changed};
use crate::gateway::world::World;
use crate::support::ids::gateway::{DEV_DEFAULT_APP, FORMULA_APP, PLANNER_APP};
use crate::support::{Answer, claims};

const SUBJECT: &str = "system:serviceaccount:shop:planner";

/// As Kubernetes writes it: for a day, and with no jti.
fn pod_token(world: &World, key: &Key, issuer: &str, changes: Value) -> String {
    let now = world.now();
    let claims =
        json!({"iss": issuer, "sub": SUBJECT, "aud": [ISSUER], "iat": now, "nbf": now, "exp": now + 86_400});
    key.sign_with(json!({"kid": "a"}), &changed(claims, &changes))
}

#[tokio::test]
async fn a_platforms_token_works_until_it_expires_and_only_for_its_subject_and_audience() {
    let key = Key::of("RS256");
    let world = World::start().await;
    let issuer = Publisher::of(&[key.jwk_named("a")]).await;
    let root = world.sign_in("root").await;
    root.patch(PAIR, json!({"workload": {"issuer": issuer.url, "subject": SUBJECT}})).await.data();
    let pods = pod_token(&world, &key, &issuer.url, json!({}));
    let token = world.assert(&pods, "").await.token();
    assert_eq!(claims(&token)["sub"], "planner");
    assert_eq!(world.assert(&format!("{pods}%0A"), "client_id=planner").await.token(), token);
    assert_eq!(
        Answer::to(world.asserting("/introspect", &pods, &format!("token={token}"))).await.json["active"],
        true
    );
    assert_eq!(issuer.requests(), 2);

    for (changes, cause) in [
        (json!({"sub": format!("{SUBJECT}2")}), UNTRUSTED),
        (json!({"sub": SUBJECT.to_uppercase()}), UNTRUSTED),
        (json!({"iss": format!("{}/", issuer.url)}), UNTRUSTED),
        (json!({"iss": "planner", "sub": "planner", "jti": "1", "exp": world.now() + 60}), UNTRUSTED),
        (json!({"aud": "https://kubernetes.default.svc"}), "one aud"),
        (json!({"aud": [ISSUER, "vault"]}), "one aud"),
        (json!({"aud": format!("{ISSUER}/token")}), "one aud"),
        (json!({"exp": null}), "has no exp"),
        (json!({"exp": world.now() - 60}), "has expired"),
        (json!({"nbf": world.now() + 62}), "nbf in the future"),
    ] {
        for client_id in ["", "client_id=planner"] {
            world
                .assert(&pod_token(&world, &key, &issuer.url, changes.clone()), client_id)
                .await
                .assert_not_client(cause);
        }
    }
    world
        .assert(&pod_token(&world, &Key::new(), &issuer.url, json!({})), "")
        .await
        .assert_not_client(UNTRUSTED);
    world.assert(&pods, "client_id=sandbox").await.assert_not_client(UNTRUSTED);

    world.dev().patch(PAIR, json!({"workload": null})).await.data();
    world.assert(&pods, "").await.assert_not_client(UNTRUSTED);
    assert!(!world.is_active("planner", &token).await);
}

#[tokio::test]
async fn a_workload_that_two_key_pairs_trust_must_say_which_it_means() {
    let ours = Key::new();
    let theirs = Key::new();
    let world = World::start().await;
    let root = world.sign_in("root").await;
    let trust = async |pair, key: &Key| {
        let workload =
            json!({"issuer": "kubernetes/serviceaccount", "subject": SUBJECT, "public_keys": [key.pem()]});
        root.patch(pair, json!({"workload": workload})).await.data()
    };
    let pods = pod_token(&world, &ours, "kubernetes/serviceaccount", json!({}));
    let client = async |more| claims(&world.assert(&pods, more).await.token())["client_id"].take();
    // Another cluster, which goes by the same name.
    trust(formatcp!("/applications/{FORMULA_APP}/keys/production"), &theirs).await;
    world.assert(&pods, "").await.assert_not_client(UNTRUSTED);
    trust(PAIR, &ours).await;
    assert_eq!(client("").await, "planner");
    trust(formatcp!("/applications/{PLANNER_APP}/keys/sandbox"), &ours).await;
    world.assert(&pods, "").await.assert_not_client("send client_id");
    assert_eq!(client("client_id=sandbox").await, "sandbox");
}

#[tokio::test]
async fn discovery_must_name_the_issuer_unless_the_keys_url_is_given() {
    let key = Key::new();
    let world = World::start().await;
    let publisher = Publisher::of(&[key.jwk()]).await;
    let root = world.sign_in("root").await;
    let issuer = format!("{}/tenant", publisher.url);
    for (jwks_uri, status) in [(None, 401), (Some(publisher.keys_url()), 200)] {
        root.patch(PAIR, json!({"workload": {"issuer": issuer, "subject": SUBJECT, "jwks_uri": jwks_uri}}))
            .await
            .data();
        assert_eq!(world.assert(&pod_token(&world, &key, &issuer, json!({})), "").await.status, status);
    }
}

#[tokio::test]
async fn only_an_administrator_adds_or_changes_one() {
    let world = World::start().await;
    let stated = |subject| json!({"workload": {"issuer": "https://ci.example", "subject": subject}});
    world.dev().patch(PAIR, stated("a")).await.assert_errors(403, &["workload forbidden"]);
    let new_pair = formatcp!("/applications/{DEV_DEFAULT_APP}/keys/production");
    world.dev().post(new_pair, stated("a")).await.assert_errors(403, &["workload forbidden"]);
    let made = world.sign_in("root").await.post(new_pair, stated("a")).await.data();
    assert_eq!(made["consumer_secret"], Value::Null);
    assert_eq!(world.dev().put(new_pair, made.clone()).await.data(), made);
    world.dev().patch(new_pair, stated("b")).await.assert_errors(403, &["workload forbidden"]);
}
