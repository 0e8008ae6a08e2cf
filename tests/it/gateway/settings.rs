//! An API's fields for the gateway, in the catalog and the management API.

use serde_json::json;

use super::backend::dead_end;
use super::world::{STOP, World, catalog};
use crate::support::{Home, edit};

const UPSTREAM: &str = r#"{ type = "bearer", secret = "backend-secret" }"#;

async fn sent_upstream(world: &World) -> Option<String> {
    world.call("GET", STOP, &["x-api-key: devs-resource-key"]).await.seen("authorization").map(str::to_owned)
}

#[tokio::test]
async fn the_upstream_secret_is_never_shown_and_survives_a_round_trip() {
    let world = World::start().await;
    let ops = world.sign_in("ops").await;
    let read = ops.get("/apis/timetable").await.data();
    assert_eq!(
        (&read["upstream_credential"], &read["cors_origins"]),
        (&json!({"type": "bearer"}), &json!(["https://app.example"]))
    );
    assert_eq!(ops.put("/apis/timetable", read.clone()).await.data(), read);
    assert_eq!(sent_upstream(&world).await.unwrap(), "Bearer backend-secret");
    assert!(
        world.sign_in("dev").await.get("/apis/timetable").await.data().get("upstream_credential").is_none()
    );

    let export = world.home.run(&["export"]).await.ok();
    assert!(export.contains("cors_origins = [\"https://app.example\"]"));
    assert!(!export.contains("backend-secret"));
    assert_eq!(world.home.apply(&export).await, "No changes.\n");
    let hex: String = "backend-secret".bytes().map(|byte| format!("{byte:02X}")).collect();
    assert!(!world.home.dump().await.iter().any(|row| row.contains("backend-secret") || row.contains(&hex)));
}

#[tokio::test]
async fn a_restart_leaves_a_changed_upstream_credential_until_the_file_changes_it() {
    let mut world = World::start().await;
    let rotated = json!({"upstream_credential": {"type": "bearer", "secret": "rotated"}});
    world.sign_in("ops").await.patch("/apis/timetable", rotated).await.data();
    world.app.restart(&[]).await;
    assert_eq!(sent_upstream(&world).await.unwrap(), "Bearer rotated");
    world.edit("backend-secret", "newer").await;
    assert_eq!(sent_upstream(&world).await.unwrap(), "Bearer newer");
    world.edit(&format!("upstream_credential = {UPSTREAM}"), "").await;
    assert_eq!(sent_upstream(&world).await, None);
}

#[tokio::test]
async fn mistakes_are_named_through_either_door() {
    let world = World::start().await;
    let home = Home::new();
    let ops = world.sign_in("ops").await;
    for (fields, key, code) in [
        (json!({"type": "basic", "secret": "s"}), "username", "invalid"),
        (json!({"type": "bearer", "header": "X-A", "secret": "s"}), "header", "invalid"),
        (json!({"type": "header", "header": "X_Keyward_User", "secret": "s"}), "header", "invalid"),
        (json!({"type": "header", "header": "Transfer-Encoding", "secret": "s"}), "header", "invalid"),
        (json!({"type": "header", "header": "X-A"}), "secret", "required"),
        (json!({"type": "bearer", "secret": "a\r\nb: c"}), "secret", "invalid"),
        (json!({"type": "digest", "secret": "s"}), "type", "invalid"),
    ] {
        let answer = ops.patch("/apis/timetable", json!({"upstream_credential": fields})).await;
        answer.assert_errors(400, &[&format!("upstream_credential.{key} {code}")]);
        let table = toml::Value::try_from(&fields).unwrap().to_string();
        home.try_apply(edit(&catalog(&world.backend.url), UPSTREAM, &table))
            .await
            .fails_with(&format!("upstream_credential.{key}"));
    }
    let origins = json!({"cors_origins": ["https://app.example/page"]});
    ops.patch("/apis/timetable", origins).await.assert_errors(400, &["cors_origins[0] invalid"]);
    home.run(&["serve", "--allowed-upstreams", "10.0.0.0/8"]).await.fails_with("whom it is open to");
}

#[tokio::test]
async fn the_upstream_secret_goes_to_no_new_host_unless_it_is_given_again() {
    let world = World::with(&["--allowed-upstreams", "127.0.0.1=organization:transit"]).await;
    let ops = world.sign_in("ops").await;
    let (_held, elsewhere) = dead_end();
    let mut edit = json!({"sandbox_endpoints": [elsewhere]});
    ops.patch("/apis/timetable", edit.clone())
        .await
        .assert_errors(400, &["upstream_credential.secret required"]);
    ops.patch("/apis/timetable", json!({"sandbox_endpoints": [format!("{}/test", world.backend.url)]}))
        .await
        .data();
    edit["upstream_credential"] = json!({"type": "bearer", "secret": "backend-secret"});
    ops.patch("/apis/timetable", edit).await.data();
}
