//! RFC 7523 and RFC 7521, for a client that signs for itself.

use const_format::formatcp;
use futures_util::future::join_all;
use serde_json::json;

use super::key::{Key, signing_input};
use super::publisher::Publisher;
use super::{ASSERTION_TYPE, ISSUER, PAIR, UNTRUSTED};
use crate::gateway::world::{STOP, World};
use crate::support::ids::gateway::{DEV_ACCOUNT, PLANNER_APP};
use crate::support::{Answer, claims, eventually};

async fn trusting(key: &Key, flags: &[&str]) -> World {
    let world = World::with(flags).await;
    world.dev().patch(PAIR, json!({"public_keys": [key.pem()]})).await.data();
    world
}

#[tokio::test]
async fn each_algorithm_and_form_of_key_authenticates_at_all_three_endpoints() {
    let world = World::start().await;
    for key in ["RS256", "PS256", "ES256", "EdDSA"].map(Key::of) {
        for stated in [key.pem(), key.jwk().to_string(), key.certificate()] {
            world.dev().patch(PAIR, json!({"public_keys": [Key::new().pem(), stated]})).await.data();
            let token = world.assert(&key.sign(&world.claims(json!({}))), "scope=read").await.token();
            assert_eq!(
                (&claims(&token)["client_id"], &claims(&token)["scope"]),
                (&json!("planner"), &json!("read"))
            );
            assert_eq!(
                world.call("GET", STOP, &[&format!("authorization: Bearer {token}")]).await.status,
                200
            );
            let send = async |path| {
                let assertion = key.sign(&world.claims(json!({"aud": format!("{ISSUER}{path}")})));
                Answer::to(world.asserting(path, &assertion, &format!("client_id=planner&token={token}")))
                    .await
            };
            assert_eq!(send("/introspect").await.json["active"], true);
            assert_eq!(send("/revoke").await.status, 200);
            assert_eq!(send("/introspect").await.json["active"], false);
        }
    }
}

#[tokio::test]
async fn each_rule_on_claims_has_its_edge_and_its_refusal() {
    let key = Key::new();
    let world = trusting(&key, &[]).await;
    let now = world.now();
    let ask = async |changes| world.assert(&key.sign(&world.claims(changes)), "client_id=planner").await;
    for fine in [
        json!({"aud": [ISSUER]}),
        json!({"aud": format!("{ISSUER}/token")}),
        json!({"exp": now - 58}),
        json!({"exp": now + 3660}),
        json!({"exp": now as f64 + 0.5, "nbf": now + 60, "iat": now + 60, "other": {}}),
    ] {
        assert_eq!(ask(fine.clone()).await.status, 200, "{fine}");
    }
    for (changes, cause) in [
        (json!({"iss": null}), "both iss and sub"),
        (json!({"iss": "Planner"}), "both iss and sub"),
        (json!({"sub": null}), "both iss and sub"),
        (json!({"sub": "sandbox"}), "both iss and sub"),
        (json!({"aud": null}), "one aud"),
        (json!({"aud": []}), "one aud"),
        (json!({"aud": "https://other.example"}), "one aud"),
        (json!({"aud": [ISSUER, "https://other.example"]}), "one aud"),
        (json!({"aud": format!("{ISSUER}/revoke")}), "one aud"),
        (json!({"exp": null}), "has no exp"),
        (json!({"exp": (now + 60).to_string()}), "exp that is not a number"),
        (json!({"exp": now - 60}), "has expired"),
        (json!({"exp": -1e300}), "has expired"),
        (json!({"exp": now + 3662}), "at most an hour ahead"),
        (json!({"exp": 1e300}), "at most an hour ahead"),
        (json!({"nbf": now + 62}), "nbf in the future"),
        (json!({"iat": now + 62}), "iat in the future"),
        (json!({"jti": null}), "must have a jti"),
        (json!({"jti": ""}), "must have a jti"),
        (json!({"jti": 7}), "must have a jti"),
    ] {
        ask(changes).await.assert_not_client(cause);
    }
}

