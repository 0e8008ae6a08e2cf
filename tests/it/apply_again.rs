//! Applying a catalog over what is already there.

use crate::apply::EXAMPLE;
use crate::support::{CATALOG, Home, Run, TestApp, edit};

async fn example_home() -> Home {
    let home = Home::new();
    home.apply(EXAMPLE).await;
    home
}

#[tokio::test]
async fn the_same_file_again_writes_nothing() {
    let home = example_home().await;
    let before = home.dump().await;
    assert_eq!(home.apply(EXAMPLE).await, "No changes.\n");
    assert_eq!(home.dump().await, before);
}

#[tokio::test]
async fn tokens_end_only_when_their_own_secret_or_key_changes() {
    let app = TestApp::start().await;
    let planner = app.token("planner", "").await;
    let sandbox = app.token("sandbox", "").await;
    let visitor = app.token("visitor", "").await;
    assert_eq!(app.apply(CATALOG).await, "No changes.\n");
    assert_eq!(app.token("planner", "").await, planner);

    let catalog = edit(CATALOG, "planner-secret", "new-secret");
    assert_eq!(
        app.apply(&catalog).await,
        "update key pair planner of dev (production): consumer_secret\nMade 1 change.\n"
    );
    assert_eq!(
        [app.ask("planner", "").await.status, app.ask_with_secret("planner", "new-secret").await.status],
        [401, 200]
    );
    assert_eq!(
        [app.hello("open", &planner).await.status, app.hello("open", &sandbox).await.status],
        [401, 200]
    );

    // Going back to the old secret does not bring its tokens back.
    app.apply(&edit(
        CATALOG,
        r#"consumer_key = "visitor", consumer_secret = "visitor-secret""#,
        r#"consumer_key = "renamed""#,
    ))
    .await;
    assert!(!app.is_active("planner", &planner).await);
    assert!(!app.is_active("gateway", &visitor).await);
    assert_eq!(
        [app.ask("visitor", "").await.status, app.ask_with_secret("renamed", "visitor-secret").await.status],
        [401, 200]
    );
}

#[tokio::test]
async fn a_restart_undoes_nothing_that_was_changed_since_and_reports_it() {
    let home = example_home().await;
    home.execute(
        "UPDATE account SET password_hash = 'another', username = 'chief', username_key = 'chief' WHERE id = 1;
         DELETE FROM account_role WHERE role = 'admin';
         UPDATE api SET status = 'retired';
         UPDATE profile SET name = 'Gold' WHERE name = 'Partner';
         DELETE FROM introspection_grant;
         UPDATE subscription SET status = 'blocked', profile_id = 1;
         UPDATE application SET name = 'finder', name_key = 'finder' WHERE name = 'route-finder';
         UPDATE consumer_secret SET digest = (SELECT digest FROM api_key);
         DELETE FROM key_pair WHERE key_type = 'sandbox';
         DELETE FROM api_key",
    )
    .await;
    let before = home.dump().await;
    let report = home.apply(EXAMPLE).await;
    assert_eq!(home.dump().await, before);
    assert_eq!(
        report.replace(" since it was applied, and left so", "").replace("@example.org", ""),
        "drift  account ops: username, roles, password changed\n\
         drift  api sailings: status changed\n\
         drift  profile Partner of sailings: name changed\n\
         drift  application route-finder of apps: name changed\n\
         drift  subscription route-finder of apps to sailings: status, profile changed\n\
         drift  key pair route-finder of apps (production): consumer_secret changed\n\
         drift  key pair route-finder of apps (sandbox): deleted\n\
         drift  application edge-gateway of ops: introspects changed\n\
         drift  api key deploy-script of ops: deleted\n\
         No changes.\n"
    );
}

