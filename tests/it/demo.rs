//! `keyward serve --demo`, and the guide's client.

use crate::support::{Home, Process, eventually};

pub async fn printed(server: &Process) -> String {
    eventually("the commands are printed", async || server.stdout().contains("/revoke")).await;
    server.stdout()
}

pub async fn password(server: &Process) -> String {
    printed(server).await.split_once("Password:").unwrap().1.split_whitespace().next().unwrap().to_owned()
}

/// The consumer key and secret that the demo printed.
pub async fn key_pair(server: &Process) -> [String; 2] {
    let printed = printed(server).await;
    ["Consumer key:", "Consumer secret:"]
        .map(|label| printed.split_once(label).unwrap().1.split_whitespace().next().unwrap().to_owned())
}

#[tokio::test]
async fn a_second_start_keeps_everything_and_prints_the_same() {
    let home = Home::new();
    let flags = ["--demo", "--issuer", "http://keyward.example"];
    let mut first = home.serve(&flags).await;
    let [key, secret] = key_pair(&first).await;
    let token = first.ask_with_secret(&key, &secret).await.token();
    first.stop().await;

    let second = home.serve(&flags).await;
    assert_eq!(printed(&second).await, first.stdout());
    assert_eq!(second.ask_with_secret(&key, &secret).await.token(), token);
    assert_eq!(second.hello("open", &token).await.status, 200);

    let elsewhere = Home::new();
    let [other_key, other_secret] = key_pair(&elsewhere.serve(&flags).await).await;
    assert!(other_key != key);
    assert!(other_secret != secret);
}

#[tokio::test]
async fn without_the_flag_there_is_no_demo() {
    let home = Home::new();
    let server = home.serve(&[]).await;
    server.hello("open", "x").await.assert_refusal(404, "900906");
    assert_eq!((home.count("account").await, server.stdout().as_str()), (0, ""));
}

#[tokio::test]
async fn the_demo_never_takes_over_a_real_account() {
    let home = Home::new();
    home.apply("[[accounts]]\nusername = \"Demo\"\nroles = [\"admin\"]").await;
    home.run(&["serve", "--demo", "--listen", "127.0.0.1:0"])
        .await
        .fails_with("the account \"demo\" exists already");
    assert_eq!(home.count("key_pair").await, 0);
}

#[tokio::test]
async fn the_guides_own_client_can_get_call_revoke_and_get_again() {
    let home = Home::new();
    let server = home.serve(&["--demo"]).await;
    let [key, secret] = key_pair(&server).await;
    // Spring's RestTemplate, which the guide uses, sends this Content-Type and Accept.
    let post = async |path, body: String| {
        let request = server.request(reqwest::Method::POST, path).basic_auth(&key, Some(&secret)).body(body);
        let request = request.header("content-type", "application/x-www-form-urlencoded;charset=UTF-8");
        crate::support::Answer::to(
            request.header("accept", "text/plain, application/json, application/*+json, */*"),
        )
        .await
    };
    let mut last = String::new();
    for _ in 0..3 {
        let token = post("/token", "grant_type=client_credentials".to_owned()).await.token();
        assert_ne!(token, last);
        assert_eq!(server.hello("open", &token).await.status, 200);
        assert_eq!(post("/revoke", format!("token={token}")).await.status, 200);
        assert_eq!(server.hello("open", &token).await.status, 401);
        last = token;
    }
}
