//! A real SMTP server, with STARTTLS and AUTH.

use serde_json::{Value, json};

use super::PythonServer;
use crate::doctor::finds;
use crate::support::{Authority, Home, Process, eventually};

const SENDER: [&str; 2] = ["--mail-from", "keyward@example.org"];

async fn server(kind: &str) -> (Home, PythonServer) {
    let (home, authority) = (Home::new(), Authority::new());
    let [chain, key] = authority.issue("localhost");
    for (name, text) in [("chain.pem", chain), ("key.pem", key), ("ca.pem", authority.pem())] {
        home.write(name, text);
    }
    let server = PythonServer::start(&home, "smtp_server.py", &[kind]).await;
    (home, server)
}

fn url(scheme: &str, server: &PythonServer, rest: &str) -> String {
    format!("{scheme}://me%40example.org:hunter2@localhost:{}{rest}", server.port)
}

async fn invite(home: &Home, server: &PythonServer, url: &str) -> (Process, Value) {
    let node = home.node(&[&["--smtp-url", url, "--ca-certs", "ca.pem"], &SENDER[..]].concat()).await;
    let before = server.received().len();
    node.sign_in("ops")
        .await
        .post("/accounts", json!({"username": format!("user{before}@example.org")}))
        .await
        .data();
    eventually("the mail arrives", async || server.received().len() > before).await;
    assert!(!node.log().contains("hunter2"));
    (node, server.received().remove(before))
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs Python with tests/clients/requirements.txt"]
async fn a_password_goes_only_over_tls_where_that_is_offered() {
    let (home, server) = server("starttls").await;
    let (mut node, mail) = invite(&home, &server, &url("smtp", &server, "")).await;
    assert_eq!(mail, json!({"greeting": "keyward.example", "encrypted": true, "to": ["user0@example.org"]}));
    assert!(!node.log().contains("without encryption"));
    node.stop().await;
    let (_node, mail) = invite(&home, &server, &url("smtp", &server, "/own.example.org?tls=required")).await;
    assert_eq!((&mail["greeting"], &mail["encrypted"]), (&json!("own.example.org"), &json!(true)));

    let right = url("smtp", &server, "");
    for (url, sender, ca_certs, expected) in [
        (&right, SENDER[1], "ca.pem", ["ok", "SMTP", "takes the sender"]),
        (&right, SENDER[1], "other.pem", ["problem", "SMTP", "certificate"]),
        (&right, "keyward@elsewhere.example", "ca.pem", ["problem", "SMTP", "sender is not allowed"]),
        (&right.replace("hunter2", "wrong"), SENDER[1], "ca.pem", ["problem", "SMTP", "535"]),
        (&format!("smtp://localhost:{}", server.port), SENDER[1], "ca.pem", ["problem", "SMTP", "530"]),
        (&format!("{right}?tls=off"), SENDER[1], "other.pem", ["warning", "SMTP", "without encryption"]),
    ] {
        home.write("other.pem", Authority::new().pem());
        finds(&home, &["--smtp-url", url, "--mail-from", sender, "--ca-certs", ca_certs], expected).await;
    }
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs Python with tests/clients/requirements.txt"]
async fn ca_certs_covers_smtps() {
    let (home, server) = server("smtps").await;
    assert_eq!(invite(&home, &server, &url("smtps", &server, "")).await.1["encrypted"], true);
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs Python with tests/clients/requirements.txt"]
async fn a_password_that_goes_in_the_clear_is_warned_of() {
    let (home, server) = server("plain").await;
    let (node, mail) = invite(&home, &server, &url("smtp", &server, "")).await;
    assert_eq!(mail["encrypted"], false);
    eventually("it warns", async || node.log().contains("password is sent without encryption")).await;
    let required = url("smtp", &server, "?tls=required");
    finds(&home, &[&["--smtp-url", &required], &SENDER[..]].concat(), ["problem", "SMTP", "STARTTLS"]).await;
}
