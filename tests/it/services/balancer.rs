//! The Caddy block of `deploy/compose.yaml`, in front of two real servers.

use tokio::process::Command;

use crate::support::servers::{free_port, spawn, until_listening};
use crate::support::{Answer, Client, Home, edit, eventually};

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs Caddy"]
async fn it_passes_on_what_a_tls_terminator_says_and_outlives_a_server() {
    let home = Home::new();
    home.apply(crate::cluster::WORLD).await;
    let flags = [
        "--issuer",
        "https://auth.example.org",
        "--trusted-proxies",
        "127.0.0.1",
        "--signing-algorithm",
        "ES256",
    ];
    let mut nodes = [home.serve(&flags).await, home.serve(&flags).await];
    let compose: serde_json::Value =
        serde_saphyr::from_str(include_str!("../../../deploy/compose.yaml")).unwrap();
    let block = compose["configs"]["balancer"]["content"].as_str().unwrap();
    let port = free_port();
    let block =
        edit(block, "node1:8080 node2:8080", &format!("{} {}", nodes[0].address(), nodes[1].address()));
    home.write(
        "Caddyfile",
        format!("{{\nadmin off\n}}\n{}\n", edit(&block, ":8080 {", &format!(":{port} {{\nbind 127.0.0.1"))),
    );
    let mut caddy = Command::new("caddy");
    caddy.args(["run", "--config", "Caddyfile"]).current_dir(home.path(""));
    let _caddy =
        spawn(caddy.envs(["HOME", "XDG_CONFIG_HOME", "XDG_DATA_HOME"].map(|name| (name, home.path("")))));
    until_listening(port).await;

    let balancer = Client::new(format!("http://127.0.0.1:{port}"));
    let by_https = async || {
        let request = balancer.form_as("planner", "/token", "grant_type=client_credentials");
        Answer::to(request.header("x-forwarded-proto", "https").header("x-forwarded-for", "192.0.2.7"))
            .await
            .status
    };
    assert_eq!((by_https().await, balancer.ask("planner", "").await.status), (200, 403));
    eventually("the log has the client", async || nodes.iter().any(|node| node.log().contains("192.0.2.7")))
        .await;
    nodes[0].stop().await;
    let all_pass = async || futures_util::future::join_all((0..12).map(|_| by_https())).await == [200; 12];
    eventually("it leaves the stopped server out", all_pass).await;
}