#[tokio::test]
async fn a_change_in_the_file_is_written_and_the_drift_beside_it_stays() {
    let home = example_home().await;
    home.execute(
        "DELETE FROM account_role WHERE role = 'admin'; UPDATE api SET status = 'retired', name = 'Boats'",
    )
    .await;
    home.apply(&edit(
        &edit(EXAMPLE, r#""admin", "publisher""#, r#""admin", "auditor""#),
        "\"Sailings\"",
        "\"Ferries\"",
    ))
    .await;
    assert_eq!(home.query("SELECT role FROM account_role WHERE account_id = 1").await, ["auditor"]);
    assert_eq!(home.query("SELECT name || ' ' || status FROM api").await, ["Ferries retired"]);
}

#[tokio::test]
async fn a_deleted_object_stays_deleted_until_its_entry_has_left_the_file_once() {
    let home = example_home().await;
    home.execute("DELETE FROM account WHERE username = 'apps@example.org'; DELETE FROM api").await;
    let report = home.apply(EXAMPLE).await;
    assert!(report.contains("drift  application route-finder of apps@example.org: deleted"), "{report}");
    assert!(report.ends_with("No changes.\n"), "{report}");

    assert!(home.apply("").await.contains("not in this file: 4 objects"));
    home.apply(EXAMPLE).await;
    assert_eq!(
        [
            home.count("account").await,
            home.count("scope").await,
            home.count("subscription").await,
            home.count("key_pair").await
        ],
        [2, 2, 1, 4]
    );
}

#[tokio::test]
async fn a_stranger_who_takes_a_deleted_name_gets_nothing_from_the_file() {
    let home = Home::new();
    home.apply("[[accounts]]\nusername = \"root\"\nroles = [\"admin\"]").await;
    home.execute("DELETE FROM account").await;
    Run::of(&mut home.command(&["accounts", "create", "root"]), b"root-password").await.ok();
    let catalog = "[[accounts]]\nusername = \"root\"\nroles = [\"admin\", \"publisher\"]\n";
    home.apply(catalog).await;
    assert_eq!(home.count("account_role").await, 0);
    home.try_apply(format!("{catalog}[[apis]]\nid = \"a\"\nowner = \"root\""))
        .await
        .fails_with("there is no account \"root\"");
}

#[tokio::test]
async fn a_part_that_leaves_the_file_is_withdrawn_but_a_secret_stays() {
    let home = example_home().await;
    let mut catalog = EXAMPLE.to_owned();
    for gone in [
        "password = \"change-this-password\"\n",
        "token_validity = 900\n",
        r#"{ name = "Partner", minute = 600, needs_approval = true },"#,
        r#"profile = "Partner", "#,
        r#", consumer_secret = "change-this-production-secret""#,
        r#"{ type = "sandbox", consumer_key = "route-finder-test", consumer_secret = "change-this-sandbox-secret" },"#,
    ] {
        catalog = edit(&catalog, gone, "");
    }
    assert_eq!(
        home.apply(&catalog).await,
        "delete profile Partner of sailings\n\
         update application route-finder of apps@example.org: token_validity\n\
         delete key pair route-finder of apps@example.org (sandbox)\n\
         Made 3 changes.\n"
    );
    assert_eq!(
        home.query("SELECT name FROM profile JOIN subscription ON profile_id = profile.id").await,
        ["Trial"]
    );
    assert_eq!(home.count("account WHERE password_hash IS NOT NULL").await, 1);
    let shown = home.run(&["credentials", "apps@example.org", "route-finder"]).await.ok();
    assert_eq!(shown, "production route-finder-live change-this-production-secret\n");
    assert_eq!(home.apply(&catalog).await, "No changes.\n");
}

#[tokio::test]
async fn a_block_outlives_leaving_the_file_and_coming_back() {
    let home = example_home().await;
    home.execute("UPDATE subscription SET status = 'blocked'").await;
    assert!(home.apply(&edit(EXAMPLE, "subscriptions = [", "# [")).await.starts_with("delete subscription"));
    assert!(home.apply(EXAMPLE).await.starts_with("create subscription"));
    assert_eq!(home.query("SELECT status FROM subscription WHERE ended_at IS NULL").await, ["blocked"]);
}

#[tokio::test]
async fn keys_scopes_and_contexts_can_change_hands_in_one_run() {
    let catalog = |one: &str, other: &str| {
        format!(
            r#"accounts = [{{ username = "o" }}]
               apis = [{{ id = "a", owner = "o", context = "/{one}", scopes = [{{ name = "{one}" }}] }},
                       {{ id = "b", owner = "o", context = "/{other}", scopes = [{{ name = "{other}" }}] }}]
               [[applications]]
               name = "a"
               owner = "o"
               subscriptions = [{{ api = "a" }}]
               keys = [{{ type = "production", consumer_key = "{one}", consumer_secret = "{one}-secret" }}]
               [[applications]]
               name = "b"
               owner = "o"
               keys = [{{ type = "production", consumer_key = "{other}", consumer_secret = "{other}-secret" }}]"#
        )
    };
    let app = TestApp::with(&catalog("x", "y"), &[]).await;
    assert_eq!(app.ask("x", "scope=x y").await.field("scope"), "x");
    assert_eq!(app.ask("y", "scope=x y").await.field("scope"), "am_application_scope default");
    app.apply(&catalog("y", "x")).await;
    assert_eq!(app.ask("y", "scope=x y").await.field("scope"), "y");
    assert_eq!(app.ask("x", "scope=x y").await.field("scope"), "am_application_scope default");
}

#[tokio::test]
async fn a_keys_list_withdraws_the_generated_pairs_that_it_lacks() {
    let home = example_home().await;
    let with_keys = |keys| edit(EXAMPLE, "introspects =", &format!("keys = [{keys}]\nintrospects ="));
    let shown = async || home.run(&["credentials", "ops@example.org", "edge-gateway"]).await;
    let both = shown().await.ok();
    home.apply(&with_keys(r#"{ type = "production" }"#)).await;
    assert_eq!(shown().await.ok().trim(), both.lines().next().unwrap());
    home.apply(&with_keys("")).await;
    home.apply(EXAMPLE).await;
    shown().await.fails_with("no key pair");
}

#[tokio::test]
async fn a_part_cannot_leave_the_file_while_a_subscription_there_names_it() {
    let home = Home::new();
    let example = edit(EXAMPLE, r#", scope = "sailings:manifest""#, "");
    home.apply(&example).await;
    for (part, field) in
        [(r#"{ name = "Partner""#, "profile"), (r#"{ name = "sailings:manifest""#, "approved_scopes")]
    {
        home.try_apply(edit(&example, part, "#"))
            .await
            .fails_with(&format!("subscriptions[0].{field}: there is no"));
    }
    assert_eq!(home.apply(&example).await, "No changes.\n");
}
