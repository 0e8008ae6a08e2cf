//! Versions of one API, side by side.

use serde_json::{Value, json};

use crate::gateway::world::{STOP, World};
use crate::manage::export::check_export;
use crate::signed::key::Key;
use crate::support::Home;

fn second(mut more: Value) -> Value {
    more["id"] = "timetable-2".into();
    more["version"] = "2.0".into();
    more["context"] = "/timetable/2.0".into();
    more
}

#[tokio::test]
async fn a_version_copies_all_but_its_addresses() {
    let world = World::start().await;
    let root = world.sign_in("root").await;
    let restrictions = json!({
        "public_url": "https://timetable.example", "sunset_at": "2099-01-01", "needs_approval": true, "visible_to": ["editor"],
        "require_user": true, "max_jwt_validity": "00:05:00", "expose": {"clientid": true},
    });
    let mut first = root.patch("/apis/timetable", restrictions).await.data();
    let answer = root.post("/apis/timetable/versions", second(json!({}))).await;
    assert_eq!(
        (answer.status, answer.header("location")),
        (201, "http://keyward.example/api/v2/apis/timetable-2")
    );
    let made = answer.data();
    let own = second(json!({
        "version_of": "timetable", "public_url": null, "public_url_confirmed": null, "sunset_at": null,
        "url": "http://keyward.example/timetable/2.0", "created_at": made["created_at"], "updated_at": made["updated_at"],
    }));
    own.as_object().unwrap().iter().for_each(|(name, value)| first[name] = value.clone());
    assert_eq!(made, first);
    let profiles = root.get("/apis/timetable-2/profiles").await;
    assert_eq!(profiles.column("minute"), json!([null, 10, 1]));
    assert_eq!(root.get("/subscriptions?api=timetable-2").await.column("id"), json!([]));

    let again = root
        .post(
            "/apis/timetable-2/versions",
            json!({"id": "timetable-3", "version": "1.0", "context": "/timetable/1.0/a"}),
        )
        .await;
    again.assert_errors(409, &["version taken", "context taken"]);
    root.post("/apis/timetable-2/versions", json!({"id": "timetable", "version": "3.0"}))
        .await
        .assert_errors(409, &["id taken"]);
    root.post("/apis/timetable/versions", json!({}))
        .await
        .assert_errors(400, &["id required", "version required"]);
}

#[tokio::test]
async fn copied_subscriptions_call_both_versions_and_are_counted_apart() {
    let world = World::start().await;
    let root = world.sign_in("root").await;
    let earlier = world.bearer("planner", "read").await;
    root.post("/apis/timetable/versions", second(json!({"copy_subscriptions": true}))).await.data();
    let terms = async |api: &str| {
        let found = root.get(&format!("/subscriptions?api={api}")).await;
        ["application", "status", "profile"].map(|name| found.column(name))
    };
    assert_eq!(terms("timetable-2").await, terms("timetable").await);

    let token = world.bearer("planner", "read").await;
    for context in ["1.0", "2.0"] {
        let answer = world.call("GET", &format!("/timetable/{context}/disruptions"), &[&token]).await;
        assert_eq!(answer.seen("authorization"), Some("Bearer backend-secret"));
    }
    assert_eq!(root.get("/usage").await.column("api"), json!(["timetable", "timetable-2"]));
    // A token from before holds the first version's scope only.
    assert_eq!(world.call("GET", "/timetable/2.0/stops/1", &[&earlier]).await.status, 200);
    assert_eq!(world.call("GET", "/timetable/2.0/disruptions", &[&earlier]).await.status, 403);
}

#[tokio::test]
async fn the_default_version_is_served_without_its_version_too() {
    let world = World::start().await;
    let root = world.sign_in("root").await;
    let token = world.bearer("planner", "").await;
    let served_by = async |path: &str| {
        let answer = world.check("GET", path, &[&token]).await;
        if answer.status == 200 {
            answer.header("x-keyward-api").to_owned()
        } else {
            answer.status.to_string()
        }
    };
    assert_eq!(served_by("/timetable/stops/1").await, "404");
    root.patch("/apis/timetable", json!({"default_version": true})).await.data();
    assert_eq!(served_by("/timetable/stops/1").await, "timetable");

    let made = second(json!({"copy_subscriptions": true, "default_version": true}));
    assert_eq!(root.post("/apis/timetable/versions", made).await.data()["default_context"], "/timetable");
    assert_eq!(root.get("/apis/timetable").await.data()["default_version"], false);
    root.patch("/apis/timetable-2", json!({"resources": []})).await.data();
    for (path, api) in [
        ("/timetable/stops/1", "timetable-2"),
        (STOP, "timetable"),
        ("/timetable/1%2e0/export", "404"),
        ("/timetable/1.0;a/export", "404"),
    ] {
        assert_eq!(served_by(path).await, api, "{path}");
    }
    let proxied = world.call("GET", "/timetable/stops/1", &[&token]).await;
    assert_eq!(
        (proxied.field("target").as_str(), proxied.seen("x-forwarded-prefix")),
        ("/stops/1", Some("/timetable"))
    );

    let key = Key::new();
    let bound = world.ask_with_proof("planner", &key.proof(world.now_millis() / 1000)).await.token();
    let lines = key.lines(world.now_millis() / 1000, "/timetable/stops/1", &bound);
    assert_eq!(world.call("GET", "/timetable/stops/1", &[&lines[0], &lines[1]]).await.status, 200);

    root.delete("/apis/timetable-2").await;
    assert_eq!(served_by("/timetable/stops/1").await, "404");
}

