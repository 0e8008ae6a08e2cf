//! Accounts, organizations, integration keys, signing keys and the audit trail.

use const_format::formatcp;
use serde_json::json;

use super::{check_token, start};
use crate::support::ids::portal::{DEV_ACCOUNT, ROOT_ACCOUNT};

#[tokio::test]
async fn an_account_is_invited_given_roles_reset_disabled_and_deleted() {
    let app = start().await;
    let root = app.at_portal("root").await;
    let invited = root
        .open("admin/accounts/new")
        .await
        .submit("Create the account", &[("username", "ann"), ("standing", "publisher"), ("roles", "a\r\nb")])
        .await;
    let link = invited.value("the link").split_once("/portal/").unwrap().1.to_owned();
    app.tab()
        .act(&link, "Set the password", &[("password", "ann-password"), ("again", "ann-password")])
        .await;
    assert_eq!(
        app.sign_in("ann").await.get("/account").await.data()["roles"],
        json!(["a", "b", "publisher"])
    );
    let account = invited.follow("Go on to the account").await;
    root.confirm(&account.place, "Save", &[("roles", "a")], "It loses b.").await;
    account.follow("Reset the password").await.agree("stop working at once").await.value("the link");
    assert_eq!(app.try_sign_in("ann", "ann-password").await.status, 401);
    assert!(
        !account.follow("Delete").await.agree("cannot be undone").await.succeeded().text().contains("ann ")
    );

    let token = app.token("planner", "").await;
    root.confirm(
        formatcp!("admin/accounts/{DEV_ACCOUNT}"),
        "Save",
        &[("disabled", "on")],
        "tokens are refused",
    )
    .await;
    assert_eq!(check_token(&app, "/stops", &token).await, 401);
    let last = root
        .open(formatcp!("admin/accounts/{ROOT_ACCOUNT}"))
        .await
        .submit("Save", &[("standing", "off")])
        .await
        .agree("It loses admin")
        .await;
    last.assert_says("The last administrator cannot be removed");
}

#[tokio::test]
async fn an_organization_gets_members_and_an_integration_key() {
    let app = start().await;
    let root = app.at_portal("root").await;
    let dev = app.at_portal("dev").await;
    let at = root
        .act("admin/organizations", "Create it", &[("id", "fc:ferries"), ("name", "Ferries")])
        .await
        .place;
    root.open(&at)
        .await
        .submit("Add", &[("account", "nobody")])
        .await
        .assert_marks("account", "was not found");
    root.act(&at, "Add", &[("account", "dev"), ("admin", "on")]).await;
    dev.open(&at).await.submit("Add", &[("account", "ops")]).await.assert_marks("account", "was not found");
    dev.act(&at, "Add", &[("account", "3")]).await.assert_says("Operations Account 3 Member");
    dev.open(&at).await.submit("Add", &[("account", "2")]).await.assert_marks("account", "a member already");

    let form = dev.open("admin/integration-keys/new").await;
    let refused = form.submit("Create the key", &[("name", "Billing")]).await;
    let key = refused
        .assert_marks("modules", "at least one")
        .submit("Create the key", &[("modules", "apis"), ("modules", "audit"), ("validity", "")])
        .await;
    let key =
        json!({"key": key.assert_says("Expires Never").assert_says("Modules APIs Audit").value("the key")});
    assert_eq!(app.try_key(&key).await.status, 200);
    root.confirm(&at, "Make member", &[], "integration keys that they made stop working").await;
    assert_eq!(app.try_key(&key).await.status, 401);
    dev.open(&at).await.follow("Leave").await.agree("manages only what it owns").await.succeeded();
    assert_eq!(
        root.open(&at).await.follow("Delete").await.agree("its members leave it").await.texts("td a"),
        ["Regional Transit"]
    );
}

#[tokio::test]
async fn a_signing_key_is_rotated_and_retired_and_the_audit_trail_says_by_whom() {
    let app = start().await;
    let root = app.at_portal("root").await;
    let token = app.token("planner", "").await;
    let old = app.kids().await.remove(0);
    assert_eq!(
        root.act("admin/signing-keys", "Rotate", &[("algorithm", "EdDSA")]).await.texts(".badge"),
        ["Pending", "Active"]
    );
    assert_eq!(check_token(&app, "/stops", &token).await, 200);
    let retired = root
        .open(&format!("admin/signing-keys/{old}/retire"))
        .await
        .agree("Every token that it signed is refused")
        .await;
    assert_eq!(
        (retired.texts(".badge"), check_token(&app, "/stops", &token).await),
        (vec!["Active".to_owned(), "Retired".to_owned()], 401)
    );

    let trail = root.open(&format!("admin/audit?type=signing_key&actor=1&id={old}")).await;
    assert!(trail.texts("tbody tr").len() == 1);
    assert!(trail.text().contains(&format!("Platform team Portal Update Signing key {old} retired_at")));
    app.at_portal("dev").await.open("account/activity?type=signing_key").await.assert_says("No such changes");
}
