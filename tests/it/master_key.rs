use std::fs;
use std::os::unix::fs::PermissionsExt;

use crate::apply::EXAMPLE;
use crate::support::Home;

const SERVE: [&str; 3] = ["serve", "--listen", "127.0.0.1:0"];

#[tokio::test]
async fn the_data_is_private_and_the_database_alone_yields_no_credential() {
    let home = Home::new();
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
    let mut home = Home::new();
    home.apply("").await;
    let path = home.path("keyward-data/master.key");
    let (right, wrong) =
        (fs::read_to_string(&path).unwrap(), home.run(&["master-key", "generate"]).await.ok());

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
    let mut home = Home::new();
    home.set("KEYWARD_MASTER_KEY", &home.run(&["master-key", "generate"]).await.ok());
    home.apply("").await;
    assert!(home.path("keyward-data/keyward.db").exists() && !home.path("keyward-data/master.key").exists());
}
