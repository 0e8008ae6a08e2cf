//! Starting together, and hearing of each other's changes.

use const_format::formatcp;
use sea_orm::ConnectionTrait;
use serde_json::json;

use crate::manage::links::MailSink;
use crate::reuse::race;
use crate::support::ids::cluster::{PLANNER_APP, PLANNER_TO_TIMETABLE};
use crate::support::{Client, Home, Relay, eventually};

#[tokio::test(flavor = "multi_thread")]
async fn nodes_that_start_together_are_one_service() {
    let mut home = Home::new();
    let nodes = home.nodes::<3>(&["--purge-interval", "1"]).await;
    let [a, b, c] = &nodes;
    for (table, count) in [
        ("signing_key", 1),
        ("data_key", 4),
        ("api", 1),
        ("application", 4),
        ("audit_event WHERE object_type = 'api'", 1),
    ] {
        assert_eq!(home.count(table).await, count, "{table}");
    }
    assert_eq!([a.kids().await, b.kids().await], [c.kids().await, c.kids().await]);
    let tokens = Vec::from_iter(race(&[a, b, c], "scope=read").await);
    assert_eq!(tokens.len(), 1);

    let ops = a.ops();
    for withdrawal in ["revoke", "block", "retire", "rotate"] {
        let token = b.token("planner", "").await;
        for node in &nodes {
            assert_eq!(node.verdict(&token).await, 200, "{withdrawal}");
        }
        match withdrawal {
            "revoke" => drop(a.revoke("planner", &token).await),
            "block" => drop(
                ops.patch(formatcp!("/subscriptions/{PLANNER_TO_TIMETABLE}"), json!({"status": "blocked"}))
                    .await
                    .data(),
            ),
            "retire" => drop(home.run(&["signing-keys", "retire", &a.kids().await[0]]).await.ok()),
            _ => drop(
                ops.post(formatcp!("/applications/{PLANNER_APP}/keys/production/rotate"), json!({}))
                    .await
                    .data(),
            ),
        }
        for node in &nodes {
            node.comes_to(if withdrawal == "block" { 403 } else { 401 }, &token).await;
        }
        if withdrawal == "block" {
            ops.patch(formatcp!("/subscriptions/{PLANNER_TO_TIMETABLE}"), json!({"status": "active"}))
                .await
                .data();
            for node in &nodes {
                node.comes_to(200, &token).await;
            }
        }
    }

    let brief = c.token("fresh", "validity_period=1&scope=device_brief").await;
    eventually("it is purged", async || home.count("access_token WHERE scope = 'device_brief'").await == 0)
        .await;
    assert_eq!(a.verdict(&brief).await, 401);
    for log in nodes.map(|node| node.log()) {
        assert!(!log.split_once("listening").unwrap().1.contains(" WARN "), "{log}");
        assert!(!log.contains("ERROR"), "{log}");
    }
    home.set("KEYWARD_MASTER_KEY", &home.run(&["master-key", "generate"]).await.ok());
    home.run(&["serve", "--listen", "127.0.0.1:0"]).await.fails_with("KEYWARD_MASTER_KEY is wrong");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_token_is_valid_at_once_on_a_node_that_has_not_yet_heard_of_its_secret() {
    let home = Home::new();
    let [a, b] = home.nodes(&[]).await;
    for _ in 0..10 {
        let rotated = a
            .ops()
            .post(formatcp!("/applications/{PLANNER_APP}/keys/production/rotate"), json!({}))
            .await
            .data();
        let token = a.ask_with_secret("planner", rotated["consumer_secret"].as_str().unwrap()).await.token();
        assert_eq!(b.verdict(&token).await, 200);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn each_mail_is_sent_once_and_the_purge_waits_for_whoever_has_its_lease() {
    let home = Home::new();
    let mut sink = MailSink::start().await;
    let nodes = home.nodes::<3>(&[&sink.flags()[..], &["--purge-interval", "1"]].concat()).await;
    let now = home.either("CAST(unixepoch('subsec') * 1000 AS INTEGER)", "extract(epoch FROM now()) * 1000");
    let hold = format!(
        "INSERT INTO lease VALUES ('purge', 0, {now}), ('mail', 0, {now}) ON CONFLICT (duty) DO UPDATE SET holder = 0, renewed_at = {now}"
    );
    home.execute(&hold).await;
    nodes[0].token("fresh", "validity_period=1").await;
    let ops = nodes[0].sign_in("ops").await;
    for number in 0..8 {
        ops.post("/accounts", json!({"username": format!("user{number}@example.org")})).await.data();
    }
    for _ in 0..6 {
        home.execute(&hold).await;
        tokio::time::sleep(std::time::Duration::from_millis(500)).await;
    }
    assert_eq!(
        (home.count("access_token").await, nodes[1].metric("outbox_depth{outbox=\"mail\"}").await),
        (1, Some(8.0))
    );

    // As if their holder had crashed some time ago.
    home.execute("UPDATE lease SET renewed_at = renewed_at - 10000").await;
    let mut recipients = std::collections::HashSet::new();
    for _ in 0..8 {
        assert!(
            recipients
                .insert(sink.next().await.lines().find(|line| line.starts_with("To:")).unwrap().to_owned())
        );
    }
    eventually("all is done", async || {
        home.count("access_token").await + home.count("password_link WHERE mail_due_at IS NOT NULL").await
            == 0
    })
    .await;
    assert_eq!(home.count("password_link WHERE mail_attempts = 1").await, 8);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_node_that_loses_its_lease_finishes_its_mail_and_begins_no_other() {
    let home = Home::new();
    let mut sink = MailSink::start().await;
    let relay = Relay::to(sink.flags()[1]).await;
    relay.hold(Some("354"));
    let node = home.node(&["--smtp-url", &relay.url, "--mail-from", "keyward@example.org"]).await;
    let ops = node.sign_in("ops").await;
    for number in 0..3 {
        ops.post("/accounts", json!({"username": format!("user{number}@example.org")})).await.data();
    }
    eventually("a mail is under way", async || relay.has_held_something()).await;
    eventually("the node notices", async || {
        home.take_over_leases().await;
        node.log().contains("lost a lease")
    })
    .await;
    relay.hold(None);
    let mut mails = vec![sink.next().await];
    for _ in 0..4 {
        home.take_over_leases().await;
        tokio::time::sleep(std::time::Duration::from_millis(400)).await;
    }
    assert_eq!(home.count("password_link WHERE mail_attempts = 0").await, 2);
    assert_eq!(home.count("lease WHERE duty = 'mail' AND holder = 0").await, 1);

    home.execute("DELETE FROM lease").await;
    mails.extend([sink.next().await, sink.next().await]);
    assert!((0..3).all(|number| mails.iter().any(|mail| mail.contains(&format!("user{number}@")))));
}

/// The second reaches the database through the relay.
async fn pair_with_relay(home: &Home) -> ([crate::support::Process; 2], Relay) {
    let relay = Relay::to(home.postgres.as_ref().unwrap().url.as_str()).await;
    ([home.node(&[]).await, home.node(&["--database-url", &relay.url]).await], relay)
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs PostgreSQL"]
async fn a_lost_notification_loses_no_revocation() {
    let home = Home::postgres();
    let ([a, b], relay) = pair_with_relay(&home).await;
    let listeners = "pg_stat_activity WHERE datname = current_database() AND query LIKE 'LISTEN%'";
    eventually("both listen", async || home.count(listeners).await == 2).await;
    let token = a.token("planner", "").await;
    assert_eq!(b.verdict(&token).await, 200);
    relay.hold(Some("keyward_change"));
    a.revoke("planner", &token).await;
    b.comes_to(401, &token).await;
    eventually("a notification was sent", async || relay.has_held_something()).await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs PostgreSQL"]
async fn a_cache_fill_that_a_revocation_overtakes_is_not_kept() {
    let home = Home::postgres();
    let ([a, b], relay) = pair_with_relay(&home).await;
    let token = a.token("fresh", "scope=device_overtaken").await;
    let marker = a.token("fresh", "").await;
    assert_eq!(b.verdict(&marker).await, 200);

    relay.hold(Some("device_overtaken"));
    let client = Client::clone(&b);
    let text = token.clone();
    let fill = tokio::spawn(async move { client.verdict(&text).await });
    eventually("the row is on its way", async || relay.has_held_something()).await;
    a.revoke("fresh", &token).await;
    a.revoke("fresh", &marker).await;
    b.comes_to(401, &marker).await;
    relay.hold(None);
    // It was read while it was live.
    assert_eq!(fill.await.unwrap(), 200);
    assert_eq!(b.verdict(&token).await, 401);
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs PostgreSQL"]
async fn a_change_that_commits_late_is_not_passed_by_a_later_one() {
    let home = Home::postgres();
    let [a, b] = home.nodes(&[]).await;
    let slow = a.token("fresh", "scope=device_slow").await;
    let quick = a.token("fresh", "").await;
    assert_eq!([b.verdict(&slow).await, b.verdict(&quick).await], [200, 200]);

    // What a third node's revocation does, up to its commit.
    let third = home.database().await;
    let revoke = "BEGIN; UPDATE counter SET value = value + 1 WHERE name = 'change';
        INSERT INTO change SELECT value, 'token', id, issued_at FROM counter, access_token WHERE name = 'change' AND scope = 'device_slow';
        DELETE FROM access_token WHERE scope = 'device_slow'";
    third.execute_unprepared(revoke).await.unwrap();
    let client = Client::clone(&a);
    let text = quick.clone();
    let later = tokio::spawn(async move { client.revoke("fresh", &text).await.status });
    let waiting = "pg_stat_activity WHERE datname = current_database() AND wait_event_type = 'Lock'";
    eventually("the later one waits for it", async || home.count(waiting).await > 0).await;
    third.execute_unprepared("COMMIT").await.unwrap();
    assert_eq!(later.await.unwrap(), 200);
    for node in [a, b] {
        node.comes_to(401, &quick).await;
        assert_eq!(node.verdict(&slow).await, 401);
    }
}
