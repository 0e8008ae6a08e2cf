//! RFC 9449, at the token endpoint and at the gateway.

use const_format::formatcp;
use futures_util::future::join_all;
use serde_json::{Value, json};

use super::key::{Key, sha256, signing_input};
use super::{ISSUER, PLANNER, changed};
use crate::gateway::world::{STOP, World};
use crate::support::ids::gateway::PLANNER_APP;
use crate::support::{Answer, claims, header_of};

async fn bound_token(world: &World, key: &Key) -> String {
    world.ask_with_proof("planner", &key.proof(world.now())).await.token()
}

/// One for each check of §4.3, with the cause that is to be named. `right` is what a good one claims.
fn bad_proofs(key: &Key, now: i64, right: &Value) -> Vec<(String, &'static str)> {
    let none = json!({});
    let url = right["htu"].as_str().unwrap();
    let with_header = |header| key.proof_with(now, &header, right);
    let with_claims = |changes: Value| {
        let mut claims = right.clone();
        claims.as_object_mut().unwrap().extend(changes.as_object().unwrap().clone());
        key.proof_with(now, &none, &claims)
    };
    let good = with_claims(json!({}));
    let unsigned = signing_input(&changed(header_of(&good), &json!({"alg": "none"})), &claims(&good)) + ".";
    vec![
        ("garbage".to_owned(), "not one signed JWT"),
        (format!("{good},{good}"), "not one signed JWT"),
        (unsigned, "must have the alg"),
        (with_header(json!({"alg": "HS256"})), "must have the alg"),
        (with_header(json!({"typ": "JWT"})), "typ dpop+jwt"),
        (with_header(json!({"typ": null})), "typ dpop+jwt"),
        (with_header(json!({"jwk": null})), "has no jwk"),
        (with_header(json!({"jwk": Key::new().jwk()})), "not signed by its own jwk"),
        (with_header(json!({"jwk": changed(key.jwk(), &json!({"d": "AA"}))})), "private key"),
        (with_claims(json!({"jti": null})), "must have a jti"),
        (with_claims(json!({"htm": null})), "htm"),
        (with_claims(json!({"htm": "PUT"})), "htm"),
        (with_claims(json!({"htu": null})), "htu"),
        (with_claims(json!({"htu": format!("{url}2")})), "htu"),
        (with_claims(json!({"htu": url.replace("keyward.example", "apis.example")})), "htu"),
        (with_claims(json!({"htu": url.replace("http:", "https:")})), "htu"),
        (with_claims(json!({"iat": null})), "has no iat"),
        (with_claims(json!({"iat": now.to_string()})), "not a number"),
        (with_claims(json!({"iat": now - 61})), "more than 60 seconds"),
        (with_claims(json!({"iat": now + 62})), "more than 60 seconds"),
        (with_claims(json!({"exp": now - 61})), "has expired"),
        (with_claims(json!({"nbf": now + 62})), "nbf in the future"),
        (with_claims(json!({"jti": "a".repeat(6200)})), "longer than"),
    ]
}

#[tokio::test]
async fn a_proof_binds_the_token_which_is_reused_only_for_its_key() {
    let world = World::start().await;
    for format in ["jwt", "opaque"] {
        world.dev().patch(PLANNER, json!({"token_format": format})).await.data();
        let mut tokens = vec![world.token("planner", "").await];
        for key in ["RS256", "PS256", "ES256", "EdDSA"].map(Key::of) {
            let answer = world.ask_with_proof("planner", &key.proof(world.now())).await;
            let token = answer.token();
            let confirmation = json!({"jkt": key.thumbprint()});
            assert_eq!(answer.field("token_type"), "DPoP");
            assert!(format == "opaque" || claims(&token)["cnf"] == confirmation);
            let state = world.introspect("planner", &token).await.json;
            assert_eq!((&state["cnf"], &state["token_type"]), (&confirmation, &json!("DPoP")));
            assert_eq!(bound_token(&world, &key).await, token);
            assert!(!tokens.contains(&token));
            tokens.push(token);
        }
        assert_eq!(world.token("planner", "").await, tokens[0]);
        assert_eq!(world.introspect("planner", &tokens[0]).await.json.get("cnf"), None);
    }
}

