//! Keyward as the company, before a portal that says whatever the test wants.

use std::sync::Arc;

use axum::Router;
use axum::http::{HeaderMap, StatusCode, Uri};
use const_format::formatcp;
use parking_lot::Mutex;
use serde_json::{Value, json};
use tokio::net::TcpListener;

use super::world::{self, EXPORT, WORLD};
use crate::support::ids::trafiklab::{
    DEV_ACCOUNT, PLANNER_TO_REALTID, REALTID_FREE_PROFILE, RIVALS_SILVER_PROFILE,
};
use crate::support::{TestApp, edit, eventually};

#[derive(Clone)]
struct Portal {
    url: String,
    answer: Arc<Mutex<(u16, String)>>,
    calls: Arc<Mutex<Vec<String>>>,
}

impl Portal {
    async fn start() -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let portal = Self {
            url: format!("http://{}", listener.local_addr().unwrap()),
            answer: Arc::default(),
            calls: Arc::default(),
        };
        portal.answer(200, wrapped(json!({"Projects": []})));
        let shared = portal.clone();
        let routes = Router::new().fallback(async move |uri: Uri, headers: HeaderMap| {
            assert_eq!(headers["authorization"], "Basic dHJhbnNpdDpwb3J0YWwtcGFzc3dvcmQ=");
            let (status, text) = shared.answer.lock().clone();
            shared.calls.lock().push(uri.path().strip_prefix("/system/v1/apikeys/").unwrap().to_owned());
            (StatusCode::from_u16(status).unwrap(), text)
        });
        tokio::spawn(axum::serve(listener, routes).into_future());
        portal
    }

    fn answer(&self, status: u16, text: impl ToString) {
        *self.answer.lock() = (status, text.to_string());
    }

    /// Since the last time that this was asked, once no job is due or under way.
    async fn calls(&self, app: &TestApp) -> Vec<String> {
        let busy = "SELECT kind FROM sync_job WHERE leased_until > 0 OR due_at <= ";
        eventually("the outbox rests", async || {
            app.home.query(&format!("{busy}{}", app.now_millis())).await.is_empty()
        })
        .await;
        std::mem::take(&mut self.calls.lock())
    }
}

fn wrapped(data: Value) -> Value {
    json!({"StatusCode": 0, "ResponseData": data})
}

async fn start() -> (TestApp, Portal) {
    let portal = Portal::start().await;
    let line = format!(
        "id = \"transit\"\nportal = {{ url = \"{}\", username = \"transit\", password = \"portal-password\" }}",
        portal.url
    );
    let app = world::start_with(&edit(WORLD, "id = \"transit\"", &line), &[]).await;
    assert!(portal.calls(&app).await.contains(&"apis/Realtid/profiles/refresh".to_owned()));
    (app, portal)
}

#[tokio::test]
async fn a_change_through_any_other_door_is_announced() {
    let (app, portal) = start().await;
    let transit = app.transit();
    let root = app.sign_in("root").await;
    let key = transit.create(EXPORT, "1", &[]).await;
    transit.put(&format!("keys/{key}"), json!({"Profile": "Gold"})).await.wrapped();
    transit
        .post("apis/Realtid/profiles", json!({"Name": "a", "RateLimit": {"Month": 1, "Minute": 1}}))
        .await
        .wrapped();
    // Nor is there a call for a key that the portal does not know, or for another company's profile.
    root.post(formatcp!("/subscriptions/{PLANNER_TO_REALTID}/key"), json!({})).await.data();
    root.patch(formatcp!("/apis/Rivals/profiles/{RIVALS_SILVER_PROFILE}"), json!({"minute": 1})).await.data();
    assert_eq!(portal.calls(&app).await, [""; 0]);

    let subscription = root.get("/subscriptions?api=TrafiklabExportAPI").await.data()[0].take();
    let path = format!("/subscriptions/{}", subscription["id"]);
    let refresh = [format!("keys/{key}/refresh")];
    for change in [json!({"profile": "Silver"}), json!({"status": "blocked"})] {
        root.patch(&path, change).await.data();
        assert_eq!(portal.calls(&app).await, refresh);
    }
    root.delete(&format!("{path}/key")).await;
    assert_eq!(portal.calls(&app).await, refresh);
    root.delete(&format!("/applications/{}", subscription["application"]["id"])).await;
    assert_eq!(portal.calls(&app).await, refresh);

    let catalog = std::fs::read_to_string(app.home.path("catalog.toml")).unwrap();
    app.apply(&edit(&catalog, "minute = 10,", "minute = 11,")).await;
    // The other process goes by the real clock.
    app.advance(600);
    assert_eq!(portal.calls(&app).await, ["apis/TrafiklabExportAPI/profiles/refresh"]);
}

