//! Clients that we did not write, against the real binary. `.ci/run` installs them.

use base64::prelude::{BASE64_STANDARD, Engine};
use oauth2::basic::BasicClient;
use oauth2::{
    ClientId, ClientSecret, HttpRequest, HttpResponse, IntrospectionUrl, Scope, TokenIntrospectionResponse,
    TokenResponse, TokenUrl,
};
use serde_json::Value;
use tokio::process::Command;

use crate::demo::{key_pair, printed};
use crate::support::{CATALOG, Home, Process, Run, edit};

const ALGORITHMS: [&str; 3] = ["RS256", "ES256", "EdDSA"];
const SECRET: &str = "a+b/c=:d%";

async fn serve(home: &Home, algorithm: &str) -> Process {
    home.write("catalog.toml", edit(CATALOG, "planner-secret", SECRET));
    home.serve(&["--demo", "--apply", "catalog.toml", "--signing-algorithm", algorithm]).await
}

pub async fn run(program: &str, arguments: &[&str]) -> String {
    let mut command = Command::new(program);
    command
        .args(arguments)
        .current_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/clients"))
        .env("no_proxy", "*")
        .kill_on_drop(true);
    Run::of(&mut command, b"").await.ok()
}

async fn send(request: HttpRequest) -> reqwest::Result<HttpResponse> {
    let response = reqwest::Client::builder()
        .no_proxy()
        .tls_certs_only([])
        .build()?
        .execute(request.try_into()?)
        .await?;
    let mut converted = HttpResponse::default();
    *converted.status_mut() = response.status();
    *converted.headers_mut() = response.headers().clone();
    *converted.body_mut() = response.bytes().await?.into();
    Ok(converted)
}

#[tokio::test]
async fn the_oauth2_crate_gets_and_introspects_a_token_that_jsonwebtoken_verifies() {
    for algorithm in ALGORITHMS {
        let home = Home::new();
        let server = serve(&home, algorithm).await;
        let metadata = server.get("/.well-known/oauth-authorization-server").await;
        let client = BasicClient::new(ClientId::new("planner".into()))
            .set_client_secret(ClientSecret::new(SECRET.into()))
            .set_token_uri(TokenUrl::new(metadata.field("token_endpoint")).unwrap())
            .set_introspection_url(IntrospectionUrl::new(metadata.field("introspection_endpoint")).unwrap());

        let answer = client
            .exchange_client_credentials()
            .add_scope(Scope::new("write".into()))
            .request_async(&send)
            .await
            .unwrap();
        assert_eq!(answer.scopes(), Some(&vec![Scope::new("write".into())]));
        assert_eq!(
            server.verify(answer.access_token().secret(), "timetable").await.unwrap()["iss"],
            server.base
        );
        let state = client.introspect(answer.access_token()).request_async(&send).await.unwrap();
        assert!(state.active());
        assert!(state.aud().unwrap().contains(&"timetable".to_owned()));
    }
}

#[tokio::test]
#[ignore = "needs Python with tests/clients/requirements.txt"]
async fn authlib_gets_verifies_and_revokes_tokens() {
    for algorithm in ALGORITHMS {
        let home = Home::new();
        let server = serve(&home, algorithm).await;
        assert_eq!(
            run("python3", &["authlib_client.py", &server.base, "planner", SECRET]).await,
            format!("{algorithm}\n").repeat(2)
        );
    }
}

#[tokio::test]
#[ignore = "needs Node with tests/clients/package.json"]
async fn openid_client_and_jose_get_verify_and_revoke_tokens() {
    for algorithm in ALGORITHMS {
        let home = Home::new();
        let server = serve(&home, algorithm).await;
        assert_eq!(
            run("node", &["openid_client.mjs", &server.base, "planner", SECRET]).await,
            format!("{algorithm}\n").repeat(2)
        );
    }
}

#[tokio::test]
#[ignore = "needs Chromium, and Node with tests/clients/package.json"]
async fn swagger_uis_authorize_button_gets_a_token_that_hello_takes() {
    let home = Home::new();
    let server = home.serve(&["--demo"]).await;
    let [key, secret] = key_pair(&server).await;
    assert_eq!(run("node", &["swagger_ui.mjs", &server.base, &key, &secret]).await, "Hello, admin Kalle!\n");
}

#[tokio::test]
#[ignore = "needs curl"]
async fn curl_runs_the_commands_that_the_demo_prints() {
    let home = Home::new();
    let server = home.serve(&["--demo"]).await;
    let script = format!(
        "{}\ncurl -sS -o /dev/null -w '%{{http_code}}' -H \"Authorization: Bearer $TOKEN\" {}/hello/2.0/open/a",
        printed(&server).await,
        server.base
    );
    assert_eq!(run("sh", &["-c", &script]).await, "{\"message\":\"Hello, Kalle!\"}\n200\n401");
}

#[tokio::test]
#[ignore = "needs curl"]
async fn curl_makes_the_requests_in_the_wso2_guide() {
    let home = Home::new();
    let server = serve(&home, "RS256").await;
    let basic = format!("Authorization: Basic {}", BASE64_STANDARD.encode(format!("planner:{SECRET}")));
    let post = async |path, form: &str| {
        run("curl", &["-k", "-d", form, "-H", &basic, &format!("{}{path}", server.base)]).await
    };
    for (more, granted, resource) in [
        ("", "am_application_scope default", "open"),
        ("&scope=write", "write", "open"),
        ("&scope=write device_instance1", "device_instance1 write", "open"),
        ("&scope=hello_admin", "hello_admin", "admin"),
    ] {
        let answer: Value =
            serde_json::from_str(&post("/token", &format!("grant_type=client_credentials{more}")).await)
                .unwrap();
        assert_eq!(answer["scope"], granted);
        let token = answer["access_token"].as_str().unwrap();
        let bearer = format!("Authorization: Bearer {token}");
        let url = format!("{}/hello/2.0/{resource}/test", server.base);
        let call = async || {
            run("curl", &["-X", "GET", "--header", "Accept: application/json", "--header", &bearer, &url])
                .await
        };
        assert!(call().await.ends_with(" test!\"}"));
        assert_eq!(post("/revoke", &format!("token={token}")).await, "");
        assert!(call().await.contains("900901"));
    }
}