#[tokio::test]
async fn the_token_endpoint_makes_every_check() {
    let world = World::start().await;
    let key = Key::new();
    let refused = |answer: Answer, cause| answer.assert_oauth_error(400, "invalid_dpop_proof", cause);
    for (proof, cause) in bad_proofs(&key, world.now(), &json!({"htu": format!("{ISSUER}/token")})) {
        refused(world.ask_with_proof("planner", &proof).await, cause);
    }
    let proof =
        key.proof_with(world.now() - 59, &json!({}), &json!({"htu": "HTTP://Keyward.example:80/token?a#b"}));
    let twice = world
        .form_as("planner", "/token", "grant_type=client_credentials")
        .header("dpop", &proof)
        .header("dpop", &proof);
    refused(Answer::to(twice).await, "more than once");
    world.ask_with_proof("planner", &proof).await.token();
    refused(world.ask_with_proof("planner", &proof).await, "used before");
}

#[tokio::test]
async fn the_proxy_and_the_three_checks_make_every_check() {
    let mut world = World::start().await;
    let key = Key::new();
    let token = bound_token(&world, &key).await;
    let bearer = world.token("planner", "").await;
    world.app.restart(&[]).await;
    let now = world.now();
    let scheme = format!("authorization: DPoP {token}");
    let right = json!({"htm": "GET", "htu": format!("{ISSUER}{STOP}"), "ath": sha256(&token)});
    for door in ["proxy", "forwarded", "nginx", "envoy"] {
        let target = format!("{STOP}?from=a");
        let call = async |headers: &[&str]| match door {
            "proxy" => world.call("GET", &target, headers).await,
            "forwarded" => world.check("GET", &target, headers).await,
            "envoy" => world.call("GET", &format!("/check/envoy{target}"), headers).await,
            _ => {
                world
                    .call(
                        "GET",
                        "/check/nginx",
                        &[&["x-original-method: GET", &format!("x-original-uri: {target}")], headers]
                            .concat(),
                    )
                    .await
            }
        };
        let refused = async |headers: &[&str], challenge: &str, cause: &str| {
            let answer = call(headers).await;
            answer.assert_refusal(401, "900901");
            let found = answer.header("www-authenticate");
            assert!(found.starts_with(challenge), "{door}: {found}");
            assert!(found.ends_with("algs=\"RS256 PS256 ES256 EdDSA\""), "{door}: {found}");
            assert!(answer.text.contains(cause), "{door}: {cause}: {}", answer.text);
        };
        let [bad_proof, bad_token] = ["invalid_dpop_proof", "invalid_token"]
            .map(|error| format!("DPoP realm=\"keyward\", error=\"{error}\""));

        let mut bad = bad_proofs(&key, now, &right);
        for ath in [Value::Null, sha256(&bearer).into()] {
            bad.push((key.proof_with(now, &json!({}), &changed(right.clone(), &json!({"ath": ath}))), "ath"));
        }
        for (proof, cause) in bad {
            refused(&[&scheme, &format!("dpop: {proof}")], &bad_proof, cause).await;
        }
        let [_, proof] = key.lines(now, STOP, &token);
        refused(&[&scheme], &bad_proof, "is missing").await;
        refused(&[&scheme, &proof, &proof], &bad_proof, "more than once").await;
        refused(&[&scheme, &Key::new().lines(now, STOP, &token)[1]], &bad_token, "another key").await;
        refused(&["authorization: DPoP unknown", &proof], &bad_token, "unknown").await;
        refused(&key.lines(now, STOP, &bearer).each_ref().map(String::as_str), &bad_token, "bound to no key")
            .await;
        refused(
            &[&format!("authorization: Bearer {token}"), &proof],
            "Bearer realm=\"keyward\", error=\"invalid_token\"",
            "bound to a key",
        )
        .await;

        assert_eq!(
            call(&[&scheme, &format!("authorization: Bearer {token}"), &proof]).await.json["code"],
            "900900"
        );

        let headers = [scheme.as_str(), &proof];
        let statuses = Vec::from_iter(
            join_all((0..20).map(|_| call(&headers))).await.iter().map(|answer| answer.status),
        );
        assert_eq!(statuses.iter().filter(|status| **status == 200).count(), 1, "{door}: {statuses:?}");
        refused(&headers, &bad_proof, "used before").await;
    }
    assert_eq!(world.backend.requests(), 1);
}

