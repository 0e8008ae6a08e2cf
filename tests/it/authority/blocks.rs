//! A block holds for the next subscription of the same owner or maker.

use const_format::formatcp;
use serde_json::json;

use super::{WORLD, start};
use crate::support::ids::authority::{ANN_ACCOUNT, EVE_ACCOUNT, OPEN_NORMAL_PROFILE, OPEN_SMALL_PROFILE};
use crate::support::{Home, edit, eventually};

#[tokio::test]
async fn starting_again_is_pending_while_a_block_stands_and_after_its_application_is_deleted() {
    let app = start().await;
    let eve = app.sign_in("eve").await;
    let ops = app.sign_in("ops").await;
    let earlier = eve.start_again("open").await;
    let blocked = eve.start_again("open").await;
    ops.set_status(&blocked, "blocked").await.data();

    let second = eve.start_again("open").await;
    eve.remove(&blocked.application_path()).await;
    let third = eve.start_again("open").await;
    assert_eq!([&second.status, &third.status], ["pending", "pending"]);
    app.use_key("open", &third.key).await.assert_refusal(403, "900908");
    assert_eq!(app.use_key("open", &earlier.key).await.status, 200);
    assert_eq!(eve.start_again("metered").await.status, "active");
    assert_eq!(app.sign_in("ann").await.start_again("open").await.status, "active");

    let block = ops.get("/apis/open/blocks").await.data()[0].take();
    assert_eq!(
        json!([block["application"], block["accounts"][0]["id"], block["status"], block["blocked_by"]]),
        json!([{"id": blocked.application, "name": blocked.name, "deleted": true}, 6, "blocked", "owner"])
    );
    let path = format!("/apis/open/blocks/{}", block["id"]);
    eve.delete(&path).await.assert_errors(403, &["forbidden"]);
    ops.delete(&format!("/apis/metered/blocks/{}", block["id"])).await.assert_errors(404, &["not_found"]);
    ops.remove(&path).await;
    assert_eq!(ops.get("/apis/open/blocks").await.data(), json!([]));
    assert_eq!(eve.start_again("open").await.status, "active");
    assert_eq!(eve.get(&second.path).await.data()["status"], "pending");
}

#[tokio::test]
async fn a_block_outlasts_the_purge_and_is_lifted_in_the_portal() {
    let app = start().await;
    let eve = app.sign_in("eve").await;
    let blocked = eve.start_again("open").await;
    let other = eve.start_again("open").await;
    app.sign_in("ops").await.set_status(&blocked, "production_blocked").await.data();
    eve.remove(&blocked.application_path()).await;
    eve.remove(&other.application_path()).await;
    app.advance(2000 * 86_400);
    let deleted = "application WHERE deleted_at IS NOT NULL";
    eventually("the other is purged", async || app.home.count(deleted).await == 1).await;

    app.at_portal("eve").await.act("apis/open", "Subscribe", &[]).await.assert_says("is pending");
    let ops = app.at_portal("ops").await;
    ops.open("publishing/requests").await.assert_says("made while a block stood");
    ops.open("publishing/apis/open/blocks").await.assert_says(&blocked.name).assert_says("account 6");
    ops.act("publishing/apis/open/blocks", "Lift", &[]).await.assert_says("No block stands");
    eventually("it is purged too", async || app.home.count(deleted).await == 0).await;
}

