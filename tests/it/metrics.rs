use reqwest::Method;

use crate::gateway::world::{STOP, World};
use crate::support::{Answer, Client, Home, Process};

impl Process {
    pub fn metrics_listener(&self) -> Client {
        let log = self.log();
        Client::new(
            log.split_once("serving metrics url=").unwrap().1.split_once("/metrics").unwrap().0.to_owned(),
        )
    }

    pub async fn metrics(&self) -> String {
        self.metrics_listener().get("/metrics").await.text
    }

    /// `series` is without the prefix.
    pub async fn metric(&self, series: &str) -> Option<f64> {
        self.metrics()
            .await
            .lines()
            .find_map(|line| line.strip_prefix(&format!("keyward_{series} "))?.parse().ok())
    }
}

#[tokio::test]
async fn requests_and_caches_are_counted_under_labels_that_no_caller_chooses() {
    let home = Home::new();
    let node = home.node(&[]).await;
    let token = node.token("ten", "").await;
    for number in 0..12 {
        node.verdict(&token).await;
        for path in ["/gk/timetable/chosen", "/chosen", "/api/v2/apis/chosen"] {
            node.get(&format!("{path}{number}")).await;
        }
    }
    for (route, outcome, count) in [
        ("/token", "ok", 1.0),
        ("/check/envoy/{*path}", "ok", 10.0),
        ("/check/envoy/{*path}", "throttled", 2.0),
        ("api", "unauthenticated", 12.0),
        ("unknown", "refused", 12.0),
        ("/api/v2/apis/{api}", "unauthenticated", 12.0),
    ] {
        let series = format!("request_duration_seconds_count{{route=\"{route}\",outcome=\"{outcome}\"}}");
        assert_eq!(node.metric(&series).await, Some(count), "{series} in {}", node.metrics().await);
    }
    assert!(!node.metrics().await.contains("chosen"));
    assert!(node.metric("cache_hits_total{cache=\"token\"}").await.unwrap() >= 11.0);
    assert!(node.metric("cache_misses_total{cache=\"application\"}").await.unwrap() >= 1.0);
    for (series, value) in
        [("outbox_depth{outbox=\"sync\"}", Some(0.0)), ("ready", Some(1.0)), ("redis_up", None)]
    {
        assert_eq!(node.metric(series).await, value, "{series}");
    }
    assert_eq!(node.get("/metrics").await.status, 404);
}

#[tokio::test]
async fn on_the_public_address_they_take_a_token() {
    let mut home = Home::new();
    home.set("KEYWARD_METRICS_TOKEN", "short");
    home.run(&["serve", "--listen", "127.0.0.1:0"]).await.fails_with("KEYWARD_METRICS_TOKEN must");
    home.set("KEYWARD_METRICS_TOKEN", "the-scrapers-own-token\r\n");
    let node = home.node(&[]).await;
    let scrape =
        async |token: &str| Answer::to(node.request(Method::GET, "/metrics").bearer_auth(token)).await;
    for refused in [
        node.get("/metrics").await,
        scrape("the-scrapers-own-toke").await,
        scrape(&node.token("planner", "").await).await,
    ] {
        assert!(refused.status == 401);
        assert!(!refused.text.contains("keyward_"));
    }
    assert!(scrape("the-scrapers-own-token").await.text.contains("\nkeyward_feed_lag_seconds "));
}

#[tokio::test]
async fn a_trace_passes_through_the_proxy() {
    const PARENT: &str = "00-0af7651916cd43dd8448eb211c80319c-b7ad6b7169203331-01";
    let world = World::start().await;
    let headers = [&*world.bearer("planner", "").await, &format!("traceparent: {PARENT}"), "tracestate: a=1"]
        .map(str::to_owned);
    let answer = world.call("GET", STOP, &headers.each_ref().map(String::as_str)).await;
    assert_eq!([answer.seen("traceparent"), answer.seen("tracestate")], [Some(PARENT), Some("a=1")]);
}
