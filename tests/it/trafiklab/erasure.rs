use serde_json::json;

use super::world::{self, EXPORT, WORLD};
use crate::support::Home;

#[tokio::test]
async fn a_project_goes_with_its_last_key_and_its_usage_stays_without_its_name() {
    let app = world::start().await;
    let transit = app.transit();
    let root = app.sign_in("root").await;
    let keys = [
        (EXPORT, transit.create(EXPORT, "1", &["42"]).await),
        ("Realtid", transit.create("Realtid", "1", &["42"]).await),
    ];
    for (api, key) in &keys {
        app.use_key(api, key).await;
    }
    for ((_, key), usage, user_status) in
        [(&keys[0], json!(["App", "App"]), 200), (&keys[1], json!(["", ""]), 403)]
    {
        transit.delete(&format!("keys/{key}")).await.wrapped();
        assert_eq!(
            (root.get("/usage").await.column("application"), transit.system("users/42").await.status),
            (usage, user_status)
        );
    }
    assert_eq!(app.home.count("project").await + app.home.count("project_user").await, 0);
    let last = root.get("/audit?object_type=application").await.data()[0].take();
    assert_eq!(
        (&last["action"], &last["object_type"], &last["fields"]),
        (&json!("delete"), &json!("application"), &json!([]))
    );
}

#[tokio::test]
async fn after_a_clean_stop_nothing_that_was_deleted_is_in_the_files_or_the_log() {
    let home = Home::sqlite();
    home.write("catalog.toml", WORLD);
    let mut server = home.serve(&["--apply", "catalog.toml"]).await;
    let mut deleted = Vec::new();
    // Enough, and mixed with those that stay, for SQLite to move rows between pages.
    for n in 0..120 {
        let mark = if n % 3 == 0 { "staying" } else { "erasable" };
        let text = |what, times| format!("{mark}-{what}-{n} ").repeat(times);
        let project = json!({"Id": text("id", 1), "Name": text("name", 3), "ShortDescription": text("short", 9), "LongDescription": text("long", 9 * n), "Users": [{"Id": text("user", 1)}]});
        let made = server
            .transit()
            .post("apis/Realtid/keys", json!({"Note": text("note", n), "Project": project}))
            .await
            .wrapped();
        let path = format!("keys/{}", made["Key"].as_str().unwrap());
        server.transit().put(&path, json!({"Note": text("later", 20)})).await.wrapped();
        deleted.extend((mark == "erasable").then_some(path));
    }
    for path in &deleted {
        server.transit().delete(path).await.wrapped();
    }
    // What a crash leaves behind goes at the next clean stop.
    server.kill_9().await;
    home.serve(&[]).await.stop().await;

    let files = std::fs::read_dir(home.path("keyward-data"))
        .unwrap()
        .flat_map(|file| std::fs::read(file.unwrap().path()).unwrap());
    let all = String::from_utf8_lossy(&files.collect::<Vec<_>>()).into_owned() + &server.log();
    assert!(all.contains("staying-user-117"));
    assert!(!all.contains("erasable"));
    assert!(deleted.iter().all(|path| !all.contains(&path["keys/".len()..])));
    assert_eq!(home.serve(&[]).await.transit().keys("Realtid").await.len(), 40);
}

#[tokio::test]
async fn a_project_goes_with_its_last_key_through_any_door() {
    let app = world::start().await;
    let transit = app.transit();
    let root = app.sign_in("root").await;
    for (api, project) in [(EXPORT, "1"), (EXPORT, "2"), ("Realtid", "2"), ("Realtid", "3")] {
        transit.create(api, project, &[project]).await;
    }
    let users = async || app.home.query("SELECT user_id FROM project_user ORDER BY user_id").await.concat();
    let first = root.get(&format!("/subscriptions?api={EXPORT}")).await.column("id")[0].take();
    assert_eq!(
        (root.delete(&format!("/subscriptions/{first}")).await.status, users().await.as_str()),
        (204, "23")
    );
    assert_eq!((root.delete("/apis/Realtid").await.status, users().await.as_str()), (204, "2"));
}