#[tokio::test]
async fn a_setting_allows_only_the_issuer_as_audience() {
    let key = Key::new();
    let world = trusting(&key, &["--strict-assertion-audience"]).await;
    world.assert(&key.sign(&world.claims(json!({}))), "").await.token();
    let for_endpoint = key.sign(&world.claims(json!({"aud": format!("{ISSUER}/token")})));
    world.assert(&for_endpoint, "").await.assert_not_client("one aud");
}

#[tokio::test]
async fn only_a_signature_by_a_registered_key_counts() {
    let key = Key::new();
    let stranger = Key::new();
    let world = trusting(&key, &[]).await;
    let publisher = Publisher::of(&[stranger.jwk()]).await;
    let claims = world.claims(json!({}));
    let good = key.sign(&claims);
    let with_public_key_as_secret = jsonwebtoken::encode(
        &Default::default(),
        &claims,
        &jsonwebtoken::EncodingKey::from_secret(key.pem().as_bytes()).unwrap(),
    );
    let other_claims = signing_input(&json!({"alg": "ES256"}), &world.claims(json!({})));
    for (assertion, cause) in [
        (stranger.sign(&claims), UNTRUSTED),
        (stranger.sign_with(json!({"jwk": stranger.jwk()}), &claims), UNTRUSTED),
        (
            stranger.sign_with(json!({"jku": publisher.keys_url(), "x5u": publisher.keys_url()}), &claims),
            UNTRUSTED,
        ),
        (format!("{other_claims}.{}", good.rsplit('.').next().unwrap()), UNTRUSTED),
        (key.sign_with(json!({"alg": "RS256"}), &claims), UNTRUSTED),
        (key.sign(&world.claims(json!({"iss": "nobody", "sub": "nobody"}))), UNTRUSTED),
        (key.sign(&world.claims(json!({"iss": "sandbox", "sub": "sandbox"}))), UNTRUSTED),
        (signing_input(&json!({"alg": "none"}), &claims) + ".", "must have the alg"),
        (with_public_key_as_secret.unwrap(), "must have the alg"),
        (key.sign_with(json!({"crit": ["b64"], "b64": true}), &claims), "crit"),
        (key.sign_with(json!({"typ": "dpop+jwt"}), &claims), "is a DPoP proof"),
        (key.sign(&json!([claims])), "not one signed JWT"),
        (format!("{good}+{good}"), "not one signed JWT"),
        ("garbage".to_owned(), "not one signed JWT"),
    ] {
        world.assert(&assertion, "").await.assert_not_client(cause);
    }
    world.assert(&good, "client_id=sandbox").await.assert_not_client(UNTRUSTED);
    assert_eq!(publisher.requests(), 0);
    // None of the forgeries has used up its jti.
    world.assert(&good, "").await.token();
}

#[tokio::test]
async fn a_request_has_one_credential_of_a_known_type_in_its_body() {
    let key = Key::new();
    let world = trusting(&key, &[]).await;
    let assertion = key.sign(&world.claims(json!({})));
    let send = async |path: &str, more: String| {
        Answer::to(world.form(path, &format!("grant_type=client_credentials&{more}"))).await
    };
    send("/token", format!("client_assertion={assertion}")).await.assert_oauth_error(
        400,
        "invalid_request",
        "client_assertion_type is missing",
    );
    send("/token", format!("client_assertion_type={ASSERTION_TYPE}")).await.assert_oauth_error(
        400,
        "invalid_request",
        "client_assertion is missing",
    );
    send("/token", format!("client_assertion={assertion}&client_assertion_type=saml"))
        .await
        .assert_not_client("the only client_assertion_type");
    send(&format!("/token?client_assertion={assertion}"), String::new()).await.assert_oauth_error(
        400,
        "invalid_request",
        "query string",
    );
    world.assert(&assertion, &format!("client_assertion={assertion}")).await.assert_oauth_error(
        400,
        "invalid_request",
        "more than once",
    );
    world.assert(&assertion, "client_secret=planner-secret").await.assert_not_client("in one way");
    let with_basic = world
        .asserting("/token", &assertion, "grant_type=client_credentials")
        .basic_auth("planner", Some("planner-secret"));
    Answer::to(with_basic).await.assert_not_client("in one way");
}

