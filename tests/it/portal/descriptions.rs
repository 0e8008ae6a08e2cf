//! Requirements and imported files in the portal.

use serde_json::json;

use super::start;

#[tokio::test]
async fn alternatives_and_public_resources_are_typed_and_shown() {
    let app = start().await;
    let root = app.at_portal("root").await;
    let lines = "public GET /status\nDELETE /stops/{id} timetable_write | timetable_export";
    let saved =
        root.confirm("publishing/apis/timetable/resources", "Save", &[("resources", lines)], "removed").await;
    assert_eq!(saved.form("Save").value("resources"), lines);
    saved
        .submit("Save", &[("resources", "public GET /status timetable_write")])
        .await
        .assert_marks("resources", "cannot need a scope");
    app.tab()
        .open("apis/timetable")
        .await
        .assert_says("/status Public")
        .assert_says("timetable_write, or timetable_export");
    app.tab().open("apis/timetable/console").await.assert_says("work without signing in");
    let paths = app.get("/portal/apis/timetable/openapi.json").await.json["paths"].take();
    assert_eq!(paths["/status"]["get"]["summary"], "Needs no credential");
}

const FILE: &str = "openapi: 3.0.0
servers: [{url: 'https://bikes.example/api/v3'}]
paths: {/docks: {get: {security: []}, put: {security: [{o: [read, write]}]}}}
components: {securitySchemes: {o: {type: oauth2, flows: {password: {scopes: {read: '', write: ''}}}}}}";

#[tokio::test]
async fn an_import_takes_its_options_and_fills_in_the_files_addresses() {
    let app = start().await;
    let form = app.at_portal("root").await.open("publishing/import").await;
    let options = [("id", "bikes"), ("scope_lists", "any"), ("public", "open")];
    form.upload("Import", &options, FILE.as_bytes()).await.submit("Save", &[]).await.succeeded();
    let api = app.sign_in("root").await.get("/apis/bikes").await.data();
    let found = [
        &api["context"],
        &api["endpoints"][0],
        &api["resources"][0]["public"],
        &api["resources"][1]["security"],
    ];
    assert_eq!(json!(found), json!(["/api/v3", "https://bikes.example/api/v3", true, [["read"], ["write"]]]));
}

#[tokio::test]
async fn an_api_that_enforces_less_than_its_file_is_listed_until_it_is_imported_again() {
    let app = start().await;
    let owner = app.sign_in("ops").await;
    owner.upload("/apis/bikes/openapi", FILE).await.data();
    let root = app.at_portal("root").await;
    root.open("publishing/unenforced").await.assert_says("All imported files are enforced");
    let weaker = json!({"resources": [{"method": "PUT", "path": "/docks", "scope": "gk_bikes_read"}]});
    owner.patch("/apis/bikes", weaker).await.data();
    app.at_portal("dev")
        .await
        .open("publishing/unenforced")
        .await
        .assert_says("All imported files are enforced");

    let listed = root.open("publishing/unenforced").await;
    let asked = listed.assert_says("the file keeps out: PUT /docks").follow("Import it again").await;
    let done = asked.agree("replace the API's").await.follow("Go on to the API").await;
    assert_eq!(done.form("Save").value("resources"), "GET /docks\nPUT /docks gk_bikes_read gk_bikes_write");
    root.open("publishing/unenforced").await.assert_says("All imported files are enforced");
}
