//! Public keys through the management API and the portal.

use const_format::formatcp;
use serde_json::{Value, json};

use super::key::Key;
use super::{PAIR, PLANNER, UNTRUSTED, changed, own_claims};
use crate::gateway::world::World;
use crate::support::ids::gateway::{DEV_DEFAULT_APP, PLANNER_APP};

#[tokio::test]
async fn a_client_moves_over_from_its_secret_and_each_credential_takes_its_own_tokens_along() {
    let world = World::start().await;
    let [first, second] = [Key::new(), Key::new()];
    let dev = world.dev();
    let by_secret = world.token("planner", "").await;
    let sign = async |key: &Key| world.assert(&key.sign(&world.claims(json!({}))), "").await;
    dev.delete(&format!("{PAIR}/secret")).await.assert_errors(409, &["wrong_state"]);
    let pair = dev.patch(PAIR, json!({"public_keys": [first.pem(), second.pem()]})).await.data();
    assert_eq!(pair["consumer_secret"], "planner-secret");
    let tokens = [by_secret, sign(&first).await.token(), sign(&second).await.token()];
    let live = async || {
        futures_util::future::join_all(tokens.iter().map(|token| world.is_active("sandbox", token))).await
    };
    assert_eq!(live().await, [true; 3]);
    assert_eq!(
        dev.get(formatcp!("/applications/{PLANNER_APP}/tokens")).await.column("token_type"),
        json!(["Bearer", "Bearer", "Bearer"])
    );

    assert_eq!(dev.delete(&format!("{PAIR}/secret")).await.status, 204);
    assert_eq!((world.ask("planner", "").await.status, live().await), (401, vec![false, true, true]));
    dev.post(&format!("{PAIR}/rotate"), json!({})).await.assert_errors(409, &["wrong_state"]);
    dev.patch(PAIR, json!({"public_keys": [second.pem()]})).await.data();
    sign(&first).await.assert_not_client(UNTRUSTED);
    assert_eq!(live().await, [false, false, true]);
    assert_eq!(dev.get("/audit").await.data()[0]["fields"], json!(["public_keys"]));

    dev.delete(formatcp!("/applications/{PLANNER_APP}/tokens")).await.data();
    assert_eq!(live().await, [false; 3]);
    sign(&second).await.token();
    let test_token = dev.post(formatcp!("/applications/{PLANNER_APP}/tokens"), json!({})).await.data();
    assert!(world.is_active("sandbox", test_token["access_token"].as_str().unwrap()).await);

    let pair = dev.put(PAIR, json!({})).await.data();
    world.ask_with_secret("planner", pair["consumer_secret"].as_str().unwrap()).await.token();
}

#[tokio::test]
async fn a_pair_that_is_made_with_keys_has_no_secret() {
    let world = World::start().await;
    let key = Key::new();
    let pair = world
        .dev()
        .post(
            formatcp!("/applications/{DEV_DEFAULT_APP}/keys/sandbox"),
            json!({"public_keys": [key.pem().replace('\n', "\r\n")]}),
        )
        .await
        .data();
    assert_eq!((&pair["consumer_secret"], &pair["public_keys"]), (&Value::Null, &json!([key.pem()])));
    let client = pair["consumer_key"].as_str().unwrap();
    world.assert(&key.sign(&own_claims(client, world.now())), "").await.token();
    assert_eq!(world.ask_with_secret(client, "").await.status, 401);
    assert_eq!(
        world.home.run(&["credentials", "dev", "DefaultApplication"]).await.ok(),
        format!("sandbox {client}\n")
    );
}

