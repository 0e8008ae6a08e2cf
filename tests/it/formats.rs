use base64::prelude::{BASE64_URL_SAFE_NO_PAD as BASE64, Engine};
use jsonwebtoken::{Algorithm, EncodingKey, Header};
use serde_json::{Value, json};

use crate::support::{CATALOG, TestApp, claims, header_of, planner_with};

#[tokio::test]
async fn a_jwt_follows_rfc_9068_with_every_algorithm() {
    for (flags, algorithm) in [
        (&[][..], "RS256"),
        (&["--signing-algorithm", "ES256"], "ES256"),
        (&["--signing-algorithm", "eddsa"], "EdDSA"),
    ] {
        let app = TestApp::with(CATALOG, flags).await;
        let token = app.token("planner", "scope=write").await;
        assert_eq!(header_of(&token), json!({"alg": algorithm, "typ": "at+jwt", "kid": app.kids().await[0]}));

        let claims = app.verify(&token, "timetable").await.unwrap();
        let iat = claims["iat"].as_i64().unwrap();
        let jti = claims["jti"].as_str().unwrap();
        let expected = json!({
            "iss": TestApp::ISSUER, "sub": "planner", "client_id": "planner", "aud": ["hello", "timetable"],
            "scope": "write", "key_type": "production", "iat": iat, "exp": iat + 3600, "jti": jti,
        });
        assert_eq!(claims, expected);
        assert!(app.verify(&token, "fares").await.is_err());
    }
}

#[tokio::test]
async fn no_offline_validator_takes_a_sandbox_token_for_production() {
    let app = TestApp::start().await;
    let token = app.token("sandbox", "").await;
    assert_eq!(claims(&token)["aud"], json!(["hello:sandbox", "timetable:sandbox"]));
    assert_eq!(claims(&token)["key_type"], "sandbox");
    assert_eq!(app.verify(&token, "timetable").await, Err("InvalidAudience".to_owned()));
}

#[tokio::test]
async fn with_no_subscription_the_audience_is_the_issuer() {
    let app = TestApp::start().await;
    assert_eq!(claims(&app.token("gateway", "").await)["aud"], json!([TestApp::ISSUER]));
}

#[tokio::test]
async fn the_typ_header_is_a_setting() {
    let app = TestApp::with(CATALOG, &["--jwt-typ", "jwt"]).await;
    assert_eq!(header_of(&app.token("planner", "").await)["typ"], "JWT");
}

#[tokio::test]
async fn an_opaque_token_is_short_and_every_character_of_it_counts() {
    let app = TestApp::with(&planner_with("token_format = \"opaque\""), &[]).await;
    let token = app.token("planner", "scope=read write").await;
    assert!(token.starts_with("kwt_"), "{token}");
    assert!(token.len() == 36, "{token}");
    for at in 0..token.len() {
        let mut changed = token.clone();
        changed.replace_range(at..=at, if &token[at..=at] == "A" { "B" } else { "A" });
        assert!(!app.is_active("planner", &changed).await, "{changed}");
    }
    assert_eq!(app.introspect("planner", &token).await.field("scope"), "read write");
}

#[tokio::test]
async fn a_forged_token_is_not_active_and_cannot_revoke_the_real_one() {
    let mut app = TestApp::start().await;
    let token = app.token("planner", "").await;
    let [header, payload, signature] = token.split('.').collect::<Vec<_>>()[..] else { panic!() };
    let encode = |value: Value| BASE64.encode(value.to_string());
    let changed = |field: &str, value: Value| {
        let mut claims = claims(&token);
        claims[field] = value;
        format!("{header}.{}.{signature}", encode(claims))
    };
    let jwk = app.get("/.well-known/jwks.json").await.json["keys"][0].take();
    let hs256 = |secret: &[u8]| {
        let header = Header { kid: jwk["kid"].as_str().map(str::to_owned), ..Header::new(Algorithm::HS256) };
        jsonwebtoken::encode(&header, &claims(&token), &EncodingKey::from_secret(secret).unwrap()).unwrap()
    };
    let forgeries = [
        format!("{}.{payload}.", encode(json!({"alg": "none", "typ": "at+jwt"}))),
        format!("{}.{payload}.{signature}", encode(json!({"alg": "None", "kid": jwk["kid"]}))),
        hs256(jwk.to_string().as_bytes()),
        hs256(&BASE64.decode(jwk["n"].as_str().unwrap()).unwrap()),
        changed("scope", json!("hello_admin")),
        changed("exp", json!(99_999_999_999_i64)),
        changed("jti", json!(null)),
        format!("{header}.{payload}."),
        format!("{header}.{payload}"),
        format!("{token}A"),
        format!("{token}.x"),
        // The jti is public, for it is in logs and introspection answers.
        format!("kwt_{}", claims(&token)["jti"].as_str().unwrap()),
        TestApp::start().await.token("planner", "").await,
    ];
    for cache in ["warm", "cold"] {
        for forged in &forgeries {
            assert!(!app.is_active("planner", forged).await, "{cache}: {forged}");
            app.hello("open", forged).await.assert_refusal(401, "900901");
            assert_eq!(app.revoke("planner", forged).await.status, 200);
        }
        assert!(app.is_active("planner", &token).await);
        app.restart(&[]).await;
    }
}
