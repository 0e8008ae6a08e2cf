//! Endpoints that fail.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};

use serde_json::json;

use super::scripted::{OK, Reply, Scripted};
use crate::gateway::backend::{Backend, dead_end};
use crate::gateway::world::{World, catalog};
use crate::support::{Home, eventually};

#[tokio::test]
async fn an_endpoint_that_is_down_gets_no_calls_until_it_is_back() {
    let (is_well, calls) = (Arc::new(AtomicBool::new(true)), Arc::new(AtomicUsize::new(0)));
    let shared = (is_well.clone(), calls.clone());
    let ailing = Scripted::start(move |line, _| match line {
        "GET /base/health?deep HTTP/1.1" if shared.0.load(Ordering::SeqCst) => Reply::Keep(OK.into()),
        "GET /base/a HTTP/1.1" => {
            shared.1.fetch_add(1, Ordering::SeqCst);
            Reply::Keep(OK.into())
        }
        _ => Reply::Keep("HTTP/1.1 503 Busy\r\ncontent-length: 0\r\n\r\n".into()),
    })
    .await;
    let steady = Backend::start().await;
    let home = Home::new();
    let own = format!(
        "endpoints = [\"{}/base\", \"{}\"]\nhealth_check = {{ path = \"/health?deep\", interval = 1 }}\nsandbox",
        ailing.url, steady.url
    );
    home.write(
        "catalog.toml",
        catalog(&steady.url).replace(&format!("endpoints = [\"{}\"]\nsandbox", steady.url), &own),
    );
    let server = home.serve(&["--apply", "catalog.toml", "--metrics-listen", "127.0.0.1:0"]).await;
    let token = server.bearer("planner", "").await;
    let ops = server.sign_in("ops").await;
    let tab = server.at_portal("ops").await;
    let series = format!("endpoint_up{{api=\"open\",key_type=\"production\",endpoint=\"{}\"}}", ailing.url);

    for (state, share) in [("up", 5), ("down", 0), ("up", 5)] {
        is_well.store(state == "up", Ordering::SeqCst);
        let states = async || ops.get("/apis/open/endpoints").await.column("state");
        eventually(state, async || states().await == json!([state, "up", "up"])).await;
        for _ in 0..10 {
            assert_eq!(server.call("GET", "/gk/open/a", &[&token]).await.status, 200);
        }
        assert_eq!(calls.swap(0, Ordering::SeqCst), share);
        assert_eq!(server.metric(&series).await, Some(f64::from(state == "up")));
        let page = tab.open("publishing/apis/open/endpoints").await;
        assert_eq!(page.all(".badge.down").len(), usize::from(state == "down"));
        assert_eq!(page.text().contains("It answered 503"), state == "down");
    }
    assert!(server.log().contains("an endpoint is down") && server.log().contains("an endpoint is up again"));
    assert_eq!(ops.get("/apis/timetable/endpoints").await.column("state"), json!(["unchecked"]));
}

#[tokio::test]
async fn with_every_endpoint_down_calls_are_refused_until_the_check_is_removed() {
    let world = World::start().await;
    let token = world.bearer("planner", "").await;
    let root = world.sign_in("root").await;
    let endpoints = [format!("{}/a", world.backend.url), dead_end().1];
    let check = json!({"path": "/hang", "interval": 60});
    world
        .configure("open", json!({"endpoints": endpoints, "health_check": check, "upstream_timeout": 1}))
        .await;
    let listed = async || root.get("/apis/open/endpoints").await;
    eventually("all are down", async || listed().await.column("state") == json!(["down", "down", "down"]))
        .await;
    assert!(
        listed().await.text.contains("did not answer in time")
            && listed().await.text.contains("cannot connect")
    );
    let refused = world.call("GET", "/gk/open/a", &[&token]).await;
    refused.assert_refusal(502, "101503");
    assert!(refused.text.contains("health check"), "{}", refused.text);

    world.configure("open", json!({"health_check": null})).await;
    assert_eq!(world.call("GET", "/gk/open/a", &[&token]).await.status, 200);
}

#[tokio::test]
async fn a_check_from_the_root_is_for_whoever_set_the_endpoints() {
    let backend = Scripted::start(|line, _| match line {
        "GET /health HTTP/1.1" => Reply::Keep(OK.into()),
        _ => Reply::Close(String::new()),
    })
    .await;
    let world = World::start().await;
    world.configure("timetable", json!({"endpoints": [format!("{}/graphql", backend.url)]})).await;
    let ops = world.sign_in("ops").await;
    let check = json!({"health_check": {"path": "/health", "from_root": true}});
    ops.patch("/apis/timetable", check.clone()).await.assert_errors(403, &["health_check forbidden"]);
    world.configure("timetable", check).await;
    eventually("it is up", async || {
        ops.get("/apis/timetable/endpoints").await.column("state") == json!(["up"])
    })
    .await;
    ops.patch("/apis/timetable", json!({"name": "Renamed"})).await.data();
}

#[tokio::test]
async fn an_apis_own_timeout_replaces_the_servers() {
    let world = World::with(&["--upstream-timeout", "300"]).await;
    world.configure("open", json!({"upstream_timeout": "00:00:01"})).await;
    let answer = world.call("GET", "/gk/open/hang", &[&world.bearer("planner", "").await]).await;
    answer.assert_refusal(504, "101504");
    assert!(answer.text.contains("within 1 s"), "{}", answer.text);
}