#[tokio::test]
async fn a_jti_works_once_in_a_race_at_any_endpoint_and_after_a_restart() {
    let key = Key::new();
    let mut world = trusting(&key, &[]).await;
    let assertion = key.sign(&world.claims(json!({"jti": "1", "exp": world.now() + 3000})));
    let answers = join_all((0..30).map(|_| world.assert(&assertion, ""))).await;
    let (passed, refused): (Vec<_>, Vec<_>) = answers.iter().partition(|answer| answer.status == 200);
    assert_eq!(passed.len(), 1);
    refused.iter().for_each(|answer| answer.assert_not_client("used before"));
    Answer::to(world.asserting("/introspect", &assertion, "token=a")).await.assert_not_client("used before");
    world.assert(&key.sign(&world.claims(json!({"jti": "1"}))), "").await.assert_not_client("used before");

    world
        .dev()
        .patch(formatcp!("/applications/{PLANNER_APP}/keys/sandbox"), json!({"public_keys": [key.pem()]}))
        .await
        .data();
    world
        .assert(&key.sign(&world.claims(json!({"jti": "1", "iss": "sandbox", "sub": "sandbox"}))), "")
        .await
        .token();

    world.advance(3050);
    world.app.restart(&["--purge-interval", "1"]).await;
    eventually("the shorter one is purged", async || world.home.count("used_jti").await == 1).await;
    world.assert(&assertion, "").await.assert_not_client("used before");
    world.advance(400);
    eventually("both are purged", async || world.home.count("used_jti").await == 0).await;
    world.assert(&assertion, "").await.assert_not_client("has expired");
}

#[tokio::test]
async fn a_disabled_owners_key_is_refused() {
    let key = Key::new();
    let world = trusting(&key, &[]).await;
    world
        .sign_in("root")
        .await
        .patch(formatcp!("/accounts/{DEV_ACCOUNT}"), json!({"disabled": true}))
        .await
        .data();
    world.assert(&key.sign(&world.claims(json!({}))), "").await.assert_not_client(UNTRUSTED);
}

#[tokio::test]
async fn wrong_signatures_are_throttled_as_wrong_secrets_are_and_keep_no_right_one_out() {
    let world = World::start().await;
    let key = Key::new();
    let stranger = Key::new();
    world.dev().patch(PAIR, json!({"public_keys": [key.pem()]})).await.data();
    // Otherwise the change could come back through the feed later, and empty the cache again.
    world.catch_up().await;
    let wrong = async || world.assert(&stranger.sign(&world.claims(json!({}))), "").await;
    wrong().await.assert_not_client(UNTRUSTED);
    // From here on, a read of the trusted workloads would fail.
    world.home.execute("ALTER TABLE consumer_secret RENAME COLUMN workload_tag TO hidden").await;
    for _ in 1..30 {
        wrong().await.assert_not_client(UNTRUSTED);
    }
    for _ in 30..60 {
        let answer = wrong().await;
        answer.assert_oauth_error(429, "slow_down", "too many");
        assert_eq!(answer.header("retry-after"), "60");
    }
    world.home.execute("ALTER TABLE consumer_secret RENAME COLUMN hidden TO workload_tag").await;

    world.assert(&key.sign(&world.claims(json!({}))), "").await.token();
    world.token("silver", "").await;
    world.assert(&key.sign(&world.claims(json!({"exp": 1}))), "").await.assert_not_client("expired");
    world.advance(60);
    wrong().await.assert_not_client(UNTRUSTED);
}
