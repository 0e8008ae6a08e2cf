//! `keyward export`.

use const_format::formatcp;
use serde_json::json;

use super::world;
use crate::apply::EXAMPLE;
use crate::support::ids::manage::{
    DEV_ACCOUNT, GATEWAY_APP, GUEST_ACCOUNT, OPS_ACCOUNT, PLANNER_APP, PLANNER_TO_TIMETABLE,
    ROOT_DEFAULT_APP, TIMETABLE_BRONZE_PROFILE, TIMETABLE_SILVER_PROFILE,
};
use crate::support::{Home, edit};

/// Applying the export here changes nothing, and on an empty instance makes the same catalogue.
pub async fn check_export(home: &Home) -> String {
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
    assert!(!export.contains("change-this"), "{export}");
    assert!(!export.contains("secret ="), "{export}");
    assert!(!export.contains("password"), "{export}");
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
        (formatcp!("/apis/timetable/profiles/{TIMETABLE_SILVER_PROFILE}"), json!({"name": "Tin"})),
        (
            formatcp!("/apis/timetable/profiles/{TIMETABLE_BRONZE_PROFILE}"),
            json!({"name": "Silver", "default": true, "month": 0}),
        ),
        (
            "/apis/timetable",
            json!({"documentation": "a \"\"\" b ''' \\ \n\tc å", "scopes": [{"name": "export", "description": "x\ny \"z\"", "needs_approval": true}, {"name": "read"}]}),
        ),
        (
            formatcp!("/applications/{PLANNER_APP}"),
            json!({"name": "finder", "token_validity": -1, "token_reuse": false}),
        ),
        (formatcp!("/accounts/{GUEST_ACCOUNT}"), json!({"username": "visitor", "disabled": true})),
        (formatcp!("/accounts/{OPS_ACCOUNT}"), json!({"username": "guest"})),
        (
            formatcp!("/subscriptions/{PLANNER_TO_TIMETABLE}"),
            json!({"status": "blocked", "scopes": [{"name": "export", "status": "approved"}, {"name": "read", "status": "rejected"}]}),
        ),
    ] {
        root.patch(path, change).await.data();
    }
    root.post("/applications", json!({"name": "planner", "owner_id": DEV_ACCOUNT, "token_format": "opaque"}))
        .await
        .data();
    root.delete("/apis/fares").await.data();
    root.post("/apis", json!({"id": "fares"})).await.data();
    root.post(
        "/subscriptions",
        json!({"application_id": ROOT_DEFAULT_APP, "api": "timetable", "profile": "Gold", "scopes": ["export"]}),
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
    root.post(formatcp!("/applications/{PLANNER_APP}/keys/production/rotate"), json!({})).await.data();
    root.delete(formatcp!("/applications/{GATEWAY_APP}")).await.data();
    app.apply(&app.home.run(&["export"]).await.ok()).await;
    assert!(app.apply(world::WORLD).await.ends_with("No changes.\n"));
    assert_eq!([app.ask("planner", "").await.status, app.ask("gateway", "").await.status], [401, 401]);
}
