//! The configurations in `deploy/`, run by the real gateways. Only their addresses are changed.

use std::fs::File;

use tokio::net::TcpStream;
use tokio::process::{Child, Command};

use super::backend::dead_end;
use super::verdicts::{check_rows, check_table, check_what_the_backend_gets};
use super::world::{STOP, World};
use crate::support::{Client, edit, eventually};

/// `command` gets the port to listen on, and the gateway's own directory as its working one.
async fn run(world: &World, command: impl FnOnce(&str) -> Command) -> (Client, Child) {
    let url = dead_end().1;
    let mut command = command(url.rsplit(':').next().unwrap());
    let home = world.home.path("");
    let log = world.home.path("gateway.log");
    command.current_dir(&home).envs(["HOME", "XDG_CONFIG_HOME", "XDG_DATA_HOME"].map(|name| (name, &home)));
    let mut child = command.stderr(File::create(&log).unwrap()).kill_on_drop(true).spawn().unwrap();
    let gateway = Client::new(url);
    eventually("the gateway listens", async || {
        assert!(child.try_wait().unwrap().is_none(), "{}", std::fs::read_to_string(&log).unwrap());
        TcpStream::connect(gateway.address()).await.is_ok()
    })
    .await;
    (gateway, child)
}

fn with_addresses(world: &World, shipped: &str) -> String {
    let port = world.address().rsplit(':').next().unwrap();
    let ports = [("8080", port.to_owned()), ("9001", world.backend.port.to_string())];
    // By way of a mark, since one port's digits may hold the other's.
    let marked =
        ports.iter().fold(shipped.to_owned(), |text, (from, _)| text.replace(from, &format!("<{from}>")));
    ports.iter().fold(marked, |text, (from, to)| text.replace(&format!("<{from}>"), to))
}

async fn check_gateway(world: &World, gateway: &Client) {
    check_table(world, async |method, target, headers| gateway.call(method, target, headers).await).await;
    check_passing_on(world, gateway).await;
    check_keys_are_removed(world, gateway, true).await;
}

async fn check_passing_on(world: &World, gateway: &Client) {
    check_what_the_backend_gets(world, async |method, target, headers| {
        gateway.call(method, target, headers).await
    })
    .await;
    for first in ["-", "_", "."] {
        for second in ["-", "_", "."] {
            let forged = format!("X{first}JWT{second}Assertion: forged");
            let answer = gateway.call("GET", STOP, &["x-api-key: devs-resource-key", &forged]).await;
            assert!(answer.status == 200, "{forged}: {}", answer.text);
            assert!(!answer.text.contains("forged"), "{forged}: {}", answer.text);
        }
    }
    let odd = gateway.call("GET", STOP, &["x-api-key: devs-resource-key", "x~jwt~assertion: forged"]).await;
    assert!(!odd.text.contains("forged"), "{}", odd.text);
    let overridden = ["x-api-key: devs-resource-key", "x-http-method: DELETE"];
    gateway.call("POST", "/timetable/1.0/stops", &overridden).await.assert_refusal(400, "900900");

    let posted =
        gateway.send("POST", "/timetable/1.0/stops", &["x-api-key: devs-resource-key"], "a body").await;
    assert_eq!(posted.field("body"), "a body");
    assert_eq!(posted.seen("host"), Some("apis.example"));
    let refused = gateway.call("GET", STOP, &["x-api-key: devs-resource-key", "x-status: 403"]).await;
    assert_eq!((refused.status, refused.json["method"].as_str()), (403, Some("GET")));

    world.add_public_resources().await;
    let public = gateway
        .call("GET", super::public::STATUS, &["x-keyward-user: forged", "x-keyward-client-id: forged"])
        .await;
    assert_eq!(public.status, 200, "{}", public.text);
    assert!(!public.text.contains("forged"), "{}", public.text);
    assert!(!public.text.contains("{rp."), "{}", public.text);
}

