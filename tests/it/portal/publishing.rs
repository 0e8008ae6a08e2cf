//! Making and changing an API, and deciding on its subscribers.

use const_format::formatcp;
use image::ImageFormat;
use serde_json::json;

use super::{check_token, start};
use crate::dataporten::logo::picture;
use crate::support::ids::portal::{
    DEV_ACCOUNT, JOURNEY_PLANNER_APP, JOURNEY_PLANNER_TO_TIMETABLE, ROOT_ACCOUNT, TIMETABLE_BRONZE_PROFILE,
};

const TIMETABLE: &str = "publishing/apis/timetable";

#[tokio::test]
async fn an_api_is_made_by_form_and_given_endpoints_scopes_resources_and_profiles() {
    let app = start().await;
    let dev = app.at_portal("dev").await;
    let api = app.sign_in("dev").await;
    let form = dev.open("publishing/new").await;
    assert!(form.all("[name=context]").is_empty());
    let taken = form
        .submit("Create the API", &[("name", "Bikes"), ("id", "Fares"), ("endpoints", "https://a.example")])
        .await;
    let at = taken
        .assert_marks("id", "is taken")
        .submit("Create the API", &[("id", "bikes")])
        .await
        .succeeded()
        .place;

    let credential = [
        ("upstream_credential.type", "basic"),
        ("upstream_credential.username", "gw"),
        ("upstream_credential.secret", "hunter2!"),
    ];
    let saved = dev.act(&format!("{at}/endpoints"), "Save", &credential).await;
    assert!(!saved.answer.text.contains("hunter2!"));
    saved
        .submit("Save", &[("endpoints", "https://a.example\r\n\r\nftp://b")])
        .await
        .assert_marks("endpoints", "“ftp://b”: must be an http");
    saved
        .submit("Save", &[("endpoints", "https://b.example")])
        .await
        .assert_marks("upstream_credential.secret", "must be given again");

    let scope = dev.open(&format!("{at}/scopes")).await.follow("New scope").await;
    scope
        .submit("Save the scope", &[("name", "write")])
        .await
        .assert_marks("name", "unless you are a publisher");
    scope.submit("Save the scope", &[("name", "gk_bikes_write"), ("needs_approval", "on")]).await.succeeded();
    let resources = dev.open(&format!("{at}/resources")).await;
    let asked = resources.submit("Save", &[("resources", "get /docks\n\nPOST /docks nothing")]).await;
    asked
        .agree("any other method or path")
        .await
        .assert_marks("resources", "“POST /docks nothing”: \"nothing\" is not a scope");
    dev.confirm(
        &resources.place,
        "Save",
        &[("resources", "get /docks\r\n POST\t/docks gk_bikes_write ")],
        "any other method or path",
    )
    .await;
    dev.open(&format!("{at}/scopes"))
        .await
        .follow("Delete")
        .await
        .agree("Tokens lose it")
        .await
        .assert_says("resources need this scope");

    let profile = dev.open(&format!("{at}/profiles/new")).await;
    profile
        .submit("Save the profile", &[("name", "Free"), ("minute", "1,000")])
        .await
        .assert_marks("minute", "in digits only");
    profile
        .submit("Save the profile", &[("name", "Free"), ("minute", "10")])
        .await
        .assert_says("Free Default 10 a minute");

    let stored = api.get("/apis/bikes").await.data();
    assert_eq!(
        [&stored["status"], &stored["default_profile"], &stored["upstream_credential"]["username"]],
        ["published", "Free", "gw"]
    );
    assert_eq!(
        (&stored["resources"][1]["scope"], &stored["scopes"][0]["needs_approval"]),
        (&json!("gk_bikes_write"), &json!(true))
    );
    dev.open(&at)
        .await
        .follow("Delete the API")
        .await
        .agree("Every call to it is refused")
        .await
        .assert_says("You manage no API yet");
}

#[tokio::test]
async fn saving_a_form_as_it_is_changes_nothing() {
    let app = start().await;
    let root = app.at_portal("root").await;
    let events = app.home.count("audit_event").await;
    for tab in ["", "/endpoints", "/resources", "/documentation"] {
        root.act(&format!("{TIMETABLE}{tab}"), "Save", &[]).await;
    }
    root.act(&format!("{TIMETABLE}/scopes/edit?name=timetable_write"), "Save the scope", &[]).await;
    root.act(&format!("{TIMETABLE}/profiles/{TIMETABLE_BRONZE_PROFILE}"), "Save the profile", &[]).await;
    for place in [
        formatcp!("applications/{JOURNEY_PLANNER_APP}/settings"),
        formatcp!("admin/accounts/{ROOT_ACCOUNT}"),
        formatcp!("admin/accounts/{DEV_ACCOUNT}"),
        "account",
        formatcp!("subscriptions/{JOURNEY_PLANNER_TO_TIMETABLE}"),
    ] {
        root.act(place, "Save", &[]).await;
    }
    assert_eq!(app.home.count("audit_event").await, events);
}

#[tokio::test]
async fn a_change_that_would_stop_calls_asks_first() {
    let app = start().await;
    let root = app.at_portal("root").await;
    let token = app.token("planner", "").await;
    for (tab, button, change, consequence) in [
        ("", "Save", ("context", "/other"), "Calls to /timetable/3 are refused"),
        ("/endpoints", "Save", ("endpoints", ""), "all production calls"),
        (
            "/resources",
            "Save",
            ("resources", "GET /stops"),
            "3 lines are removed or changed: GET /stops/{id}/departures",
        ),
        ("/scopes/edit?name=timetable_write", "Save the scope", ("roles", "other"), "lose the scope"),
    ] {
        root.open(&format!("{TIMETABLE}{tab}"))
            .await
            .submit(button, &[change])
            .await
            .assert_says(consequence);
    }
    assert_eq!(check_token(&app, "/stops/1/departures", &token).await, 200);
    root.confirm(TIMETABLE, "Save", &[("status", "retired")], "Every call to Timetable is refused").await;
    assert_eq!(check_token(&app, "/stops", &token).await, 404);
}

