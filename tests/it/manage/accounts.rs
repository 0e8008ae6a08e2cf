//! Accounts and organizations, over HTTP and from the shell.

use const_format::formatcp;
use serde_json::json;

use super::world::{self, WORLD};
use crate::support::ids::manage::{
    BOSS_ACCOUNT, DEV_ACCOUNT, GUEST_ACCOUNT, OPS_ACCOUNT, PLANNER_APP, ROOT_ACCOUNT,
};
use crate::support::{Home, Run, edit};

#[tokio::test]
async fn a_first_start_says_how_to_make_an_account_and_the_shell_can_always_get_back_in() {
    let mut home = Home::new();
    let server = home.serve(&[]).await;
    assert!(server.log().contains("keyward accounts create USERNAME --admin"));
    assert_eq!(home.count("account").await, 0);

    let create = ["accounts", "create", "Root", "--admin", "--role", "auditor"];
    home.run(&create).await.fails_with("set KEYWARD_PASSWORD");
    Run::of(&mut home.command(&create), b"short").await.fails_with("at least 8 characters");
    Run::of(&mut home.command(&create), b"root-password\r\n").await.ok();
    let root = server.sign_in("root").await;
    assert_eq!(root.get("/account").await.data()["roles"], json!(["admin", "auditor"]));

    home.set("KEYWARD_PASSWORD", "new-password");
    home.run(&["accounts", "create", "ROOT"]).await.fails_with("exists already");
    home.run(&["accounts", "reset-password", "nobody"]).await.fails_with("no account \"nobody\"");
    home.run(&["accounts", "reset-password", "root"]).await.ok();
    assert!(!root.is_signed_in().await);
    let trail = server.sign_in_with("root", "new-password").await.get("/audit?object_type=account").await;
    assert_eq!(
        (trail.column("door"), trail.column("fields")),
        (json!(["command_line", "command_line"]), json!([["password"], []]))
    );
    assert!(!home.serve(&[]).await.log().contains("accounts create"));
}

#[tokio::test]
async fn usernames_are_unique_without_regard_to_case_and_nobody_gives_themselves_a_role() {
    let app = world::start().await;
    let root = app.sign_in("root").await;
    let dev = app.sign_in("dev").await;
    root.post("/accounts", json!({"username": "Åsa"})).await.data();
    root.post("/accounts", json!({"username": " åSA"})).await.assert_errors(409, &["username taken"]);
    root.patch(formatcp!("/accounts/{DEV_ACCOUNT}"), json!({"username": "OPS"}))
        .await
        .assert_errors(409, &["username taken"]);
    let own = dev
        .patch("/account", json!({"display_name": "Dev", "roles": ["admin"], "username": "other"}))
        .await
        .data();
    assert_eq!(
        json!([own["display_name"], own["roles"], own["username"]]),
        json!(["Dev", ["editor"], "dev"])
    );
}

#[tokio::test]
async fn the_last_administrator_cannot_be_removed_through_any_door() {
    let app = world::start().await;
    let root = app.sign_in("root").await;
    root.patch(formatcp!("/accounts/{BOSS_ACCOUNT}"), json!({"roles": ["Admin"], "disabled": true}))
        .await
        .data();
    for answer in [
        root.patch(formatcp!("/accounts/{ROOT_ACCOUNT}"), json!({"roles": []})).await,
        root.patch(formatcp!("/accounts/{ROOT_ACCOUNT}"), json!({"disabled": true})).await,
        root.put(formatcp!("/accounts/{ROOT_ACCOUNT}"), json!({"username": "root"})).await,
        root.delete(formatcp!("/accounts/{ROOT_ACCOUNT}")).await,
    ] {
        answer.assert_errors(409, &["last_administrator"]);
    }
    app.home
        .try_apply(edit(WORLD, "roles = [\"admin\"]", "roles = []"))
        .await
        .fails_with("accounts[0].roles: would remove the last administrator");

    root.patch(formatcp!("/accounts/{BOSS_ACCOUNT}"), json!({"disabled": false})).await.data();
    let boss = app.sign_in("boss").await;
    let (one, other) = tokio::join!(
        root.delete(formatcp!("/accounts/{ROOT_ACCOUNT}")),
        boss.delete(formatcp!("/accounts/{BOSS_ACCOUNT}"))
    );
    assert_eq!((one.status.min(other.status), one.status.max(other.status)), (204, 409));
}

