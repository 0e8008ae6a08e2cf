//! The charts, and the CSV.

use super::tab::Page;
use super::{check_token, start};

fn bars(page: &Page, class: &str) -> Vec<String> {
    page.texts(&format!("rect.{class} title"))
        .iter()
        .map(|title| title.rsplit(' ').next().unwrap().to_owned())
        .collect()
}

#[tokio::test]
async fn calls_and_refusals_are_charted_by_period_api_and_application() {
    let app = start().await;
    app.at_portal("dev").await.open("statistics").await.assert_says("No calls in this period");
    for (calls, hours_after) in [(2, 10 * 24), (3, 3 * 24), (32, 0)] {
        let token = app.token("planner", "").await;
        for _ in 0..calls {
            check_token(&app, "/stops", &token).await;
        }
        assert_eq!(check_token(&app, "/export/all", &token).await, 403);
        app.advance(hours_after * 3600);
    }
    let dev = app.at_portal("dev").await;
    for (span, calls, refusals, limit) in [
        ("day", &["30"][..], "3", "1,800"),
        ("week", &["3", "30"], "4", "10,800"),
        ("month", &["2", "3", "30"], "5", "43,200"),
    ] {
        let page = dev.open(&format!("statistics?span={span}")).await;
        assert_eq!(bars(&page, "calls")[..calls.len()], *calls, "{span}");
        assert_eq!(
            (bars(&page, "throttled"), &*page.texts(".figures dd")[1]),
            (vec!["2".to_owned()], refusals)
        );
        assert_eq!((bars(&page, "calls").last().unwrap().as_str(), page.all("line.limit").len()), ("35", 2));
        page.assert_says(&format!("Limit: 30 a minute, or {limit} in a bar")).assert_says("Limit: 250,000");
        assert_eq!(page.follow("Download CSV").await.answer.text.matches(",ok,").count(), calls.len());
    }

    let token = app.token("planner", "").await;
    let vehicles = app.request(reqwest::Method::GET, "/check/envoy/gk/vehicles/a").bearer_auth(token);
    assert_eq!(vehicles.send().await.unwrap().status(), 200);
    let both = dev.open("statistics").await;
    assert!(bars(&both, "calls") == ["31"]);
    assert!(both.all("line.limit").is_empty());
    let one = dev.open("statistics?api=vehicles&application=4").await;
    let csv = one.follow("Download CSV").await.answer;
    assert!(bars(&one, "calls") == ["1"]);
    assert!(csv.text.lines().count() == 2);
    assert!(csv.header("cache-control") == "no-store");
    dev.open("statistics?application=2").await.assert_says("No calls in this period");

    app.at_portal("ops")
        .await
        .open("publishing/apis/timetable/subscribers")
        .await
        .follow("35")
        .await
        .assert_says("Journey planner timetable 35 5");
}

#[tokio::test]
async fn a_strangers_calls_are_in_nobody_elses_statistics() {
    let app = start().await;
    assert_eq!(check_token(&app, "/stops", &app.token("planner", "").await).await, 200);
    app.apply(&format!("{}\n[[accounts]]\nusername = \"eve\"\npassword = \"eve-password\"", super::WORLD))
        .await;
    let eve = app.at_portal("eve").await;
    let page = eve.open("statistics?api=timetable&application=4").await;
    assert!(!page.assert_says("No calls in this period").text().contains("Journey planner"));
    assert_eq!(eve.open("statistics.csv?application=4").await.answer.text.lines().count(), 1);
}
