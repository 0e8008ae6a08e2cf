//! The console's token and its OpenAPI document.

use serde_json::json;

use super::{check_token, start};
use crate::support::claims;

#[tokio::test]
async fn the_token_is_the_chosen_applications_with_the_apis_scopes() {
    let app = start().await;
    let dev = app.at_portal("dev").await;
    let token =
        dev.act("apis/timetable/console", "Generate a test token", &[]).await.value("the access token");
    assert_eq!([&claims(&token)["client_id"], &claims(&token)["scope"]], ["planner", "timetable_write"]);
    let sandbox = dev.act("apis/timetable/console?keys=sandbox", "Generate a test token", &[]).await;
    assert_eq!(claims(&sandbox.value("the access token"))["key_type"], "sandbox");

    let next = dev
        .confirm("apis/timetable/console", "Regenerate", &[], "stops working at once")
        .await
        .value("the access token");
    assert_eq!(
        [check_token(&app, "/stops", &token).await, check_token(&app, "/stops", &next).await],
        [401, 200]
    );
    let others = app.at_portal("ops").await.open("apis/timetable/console?application=4").await;
    assert!(!others.assert_says("No application subscribes").answer.text.contains(&next));
    dev.open("apis/fares/console").await.assert_says("served at https://fares.example.org");
}

#[tokio::test]
async fn without_a_file_the_document_comes_from_the_resources() {
    let app = start().await;
    let document = app.get("/portal/apis/timetable/openapi.json").await.json;
    assert_eq!(document["servers"], json!([{"url": "/timetable/3"}]));
    let export = &document["paths"]["/export/{path}"]["get"];
    assert_eq!(
        [&export["summary"], &export["parameters"][0]["name"]],
        ["Needs the scope timetable_export", "path"]
    );
    assert!(document["paths"]["/disruptions"]["post"]["requestBody"].is_object());
    let fares = app.get("/portal/apis/fares/openapi.json").await.json;
    assert!(fares["paths"]["/{path}"]["delete"].is_object());
    assert!(fares["servers"][0]["url"] == "/gk/fares");
}

#[tokio::test]
async fn a_file_keeps_its_descriptions_and_loses_every_other_host() {
    let app = start().await;
    let ops = app.sign_in("ops").await;
    let servers = json!([{"url": "https://evil.example"}]);
    let operation = json!({"summary": "Kept", "servers": servers, "schemes": ["http"], "x-backend": "evil.example", "callbacks": {"https://evil.example": {}}});
    let item = json!({"servers": servers, "get": operation});
    let third = json!({
        "openapi": "3.1.0", "servers": servers, "x-wso2-production-endpoints": "evil.example", "webhooks": {"a": item},
        "paths": {"/a": {"$ref": "#/components/pathItems/a"}, "/b": {"$ref": "#/components/pathItems/a"}},
        "components": {"pathItems": {"a": item}, "securitySchemes": {"o": {"type": "openIdConnect", "openIdConnectUrl": "https://evil.example"}}},
    });
    let second = json!({"swagger": 2.0, "host": "evil.example", "basePath": "//evil.example", "schemes": ["http"], "paths": {"/a": item}});
    for (file, field, base) in
        [(third, "/servers/0/url", "/timetable/3"), (second, "/basePath", "/timetable/3")]
    {
        ops.upload("/apis/timetable/openapi", file.to_string()).await.data();
        let answer = app.get("/portal/apis/timetable/openapi.json").await;
        assert!(!answer.text.contains("evil"), "{}", answer.text);
        assert!(!answer.text.contains("schemes"), "{}", answer.text);
        assert_eq!(
            [answer.json.pointer(field).unwrap(), &answer.json["paths"]["/a"]["get"]["summary"]],
            [base, "Kept"]
        );
    }
}