#[tokio::test]
async fn it_holds_for_the_organization_and_the_maker_wherever_the_application_goes() {
    let app = start().await;
    let [root, boss, ann, bob] = [
        app.sign_in("root").await,
        app.sign_in("boss").await,
        app.sign_in("ann").await,
        app.sign_in("bob").await,
    ];
    let in_transit = || json!({"organization": "transit"});
    let anns = ann.post("/applications", json!({"name": "Anns", "organization": "transit"})).await.data();
    let blocked = boss.subscribe(anns["id"].as_i64().unwrap(), "open").await;
    root.set_status(&blocked, "blocked").await.data();
    boss.patch(&blocked.application_path(), json!({"organization": null, "name": "Renamed"})).await;
    root.patch(&blocked.application_path(), json!({"organization": null, "owner_id": EVE_ACCOUNT}))
        .await
        .data();

    assert_eq!(ann.start_again("open").await.status, "pending");
    assert_eq!(boss.start_again("open").await.status, "pending");
    assert_eq!(bob.start_with("open", in_transit()).await.status, "pending");
    assert_eq!(app.sign_in("eve").await.start_again("open").await.status, "pending");
    assert_eq!(bob.start_again("open").await.status, "active");
}

#[tokio::test]
async fn an_administrator_or_a_manager_is_nobodys_maker() {
    let app = start().await;
    let root = app.sign_in("root").await;
    let first = root.start_with("open", json!({"owner_id": EVE_ACCOUNT})).await;
    root.set_status(&first, "blocked").await.data();
    assert_eq!(root.start_with("open", json!({"owner_id": ANN_ACCOUNT})).await.status, "active");
    assert_eq!(root.start_with("open", json!({"owner_id": EVE_ACCOUNT})).await.status, "pending");

    let ops = app.party("ops");
    ops.create("open", "1", &[]).await;
    let project = root.get("/subscriptions?api=open").await.column("id")[3].take();
    root.patch(&format!("/subscriptions/{project}"), json!({"status": "blocked"})).await.data();
    assert_eq!(ops.try_create("open", "2", &[]).await.wrapped()["Active"], true);
    assert_eq!(app.sign_in("ops").await.start_again("open").await.status, "active");
}

#[tokio::test]
async fn a_lower_rank_neither_lifts_a_block_nor_approves_what_it_holds() {
    let app = start().await;
    let [root, ops, eve] = [app.sign_in("root").await, app.sign_in("ops").await, app.sign_in("eve").await];
    let blocked = eve.start_again("open").await;
    root.set_status(&blocked, "blocked").await.data();
    let held = eve.start_again("open").await;

    ops.delete(&blocked.path.replace("/subscriptions", "/apis/open/blocks"))
        .await
        .assert_errors(403, &["outranked"]);
    let gkscopes = format!("/clientadm/clients/{}/gkscopes", held.application);
    assert_eq!(ops.at_dialect("PATCH", &gkscopes, json!({"scopes_add": ["gk_open"]})).await.status, 403);
    ops.set_status(&held, "blocked").await.data();
    for status in ["active", "production_blocked"] {
        ops.set_status(&held, status).await.assert_errors(403, &["status outranked"]);
    }
    ops.remove(&held.path.replace("/subscriptions", "/apis/open/blocks")).await;
    app.use_key("open", &held.key).await.assert_refusal(403, "900908");
    root.set_status(&held, "active").await.data();
    assert_eq!(app.use_key("open", &held.key).await.status, 200);
    app.use_key("open", &blocked.key).await.assert_refusal(403, "900907");
}

#[tokio::test]
async fn shutting_an_active_subscription_out_in_another_way_stands_too() {
    let app = start().await;
    let root = app.sign_in("root").await;
    let ops = app.sign_in("ops").await;
    for (username, status) in [("eve", "rejected"), ("ann", "pending")] {
        let user = app.sign_in(username).await;
        let first = user.start_again("open").await;
        root.set_status(&first, status).await.data();
        user.remove(&first.path).await;
        assert_eq!(user.subscribe(first.application, "open").await.status, "pending");
        ops.set_status(&first, "active").await.assert_errors(403, &["status outranked"]);
        let client = json!({"name": "again", "scopes_requested": ["gk_open"]});
        assert_eq!(user.at_dialect("POST", "/clientadm/clients/", client).await.json["scopes"], json!([]));
    }
}

