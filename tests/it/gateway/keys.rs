//! API keys at the gateway. Each is called with first, so that it is cached when it is withdrawn.

use const_format::formatcp;
use serde_json::json;

use super::world::{STOP, World};
use crate::support::ids::gateway::{
    DEV_ACCOUNT, DEVS_KEY, PLANNER_APP, PLANNER_TO_OPEN, PLANNER_TO_TIMETABLE,
};

async fn status(world: &World, key: &str) -> u16 {
    world.call("GET", STOP, &[key]).await.status
}

#[tokio::test]
async fn a_subscription_key_ends_with_whatever_it_hangs_on() {
    for path in [
        formatcp!("/subscriptions/{PLANNER_TO_TIMETABLE}/key"),
        formatcp!("/subscriptions/{PLANNER_TO_TIMETABLE}"),
        formatcp!("/applications/{PLANNER_APP}"),
        formatcp!("/accounts/{DEV_ACCOUNT}"),
    ] {
        let world = World::start().await;
        let key = world.subscription_key(PLANNER_TO_TIMETABLE).await;
        let answer = world.call("GET", STOP, &[&key]).await;
        assert_eq!(
            (answer.seen("x-keyward-client-id"), answer.seen("x-keyward-user")),
            (Some("planner"), None)
        );
        assert_eq!(world.sign_in("root").await.delete(path).await.status, 204);
        assert_eq!(status(&world, &key).await, 401, "{path}");
    }
}

#[tokio::test]
async fn a_subscription_key_ends_when_it_is_replaced_or_its_api_is_deleted() {
    let world = World::start().await;
    let old = world.subscription_key(PLANNER_TO_TIMETABLE).await;
    let other = world.subscription_key(PLANNER_TO_OPEN).await;
    assert_eq!((status(&world, &old).await, status(&world, &other).await), (200, 403));
    let new = world.subscription_key(PLANNER_TO_TIMETABLE).await;
    assert_eq!(world.sign_in("ops").await.delete("/apis/open").await.status, 204);
    assert_eq!(
        (status(&world, &old).await, status(&world, &new).await, status(&world, &other).await),
        (401, 200, 401)
    );
}

#[tokio::test]
async fn a_resource_key_follows_its_life_cycle() {
    let world = World::start().await;
    let dev = world.sign_in("dev").await;
    let key = "x-api-key: devs-resource-key";
    for (step, expected) in [("renew", 200), ("revoke", 401), ("restore", 200)] {
        dev.post(&format!("/api-keys/{DEVS_KEY}/{step}"), json!({})).await.data();
        assert_eq!(status(&world, key).await, expected, "{step}");
    }
    let rotated = dev.post(formatcp!("/api-keys/{DEVS_KEY}/rotate"), json!({})).await.data();
    let rotated = format!("x-api-key: {}", rotated["key"].as_str().unwrap());
    assert_eq!((status(&world, key).await, status(&world, &rotated).await), (401, 200));
    world.advance(30 * 86_400);
    assert_eq!(status(&world, &rotated).await, 401);
}

#[tokio::test]
async fn another_process_can_replace_a_key_or_change_its_kind() {
    let world = World::start().await;
    assert_eq!(status(&world, "x-api-key: devs-resource-key").await, 200);
    world.edit("\"devs-resource-key\"", "\"a key with + & spaces\"").await;
    assert_eq!(status(&world, "x-api-key: devs-resource-key").await, 401);
    let answer = world.call("GET", &format!("{STOP}?a=1&%6Bey=a+key+with+%2B+%26%20spaces&b=%2f"), &[]).await;
    assert_eq!(answer.field("target"), "/stops/1?a=1&b=%2f");

    world.edit("name = \"devs\"\nkind = \"resource\"", "name = \"devs\"\nkind = \"management\"").await;
    assert_eq!(status(&world, "x-api-key: devs-resource-key").await, 401);
}