/// Traefik cannot change a query, and removes a header whatever it holds.
async fn check_keys_are_removed(world: &World, gateway: &Client, is_exact: bool) {
    world.configure("timetable", serde_json::json!({"api_key_in": ["header:apikey", "query:apikey"]})).await;
    let forged = ["x-keyward-target: /disruptions?forged", "x-keyward-key-header: x-keyward-user"];
    let answer = gateway.call("GET", STOP, &["apikey: devs-resource-key", forged[0], forged[1]]).await;
    assert_eq!((answer.seen("apikey"), answer.seen("x-keyward-user")), (None, Some("dev")));
    assert_eq!(answer.field("target"), "/stops/1");
    if is_exact {
        for (rest, passed_on) in [
            ("?apikey=KEY", ""),
            (
                "%C3%A5%20%3B%3F%25+?a=%2F+b&apikey=KEY&key=colour&c",
                "%C3%A5%20%3B%3F%25+?a=%2F+b&key=colour&c",
            ),
            ("?%61pikey=KEY&authkey=KEY&next=/a?b", "?next=/a?b"),
        ] {
            let answer = gateway
                .call("GET", &format!("{STOP}{}", rest.replace("KEY", "devs-resource-key")), &["apikey: own"])
                .await;
            assert_eq!(
                (answer.field("target"), answer.seen("apikey")),
                (format!("/stops/1{passed_on}"), Some("own"))
            );
        }
        // Caddy must not take the query out of the path too.
        let echoed = gateway
            .call("GET", &format!("{STOP}apikey=devs-resource-key?apikey=devs-resource-key"), &[])
            .await;
        assert!(echoed.field("target").starts_with("/stops/1apikey="), "{}", echoed.text);
        let braces =
            gateway.call("GET", &format!("{STOP}?apikey=devs-resource-key&a={{env.HOME}}"), &[]).await;
        assert!(braces.field("target").contains("env.HOME"), "{}", braces.text);
    }
    gateway.call("GET", "/timetable/1.0/stops/hang-up", &["apikey: devs-resource-key"]).await;
    let log = std::fs::read_to_string(world.home.path("gateway.log")).unwrap();
    assert!(!log.contains("resource-key"), "{log}");
    let default = ["header:X-API-Key", "query:key", "query:authkey"];
    world.configure("timetable", serde_json::json!({"api_key_in": default})).await;
}

async fn check_deprecation_reaches_the_client(world: &World, gateway: &Client) {
    let root = world.sign_in("root").await;
    root.post("/apis/timetable/versions", serde_json::json!({"id": "next", "version": "2"})).await.data();
    root.patch("/apis/timetable", serde_json::json!({"status": "deprecated", "sunset_at": "2099-01-01"}))
        .await
        .data();
    let answer = gateway.call("GET", STOP, &["x-api-key: devs-resource-key"]).await;
    assert!(answer.header("deprecation").starts_with('@'));
    assert_eq!(answer.header("sunset"), "Thu, 01 Jan 2099 00:00:00 GMT");
    assert!(answer.header("link").ends_with("/gk/next>; rel=\"successor-version\""));
}

async fn check_only_the_list_decides_cors(gateway: &Client) {
    for (origin, expected) in [("https://app.example", 1), ("https://other.example", 0)] {
        let headers = [
            "x-api-key: devs-resource-key",
            "x-answer-access-control-allow-origin: *",
            &format!("origin: {origin}"),
        ];
        let answer = gateway.call("GET", STOP, &headers).await;
        assert_eq!(
            Vec::from_iter(answer.headers.get_all("access-control-allow-origin")),
            [origin][..expected]
        );
    }
}

