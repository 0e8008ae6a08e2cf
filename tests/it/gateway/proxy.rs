use serde_json::json;
use tokio::net::TcpListener;

use super::backend::{Backend, dead_end};
use super::world::{STOP, World, catalog};
use crate::support::ids::gateway::PLANNER_TO_OPEN;
use crate::support::{Home, eventually};

#[tokio::test]
async fn a_call_and_its_answer_pass_as_they_are() {
    let world = World::start().await;
    world.point_at(&[&format!("{}/base/", world.backend.url)]).await;
    let token = world.bearer("planner", "").await;
    let answer =
        world.send("PROPFIND", "/gk/open/a;b/%41+%E5/?x=%2F&&y", &[&token, "x-a: 1", "x-a: 2"], "text").await;
    assert_eq!(
        ["method", "target", "body"].map(|field| answer.field(field)),
        ["PROPFIND", "/base/a;b/%41+%E5/?x=%2F&&y", "text"]
    );
    assert_eq!((answer.seen("x-a"), answer.seen("content-length")), (Some("1 | 2"), Some("4")));
    assert_eq!(answer.seen("host"), world.backend.url.strip_prefix("http://"));
    assert_eq!(answer.seen("x-request-id"), Some(answer.header("x-request-id")));

    let location = format!("{}/elsewhere", world.backend.url);
    let answer = world
        .call("GET", "/gk/open/a", &[&token, "x-status: 307", &format!("x-answer-location: {location}")])
        .await;
    assert_eq!(
        (answer.status, answer.header("location"), world.backend.requests()),
        (307, location.as_str(), 2)
    );

    let head = world.call("HEAD", "/gk/open/a", &[&token]).await;
    assert!(head.text.is_empty());
    assert!(head.header("content-length").parse::<u32>().unwrap() > 100);
    assert!(!world.call("HEAD", "/gk/open/events", &[&token]).await.headers.contains_key("content-length"));
}

#[tokio::test]
async fn connections_are_reused_and_a_closed_one_is_no_failure() {
    let world = World::start().await;
    let token = world.bearer("planner", "").await;
    for _ in 0..20 {
        assert_eq!(world.send("POST", "/gk/open/a", &[&token], "text").await.status, 200);
    }
    assert!(world.backend.connections() <= 3, "{}", world.backend.connections());
    for _ in 0..5 {
        assert_eq!(
            world.call("GET", "/gk/open/a", &[&token, "x-answer-connection: close"]).await.status,
            200
        );
    }
    assert_eq!(world.call("GET", "/gk/open/a", &[&token]).await.status, 200);
    eventually("idle ones are closed", async || world.backend.closed() == world.backend.connections()).await;
}

#[tokio::test]
async fn calls_rotate_and_move_on_from_an_endpoint_that_takes_no_connection() {
    let world = World::start().await;
    let second = Backend::start().await;
    let (_held, dead) = dead_end();
    let token = world.bearer("planner", "").await;
    world.point_at(&[&world.backend.url, &second.url]).await;
    for _ in 0..6 {
        world.call("GET", "/gk/open/a", &[&token]).await;
    }
    assert_eq!((world.backend.requests(), second.requests()), (3, 3));

    world.point_at(&[&dead, &second.url]).await;
    for _ in 0..4 {
        assert_eq!(world.send("POST", "/gk/open/a", &[&token], "whole").await.field("body"), "whole");
    }
    world.point_at(&[&dead]).await;
    let answer = world.call("GET", "/gk/open/a", &[&token]).await;
    answer.assert_refusal(502, "101503");
    assert!(!answer.text.contains("127.0.0.1"), "{}", answer.text);
}

#[tokio::test]
async fn an_endpoint_that_lets_a_connection_time_out_is_tried_last() {
    let world = World::with(&["--upstream-connect-timeout", "1"]).await;
    // It never answers the TLS handshake.
    let mute = TcpListener::bind("127.0.0.1:0").await.unwrap();
    world.point_at(&[&format!("https://{}", mute.local_addr().unwrap()), &world.backend.url]).await;
    let token = world.bearer("planner", "").await;
    for _ in 0..6 {
        assert_eq!(world.call("GET", "/gk/open/a", &[&token]).await.status, 200);
    }
    assert_eq!(mute.into_std().unwrap().incoming().take_while(Result::is_ok).count(), 1);
}

#[tokio::test]
async fn a_post_that_may_have_been_received_is_never_repeated() {
    let world = World::with(&["--upstream-timeout", "1"]).await;
    let second = Backend::start().await;
    world.point_at(&[&world.backend.url, &second.url]).await;
    let token = world.bearer("planner", "").await;
    // The first two leave connections in the pool.
    let calls = [("a", 200), ("a", 200), ("hang-up", 502), ("hang-up", 502), ("hang-up", 502), ("hang", 504)];
    for (earlier, (trick, status)) in calls.into_iter().enumerate() {
        assert_eq!(world.call("POST", &format!("/gk/open/{trick}"), &[&token]).await.status, status);
        assert_eq!(world.backend.requests() + second.requests(), earlier + 1);
    }
    let answer = world.call("GET", "/timetable/1.0/stops/hang", &[&world.bearer("silver", "").await]).await;
    answer.assert_refusal(504, "101504");
    assert_eq!(answer.rate_limit(), ["10", "9", "60"]);
}

#[tokio::test]
async fn an_endpoint_that_leads_back_to_the_gateway_is_cut_short() {
    let world = World::start().await;
    let key = world.subscription_key(PLANNER_TO_OPEN).await;
    let upstream =
        json!({"type": "header", "header": "X-API-Key", "secret": key.strip_prefix("x-api-key: ")});
    let edit = json!({"endpoints": [format!("{}/gk/open", world.base)], "upstream_credential": upstream});
    world.sign_in("root").await.patch("/apis/open", edit).await.data();
    let answer = world.call("GET", "/gk/open/a", &[&key]).await;
    assert!(answer.status == 502, "{}", answer.text);
    assert!(answer.text.contains("leads back"), "{}", answer.text);
}

#[tokio::test]
async fn no_credential_reaches_the_log() {
    let home = Home::new();
    let backend = Backend::start().await;
    home.write("catalog.toml", catalog(&backend.url));
    let mut server = home.serve(&["--apply", "catalog.toml", "--log-level", "debug"]).await;
    for path in
        [STOP, "/timetable/1.0/stops/hang-up", "/check/envoy/timetable/1.0/stops/1", "/timetable/1.0//"]
    {
        server.call("GET", &format!("{path}?key=devs-resource-key"), &[]).await;
    }
    server.stop().await;
    let log = server.log();
    assert!(log.contains("a backend failed"), "{log}");
    assert!(log.contains("101503"), "{log}");
    assert!(!log.contains("resource-key"), "{log}");
    assert!(!log.contains("backend-secret"), "{log}");
}
