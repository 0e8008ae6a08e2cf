use const_format::formatcp;

use super::{check_token, start};
use crate::support::ids::portal::JOURNEY_PLANNER_APP;

#[tokio::test]
async fn a_subscriber_is_led_from_a_deprecated_version_to_the_new_one() {
    let app = start().await;
    let root = app.at_portal("root").await;
    let dev = app.at_portal("dev").await;
    let form = root.open("publishing/apis/timetable").await.follow("New version").await;
    let fields = [("id", "timetable-4"), ("context", "/timetable/4"), ("default_version", "on")];
    let taken = form.submit("Create the version", &[&fields[..], &[("version", "3.1")]].concat()).await;
    taken
        .assert_marks("version", "another version")
        .submit("Create the version", &[("version", "4")])
        .await
        .succeeded();
    let catalogue = app.tab().open("?q=timetable").await;
    assert_eq!(catalogue.attributes(".listing a", "href"), ["apis/timetable-4", "apis/timetable"]);
    assert_eq!(catalogue.all(".listing").len(), 1);

    root.act("publishing/apis/timetable", "Save", &[("status", "deprecated")]).await;
    root.act("publishing/apis/timetable/versions", "Save", &[("sunset_at", "2099-01-31")])
        .await
        .assert_says("Default, at /timetable");
    let page = dev.open(formatcp!("applications/{JOURNEY_PLANNER_APP}")).await;
    page.assert_says("Version 3.1 is deprecated. Its sunset is on 31 Jan 2099");
    let page = page.submit("Subscribe to version 4", &[]).await.succeeded();
    assert!(!page.assert_says("Timetable 4").text().contains("Subscribe to version"));

    let last_call =
        async || root.open("publishing/apis/timetable/subscribers").await.texts("td:nth-child(5)");
    assert_eq!(last_call().await, ["None"]);
    assert_eq!(check_token(&app, "/stops", &app.token("planner", "").await).await, 200);
    assert_ne!(last_call().await, ["None"]);
    let choices = dev.open("statistics").await.texts("[name=api] option");
    assert!(
        ["Timetable 3.1", "Timetable 4"].iter().all(|name| choices.contains(&name.to_string())),
        "{choices:?}"
    );
    root.crawl().await;
}