#[tokio::test]
async fn the_default_context_passes_the_checks_of_any_other() {
    let world = World::start().await;
    let root = world.sign_in("root").await;
    let ops = world.sign_in("ops").await;
    let make_default = json!({"default_version": true});
    ops.patch("/apis/timetable", make_default.clone())
        .await
        .assert_errors(403, &["default_version forbidden"]);
    ops.post("/apis/timetable/versions", second(json!({}))).await.assert_errors(403, &["context forbidden"]);
    root.patch("/apis/open", make_default.clone()).await.assert_errors(400, &["default_version invalid"]);
    root.patch("/apis/open", json!({"default_version": true, "context": "/1.0/token"}))
        .await
        .assert_errors(400, &["default_version invalid"]);

    root.patch("/apis/open", json!({"context": "/timetable/other"})).await.data();
    root.patch("/apis/timetable", make_default.clone()).await.assert_errors(409, &["default_version taken"]);
    root.patch("/apis/open", json!({"context": "/other"})).await.data();
    root.patch("/apis/timetable", make_default).await.data();
    for context in ["/timetable/other", "/Timetable"] {
        root.patch("/apis/open", json!({"context": context})).await.assert_errors(409, &["context taken"]);
    }
}

#[tokio::test]
async fn a_deprecated_versions_answers_say_so_and_name_its_successor() {
    let world = World::start().await;
    let root = world.sign_in("root").await;
    let token = world.bearer("planner", "").await;
    let notices = async || {
        let answers = [world.call("GET", STOP, &[&token]).await, world.check("GET", STOP, &[&token]).await];
        let [proxied, checked] = answers
            .map(|answer| ["deprecation", "sunset", "link"].map(|name| answer.header(name).to_owned()));
        assert_eq!(proxied, checked);
        proxied
    };
    root.patch("/apis/timetable", json!({"sunset_at": "2099-01-01T12:00:00+01:00"})).await.data();
    assert_eq!(notices().await, ["", "", ""]);

    root.patch("/apis/timetable", json!({"status": "deprecated"})).await.data();
    let since = format!("@{}", world.now_millis() / 1000);
    world.advance(5);
    let sunset = "Thu, 01 Jan 2099 11:00:00 GMT";
    assert_eq!(notices().await, [&since, sunset, ""]);
    root.post("/apis/timetable/versions", second(json!({}))).await.data();
    root.patch("/apis/timetable", json!({"name": "Old"})).await.data();
    assert_eq!(
        notices().await,
        [&since, sunset, "<http://keyward.example/timetable/2.0>; rel=\"successor-version\""]
    );
    root.patch("/apis/timetable-2", json!({"visible_to": ["partner"]})).await.data();
    assert_eq!(notices().await, [&since, sunset, ""]);

    root.patch("/apis/timetable-2", json!({"visible_to": []})).await.data();
    root.post("/apis/timetable/versions", json!({"id": "patched", "version": "1.1"})).await.data();
    assert_eq!(root.get("/apis/timetable").await.data()["successor"], "timetable-2");
    assert_eq!(root.get("/apis/timetable-2").await.data()["successor"], json!(null));
}

const CATALOG: &str = r#"
accounts = [{ username = "ops" }]

[[apis]]
id = "pets"
owner = "ops"
context = "/pets/v1"
status = "deprecated"
sunset_at = 2099-01-31
public_limit = 10
scopes = [{ name = "read" }]

[[apis]]
id = "pets-2"
owner = "ops"
version = "2.0"
context = "/pets/v2"
version_of = "pets"
default_version = true
max_jwt_validity = 300
scopes = [{ name = "read" }]
"#;

#[tokio::test]
async fn versions_are_stated_in_a_catalog_and_exported() {
    let home = Home::new();
    for (from, to, problem) in [
        (
            "version_of = \"pets\"",
            "version_of = \"cats\"",
            "apis[1].version_of: must be the id of the first version",
        ),
        (
            "version_of = \"pets\"",
            "",
            "apis[1].default_version: needs the context /pets, which overlaps /pets/v1",
        ),
        ("version = \"2.0\"", "", "apis[1].version: is also that of the version \"pets\""),
        ("public_limit = 10", "default_version = true", "default_version: is also true for the version"),
        ("2099-01-31", "\"31/01/2099\"", "apis[0].sunset_at: must be an ISO 8601 time"),
    ] {
        home.try_apply(crate::support::edit(CATALOG, from, to)).await.fails_with(problem);
    }
    home.apply(CATALOG).await;
    let export = check_export(&home).await;
    for line in [
        "sunset_at = \"2099-01-31T00:00:00Z\"",
        "version_of = \"pets\"",
        "default_version = true",
        "max_jwt_validity = 300",
        "public_limit = 10",
    ] {
        assert!(export.contains(line), "{line}");
    }
}

#[tokio::test]
async fn the_others_stay_versions_of_each_other_when_the_first_is_deleted() {
    let world = World::start().await;
    let root = world.sign_in("root").await;
    root.post("/apis/timetable/versions", second(json!({}))).await.data();
    root.post("/apis/timetable-2/versions", json!({"id": "timetable-3", "version": "3"})).await.data();
    assert_eq!(root.delete("/apis/timetable").await.status, 204);
    assert_eq!(root.get("/apis?q=timetable").await.column("version_of"), json!([null, "timetable-2"]));
    assert_eq!(root.get("/apis/timetable-2").await.data()["successor"], "timetable-3");
}