#[tokio::test]
async fn removing_a_role_or_disabling_or_deleting_an_account_reaches_cached_tokens_before_the_answer() {
    let app = world::start().await;
    let root = app.sign_in("root").await;
    let key = app.with_key(&app.sign_in("dev").await.make_key("management").await);
    let token = app.token("planner", "scope=read write").await;
    assert_eq!(app.introspect("gateway", &token).await.field("scope"), "read write");

    root.patch(formatcp!("/accounts/{DEV_ACCOUNT}"), json!({"roles": []})).await.data();
    assert_eq!(app.introspect("gateway", &token).await.field("scope"), "read");
    for disabled in [true, false] {
        root.patch(formatcp!("/accounts/{DEV_ACCOUNT}"), json!({"disabled": disabled})).await.data();
        assert_eq!(
            [
                app.is_active("gateway", &token).await,
                key.is_signed_in().await,
                app.ask("planner", "").await.status == 200
            ],
            [!disabled; 3]
        );
    }
    assert_eq!(root.delete(formatcp!("/accounts/{DEV_ACCOUNT}")).await.status, 204);
    assert!(!app.is_active("gateway", &token).await);
    assert!(!key.is_signed_in().await);
    assert_eq!(root.get(formatcp!("/applications/{PLANNER_APP}")).await.status, 404);
    root.delete(formatcp!("/accounts/{OPS_ACCOUNT}")).await.assert_errors(409, &["in_use"]);
}

#[tokio::test]
async fn a_management_key_cannot_get_itself_a_password() {
    let app = world::start().await;
    let key = app.with_key(&app.sign_in("root").await.make_key("management").await);
    key.patch("/account", json!({"email": "thief@example.org"}))
        .await
        .assert_errors(403, &["email password_needed"]);
    key.patch(
        formatcp!("/accounts/{DEV_ACCOUNT}"),
        json!({"email": "thief@example.org", "username": "thief@example.org", "roles": ["admin"]}),
    )
    .await
    .assert_errors(403, &["email password_needed", "username password_needed", "roles password_needed"]);
    assert_eq!(
        key.patch(formatcp!("/accounts/{DEV_ACCOUNT}"), json!({"roles": ["publisher"], "disabled": true}))
            .await
            .status,
        200
    );

    key.put(formatcp!("/organizations/transit/members/{GUEST_ACCOUNT}"), json!({"admin": true}))
        .await
        .assert_errors(403, &["password_needed"]);
    assert_eq!(
        key.put(formatcp!("/organizations/transit/members/{GUEST_ACCOUNT}"), json!({})).await.status,
        200
    );
    app.sign_in("root")
        .await
        .patch(formatcp!("/accounts/{DEV_ACCOUNT}"), json!({"roles": ["admin"]}))
        .await
        .data();
    key.patch(formatcp!("/accounts/{DEV_ACCOUNT}"), json!({"disabled": false}))
        .await
        .assert_errors(403, &["disabled password_needed"]);
}

#[tokio::test]
async fn an_organizations_administrators_manage_its_members_and_what_is_in_it() {
    let app = world::start().await;
    let root = app.sign_in("root").await;
    let boss = app.sign_in("boss").await;
    let guest = app.sign_in("guest").await;
    root.post("/organizations", json!({"id": "Transit", "name": "Again"}))
        .await
        .assert_errors(409, &["id taken"]);
    boss.patch("/organizations/transit", json!({"id": "other"})).await.assert_errors(400, &["id invalid"]);
    assert_eq!(guest.get("/organizations").await.column("id"), json!(["rival"]));

    for (admin, status) in [(false, 404), (true, 200)] {
        let member = boss
            .put(formatcp!("/organizations/TRANSIT/members/{GUEST_ACCOUNT}"), json!({"admin": admin}))
            .await
            .data();
        assert_eq!(
            json!([member["admin"], member["username"], member["display_name"]]),
            json!([admin, null, null])
        );
        assert_eq!(guest.get(formatcp!("/applications/{PLANNER_APP}")).await.status, status);
    }
    assert_eq!(
        root.get("/organizations/transit/members").await.column("username"),
        json!(["boss", "ops", "dev", "guest"])
    );
    assert_eq!(boss.get("/organizations/transit/members?q=dev").await.data(), json!([]));
    assert_eq!(boss.delete(formatcp!("/organizations/transit/members/{GUEST_ACCOUNT}")).await.status, 204);
    assert_eq!(guest.get(formatcp!("/applications/{PLANNER_APP}")).await.status, 404);

    root.delete("/organizations/transit").await.assert_errors(409, &["in_use"]);
    assert_eq!(root.delete("/organizations/rival").await.status, 204);
    assert_eq!(guest.get("/account").await.data()["admin_of"], json!([]));
}