#[tokio::test]
async fn a_private_or_unfit_key_is_refused_and_neither_stored_nor_repeated() {
    let world = World::start().await;
    let key = Key::new();
    let root = world.sign_in("root").await;
    let before = world.home.count("consumer_secret").await;
    let short_rsa = json!({"kty": "RSA", "e": "AQAB", "n": "w".repeat(171) + "w"});
    for (stated, cause) in [
        (key.private_pem(), "private key"),
        (key.pem() + &key.private_pem(), "private key"),
        (changed(key.jwk(), &json!({"d": "c2VjcmV0"})).to_string(), "private key"),
        (format!("{:#}", json!({"keys": [{"d": "c2VjcmV0"}]})), "private key"),
        (json!({"kty": "oct", "k": "c2VjcmV0"}).to_string(), "shared one"),
        (json!({"keys": [key.jwk()]}).to_string(), "set of keys"),
        (short_rsa.to_string(), "2048 to 8192"),
        (Key::of("ES384").pem(), "RSA, P-256 or Ed25519"),
        ("ssh-ed25519 AAAA".to_owned(), "PEM"),
    ] {
        let answer = root.patch(PAIR, json!({"public_keys": [key.pem(), stated]})).await;
        answer.assert_errors(400, &["public_keys[1] invalid"]);
        assert!(answer.text.contains(cause), "{}", answer.text);
        assert!(answer.text.len() < 200, "{}", answer.text);
    }
    let url = "https://a.example/keys";
    let workload = json!({"issuer": "https://a.example", "subject": "a"});
    for (stated, error) in [
        (json!({"public_keys": Vec::from_iter((0..11).map(|_| Key::new().pem()))}), "public_keys invalid"),
        (json!({"public_keys": [key.pem()], "jwks_uri": url}), "jwks_uri invalid"),
        (json!({"jwks_uri": "file:///keys"}), "jwks_uri invalid"),
        (json!({"jwks_uri": url, "workload": workload}), "workload invalid"),
        (json!({"workload": {"issuer": url}}), "workload.subject required"),
        (json!({"workload": {"issuer": "a name", "subject": "a"}}), "workload.issuer invalid"),
    ] {
        root.patch(PAIR, stated).await.assert_errors(400, &[error]);
    }
    assert_eq!(world.home.count("consumer_secret").await, before);
}

#[tokio::test]
async fn the_portal_sets_keys_workloads_dpop_and_claims() {
    let world = World::start().await;
    let key = Key::new();
    let dev = world.at_portal("dev").await;
    let root = world.at_portal("root").await;
    let signing = formatcp!("applications/{PLANNER_APP}/keys/production/signing");
    let private = key.private_pem();
    let refused = dev.open(signing).await.submit("Save", &[("public_keys", &format!("{{}}{private}"))]).await;
    assert!(!refused.answer.text.contains(private.lines().nth(1).unwrap()));
    let both = format!("{}\r\n{:#}", Key::new().pem(), key.jwk());
    let saved = refused
        .assert_marks("public_keys", "key 1 must be")
        .assert_says("key 2 is a private key")
        .submit("Save", &[("public_keys", &both)])
        .await
        .succeeded();
    saved
        .assert_says("2 public keys")
        .follow("Delete the secret")
        .await
        .agree("stops working at once")
        .await
        .succeeded();
    let token = world.assert(&key.sign(&world.claims(json!({}))), "").await.token();
    dev.act(signing, "Save", &[]).await;
    assert!(world.is_active("sandbox", &token).await);
    assert!(world.ask("planner", "").await.status == 401);

    let new = formatcp!("applications/{DEV_DEFAULT_APP}/keys/sandbox/signing");
    let workload = [("workload.issuer", "https://ci.example"), ("workload.subject", "repo:shop")];
    assert_eq!(dev.open(new).await.submit("Generate a consumer key", &workload).await.answer.status, 403);
    root.act(new, "Generate a consumer key", &workload).await.assert_says("Your program signs instead");
    dev.act(new, "Save", &[]).await.assert_says("repo:shop");
    assert_eq!(dev.act(new, "Save", &[("workload", "off")]).await.value("the consumer secret").len(), 40);

    root.act(
        formatcp!("applications/{PLANNER_APP}/settings"),
        "Save",
        &[("claims", r#"{"tenant": "north"}"#)],
    )
    .await;
    dev.act(formatcp!("applications/{PLANNER_APP}/settings"), "Save", &[("require_dpop", "on")])
        .await
        .assert_says("north");
    let stored = world.dev().get(PLANNER).await.data();
    assert_eq!((&stored["claims"], &stored["require_dpop"]), (&json!({"tenant": "north"}), &json!(true)));
    dev.open(formatcp!("applications/{PLANNER_APP}/keys/production")).await.assert_says("requires DPoP");
}
