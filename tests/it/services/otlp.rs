//! Traces and metrics, as OpenTelemetry's own Python classes read them.

use serde_json::{Value, json};

use super::PythonServer;
use crate::doctor::finds;
use crate::gateway::backend::{Backend, dead_end};
use crate::support::{Authority, Home, Process, eventually};

const TRACE: &str = "0af7651916cd43dd8448eb211c80319c";
const CALLER: &str = "b7ad6b7169203331";

async fn node_before(home: &Home, backend: &Backend) -> Process {
    let node = home.node(&[]).await;
    node.ops().patch("/apis/timetable", json!({"endpoints": [backend.url]})).await.data();
    node
}

async fn exports_by(protocol: &str, compression: &str) {
    let (mut home, authority) = (Home::new(), Authority::new());
    let [chain, key] = authority.issue("localhost");
    for (name, text) in [("chain.pem", chain), ("key.pem", key), ("ca.pem", authority.pem())] {
        home.write(name, text);
    }
    let collector = PythonServer::start(&home, "otlp_collector.py", &[protocol]).await;
    let port = collector.port;
    let endpoint = if protocol == "grpc" {
        format!("localhost:{port}")
    } else {
        format!("http://127.0.0.1:{port}/otlp/")
    };
    home.set("KEYWARD_CA_CERTS", "ca.pem");
    home.set("OTEL_EXPORTER_OTLP_ENDPOINT", &endpoint);
    home.set("OTEL_EXPORTER_OTLP_PROTOCOL", protocol);
    finds(&home, &[], ["problem", "OTLP", "takes no traces: it answered"]).await;
    home.set("OTEL_EXPORTER_OTLP_HEADERS", "authorization=Bearer%20hunter2");
    home.set("OTEL_EXPORTER_OTLP_COMPRESSION", compression);
    home.set("OTEL_RESOURCE_ATTRIBUTES", "deployment.environment.name=test");
    finds(&home, &[], ["ok", "OTLP", "takes metrics"]).await;

    let backend = Backend::start().await;
    let mut node = node_before(&home, &backend).await;
    let token = node.token("planner", "").await;
    let headers = [format!("authorization: Bearer {token}"), format!("traceparent: 00-{TRACE}-{CALLER}-01")];
    let answer = node
        .call("GET", "/gk/timetable/private?a=private", &[&headers[0], &headers[1], "tracestate: a=1"])
        .await;
    let unsampled = format!("traceparent: 00-{}-{CALLER}-00", "1".repeat(32));
    assert_eq!(node.call("GET", "/gk/timetable", &[&headers[0], &unsampled]).await.status, 200);
    let scraped = node.metrics().await;
    node.stop().await;

    let received = collector.received();
    let in_trace = Vec::from_iter(received.iter().filter(|item| item["trace"] == TRACE));
    let span = |name: &str| {
        *in_trace.iter().find(|span| span["span"] == name).unwrap_or_else(|| panic!("{name} in {received:?}"))
    };
    let [request, admission, call] = ["GET /gk/timetable", "admission", "backend"].map(span);
    assert_eq!(
        [&request["parent"], &admission["parent"], &call["parent"]],
        [&json!(CALLER), &request["id"], &request["id"]]
    );
    assert_eq!([&request["kind"], &admission["kind"], &call["kind"]], [2, 1, 3]);
    assert_eq!(
        answer.seen("traceparent").unwrap(),
        format!("00-{TRACE}-{}-01", call["id"].as_str().unwrap())
    );
    assert_eq!(answer.seen("tracestate"), Some("a=1"));
    assert_eq!(request["attributes"]["keyward.client_id"], "planner");
    assert_eq!(
        call["attributes"],
        json!({"http.response.status_code": 200, "keyward.endpoint": backend.url})
    );
    assert_eq!(
        [&request["resource"]["service.name"], &request["resource"]["deployment.environment.name"]],
        ["keyward", "test"]
    );
    assert!(received.iter().any(|item| item["span"] == "POST /token"));
    let text = Value::from(received.clone()).to_string();
    assert!(
        !text.contains("private") && !text.contains(&token[40..80]) && !text.contains(&"1".repeat(32)),
        "{text}"
    );

    let calls = json!({"metric": "keyward.request_duration", "kind": "histogram", "unit": "s", "attributes": {"route": "api", "outcome": "ok"}, "value": 2});
    assert!(received.contains(&calls), "{text}");
    for name in scraped.lines().filter_map(|line| line.strip_prefix("# TYPE keyward_")?.split(' ').next()) {
        let name = format!("keyward.{}", name.trim_end_matches("_seconds"));
        assert!(received.iter().any(|item| item["metric"] == name), "{name}");
    }
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs Python with tests/clients/requirements.txt"]
async fn each_protocol_carries_a_calls_spans_and_every_metric() {
    tokio::join!(
        exports_by("http/protobuf", "gzip"),
        exports_by("http/json", ""),
        exports_by("grpc", "gzip")
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn a_collector_that_is_down_stops_no_call_and_a_wrong_variable_stops_the_start() {
    let mut home = Home::new();
    let (_socket, nowhere) = dead_end();
    home.set("OTEL_EXPORTER_OTLP_TRACES_ENDPOINT", &nowhere);
    home.set("OTEL_BSP_SCHEDULE_DELAY", "50");
    let backend = Backend::start().await;
    let mut node = node_before(&home, &backend).await;
    let token = format!("authorization: Bearer {}", node.token("planner", "").await);
    assert!(node.call("GET", "/gk/timetable", &[&token]).await.seen("traceparent").is_some());
    eventually("it warns", async || node.log().contains("cannot export by OTLP")).await;
    node.stop().await;

    for (variable, value) in [
        ("OTEL_EXPORTER_OTLP_PROTOCOL", "udp"),
        ("OTEL_EXPORTER_OTLP_TRACES_ENDPOINT", "collector:4318"),
        ("OTEL_EXPORTER_OTLP_TRACES_ENDPOINT", "http://me:hunter2@127.0.0.1:1"),
        ("OTEL_EXPORTER_OTLP_TIMEOUT", "10s"),
    ] {
        home.set(variable, value);
        home.refuses_to_serve(&[], variable).await;
        home.variables.pop();
    }
    home.set("OTEL_SDK_DISABLED", "true");
    let node = node_before(&home, &backend).await;
    assert_eq!(node.call("GET", "/gk/timetable", &[&token]).await.seen("traceparent"), None);
}
