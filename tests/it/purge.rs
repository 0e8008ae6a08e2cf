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
