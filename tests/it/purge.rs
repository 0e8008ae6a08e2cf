use crate::reuse::race;
use crate::support::{TestApp, edit, eventually, planner_with};

async fn tokens_become(app: &TestApp, count: usize) {
    eventually(&format!("{count} tokens are left"), async || app.home.count("access_token").await == count)
        .await;
}

#[tokio::test(flavor = "multi_thread")]
async fn the_table_follows_the_number_of_live_tokens() {
    let catalog = planner_with("token_reuse = false");
    let app = TestApp::with(&catalog, &["--purge-interval", "1", "--signing-algorithm", "ES256"]).await;
    for _ in 0..3 {
        race(&[&app], "validity_period=60").await;
    }
    let survivor = app.token("planner", "validity_period=-1").await;
    let revoked = app.token("planner", "validity_period=-1").await;
    app.token("planner", "").await;
    app.token("visitor", "validity_period=-1").await;
    app.token("gateway", "validity_period=-1").await;
    assert_eq!(app.home.count("access_token").await, 605);

    app.revoke("planner", &revoked).await;
    app.advance(60);
    tokens_become(&app, 4).await;

    let catalog = edit(&catalog, "visitor-secret", "another");
    app.apply(&edit(
        &catalog,
        r#"{ type = "production", consumer_key = "gateway", consumer_secret = "gateway-secret" }"#,
        "",
    ))
    .await;
    tokens_become(&app, 2).await;

    app.signing_keys(&["retire", &app.kids().await[0]]).await;
    tokens_become(&app, 1).await;

    app.advance(24 * 3600);
    eventually("the bookkeeping goes too", async || {
        let ended_secrets = app.home.count("consumer_secret WHERE key_pair_id IS NULL").await;
        let old_changes = app.home.count("change WHERE kind = 'token'").await;
        (ended_secrets, old_changes, app.home.count("signing_key").await) == (0, 0, 1)
    })
    .await;
    assert!(app.is_active("planner", &survivor).await);
}

#[tokio::test(flavor = "multi_thread")]
async fn the_audit_trail_is_purged_only_with_a_retention() {
    let mut app = TestApp::with(crate::support::CATALOG, &["--purge-interval", "1"]).await;
    // More than one batch.
    while app.home.count("audit_event").await < 600 {
        let columns = "at, door, action, object_type, object_id, fields";
        app.home
            .execute(&format!("INSERT INTO audit_event ({columns}) SELECT {columns} FROM audit_event"))
            .await;
    }
    let old = app.home.count("audit_event").await;
    app.token("planner", "").await;
    app.advance(400 * 86_400);
    tokens_become(&app, 0).await;
    app.signing_keys(&["rotate"]).await;
    let a_while_ago = app.now_millis() - 29 * 86_400_000;
    app.home
        .execute(&format!(
            "UPDATE audit_event SET at = {a_while_ago} WHERE id = (SELECT max(id) FROM audit_event)"
        ))
        .await;
    assert!(app.home.count("audit_event").await > old);

    app.restart(&["--purge-interval", "1", "--audit-retention-days", "30"]).await;
    let older = format!("audit_event WHERE at < {a_while_ago}");
    eventually("the old entries go", async || app.home.count(&older).await == 0).await;
    assert_eq!(app.home.count(&format!("audit_event WHERE at = {a_while_ago}")).await, 1);
}
