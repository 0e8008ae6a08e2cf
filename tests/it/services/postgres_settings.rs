//! Poolers, and defaults that are not PostgreSQL's own.

use futures_util::future::join_all;

use crate::doctor::finds;
use crate::support::{Home, PgBouncer, Process, eventually};

async fn paired_revocations_work(nodes: &[Process; 2]) {
    for _ in 0..25 {
        let tokens = join_all(nodes.iter().map(|node| node.token("fresh", ""))).await;
        let answers =
            join_all(nodes.iter().zip(&tokens).map(|(node, token)| node.revoke("fresh", token))).await;
        assert!(answers.iter().all(|answer| answer.status == 200), "{}", nodes[0].log());
        nodes[1].comes_to(401, &tokens[0]).await;
    }
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs PostgreSQL and PgBouncer"]
async fn a_stock_pgbouncer_works_in_session_mode() {
    let home = Home::postgres();
    let pooler = PgBouncer::before(&home.postgres.as_ref().unwrap().url, "default_pool_size = 64").await;
    let flags = ["--database-url", &pooler.url];
    let nodes = home.nodes(&[&flags[..], &["--outage-grace", "2"]].concat()).await;
    paired_revocations_work(&nodes).await;
    finds(&home, &flags, ["ok", "database", "this release's format"]).await;

    pooler.reload_with("pool_mode = transaction");
    for node in &nodes {
        eventually("it stops using the pooler", async || {
            join_all((0..4).map(|_| node.ask("fresh", ""))).await;
            node.get("/readyz").await.status == 503 && node.log().contains("transaction mode")
        })
        .await;
    }
    pooler.reload_with("pool_mode = session");
    for node in &nodes {
        eventually("it is back", async || node.ask("fresh", "").await.status == 200).await;
    }
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs PostgreSQL and PgBouncer"]
async fn a_pooler_that_cannot_work_is_refused_before_anything_is_written() {
    let home = Home::postgres();
    for (settings, cause) in [
        ("pool_mode = transaction", "transaction mode"),
        ("pool_mode = transaction\ndefault_pool_size = 1", "transaction mode"),
        ("pool_mode = transaction\nmin_pool_size = 5\nserver_round_robin = 1", "transaction mode"),
        ("pool_mode = statement", "statement pooling mode"),
        ("default_pool_size = 1", "14 connections"),
    ] {
        let pooler = PgBouncer::before(&home.postgres.as_ref().unwrap().url, settings).await;
        let flags = ["--database-url", &format!("{}?statement-cache-capacity=0", pooler.url)];
        home.refuses_to_serve(&flags, cause).await;
        finds(&home, &flags, ["problem", "database", cause]).await;
    }
    assert!(home.is_untouched().await);
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs PostgreSQL"]
async fn a_databases_own_defaults_change_nothing() {
    let home = Home::postgres();
    let name = &home.postgres.as_ref().unwrap().url.path()[1..];
    let defaults = [
        "default_transaction_isolation = 'repeatable read'",
        "standard_conforming_strings = off",
        "synchronous_commit = off",
        "lock_timeout = 1",
        "idle_session_timeout = '300ms'",
        "idle_in_transaction_session_timeout = '300ms'",
        "bytea_output = 'escape'",
        "DateStyle = 'German'",
    ];
    home.execute(&String::from_iter(defaults.map(|default| format!("ALTER DATABASE {name} SET {default};"))))
        .await;
    let nodes = home.nodes(&[]).await;
    home.execute(
        "CREATE FUNCTION durable() RETURNS trigger LANGUAGE plpgsql AS
           'BEGIN ASSERT current_setting(''synchronous_commit'') = ''on''; RETURN NEW; END';
         CREATE TRIGGER durable BEFORE INSERT ON access_token FOR EACH ROW EXECUTE FUNCTION durable()",
    )
    .await;
    paired_revocations_work(&nodes).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_server_that_loses_the_race_for_the_first_key_publishes_it_from_its_first_answer() {
    for _ in 0..4 {
        let home = Home::new();
        let first_key_set = async |_| home.serve(&["--signing-algorithm", "RS256"]).await.kids().await;
        let sets = join_all((0..3).map(first_key_set)).await;
        assert!(sets.iter().all(|set| set.len() == 1 && *set == sets[0]), "{sets:?}");
    }
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs PostgreSQL"]
async fn a_user_who_may_only_read_can_export_and_cannot_serve() {
    let home = Home::postgres();
    home.node(&[]).await.stop().await;
    let mut url = home.postgres.as_ref().unwrap().url.clone();
    let name = url.path()[1..].to_owned();
    url.set_username(&name).unwrap();
    url.set_password(Some("hunter2")).unwrap();
    home.execute(&format!("CREATE ROLE {name} LOGIN PASSWORD 'hunter2' IN ROLE pg_read_all_data")).await;
    home.run(&["export", "--database-url", url.as_str()]).await.ok();
    home.refuses_to_serve(&["--database-url", url.as_str()], "may not write").await;
    home.execute(&format!("DROP ROLE {name}")).await;
}
