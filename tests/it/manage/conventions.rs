use const_format::formatcp;
use reqwest::Method;
use serde_json::json;

use super::world;
use crate::support::ids::manage::{
    BOSS_ACCOUNT, DEV_ACCOUNT, PLANNER_APP, ROOT_ACCOUNT, TIMETABLE_SILVER_PROFILE,
};
use crate::support::{Answer, TestApp};

#[tokio::test]
async fn a_resource_comes_with_links_that_work_and_can_be_put_back_as_it_was_read() {
    let app = world::start().await;
    let root = app.sign_in("root").await;
    let events = root.get("/audit").await.json["pagination"]["total"].clone();
    for path in [
        "/account",
        formatcp!("/accounts/{DEV_ACCOUNT}"),
        "/organizations/transit",
        formatcp!("/organizations/transit/members/{BOSS_ACCOUNT}"),
        "/apis/timetable",
        "/apis/hello",
        formatcp!("/apis/timetable/profiles/{TIMETABLE_SILVER_PROFILE}"),
        formatcp!("/applications/{PLANNER_APP}"),
    ] {
        let answer = root.get(path).await;
        assert_eq!((answer.json.as_object().unwrap().len(), answer.header("cache-control")), (2, "no-store"));
        assert_eq!(answer.json["links"][0]["rel"], "self");
        for link in answer.json["links"].as_array().unwrap() {
            let href =
                link["href"].as_str().unwrap().strip_prefix(&format!("{}/api/v2", TestApp::ISSUER)).unwrap();
            assert_eq!(root.get(href).await.status, 200, "{href}");
        }
        app.advance(1);
        assert_eq!(root.put(path, answer.data()).await.json, answer.json, "{path}");
    }
    assert_eq!(root.get("/audit").await.json["pagination"]["total"], events);
}

#[tokio::test]
async fn a_collection_is_paged_in_a_stable_order_and_searched_as_plain_text() {
    let app = world::start().await;
    let guest = app.sign_in("guest").await;
    let mut names = vec!["DefaultApplication".to_owned(), "Åsa's 100%".to_owned(), "a_b!".to_owned()];
    names.extend((0..27).rev().map(|number| format!("app {number}")));
    for name in &names[1..] {
        let made = guest.post("/applications", json!({"name": format!("  {name} ")})).await;
        assert_eq!(
            (made.status, made.header("location")),
            (201, made.json["links"][0]["href"].as_str().unwrap())
        );
    }
    let first = guest.get("/applications").await;
    assert_eq!(first.json["pagination"], json!({"page_size": 25, "page_no": 1, "total": 30}));
    assert_eq!(first.column("name"), json!(names[..25]));
    assert_eq!(guest.get("/applications?page_no=2&q=").await.column("name"), json!(names[25..]));
    assert_eq!(guest.get("/applications?page_size=200").await.column("name"), json!(names));
    assert_eq!(guest.get("/applications?page_no=1000000000&page_size=200").await.data(), json!([]));
    for (q, found) in
        [("åSA", &names[1]), ("%25", &names[1]), ("'", &names[1]), ("_", &names[2]), ("!", &names[2])]
    {
        let answer = guest.get(&format!("/applications?q={q}")).await;
        assert_eq!(
            (answer.column("name"), &answer.json["pagination"]["total"]),
            (json!([found]), &json!(1)),
            "{q}"
        );
    }
    guest
        .get(formatcp!("/applications?page_no=0&page_size=201&page=2&q=%00&owner_id={ROOT_ACCOUNT}&owner_id={BOSS_ACCOUNT}"))
        .await
        .assert_errors(
            400,
            &["page_no invalid", "page_size invalid", "page unknown_field", "q invalid", "owner_id invalid"],
        );
}

#[tokio::test]
async fn every_list_takes_a_search() {
    let app = world::start().await;
    let root = app.sign_in("root").await;
    root.make_key("resource").await;
    app.token("planner", "scope=read").await;
    for (path, q) in [
        ("/accounts", "OPERAT"),
        ("/organizations", "RIV"),
        ("/organizations/transit/members", "OPERAT"),
        ("/apis", "FARE"),
        ("/apis/timetable/profiles", "GOLD"),
        ("/apis/timetable/introspectors", "7"),
        (formatcp!("/applications/{PLANNER_APP}/tokens"), "READ"),
        ("/subscriptions", "PLANN"),
        ("/subscriptions", "TIMET"),
        ("/api-keys", "RESOU"),
        ("/audit", "RIVAL"),
    ] {
        assert_eq!(root.get(&format!("{path}?q={q}")).await.json["pagination"]["total"], 1, "{path}");
        assert_eq!(root.get(&format!("{path}?q=nothing")).await.data(), json!([]), "{path}");
    }
}