#[tokio::test]
async fn a_file_is_imported_as_people_save_it_and_never_over_another_api() {
    let app = start().await;
    let ops = app.at_portal("ops").await;
    let file =
        "swagger: '2.0'\r\ninfo: {title: Bikes}\r\npaths:\r\n  /docks/{id}.json: {get: {security: []}}\r\n";
    let form = ops.open("publishing/import").await;
    form.upload("Import", &[("id", "timetable")], file.as_bytes()).await.assert_marks("id", "is taken");
    form.upload("Import", &[("id", "bikes")], b"").await.assert_marks("file", "is required");
    let refused = form.upload("Import", &[("id", "bikes")], b"{}").await;
    assert_eq!(refused.assert_marks("file", "not OpenAPI 2 or 3").form("Import").value("id"), "bikes");
    let utf16: Vec<_> = format!("\u{feff}{file}").encode_utf16().flat_map(u16::to_le_bytes).collect();
    let made = form
        .upload("Import", &[("id", "bikes")], &utf16)
        .await
        .assert_says("GET /docks/{id}.json")
        .follow("Go on to the API")
        .await;
    assert_eq!(app.tab().open("?q=bikes").await.all(".listing").len(), 0);
    made.submit("Publish", &[]).await.succeeded();
    assert_eq!(app.tab().open("?q=bikes").await.texts(".listing h2"), ["Bikes"]);

    let resources = made.follow("Resources").await;
    let next = br#"{"swagger": "2.0", "paths": {"/new": {"put": {}}}}"#;
    resources.upload("Replace them", &[], next).await.assert_marks("consent", "must be ticked");
    assert_eq!(
        resources.upload("Replace them", &[("consent", "on")], next).await.form("Save").value("resources"),
        "PUT /new"
    );
}

#[tokio::test]
async fn a_logo_is_shown_to_whoever_sees_the_api() {
    let app = start().await;
    let page = app.at_portal("ops").await.open("publishing/apis/vehicles").await;
    page.upload("Upload", &[], b"<svg/>").await.assert_marks("file", "must be a PNG");
    page.upload("Upload", &[], &vec![0; 5_000_001]).await.assert_marks("file", "at most 5 MB");
    let saved = page.upload("Upload", &[], &picture(8, 8, ImageFormat::Jpeg)).await.succeeded();
    let dev = app.at_portal("dev").await;
    let address = dev.open("").await.attributes(".listing img", "src").pop().unwrap();
    assert_eq!(
        (
            dev.open(&address).await.answer.header("content-type"),
            app.tab().open(&address).await.answer.status
        ),
        ("image/png", 404)
    );
    saved.follow("Remove").await.agree("The picture is deleted").await.succeeded();
    assert!(dev.open("").await.all(".listing img").is_empty());
}

#[tokio::test]
async fn requests_wait_in_the_managers_queue_until_they_are_decided() {
    let app = start().await;
    let dev = app.at_portal("dev").await;
    let ops = app.at_portal("ops").await;
    dev.act(
        formatcp!("subscriptions/{JOURNEY_PLANNER_TO_TIMETABLE}"),
        "Change the profile",
        &[("profile", "Gold")],
    )
    .await
    .assert_says("Bronze Asked for Gold");
    dev.act(formatcp!("subscriptions/{JOURNEY_PLANNER_TO_TIMETABLE}"), "Ask for it", &[]).await;
    dev.act("apis/fares", "Subscribe", &[]).await;
    dev.open("publishing/requests").await.assert_says("Nothing waits for you");
    assert_eq!(
        ops.open("publishing/requests").await.texts("td:nth-child(3)"),
        ["Gold in place of Bronze", "The scope timetable_export", "A subscription"]
    );
    for button in ["Reject", "Approve", "Reject"] {
        assert_eq!(ops.act("publishing/requests", button, &[]).await.place, "publishing/requests");
    }
    ops.open("publishing/requests").await.assert_says("Nothing waits for you");
    dev.open(formatcp!("applications/{JOURNEY_PLANNER_APP}"))
        .await
        .assert_says("Profile Bronze Quota")
        .assert_says("Status Rejected");

    let token = app.token("planner", "scope=timetable_export").await;
    assert_eq!(check_token(&app, "/export/all", &token).await, 200);
    ops.confirm(
        formatcp!("subscriptions/{JOURNEY_PLANNER_TO_TIMETABLE}"),
        "Withdraw",
        &[("scope", "timetable_export")],
        "that need this scope are refused",
    )
    .await;
    assert_eq!(check_token(&app, "/export/all", &token).await, 403);
    let subscribers = ops
        .confirm(
            &format!("{TIMETABLE}/subscribers"),
            "Block",
            &[],
            "Calls from Journey planner to Timetable are refused",
        )
        .await;
    assert_eq!(check_token(&app, "/stops", &token).await, 403);
    subscribers.submit("Unblock", &[]).await.assert_says("Active Bronze 1");
    assert_eq!(check_token(&app, "/stops", &token).await, 200);
    assert!(
        !ops.open(formatcp!("subscriptions/{JOURNEY_PLANNER_TO_TIMETABLE}"))
            .await
            .text()
            .contains("Unsubscribe")
    );
}