#[tokio::test]
async fn a_proof_names_the_public_url_and_is_remembered_while_it_could_pass() {
    let world = World::start().await;
    let key = Key::new();
    let token = bound_token(&world, &key).await;
    world
        .sign_in("ops")
        .await
        .patch("/apis/timetable", json!({"public_url": "https://apis.example/tt"}))
        .await
        .data();
    let [scheme, under_issuer] = key.lines(world.now(), STOP, &token);
    assert!(
        world
            .check("GET", STOP, &[&scheme, &under_issuer])
            .await
            .text
            .contains("under https://apis.example/tt")
    );

    let claims = json!({"htm": "GET", "htu": "https://apis.example/tt/stops/1", "ath": sha256(&token)});
    let early = format!("dpop: {}", key.proof_with(world.now() + 60, &json!({}), &claims));
    assert_eq!(world.check("GET", STOP, &[&scheme, &early]).await.status, 200);
    for (seconds, cause) in [(119, "used before"), (2, "more than 60 seconds")] {
        world.advance(seconds);
        assert!(world.check("GET", STOP, &[&scheme, &early]).await.text.contains(cause), "{cause}");
    }
}

#[tokio::test]
async fn an_application_that_requires_dpop_has_no_other_kind_of_token() {
    let world = World::start().await;
    let key = Key::new();
    let earlier = world.token("planner", "").await;
    assert_eq!(world.dev().patch(PLANNER, json!({"require_dpop": true})).await.data()["require_dpop"], true);
    world.ask("planner", "").await.assert_oauth_error(400, "invalid_dpop_proof", "requires DPoP");
    world
        .dev()
        .post(formatcp!("/applications/{PLANNER_APP}/tokens"), json!({}))
        .await
        .assert_errors(409, &["wrong_state"]);
    assert!(!world.is_active("planner", &earlier).await);
    world
        .call("GET", STOP, &[&format!("authorization: Bearer {earlier}")])
        .await
        .assert_refusal(401, "900901");

    let token = bound_token(&world, &key).await;
    let [scheme, proof] = key.lines(world.now(), "/timetable/1.0/disruptions", &token);
    let refused = world.call("GET", "/timetable/1.0/disruptions", &[&scheme, &proof]).await;
    assert!(
        refused
            .header("www-authenticate")
            .starts_with("DPoP realm=\"keyward\", error=\"insufficient_scope\"")
    );
}

#[tokio::test]
async fn a_used_proof_stays_used_after_a_restart_or_a_crash() {
    let home = crate::support::Home::new();
    let key = Key::new();
    let now = || chrono::Utc::now().timestamp();
    for is_clean in [true, false] {
        let mut server = home.node(&[]).await;
        let proofs = [key.proof(now()), key.proof(now() + 50)];
        for proof in &proofs {
            server.ask_with_proof("planner", proof).await.token();
        }
        if is_clean {
            server.stop().await
        } else {
            server.kill_9().await
        }

        let server = home.node(&[]).await;
        for proof in &proofs {
            server.ask_with_proof("planner", proof).await.assert_oauth_error(
                400,
                "invalid_dpop_proof",
                "used before",
            );
        }
        server.ask_with_proof("planner", &key.proof(now() - 30)).await.token();
    }
}