#[tokio::test]
async fn validation_reports_every_bad_field_at_once_and_writes_nothing() {
    let app = world::start().await;
    let dev = app.sign_in("dev").await;
    let before = app.home.dump().await;
    let body = json!({"description": 5, "token_format": "paseto", "token_validity": 3600, "token_reuse": "yes", "organization": "rival", "colour": 1});
    dev.post("/applications", body).await.assert_errors(
        400,
        &[
            "name required",
            "description invalid",
            "token_format invalid",
            "token_validity invalid",
            "token_reuse invalid",
            "organization unknown_reference",
            "colour unknown_field",
        ],
    );
    for name in [
        json!(""),
        json!(" \t"),
        json!("a\nb"),
        json!("a\u{0}"),
        json!("\u{1b}[0m"),
        json!("a".repeat(201)),
        json!(null),
    ] {
        dev.patch(formatcp!("/applications/{PLANNER_APP}"), json!({"name": name, "description": "kept out"}))
            .await
            .assert_errors(400, &["name invalid"]);
    }
    let body = json!({"id": "a b", "endpoints": ["http://a", "ftp://b"], "scopes": [{"roles": [1]}, 2], "resources": [{"method": "GET IT", "path": "x"}]});
    dev.post("/apis", body).await.assert_errors(
        400,
        &[
            "id invalid",
            "endpoints[1] invalid",
            "scopes[0].name required",
            "scopes[0].roles[0] invalid",
            "scopes[1] invalid",
            "resources[0].method invalid",
            "resources[0].path invalid",
        ],
    );
    assert_eq!(app.home.dump().await, before);
}

#[tokio::test]
async fn put_replaces_and_patch_changes_a_part() {
    let app = world::start().await;
    let dev = app.sign_in("dev").await;
    let made = dev
        .post("/applications", json!({"name": "a", "description": "d", "token_format": "opaque"}))
        .await
        .data();
    let path = format!("/applications/{}", made["id"]);
    app.advance(5);
    let patched = dev.patch(&path, json!({"token_reuse": false})).await.data();
    assert_eq!(
        json!([patched["description"], patched["token_format"], patched["token_reuse"]]),
        json!(["d", "opaque", false])
    );
    assert_eq!(world::seconds_between(&patched["created_at"], &patched["updated_at"]), 5);
    assert!(patched["updated_at"].as_str().unwrap().ends_with('Z'));
    let put = dev.put(&path, json!({"name": "b"})).await.data();
    assert_eq!(
        json!([put["name"], put["description"], put["token_format"], put["token_reuse"]]),
        json!(["b", "", "jwt", true])
    );
    dev.put(&path, json!({})).await.assert_errors(400, &["name required"]);
}

#[tokio::test]
async fn token_validity_is_a_time_span_or_minus_one() {
    let app = world::start().await;
    let dev = app.sign_in("dev").await;
    for (sent, shown, seconds) in [
        (json!("00:10:00"), json!("00:10:00"), 600_i64),
        (json!("1.23:59:59.999"), json!("1.23:59:59"), 172_799),
        (json!(-1), json!(-1), 3_153_600_000),
        (json!("-1"), json!(-1), 3_153_600_000),
    ] {
        assert_eq!(
            dev.patch(formatcp!("/applications/{PLANNER_APP}"), json!({"token_validity": sent})).await.data()
                ["token_validity"],
            shown
        );
        assert_eq!(app.ask("planner", "").await.json["expires_in"], seconds);
    }
    for bad in [
        json!("00:00:00"),
        json!("00:00:00.5"),
        json!("24:00:00"),
        json!("36501.00:00:00"),
        json!(-2),
        json!("1h"),
    ] {
        dev.patch(formatcp!("/applications/{PLANNER_APP}"), json!({"token_validity": bad}))
            .await
            .assert_errors(400, &["token_validity invalid"]);
    }
}

#[tokio::test]
async fn the_frameworks_own_failures_are_error_arrays_too() {
    let app = world::start_with(&["--max-json-bytes", "1000"]).await;
    let dev = app.sign_in("dev").await;
    let post = |body: &[u8]| Answer::to(dev.request(Method::POST, "/applications").body(body.to_vec()));
    for body in [&b"{"[..], b"[]", b"name=a", b"{\"name\": \"\xe5\"}", "[".repeat(999).as_bytes()] {
        post(body).await.assert_errors(400, &["malformed"]);
    }
    post(&[b' '; 1001]).await.assert_errors(413, &["too_large"]);
    for path in ["", "/", "/nothing", formatcp!("/applications/{PLANNER_APP}/more")] {
        dev.get(path).await.assert_errors(404, &["no_such_route"]);
    }
    for path in [
        "/applications/x",
        "/applications/99999999999999999999",
        "/applications/%FF",
        formatcp!("/applications/{PLANNER_APP}/keys/live"),
        "/apis/a%00",
    ] {
        dev.get(path).await.assert_errors(404, &["not_found"]);
    }
    let answer = dev.delete("/applications").await;
    answer.assert_errors(405, &["wrong_method"]);
    assert!(answer.header("allow").contains("POST"));
    Answer::to(app.request(Method::PUT, "/account/auth")).await.assert_errors(405, &["wrong_method"]);
    app.home.execute("ALTER TABLE application RENAME TO away").await;
    dev.get("/applications").await.assert_errors(503, &["unavailable"]);
}

#[tokio::test]
async fn a_body_reads_the_same_however_it_was_saved() {
    let app = world::start().await;
    let dev = app.sign_in("dev").await;
    let text = "\u{feff}{\r\n\"description\": \"Åsa\\r\\nB\"\r\n}\r\n";
    for body in [text.as_bytes().to_vec(), text.encode_utf16().flat_map(u16::to_le_bytes).collect()] {
        let request = dev
            .request(Method::PATCH, formatcp!("/applications/{PLANNER_APP}"))
            .header("content-type", "application/x-www-form-urlencoded");
        assert_eq!(Answer::to(request.body(body)).await.data()["description"], "Åsa\nB");
    }
}
