use reqwest::Method;
use serde_json::json;

use crate::support::{Answer, CATALOG, TestApp, edit};

#[tokio::test]
async fn hello_greets_a_subscriber_with_either_type_of_key() {
    let app = TestApp::start().await;
    for key in ["planner", "sandbox"] {
        let token = app.token(key, "scope=hello_admin").await;
        assert_eq!(app.hello("open", &token).await.json, json!({"message": "Hello, Kalle!"}));
        assert_eq!(app.hello("admin", &token).await.json, json!({"message": "Hello, admin Kalle!"}));
    }
}

#[tokio::test]
async fn a_name_stays_text() {
    let app = TestApp::start().await;
    let token = app.token("planner", "").await;
    let call = |name| {
        Answer::to(
            app.request(Method::GET, &format!("/hello/2.0/open/{name}"))
                .header("authorization", format!("bearer  {token}")),
        )
    };
    let answer = call("%C3%85sa%20%22%3Cb%3E?x=1").await;
    assert_eq!(
        (answer.field("message").as_str(), answer.header("content-type")),
        ("Hello, Åsa \"<b>!", "application/json")
    );
    call("%FF").await.assert_refusal(400, "900900");
}

#[tokio::test]
async fn refusals_follow_rfc_6750() {
    let app = TestApp::start().await;
    let get = || app.request(Method::GET, "/hello/2.0/admin/Kalle");
    let token = app.token("planner", "scope=read device_hello_admin").await;
    let expired = app.token("planner", "scope=hello_admin&validity_period=1").await;
    app.advance(1);
    for (request, status, code, attributes) in [
        (get(), 401, "900902", ""),
        (get().basic_auth("planner", Some("planner-secret")), 401, "900902", ""),
        (get().bearer_auth("nonsense"), 401, "900901", r#", error="invalid_token""#),
        (get().header("authorization", &b"Bearer \xff"[..]), 401, "900901", r#", error="invalid_token""#),
        (get().bearer_auth(&expired), 401, "900901", r#", error="invalid_token""#),
        (get().bearer_auth(&token), 403, "900910", r#", error="insufficient_scope", scope="hello_admin""#),
        (get().bearer_auth(&token).bearer_auth("other"), 400, "900900", r#", error="invalid_request""#),
    ] {
        let answer = Answer::to(request).await;
        answer.assert_refusal(status, code);
        assert_eq!(answer.header("www-authenticate"), format!("Bearer realm=\"keyward\"{attributes}"));
    }
}

#[tokio::test]
async fn only_the_apis_resources_are_served() {
    let app = TestApp::start().await;
    let token = app.token("planner", "").await;
    let call = |method, path| Answer::to(app.request(method, path).bearer_auth(&token));
    for path in
        ["/hello/2.0", "/hello/2.0/open", "/hello/2.0/open/", "/hello/2.0/open/a/b", "/hello/2.0x/open/a"]
    {
        call(Method::GET, path).await.assert_refusal(404, "900906");
    }
    call(Method::GET, "/hello/2.0/%61dmin/a").await.assert_refusal(403, "900910");
    let answer = call(Method::POST, "/hello/2.0/open/a").await;
    answer.assert_refusal(405, "900906");
    assert_eq!(answer.header("allow"), "GET, HEAD");
    assert_eq!(call(Method::HEAD, "/hello/2.0/open/a").await.status, 200);
    assert_eq!(call(Method::HEAD, "/hello/2.0/admin/a").await.status, 403);
}

#[tokio::test]
async fn subscriptions_are_read_live() {
    let app = TestApp::start().await;
    let planner = app.token("planner", "").await;
    let visitor = app.token("visitor", "").await;
    app.hello("open", &visitor).await.assert_refusal(403, "900908");
    app.apply(&edit(CATALOG, r#"{ api = "fares" }"#, r#"{ api = "hello" }"#)).await;
    assert_eq!(app.hello("open", &visitor).await.status, 200);

    for (status, code) in [("pending", "900908"), ("blocked", "900907"), ("production_blocked", "900907")] {
        app.apply(&edit(
            CATALOG,
            r#"{ api = "hello" }"#,
            &format!(r#"{{ api = "hello", status = "{status}" }}"#),
        ))
        .await;
        app.hello("open", &planner).await.assert_refusal(403, code);
    }
    assert_eq!(app.hello("open", &app.token("sandbox", "").await).await.status, 200);
}

#[tokio::test]
async fn hello_is_an_ordinary_api_that_a_catalog_can_change() {
    let app = TestApp::start().await;
    let token = app.token("planner", "scope=hello_admin").await;
    let hello = |fields| format!("{CATALOG}\n[[apis]]\nid = \"hello\"\nowner = \"ops\"\n{fields}");

    app.apply(&hello(r#"scopes = [{ name = "hello_admin", roles = ["greeter"] }]"#)).await;
    app.hello("admin", &token).await.assert_refusal(403, "900910");
    assert_eq!(app.hello("open", &token).await.status, 200);

    app.apply(&hello("status = \"retired\"\nscopes = [{ name = \"hello_admin\" }]")).await;
    app.hello("open", &token).await.assert_refusal(404, "900906");
}
