//! Whole answers, so that a field which is added, lost or renamed shows.
//!
//! After a change that is meant, `INSTA_UPDATE=always cargo test answers` rewrites the snapshots.

use const_format::formatcp;
use insta::{assert_json_snapshot, assert_snapshot};

use super::world;
use crate::support::ids::manage::{PLANNER_APP, PLANNER_TO_TIMETABLE};

#[tokio::test]
async fn each_kind_of_object_is_answered_whole() {
    let app = world::start().await;
    for (name, username, path) in [
        ("api_for_its_manager", "ops", "/apis/timetable"),
        ("api_for_a_subscriber", "dev", "/apis/timetable"),
        ("apis", "dev", "/apis"),
        ("profiles", "dev", "/apis/timetable/profiles"),
        ("application", "dev", formatcp!("/applications/{PLANNER_APP}")),
        ("subscription", "dev", formatcp!("/subscriptions/{PLANNER_TO_TIMETABLE}")),
        ("account", "dev", "/account"),
    ] {
        let answer = app.sign_in(username).await.get(path).await;
        assert_json_snapshot!(name, answer.json, {
            ".**.created_at" => "[time]",
            ".**.updated_at" => "[time]",
            ".**.consumer_key" => "[key]",
        });
    }
}

#[tokio::test]
async fn an_export_is_written_whole() {
    let app = world::start().await;
    let export = app.home.run(&["export"]).await.ok();
    // Generated keys, and the checksum that covers them, differ from run to run.
    let is_stable = |line: &&str| !line.contains("consumer_key") && !line.starts_with("export_id");
    assert_snapshot!("export", Vec::from_iter(export.lines().filter(is_stable)).join("\n"));
}
