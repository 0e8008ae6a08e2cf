//! A panic in a handler costs one request, and is answered in the format of its route.

use insta::assert_json_snapshot;
use reqwest::Method;
use serde_json::json;

use crate::support::{Answer, TestApp};

#[tokio::test]
async fn a_panic_is_a_500_in_the_format_of_its_route() {
    let app = TestApp::start().await;
    let token = app.token("planner", "").await;
    let request =
        |method, path, authorization: &str| app.request(method, path).header("authorization", authorization);
    app.break_the_clock();

    let mut bodies = json!({});
    for (name, request) in [
        ("oauth", app.form_as("planner", "/token", "grant_type=client_credentials")),
        ("gateway", request(Method::GET, "/hello/2.0/open/Kalle", &format!("Bearer {token}"))),
        ("management", request(Method::GET, "/api/v2/account", "Bearer any")),
        ("dataporten", request(Method::GET, "/clientadm/clients/", "Bearer any")),
        ("djam", request(Method::POST, "/openid/api/token/key_list/", "Token any")),
        ("trafiklab", request(Method::GET, "/trafiklab/v1/apikeys/keys/any", "Basic YTpi")),
    ] {
        let answer = Answer::to(request).await;
        assert_eq!(answer.status, 500, "{name}");
        assert_ne!(answer.header("x-request-id"), "", "{name}");
        bodies[name] = answer.json;
    }
    assert_json_snapshot!(bodies, {".trafiklab.ExecutionTime" => 0});

    let page = app.get("/portal/").await;
    assert_eq!(page.status, 500);
    assert_eq!(page.header("content-type"), "text/html; charset=utf-8");
    assert_eq!(app.get("/healthz").await.status, 200);
}
