//! Clients that sign, against the real binary: `keyward token`, and two that we did not write.

use super::catalog::with_key;
use super::key::Key;
use crate::other_clients::run;
use crate::support::{Home, Process, claims, edit};

/// The planner trusts the key, whose private half is in `key.pem`.
async fn serve(home: &Home, key: &Key, flags: &[&str]) -> Process {
    let workload =
        format!("workload = {{ issuer = \"ci\", subject = \"job\", public_keys = [{:?}] }}", key.pem());
    home.write("catalog.toml", edit(&with_key(key), "consumer_secret = \"visitor-secret\"", &workload));
    home.write("key.pem", key.private_pem());
    home.serve(&[&["--demo", "--apply", "catalog.toml", "--signing-algorithm", "ES256"], flags].concat())
        .await
}

#[tokio::test]
async fn keyward_token_signs_with_a_key_file_as_people_save_it() {
    for key in ["RS256", "ES256", "EdDSA"].map(Key::of) {
        let home = Home::new();
        let server = serve(&home, &key, &[]).await;
        let url = format!("{}/token", server.base);
        let hello = format!("{}/hello/2.0", server.base);
        let command = [
            "token",
            "--token-url",
            &url,
            "--client-id",
            "planner",
            "--key-file",
            "key.pem",
            "--resource",
            &hello,
        ];
        let token = home.run(&command).await.ok();
        assert_eq!(claims(&token)["aud"], serde_json::json!(["hello", hello]));
        let on_windows = format!("\u{feff}{}", key.private_pem().replace('\n', "\r\n"));
        home.write("key.pem", Vec::from_iter(on_windows.encode_utf16().flat_map(u16::to_le_bytes)));
        assert_eq!(home.run(&command).await.ok(), token);
        home.write("key.pem", key.pem());
        home.run(&command).await.fails_with("cannot use key.pem");
    }
}

#[tokio::test]
async fn keyward_token_names_the_issuer_or_sends_a_workloads_token() {
    let home = Home::new();
    let key = Key::new();
    let server = serve(&home, &key, &["--strict-assertion-audience"]).await;
    let url = format!("{}/token", server.base);
    let fetch = async |more: &[&str]| home.run(&[&["token", "--token-url", &url], more].concat()).await;
    let signing = ["--client-id", "planner", "--key-file", "key.pem"];
    fetch(&signing).await.fails_with("must have one aud");
    fetch(&[&signing[..], &["--assertion-audience", &server.base]].concat()).await.ok();

    let job = serde_json::json!({"iss": "ci", "sub": "job", "aud": server.base, "exp": 9_000_000_000_u64});
    home.write("job.jwt", key.sign(&job) + "\n");
    let seen = claims(&fetch(&["--assertion-file", "job.jwt", "--audience", "fares"]).await.ok());
    assert_eq!((seen["sub"].as_str(), seen["aud"].to_string()), (Some("visitor"), "[\"fares\"]".to_owned()));
}

#[tokio::test]
#[ignore = "needs Node with tests/clients/package.json"]
async fn openid_client_signs_proves_and_names_its_resource() {
    for algorithm in ["RS256", "PS256", "ES256", "EdDSA"] {
        let home = Home::new();
        let server = serve(&home, &Key::of(algorithm), &["--strict-assertion-audience"]).await;
        let [pem, jwk] = ["key.pem", "key.json"].map(|name| home.path(name).display().to_string());
        assert_eq!(
            run("node", &["openid_client_signed.mjs", &server.base, "planner", algorithm, &pem, &jwk]).await,
            "Hello, Kalle!\n"
        );
        let url = format!("{}/token", server.base);
        home.run(&[
            "token",
            "--token-url",
            &url,
            "--client-id",
            "planner",
            "--key-file",
            &jwk,
            "--assertion-audience",
            &server.base,
        ])
        .await
        .ok();
    }
}

#[tokio::test]
#[ignore = "needs Python with tests/clients/requirements.txt"]
async fn authlib_signs() {
    for algorithm in ["RS256", "ES256"] {
        let home = Home::new();
        let server = serve(&home, &Key::of(algorithm), &[]).await;
        let pem = home.path("key.pem").display().to_string();
        assert_eq!(
            run("python3", &["authlib_signed.py", &server.base, "planner", algorithm, &pem]).await,
            "Hello, Kalle!\n"
        );
    }
}
