use std::fs;
use std::os::unix::fs::PermissionsExt;

use crate::apply::EXAMPLE;
use crate::support::Home;

const SERVE: [&str; 3] = ["serve", "--listen", "127.0.0.1:0"];

#[tokio::test]
async fn the_data_is_private_and_the_database_alone_yields_no_credential() {
    let home = Home::sqlite();
    home.apply(EXAMPLE).await;
    let server = home.serve(&[]).await;
    let jwt = server.ask_with_secret("route-finder-live", "change-this-production-secret").await.token();
    let generated = home.run(&["credentials", "ops@example.org", "edge-gateway"]).await.ok();
    let generated: Vec<_> = generated.split_whitespace().collect();
    let opaque = server.ask_with_secret(generated[1], generated[2]).await.token();

    let mode = |path: &std::path::Path| fs::metadata(path).unwrap().permissions().mode() & 0o777;
    assert_eq!(mode(&home.path("keyward-data")), 0o700);
    let mut stored = String::new();
    for file in fs::read_dir(home.path("keyward-data")).unwrap().map(|entry| entry.unwrap().path()) {
        assert_eq!(mode(&file), 0o600, "{file:?}");
        stored.push_str(&String::from_utf8_lossy(&fs::read(file).unwrap()));
    }
    assert!(stored.contains("route-finder-live"));
    for secret in ["change-this", generated[2], jwt.rsplit('.').next().unwrap(), &opaque[4..]] {
        assert!(!stored.contains(secret), "{secret}");
    }
}

#[tokio::test]
async fn a_missing_or_wrong_master_key_stops_start_up_and_is_never_replaced() {
    let mut home = Home::sqlite();
    home.apply("").await;
    let path = home.path("keyward-data/master.key");
    let right = fs::read_to_string(&path).unwrap();
    let wrong = home.run(&["master-key", "generate"]).await.ok();

    fs::remove_file(&path).unwrap();
    home.run(&SERVE).await.fails_with("the master key is missing");
    assert!(!path.exists());
    for (content, message) in [
        (wrong.as_str(), "master.key is wrong"),
        ("", "32 bytes in base64"),
        ("hunter2", "32 bytes in base64"),
    ] {
        fs::write(&path, content).unwrap();
        home.run(&SERVE).await.fails_with(message);
    }
    fs::write(
        &path,
        format!("\u{feff}{}\r\n", right.trim()).encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>(),
    )
    .unwrap();
    home.apply("").await;

    home.set("KEYWARD_MASTER_KEY", &wrong);
    assert!(!home.run(&SERVE).await.fails_with("KEYWARD_MASTER_KEY is wrong").contains(wrong.trim()));
    fs::remove_file(&path).unwrap();
    home.set("KEYWARD_MASTER_KEY", &right);
    home.apply("").await;
}

#[tokio::test]
async fn a_master_key_from_the_environment_is_not_written_down() {
    let mut home = Home::sqlite();
    home.set("KEYWARD_MASTER_KEY", &home.run(&["master-key", "generate"]).await.ok());
    home.apply("").await;
    assert!(home.path("keyward-data/keyward.db").exists());
    assert!(!home.path("keyward-data/master.key").exists());
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn postgres_never_gets_a_master_key_made_for_it() {
    let home = Home::postgres();
    fs::remove_dir_all(home.path("keyward-data")).unwrap();
    home.run(&SERVE).await.fails_with("keyward master-key generate");
    assert!(home.is_untouched().await);
    assert!(!home.path("keyward-data").exists());
}

const ROTATE: [&str; 2] = ["master-key", "rotate"];

#[tokio::test]
async fn a_rotation_ends_the_old_key_and_no_credential_wherever_it_is_interrupted() {
    let home = Home::sqlite();
    let running = home.node(&[]).await;
    let token = running.token("planner", "").await;
    let path = home.path("keyward-data/master.key");
    let next = home.path("keyward-data/master.key.next");
    let all_is_well = async || {
        let node = home.node(&[]).await;
        assert_eq!((node.token("planner", "").await, node.verdict(&token).await), (token.clone(), 200));
        assert!(node.sign_in("ops").await.is_signed_in().await);
    };
    let old = fs::read_to_string(&path).unwrap();
    let wrapped = home.query("SELECT hex(wrapped) FROM data_key").await;
    assert!(home.run(&ROTATE).await.ok().contains("Earlier backups still need the old key"));
    let new = fs::read_to_string(&path).unwrap();
    assert!(new != old);
    assert!(!next.exists());
    assert_eq!(running.verdict(&running.token("fresh", "").await).await, 200);
    all_is_well().await;
    let files = Vec::from_iter(
        fs::read_dir(home.path("keyward-data")).unwrap().map(|file| fs::read(file.unwrap().path()).unwrap()),
    );
    let in_hex = String::from_iter(files.concat().iter().map(|byte| format!("{byte:02X}")));
    assert!(files.contains(&old.clone().into_bytes()));
    assert!(!wrapped.iter().any(|key| in_hex.contains(key)));
    fs::write(&path, &old).unwrap();
    home.run(&SERVE).await.fails_with("master.key is wrong");

    // After the commit, between the two renamings, and before the commit.
    for (present, waiting) in [(Some(&old), &new), (None, &new), (Some(&new), &old)] {
        present.map_or_else(|| fs::remove_file(&path), |key| fs::write(&path, key)).unwrap();
        fs::write(&next, waiting).unwrap();
        all_is_well().await;
        assert_eq!(fs::read_to_string(&path).unwrap(), new);
    }
    home.run(&ROTATE).await.ok();
    assert!(![old, new].contains(&fs::read_to_string(&path).unwrap()));
    all_is_well().await;
}

#[tokio::test]
async fn a_key_in_the_environment_is_rotated_to_one_that_the_operator_has_first() {
    let mut home = Home::new();
    let [old, new] =
        [home.run(&["master-key", "generate"]).await.ok(), home.run(&["master-key", "generate"]).await.ok()];
    home.set("KEYWARD_MASTER_KEY", &old);
    let token = home.node(&[]).await.token("planner", "").await;
    home.run(&ROTATE).await.fails_with("set KEYWARD_NEW_MASTER_KEY");
    home.set("KEYWARD_NEW_MASTER_KEY", &new);
    for said in ["Set KEYWARD_MASTER_KEY to the new one", "already"] {
        assert_eq!(home.node(&[]).await.token("planner", "").await, token);
        assert!(home.run(&ROTATE).await.ok().contains(said));
    }
    home.set("KEYWARD_NEW_MASTER_KEY", "");
    home.run(&SERVE).await.fails_with("KEYWARD_MASTER_KEY is wrong");
    home.set("KEYWARD_MASTER_KEY", &new);
    assert_eq!(home.node(&[]).await.verdict(&token).await, 200);
}

#[tokio::test]
async fn a_rotation_is_in_the_audit_trail() {
    let home = Home::sqlite();
    let server = home.node(&[]).await;
    home.run(&["master-key", "rotate"]).await.ok();
    let events = server.ops().get("/audit?object_type=master_key").await;
    assert_eq!(
        [events.column("action"), events.column("door")],
        [serde_json::json!(["update"]), serde_json::json!(["command_line"])]
    );
}
