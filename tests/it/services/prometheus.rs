//! The shipped alerts and dashboard, in a real Prometheus.

use serde_json::{Value, json};
use tokio::process::Command;

use crate::gateway::backend::Backend;
use crate::support::servers::{free_port, spawn, until_listening};
use crate::support::{Answer, Client, Home, RedisServer, Run, eventually};

const SHIPPED: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/deploy/monitoring");

#[tokio::test]
#[ignore = "needs Prometheus"]
async fn the_alerts_pass_their_tests() {
    let mut promtool = Command::new("promtool");
    Run::of(promtool.args(["test", "rules", "alerts.test.yaml"]).current_dir(SHIPPED), b"").await.ok();
    let [rules, tests] = ["alerts.yaml", "alerts.test.yaml"]
        .map(|name| std::fs::read_to_string(format!("{SHIPPED}/{name}")).unwrap());
    for name in rules.lines().filter_map(|line| line.trim().strip_prefix("- alert: ")) {
        assert!(tests.contains(&format!("alertname=\"{name}\"")), "{name} has no test");
    }
}

async fn series(prometheus: &Client, query: &str) -> usize {
    let form = [("query", query)];
    let answer = Answer::to(prometheus.request(reqwest::Method::POST, "/api/v1/query").form(&form)).await;
    assert!(matches!(answer.status, 200 | 503), "{query}: {}", answer.text);
    answer.json["data"]["result"].as_array().map_or(0, Vec::len)
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs Prometheus and redis-server"]
async fn the_first_503_raises_its_alert_and_every_panel_has_data() {
    let home = Home::new();
    let (mut redis, backend) = (RedisServer::new().await, Backend::start().await);
    let node = home.node(&["--redis-url", &redis.url, "--redis-required"]).await;
    node.ops()
        .patch("/apis/timetable", json!({"endpoints": [backend.url], "health_check": {"path": "/"}}))
        .await
        .data();
    let token = node.token("planner", "").await;
    let settings = json!({
        "global": {"scrape_interval": "1s", "evaluation_interval": "1s"},
        "rule_files": [format!("{SHIPPED}/alerts.yaml")],
        "scrape_configs": [{"job_name": "keyward", "static_configs": [{"targets": [node.metrics_listener().address()]}]}],
    });
    home.write("prometheus.yaml", settings.to_string());
    let port = free_port();
    let flags = [
        "--config.file=prometheus.yaml",
        "--storage.tsdb.path=series",
        &format!("--web.listen-address=127.0.0.1:{port}"),
    ];
    let _server = spawn(Command::new("prometheus").args(flags).current_dir(home.path("")));
    until_listening(port).await;
    let prometheus = Client::new(format!("http://127.0.0.1:{port}"));
    eventually("it has scraped twice", async || {
        node.verdict(&token).await;
        series(&prometheus, "count_over_time(keyward_ready[1m]) > 1").await > 0
    })
    .await;
    assert_eq!(series(&prometheus, "ALERTS").await, 0);

    redis.stop().await;
    assert_eq!(node.verdict(&token).await, 503);
    for query in [
        "ALERTS{alertname='KeywardUnavailable', alertstate='firing'}",
        "rate(keyward_request_duration_seconds_count{outcome='unavailable'}[5m]) > 0",
    ] {
        eventually(query, async || series(&prometheus, query).await > 0).await;
    }

    let dashboard: Value =
        serde_json::from_str(&std::fs::read_to_string(format!("{SHIPPED}/dashboard.json")).unwrap()).unwrap();
    let targets =
        dashboard["panels"].as_array().unwrap().iter().flat_map(|panel| panel["targets"].as_array().unwrap());
    let queries = Vec::from_iter(targets.map(|target| target["expr"].as_str().unwrap()));
    assert!(queries.len() >= 10);
    for query in queries {
        let query =
            query.replace("$__rate_interval", "1m").replace("$job", "keyward").replace("$instance", ".*");
        eventually(&query, async || series(&prometheus, &query).await > 0).await;
    }
    let rules = prometheus.get("/api/v1/rules").await.json["data"]["groups"][0]["rules"].take();
    for rule in rules.as_array().unwrap() {
        let words = rule["query"].as_str().unwrap().split(|c: char| !c.is_ascii_alphanumeric() && c != '_');
        for metric in words.filter(|word| word.starts_with("keyward_")) {
            assert!(series(&prometheus, metric).await > 0, "{metric}");
        }
    }
}
