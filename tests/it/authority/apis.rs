//! What an API's owner cannot undo.

use const_format::formatcp;
use serde_json::json;

use super::{WORLD, start};
use crate::support::edit;
use crate::support::ids::authority::{ANN_ACCOUNT, OPS_ACCOUNT};

#[tokio::test]
async fn an_owner_does_not_publish_again_what_an_administrator_retired() {
    let app = start().await;
    let root = app.sign_in("root").await;
    let ops = app.sign_in("ops").await;
    let set = async |user: &crate::manage::world::User, status| {
        user.patch("/apis/open", json!({"status": status})).await
    };
    for status in ["retired", "published"] {
        set(&ops, status).await.data();
    }
    assert_eq!(set(&root, "retired").await.data()["withdrawn_by"], "admin");
    for status in ["published", "deprecated", "created"] {
        set(&ops, status).await.assert_errors(403, &["status outranked"]);
    }
    ops.put("/apis/open", json!({})).await.assert_errors(403, &["status outranked"]);
    ops.delete("/apis/open").await.assert_errors(403, &["outranked"]);
    assert_eq!(ops.at_dialect("DELETE", "/apigkadm/apigks/open", json!({})).await.status, 403);
    app.at_portal("ops")
        .await
        .open("publishing/apis/open")
        .await
        .submit("Save", &[("status", "published")])
        .await
        .assert_marks("status", "someone above you");
    // What was read can still be sent back.
    let mut api = ops.get("/apis/open").await.data();
    api["name"] = "Renamed".into();
    assert_eq!(ops.put("/apis/open", api).await.data()["withdrawn_by"], "admin");

    set(&root, "deprecated").await.data();
    assert_eq!(app.party("ops").try_create("open", "1", &[]).await.status, 403);
    for status in ["retired", "deprecated"] {
        set(&ops, status).await.data();
    }
    set(&ops, "published").await.assert_errors(403, &["status outranked"]);
    assert_eq!(set(&root, "published").await.data()["withdrawn_by"], json!(null));

    app.apply(&edit(WORLD, "id = \"open\"\n", "id = \"open\"\nstatus = \"retired\"\n")).await;
    set(&ops, "published").await.assert_errors(403, &["status outranked"]);
}

#[tokio::test]
async fn a_draft_that_an_administrator_made_is_its_owners_to_publish() {
    let app = start().await;
    app.sign_in("root").await.post("/apis", json!({"id": "made", "owner_id": OPS_ACCOUNT})).await.data();
    app.apply(&format!("{WORLD}\n[[apis]]\nid = \"listed\"\nowner = \"ops\"\nstatus = \"created\"")).await;
    for api in ["/apis/made", "/apis/listed"] {
        app.sign_in("ops").await.patch(api, json!({"status": "published"})).await.data();
    }
}

#[tokio::test]
async fn deleting_and_remaking_an_api_undoes_nothing_from_above() {
    let app = start().await;
    let [root, ops, eve] = [app.sign_in("root").await, app.sign_in("ops").await, app.sign_in("eve").await];
    let subscribed = eve.start_again("open").await;
    root.set_status(&subscribed, "blocked").await.data();
    ops.delete("/apis/open").await.assert_errors(403, &["outranked"]);
    root.set_status(&subscribed, "active").await.data();
    root.remove(&format!("{}/key", subscribed.path)).await;
    ops.delete("/apis/open").await.assert_errors(403, &["outranked"]);
    root.post(&format!("{}/key", subscribed.path), json!({})).await.data();

    ops.set_status(&subscribed, "blocked").await.data();
    ops.remove("/apis/open").await;
    ops.make_api(json!({"id": "open"})).await;
    root.remove("/apis/open").await;
    ops.post("/apis", json!({"id": "OPEN"})).await.assert_errors(403, &["id outranked"]);
    root.post("/apis", json!({"id": "open", "owner_id": OPS_ACCOUNT})).await.data();
}

#[tokio::test]
async fn an_organizations_administrator_sees_that_a_member_deleted_something() {
    let app = start().await;
    let ann = app.sign_in("ann").await;
    ann.make_api(json!({"id": "anns", "organization": "transit"})).await;
    ann.remove(&ann.start_with("open", json!({"organization": "transit"})).await.application_path()).await;
    ann.remove("/apis/anns").await;
    let events = app.sign_in("boss").await.get(formatcp!("/audit?actor_id={ANN_ACCOUNT}")).await;
    assert_eq!(
        [events.column("object_type"), events.column("action")],
        [json!(["api", "application"]), json!(["delete", "delete"])]
    );
}

#[tokio::test]
async fn a_retired_api_keeps_its_place() {
    let app = start().await;
    let publisher = app.sign_in("pub").await;
    publisher
        .make_api(json!({"id": "old", "context": "/place", "public_url": "https://place.example"}))
        .await;
    app.sign_in("root").await.patch("/apis/old", json!({"status": "retired"})).await.data();
    publisher
        .patch("/apis/old", json!({"context": "/aside", "public_url": null}))
        .await
        .assert_errors(403, &["context outranked", "public_url outranked"]);
    publisher
        .patch("/apis/old", json!({"public_url_confirmed": false}))
        .await
        .assert_errors(403, &["public_url outranked"]);
}
