//! `keyward export`.

use serde_json::json;

use super::world;
use crate::apply::EXAMPLE;
use crate::support::{Home, edit};

/// Applying the export here changes nothing, and on an empty instance makes the same catalogue.
async fn check_export(home: &Home) -> String {
    let export = home.run(&["export"]).await.ok();
    let catalogue = async || {
        Vec::from_iter(
            home.dump()
                .await
                .into_iter()
                .filter(|row| !row.starts_with("catalog_entry") && !row.starts_with("consumer_secret")),
        )
    };
    let before = catalogue().await;
    for _ in 0..2 {
        assert_eq!(home.apply(&export).await, "No changes.\n", "{export}");
    }
    assert_eq!(catalogue().await, before);
    let elsewhere = Home::new();
    elsewhere.apply(&export).await;
    let entries = |text: &str| {
        text.split("\n\n")
            .skip(1)
            .map(|entry| entry.trim().to_owned())
            .collect::<std::collections::BTreeSet<_>>()
    };
    assert_eq!(entries(&elsewhere.run(&["export"]).await.ok()), entries(&export));
    export
}

#[tokio::test]
async fn the_export_has_every_field_and_no_secret() {
    let home = Home::new();
    home.apply(EXAMPLE).await;
    let export = check_export(&home).await;
    assert!(
        !export.contains("change-this") && !export.contains("secret =") && !export.contains("password"),
        "{export}"
    );
    for line in EXAMPLE
        .lines()
        .filter(|line| line.contains(" = ") && !line.contains("change-this") && !line.contains('{'))
    {
        assert!(export.contains(line), "{line}");
    }
    assert!(
        home.run(&["credentials", "apps@example.org", "route-finder"])
            .await
            .ok()
            .contains("change-this-production-secret")
    );
    assert_eq!(
        home.apply(&edit(&export, "= 900", "= 60")).await,
        "update application route-finder of apps@example.org: token_validity\nMade 1 change.\n"
    );
}

#[tokio::test]
async fn applying_the_export_changes_nothing_after_renames_swaps_and_deletions() {
    let app = world::start().await;
    let root = app.sign_in("root").await;
    for (path, change) in [
        ("/apis/timetable/profiles/1", json!({"name": "Tin"})),
        ("/apis/timetable/profiles/2", json!({"name": "Silver", "default": true, "month": 0})),
        (
            "/apis/timetable",
            json!({"documentation": "a \"\"\" b ''' \\ \n\tc å", "scopes": [{"name": "export", "description": "x\ny \"z\"", "needs_approval": true}, {"name": "read"}]}),
        ),
        ("/applications/6", json!({"name": "finder", "token_validity": -1, "token_reuse": false})),
        ("/accounts/5", json!({"username": "visitor", "disabled": true})),
        ("/accounts/3", json!({"username": "guest"})),
        (
            "/subscriptions/1",
            json!({"status": "blocked", "scopes": [{"name": "export", "status": "approved"}, {"name": "read", "status": "rejected"}]}),
        ),
    ] {
        root.patch(path, change).await.data();
    }
    root.post("/applications", json!({"name": "planner", "owner_id": 4, "token_format": "opaque"}))
        .await
        .data();
    root.delete("/apis/fares").await.data();
    root.post("/apis", json!({"id": "fares"})).await.data();
    root.post(
        "/subscriptions",
        json!({"application_id": 1, "api": "timetable", "profile": "Gold", "scopes": ["export"]}),
    )
    .await
    .data();
    let key = root.make_key("management").await;
    root.post(&format!("/api-keys/{}/rotate", key["id"]), json!({})).await.data();
    assert!(check_export(&app.home).await.contains(r#"rejected_scopes = ["read"]"#));
    assert!(root.is_signed_in().await);
}

#[tokio::test]
async fn applying_an_export_does_not_make_the_usual_file_undo_anything() {
    let app = world::start().await;
    let root = app.sign_in("root").await;
    root.post("/applications/6/keys/production/rotate", json!({})).await.data();
    root.delete("/applications/7").await.data();
    app.apply(&app.home.run(&["export"]).await.ok()).await;
    assert!(app.apply(world::WORLD).await.ends_with("No changes.\n"));
    assert_eq!([app.ask("planner", "").await.status, app.ask("gateway", "").await.status], [401, 401]);
}
