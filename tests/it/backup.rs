use std::fs;
use std::os::unix::fs::PermissionsExt;

use serde_json::json;

use crate::support::{Home, Run, postgres_tool};

#[tokio::test]
async fn a_backup_of_a_running_server_comes_back_with_what_was_revoked_since() {
    let home = Home::sqlite();
    let mut node = home.node(&[]).await;
    let before = node.token("fresh", "").await;
    let said = home.run(&["backup", "monday's.db"]).await.ok();
    assert!(said.contains("master key is not in the backup"), "{said}");
    assert!(said.contains("keyward-data/master.key"), "{said}");
    assert!(said.contains("revoked"), "{said}");
    assert_eq!(fs::metadata(home.path("monday's.db")).unwrap().permissions().mode() & 0o777, 0o600);
    home.run(&["backup", "monday's.db"]).await.fails_with("exists already");
    home.run(&["backup", "nowhere/a.db"]).await.fails_with("cannot use nowhere/a.db");

    let after = node.token("fresh", "").await;
    node.revoke("fresh", &before).await;
    home.run(&["restore", "monday's.db"]).await.fails_with("stop the server first");
    assert_eq!([node.verdict(&before).await, node.verdict(&after).await], [401, 200]);

    // Killed, so that its journal is left behind.
    node.kill_9().await;
    let said = home.run(&["restore", "monday's.db"]).await.ok();
    assert!(said.contains("master key"), "{said}");
    assert!(said.contains("revoked, blocked or deleted since the backup is back"), "{said}");
    let mut node = home.node(&[]).await;
    node.token("fresh", "").await;
    assert_eq!([node.verdict(&before).await, node.verdict(&after).await], [200, 401]);

    node.stop().await;
    let replaced = said.split_once("kept as ").unwrap().1.lines().next().unwrap().trim_end_matches('.');
    home.run(&["restore", replaced]).await.ok();
    let node = home.node(&[]).await;
    assert_eq!([node.verdict(&before).await, node.verdict(&after).await], [401, 200]);
}

#[tokio::test]
async fn a_restore_changes_nothing_unless_the_backup_and_its_key_are_sound() {
    let old = Home::sqlite();
    let new = Home::sqlite();
    old.run(&["backup", "a.db"]).await.fails_with("there is no Keyward database");
    let token = old.node(&[]).await.token("planner", "").await;
    let backup = new.path("a.db").display().to_string();
    old.run(&["backup", &backup]).await.ok();
    let bytes = fs::read(&backup).unwrap();
    new.write("short.db", &bytes[..bytes.len() / 2]);
    new.write("empty.db", "");
    new.write("notes.txt", "not a database ".repeat(99));
    for (file, cause) in [
        ("absent.db", "cannot use absent.db"),
        ("short.db", "not a usable backup"),
        ("empty.db", "not a Keyward database"),
        ("notes.txt", "not a usable backup"),
        ("a.db", "the master key is missing"),
    ] {
        new.run(&["restore", file]).await.fails_with(cause);
    }
    assert!(new.is_untouched().await);

    new.write("keyward-data/master.key", new.run(&["master-key", "generate"]).await.ok());
    new.run(&["restore", "a.db"]).await.fails_with("master.key is wrong");
    fs::copy(old.path("keyward-data/master.key"), new.path("keyward-data/master.key")).unwrap();
    new.write("keyward-data/keyward.db", "damaged beyond opening ".repeat(99));
    new.run(&["restore", "a.db"]).await.ok();
    assert_eq!(new.node(&[]).await.token("planner", "").await, token);
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn pg_dump_of_a_running_cluster_comes_back() {
    let old = Home::postgres();
    let new = Home::postgres();
    let node = old.node(&[]).await;
    let token = node.token("fresh", "").await;
    old.run(&["backup", "a.db"]).await.fails_with("pg_dump");
    let [from, to] = [&old, &new].map(|home| home.postgres.as_ref().unwrap().url.as_str());
    let file = old.path("keyward.dump");
    Run::of(postgres_tool("pg_dump").args(["--format=custom", "--dbname", from, "--file"]).arg(&file), b"")
        .await
        .ok();
    node.revoke("fresh", &token).await;
    Run::of(
        postgres_tool("pg_restore").args(["--single-transaction", "--no-owner", "--dbname", to]).arg(&file),
        b"",
    )
    .await
    .ok();

    new.run(&["export"]).await.fails_with("master.key is wrong");
    fs::copy(old.path("keyward-data/master.key"), new.path("keyward-data/master.key")).unwrap();
    let node = new.node(&[]).await;
    assert_eq!(node.verdict(&token).await, 200);
    assert_eq!(node.ops().post("/applications", json!({"name": "next"})).await.data()["id"], 5);
}