#[tokio::test]
async fn a_withdrawn_scope_a_lowered_profile_and_a_revoked_key_are_not_had_again() {
    let app = start().await;
    let [root, ops, eve] = [app.sign_in("root").await, app.sign_in("ops").await, app.sign_in("eve").await];
    let first = eve.start_again("open").await;
    let scope = |status| json!([{"name": "gk_open_read", "status": status}]);
    root.patch(&first.path, json!({"profile": "Small", "scopes": scope("rejected")})).await.data();

    let asked = eve.post(&format!("{}/requests", first.path), json!({"profile": "Normal"})).await.data();
    assert_eq!([&asked["profile"], &asked["requested_profile"]], ["Small", "Normal"]);
    ops.patch(&first.path, json!({"profile": "Normal", "scopes": scope("approved")}))
        .await
        .assert_errors(403, &["profile outranked", "scopes[0].status outranked"]);
    ops.patch("/apis/open", json!({"scopes": []})).await.assert_errors(403, &["scopes outranked"]);
    eve.remove(&first.path).await;
    for again in [eve.subscribe(first.application, "open").await, eve.start_again("open").await] {
        let again = eve.get(&again.path).await.data();
        assert_eq!(
            json!([again["status"], again["profile"], again["scopes"]]),
            json!(["active", "Small", scope("rejected")])
        );
    }
    let block = ops.get("/apis/open/blocks").await.data()[0].take();
    assert_eq!(
        json!([block["status"], block["withdrawn_scopes"], block["lowered_profile"]]),
        json!([null, ["gk_open_read"], "Small"])
    );

    let ann = app.sign_in("ann").await;
    let revoked = ann.start_again("open").await;
    ops.remove(&format!("{}/key", revoked.path)).await;
    ann.remove(&revoked.application_path()).await;
    assert_eq!(ann.start_again("open").await.status, "pending");
}

#[tokio::test]
async fn the_catalog_is_held_by_a_block_and_states_exports_and_lifts_one() {
    let app = start().await;
    let eve = app.sign_in("eve").await;
    let blocked = eve.start_again("open").await;
    app.sign_in("ops").await.set_status(&blocked, "blocked").await.data();
    eve.remove(&blocked.application_path()).await;

    let entry = |name: &str, more: &str| {
        format!(
            "\n[[applications]]\nname = \"{name}\"\nowner = \"eve\"\nsubscriptions = [{{ api = \"open\"{more} }}]\n"
        )
    };
    let catalog = [WORLD, &entry("plain", ""), &entry("stated", ", status = \"active\"")].concat();
    app.apply(&catalog).await;
    assert_eq!(eve.get("/subscriptions").await.column("status"), json!(["pending", "active"]));

    let exported = app.home.run(&["export"]).await.ok();
    let copy = Home::new();
    assert!(exported.contains("blocked_accounts = [\"eve\"]"), "{exported}");
    assert!(!exported.contains(&blocked.name), "{exported}");
    assert!(app.apply(&exported).await.contains("No changes"));
    copy.apply(&exported).await;
    assert_eq!(copy.run(&["export"]).await.ok(), exported);

    let listed =
        "id = \"open\"\nblocked_accounts = [\"eve\", \"ann\"]\nblocked_organizations = [\"transit\"]\n";
    app.apply(&edit(&catalog, "id = \"open\"\n", listed)).await;
    let ann = app.sign_in("ann").await;
    let bob = app.sign_in("bob").await;
    assert_eq!(ann.start_again("open").await.status, "pending");
    assert_eq!(bob.start_with("open", json!({"organization": "transit"})).await.status, "pending");
    app.apply(&catalog).await;
    assert_eq!(
        [ann.start_again("open").await.status, eve.start_again("open").await.status],
        ["active", "active"]
    );
    assert_eq!(app.sign_in("ops").await.get("/apis/open/blocks").await.data(), json!([]));
}