#[tokio::test]
#[ignore = "needs nginx"]
async fn nginx_gives_the_tables_verdicts() {
    let world = World::start().await;
    let (gateway, _nginx) = run(&world, |port| {
        let site = edit(include_str!("../../../deploy/nginx.conf"), "listen 8000", "listen <own>");
        let site = edit(&site, "/var/log/nginx/access.log", "access.log");
        world.home.write("site.conf", with_addresses(&world, &site).replace("<own>", &format!("127.0.0.1:{port}")));
        let paths = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"].map(|kind| format!("{kind}_temp_path {kind};")).concat();
        let main = format!("daemon off; master_process off; pid nginx.pid; events {{}} http {{ access_log off; {paths} include site.conf; }}");
        world.home.write("nginx.conf", main);
        let mut nginx = Command::new("nginx");
        nginx.args(["-e", "stderr", "-c", "nginx.conf", "-p"]).arg(world.home.path(""));
        nginx
    })
    .await;
    check_gateway(&world, &gateway).await;
    check_only_the_list_decides_cors(&gateway).await;
    check_deprecation_reaches_the_client(&world, &gateway).await;
    let target =
        "/timetable/1.0/stops/%C3%A5?key=&from=a%20b&key=devs-resource-key&monkey=c&%6Bey=devs-resource-key";
    assert_eq!(gateway.call("GET", target, &[]).await.field("target"), "/stops/%C3%A5?from=a%20b&monkey=c");
    let log = std::fs::read_to_string(world.home.path("access.log")).unwrap();
    assert!(log.contains(STOP) && !log.contains('?'), "{log}");
}

#[tokio::test]
#[ignore = "needs Caddy"]
async fn caddy_gives_the_tables_verdicts() {
    let world = World::start().await;
    let (gateway, _caddy) = run(&world, |port| {
        let site = edit(include_str!("../../../deploy/Caddyfile"), ":8000 {", ":<own> {\nbind 127.0.0.1");
        let site = edit(&site, "\tlog {", "\tadmin off\n\tlog {");
        world.home.write("Caddyfile", with_addresses(&world, &site).replace("<own>", port));
        let mut caddy = Command::new("caddy");
        caddy.args(["run", "--config", "Caddyfile"]);
        caddy
    })
    .await;
    check_gateway(&world, &gateway).await;
    check_only_the_list_decides_cors(&gateway).await;
    check_deprecation_reaches_the_client(&world, &gateway).await;
}

#[tokio::test]
#[ignore = "needs Envoy"]
async fn envoy_gives_the_tables_verdicts() {
    let world = World::start().await;
    let (gateway, _envoy) = run(&world, |port| {
        let site = edit(
            include_str!("../../../deploy/envoy.yaml"),
            "0.0.0.0, port_value: 8000",
            "127.0.0.1, port_value: <own>",
        );
        world.home.write("envoy.yaml", with_addresses(&world, &site).replace("<own>", port));
        let mut envoy = Command::new("envoy");
        envoy.args(["--config-path", "envoy.yaml", "--concurrency", "1", "--disable-hot-restart"]);
        envoy
    })
    .await;
    check_gateway(&world, &gateway).await;
    check_deprecation_reaches_the_client(&world, &gateway).await;
}

#[tokio::test]
#[ignore = "needs Traefik"]
async fn traefik_gives_the_tables_verdicts() {
    let world = World::start().await;
    let (gateway, _traefik) = run(&world, |port| {
        world.home.write("site.yaml", with_addresses(&world, include_str!("../../../deploy/traefik.yaml")));
        let mut traefik = Command::new("traefik");
        traefik.args(["--providers.file.filename=site.yaml", "--global.checkNewVersion=false"]);
        traefik.arg(format!("--entryPoints.apis.address=127.0.0.1:{port}"));
        // Or it would resolve dot segments, for both the check and the backend, and leave nothing to refuse.
        traefik.arg("--entryPoints.apis.http.sanitizePath=false");
        traefik
    })
    .await;
    eventually("Traefik has read its routes", async || gateway.get(STOP).await.status == 401).await;
    // On a pass it gives the client no limits and no CORS headers.
    check_rows(&world, async |method, target, headers| gateway.call(method, target, headers).await).await;
    check_passing_on(&world, &gateway).await;
    check_keys_are_removed(&world, &gateway, false).await;
}