#[tokio::test]
async fn an_announcement_backs_off_and_outlives_a_restart() {
    let (mut app, portal) = start().await;
    portal.answer(500, json!({"Message": "Refresh failed"}));
    app.sign_in("root")
        .await
        .patch(formatcp!("/apis/Realtid/profiles/{REALTID_FREE_PROFILE}"), json!({"minute": 1}))
        .await
        .data();
    let mut tries = Vec::new();
    for _ in 0..8 {
        tries.push(portal.calls(&app).await.len());
        app.advance(1);
    }
    assert_eq!(tries, [1, 1, 0, 1, 0, 0, 0, 1]);

    app.restart(&[]).await;
    // A web server's own refusal is no word from the portal, and the portal's own is final.
    for (answer, tries) in [
        ("<html>".to_owned(), 1),
        (json!({"Message": "The API does not exist"}).to_string(), 1),
        (String::new(), 0),
    ] {
        portal.answer(400, answer);
        app.advance(300);
        assert_eq!(portal.calls(&app).await.len(), tries);
    }
}

#[tokio::test]
async fn a_pull_erases_the_users_that_the_portal_no_longer_lists_and_a_bad_one_erases_nothing() {
    let (app, portal) = start().await;
    app.transit().create(EXPORT, "1", &["a", "b"]).await;
    app.transit().create(EXPORT, "2", &["b"]).await;
    let users = async || app.home.query("SELECT user_id FROM project_user ORDER BY id").await.concat();
    for (status, answer) in [
        (500, wrapped(json!({"Projects": []}))),
        (200, json!("<html>")),
        (200, wrapped(json!({}))),
        (200, wrapped(json!(null))),
        (200, wrapped(json!({"Projects": null}))),
        (200, wrapped(json!({"Projects": [{"Id": "1"}]}))),
        (200, wrapped(json!({"Projects": [{"Id": "1", "Users": []}, {"Users": []}]}))),
        (200, wrapped(json!({"Projects": [], "Padding": "x".repeat(65 << 20)}))),
    ] {
        portal.answer(status, answer);
        app.advance(3600);
        assert_eq!(
            (portal.calls(&app).await, users().await.as_str()),
            (vec![format!("apis/{EXPORT}/Projects")], "abb")
        );
    }
    portal.answer(200, wrapped(json!({"Projects": [{"Id": "1", "Name": "", "Users": [{"Id": "a"}]}, {"Id": "3", "Users": [{"Id": "b"}]}]})));
    app.advance(3600);
    assert_eq!((portal.calls(&app).await.len(), users().await.as_str()), (1, "a"));
    assert_eq!(app.transit().keys(EXPORT).await.len(), 2);
    app.advance(3599);
    assert_eq!(portal.calls(&app).await, [""; 0]);
}

#[tokio::test]
async fn an_accounts_portal_obeys_the_rule_on_addresses_and_its_password_is_never_shown() {
    let (app, portal) = start().await;
    let boss = app.sign_in_with("TheUsername", "ThePassword").await;
    let read = boss.get("/organizations/transit").await.data();
    assert_eq!(read["portal"], json!({"url": portal.url, "username": "transit"}));
    assert_eq!(boss.put("/organizations/transit", read.clone()).await.data(), read);
    boss.put(formatcp!("/organizations/transit/members/{DEV_ACCOUNT}"), json!({})).await.data();
    assert!(app.sign_in("dev").await.get("/organizations/transit").await.data().get("portal").is_none());

    let mut moved =
        json!({"portal": {"url": format!("{}/system/v1/apikeys", portal.url), "username": "transit"}});
    boss.patch("/organizations/transit", moved.clone())
        .await
        .assert_errors(400, &["portal.password required"]);
    moved["portal"]["password"] = "portal-password".into();
    boss.patch("/organizations/transit", moved).await.data();
    boss.patch(formatcp!("/apis/Realtid/profiles/{REALTID_FREE_PROFILE}"), json!({"minute": 1})).await.data();
    assert_eq!(portal.calls(&app).await, [""; 0]);

    let mut app = app;
    app.restart(&["--allowed-upstreams", "127.0.0.1=organization:transit"]).await;
    app.advance(60);
    assert_eq!(portal.calls(&app).await, ["apis/Realtid/profiles/refresh"]);
    assert!(!app.home.dump().await.concat().contains("portal-password"));
}