#[tokio::test]
async fn lifting_a_block_approves_nothing_and_a_member_brings_none_into_the_organization() {
    let app = start().await;
    let ops = app.sign_in("ops").await;
    let ann = app.sign_in("ann").await;
    ops.patch("/apis/open", json!({"needs_approval": true})).await.data();
    let waiting = ann.start_again("open").await;
    ops.set_status(&waiting, "blocked").await.data();
    ann.patch(&waiting.application_path(), json!({"organization": "transit"}))
        .await
        .assert_errors(403, &["organization forbidden"]);
    ops.remove(&waiting.path.replace("/subscriptions", "/apis/open/blocks")).await;
    assert_eq!(ann.get(&waiting.path).await.data()["status"], "pending");
}

#[tokio::test]
async fn a_profile_is_lower_if_it_allows_less_in_any_respect_and_was_not_asked_for() {
    let app = start().await;
    let [root, ops, eve] = [app.sign_in("root").await, app.sign_in("ops").await, app.sign_in("eve").await];
    ops.patch(formatcp!("/apis/open/profiles/{OPEN_NORMAL_PROFILE}"), json!({"minute": 5, "month": 1000}))
        .await
        .data();
    let subscribed = eve.start_again("open").await;
    let ask = async |name: &str| {
        eve.post(&format!("{}/requests", subscribed.path), json!({"profile": name})).await.data()["profile"]
            .take()
    };
    for (name, minute, month) in
        [("Suspended", None, Some(0)), ("Slow", Some(1), None), ("Brief", Some(10), Some(20))]
    {
        let profile = json!({"name": name, "minute": minute, "month": month, "needs_approval": true});
        ops.post("/apis/open/profiles", profile).await.data();
        root.patch(&subscribed.path, json!({"profile": name})).await.data();
        assert_eq!(ask("Normal").await, name);
        root.patch(&subscribed.path, json!({"profile": "Normal"})).await.data();

        assert_eq!(ask(name).await, "Normal");
        root.patch(&subscribed.path, json!({"profile": name})).await.data();
        assert_eq!(ops.get("/apis/open/blocks").await.data(), json!([]));
        assert_eq!(ask("Normal").await, "Normal");
    }
}

#[tokio::test]
async fn an_inherited_denial_goes_no_further_and_is_no_owners_to_undo() {
    let app = start().await;
    let [root, ops, ann] = [app.sign_in("root").await, app.sign_in("ops").await, app.sign_in("ann").await];
    ops.patch("/apis/open", json!({"scopes": [{"name": "gk_open_read", "needs_approval": true}]}))
        .await
        .data();
    let scope = |status| json!({"scopes": [{"name": "gk_open_read", "status": status}]});
    let first = ann.start_again("open").await;
    ops.patch(&first.path, scope("approved")).await.data();
    root.patch(&first.path, scope("rejected")).await.data();
    root.patch(&first.path, json!({"profile": "Small"})).await.data();
    ann.remove(&first.application_path()).await;
    ops.delete(formatcp!("/apis/open/profiles/{OPEN_SMALL_PROFILE}"))
        .await
        .assert_errors(403, &["outranked"]);

    let second = ann.start_with("open", json!({"organization": "transit"})).await;
    ops.patch(&second.path, scope("approved")).await.assert_errors(403, &["scopes[0].status outranked"]);
    let profile =
        async |subscribed: super::Subscribed| root.get(&subscribed.path).await.data()["profile"].take();
    let bobs = app.sign_in("bob").await.start_with("open", json!({"organization": "transit"})).await;
    assert_eq!([profile(second).await, profile(bobs).await], ["Small", "Normal"]);
    assert_eq!(ops.get("/apis/open/blocks").await.column("lowered_profile"), json!(["Small"]));
    root.remove(&first.path.replace("/subscriptions", "/apis/open/blocks")).await;
    assert_eq!(profile(ann.start_again("open").await).await, "Normal");
}
