//! Limits for a second, an hour, a day and a calendar month.

use chrono::{DateTime, Datelike, Months};

use futures_util::future::join_all;
use serde_json::json;

use crate::gateway::quotas::passes;
use crate::gateway::world::{STOP, World};

use crate::support::{Home, RedisServer};

const SILVER: &str = "minute = 10, month = 25";

async fn lasting_token(world: &World) -> String {
    format!("authorization: Bearer {}", world.token("silver", "validity_period=-1").await)
}

#[tokio::test(flavor = "multi_thread")]
async fn each_window_is_exact_and_outlives_a_restart() {
    for (field, seconds, words) in
        [("second", 1, "a second"), ("hour", 3600, "an hour"), ("day", 86_400, "24 hours")]
    {
        let mut world = World::start().await;
        world.edit(SILVER, &format!("{field} = 7")).await;
        let token = lasting_token(&world).await;
        assert_eq!(passes(&world, STOP, &token, 3).await, 3);
        world.advance_millis(seconds * 500);
        world.app.restart(&[]).await;
        assert_eq!(passes(&world, STOP, &token, 20).await, 4, "{field}");
        let refused = world.call("GET", STOP, &[&token]).await;
        assert_eq!(refused.rate_limit(), ["7", "0", &(seconds / 2).max(1).to_string()]);
        assert!(refused.text.contains(&format!("7 calls in {words}")), "{}", refused.text);
        world.advance_millis(seconds * 500 - 1);
        assert_eq!(passes(&world, STOP, &token, 1).await, 0, "{field}");
        world.advance_millis(1);
        world.app.restart(&[]).await;
        assert_eq!(passes(&world, STOP, &token, 20).await, 3, "{field}");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_calendar_month_begins_at_midnight_in_utc_and_may_have_31_days() {
    let mut world = World::start().await;
    world.edit(SILVER, "calendar_month = 5").await;
    let token = lasting_token(&world).await;
    let today = DateTime::from_timestamp_millis(world.now_millis()).unwrap().date_naive();
    let january = today.with_ordinal(1).unwrap() + Months::new(12);
    let go_to = |world: &World, day: chrono::NaiveDate, millis: i64| {
        world.advance_millis(
            day.and_time(Default::default()).and_utc().timestamp_millis() + millis - world.now_millis(),
        );
    };
    go_to(&world, january, -1);
    assert_eq!(passes(&world, STOP, &token, 9).await, 5);
    go_to(&world, january, 0);
    assert_eq!(passes(&world, STOP, &token, 9).await, 5);
    assert_eq!(world.call("GET", STOP, &[&token]).await.header("retry-after"), (31 * 86_400).to_string());
    go_to(&world, january + Months::new(1), -1);
    world.app.restart(&[]).await;
    assert_eq!(passes(&world, STOP, &token, 9).await, 0);
    world.advance_millis(1);
    assert_eq!(passes(&world, STOP, &token, 9).await, 5);
}

#[tokio::test]
async fn a_new_limit_counts_the_calls_from_before_it_also_in_the_portal() {
    let world = World::start().await;
    let token = lasting_token(&world).await;
    assert_eq!(passes(&world, STOP, &token, 4).await, 4);
    let owner = world.at_portal("ops").await;
    let form = owner.open("publishing/apis/timetable/profiles/2").await;
    form.submit("Save the profile", &[("day", "6")])
        .await
        .assert_says("10 a minute, 6 in 24 hours, 25 in 30 days");
    world.at_portal("guest").await.open("applications/6").await.assert_says("2 of 6 calls left in 24 hours");
    assert_eq!(passes(&world, STOP, &token, 5).await, 2);
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs redis-server"]
async fn with_redis_each_limit_is_exact_across_servers() {
    let home = Home::new();
    let redis = RedisServer::new().await;
    let nodes = home.nodes::<3>(&["--redis-url", &redis.url]).await;
    let token = nodes[0].token("ten", "").await;
    for (field, limit) in [("hour", 10), ("day", 20), ("calendar_month", 30)] {
        // One profile for each, so that all three periods are counted from the first call.
        nodes[0].ops().post("/apis/timetable/profiles", json!({"name": field, field: limit})).await.data();
    }
    for field in ["hour", "day", "calendar_month"] {
        nodes[0].ops().patch("/subscriptions/3", json!({"profile": field})).await.data();
        // The feed is read in order, so a server that refuses this token has the new profile.
        let marker = nodes[0].token("fresh", "").await;
        join_all(nodes.iter().map(|node| node.comes_to(200, &marker))).await;
        nodes[0].revoke("fresh", &marker).await;
        join_all(nodes.iter().map(|node| node.comes_to(401, &marker))).await;

        let verdicts = join_all(nodes.iter().cycle().take(60).map(|node| node.verdict(&token))).await;
        assert_eq!(verdicts.iter().filter(|verdict| **verdict == 200).count(), 10, "{field}");
    }
}
