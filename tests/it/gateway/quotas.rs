use const_format::formatcp;
use futures_util::future::join_all;
use serde_json::json;

use super::backend::Backend;
use super::world::{STOP, World, catalog};
use crate::support::ids::gateway::{OPEN_TWO_PROFILE, PLANNER_APP, PLANNER_TO_OPEN};
use crate::support::{Client, Home, eventually};

pub async fn passes(client: &Client, path: &str, credential: &str, calls: usize) -> usize {
    let answers = join_all((0..calls).map(async |_| client.call("GET", path, &[credential]).await)).await;
    answers
        .iter()
        .filter(|answer| answer.status != 200)
        .for_each(|answer| answer.assert_refusal(429, "900804"));
    answers.iter().filter(|answer| answer.status == 200).count()
}

#[tokio::test(flavor = "multi_thread")]
async fn of_eighty_racing_calls_exactly_ten_pass() {
    let world = World::start().await;
    assert_eq!(passes(&world, STOP, &world.bearer("silver", "").await, 80).await, 10);
    assert_eq!(world.backend.requests(), 10);
}

#[tokio::test]
async fn the_windows_slide_and_retry_after_is_true() {
    let world = World::start().await;
    let token = format!("authorization: Bearer {}", world.token("silver", "validity_period=-1").await);
    let call = async || world.call("GET", STOP, &[&token]).await;
    assert_eq!(passes(&world, STOP, &token, 4).await, 4);
    world.advance_millis(59_500);
    assert_eq!(call().await.rate_limit(), ["10", "5", "1"]);
    assert_eq!(passes(&world, STOP, &token, 10).await, 5);
    // Only the first four have left the window.
    world.advance_millis(500);
    assert_eq!(passes(&world, STOP, &token, 10).await, 4);
    assert_eq!(call().await.header("retry-after"), "60");
    world.advance(59);
    assert_eq!(call().await.header("retry-after"), "1");
    world.advance(1);
    assert_eq!(passes(&world, STOP, &token, 12).await, 10);

    world.advance(86_400);
    assert_eq!(call().await.rate_limit()[..2], ["25", "0"]);
    let refused = call().await;
    assert!(refused.json["description"].as_str().unwrap().contains("25 calls in 30 days"));
    let wait: i64 = refused.header("retry-after").parse().unwrap();
    assert!((29 * 86_400 - 120..=29 * 86_400).contains(&wait), "{wait}");
    world.advance(wait - 1);
    assert_eq!(call().await.status, 429);
    world.advance(1);
    assert_eq!(call().await.status, 200);
}

#[tokio::test]
async fn a_subscription_has_one_count_through_every_change_and_its_sandbox_another() {
    let world = World::start().await;
    let ops = world.sign_in("ops").await;
    let dev = world.sign_in("dev").await;
    let token = world.bearer("planner", "").await;
    let key = world.subscription_key(PLANNER_TO_OPEN).await;
    assert_eq!(world.check("GET", "/gk/open/a", &[&key]).await.status, 200);
    ops.patch(formatcp!("/subscriptions/{PLANNER_TO_OPEN}"), json!({"profile": "Two"})).await.data();
    assert_eq!(passes(&world, "/gk/open/a", &token, 3).await, 1);
    assert_eq!(passes(&world, "/gk/open/a", &world.bearer("planner", "other").await, 1).await, 0);
    assert_eq!(passes(&world, "/gk/open/a", &world.bearer("sandbox", "").await, 3).await, 2);
    assert_eq!(passes(&world, STOP, &token, 3).await, 3);

    dev.delete(formatcp!("/subscriptions/{PLANNER_TO_OPEN}")).await;
    dev.post("/subscriptions", json!({"application_id": PLANNER_APP, "api": "open", "profile": "Two"}))
        .await
        .data();
    assert_eq!(passes(&world, "/gk/open/a", &token, 1).await, 0);
    ops.patch(formatcp!("/apis/open/profiles/{OPEN_TWO_PROFILE}"), json!({"minute": 3})).await.data();
    assert_eq!(passes(&world, "/gk/open/a", &token, 3).await, 1);
}

#[tokio::test]
async fn counts_survive_a_restart_and_a_step_back_of_the_clock() {
    let mut world = World::start().await;
    let token = world.bearer("silver", "").await;
    for expected in [6, 4, 0] {
        assert_eq!(passes(&world, STOP, &token, 6).await, expected);
        world.app.restart(&[]).await;
    }
    world.advance(-3600);
    assert_eq!(passes(&world, STOP, &token, 1).await, 0);
    world.advance(60);
    assert_eq!(passes(&world, STOP, &token, 1).await, 1);
}

#[tokio::test]
async fn counts_outlive_a_crash() {
    let home = Home::new();
    let backend = Backend::start().await;
    home.write("catalog.toml", catalog(&backend.url).replace("minute = 10, month = 25", "month = 10"));
    // The second server only looks on, since asking the first for usage would make it save.
    let mut server = home.serve(&["--apply", "catalog.toml"]).await;
    let witness = home.serve(&[]).await;
    let token = server.bearer("silver", "").await;
    let ops = witness.sign_in("ops").await;
    for saved in [3, 6] {
        assert_eq!(passes(&server, STOP, &token, 3).await, 3);
        let calls = async || {
            ops.get("/usage")
                .await
                .column("calls")
                .as_array()
                .unwrap()
                .iter()
                .filter_map(|calls| calls.as_u64())
                .sum::<u64>()
        };
        eventually("the calls are saved", async || calls().await == saved).await;
    }
    assert!(ops.get("/usage?format=csv").await.text.contains("GET /stops/{id},ok,"));
    server.kill_9().await;
    let server = home.serve(&[]).await;
    assert_eq!(passes(&server, STOP, &token, 10).await, 4);
}

#[tokio::test]
async fn the_counts_of_a_deleted_subscription_hold_up_no_others() {
    let world = World::start().await;
    for key in ["silver", "planner"] {
        assert_eq!(passes(&world, STOP, &world.bearer(key, "").await, 1).await, 1);
    }
    let root = world.sign_in("root").await;
    let token = world.bearer("silver", "").await;
    // No server hears of this, as if the deletion had only just been committed.
    world.home.execute("DELETE FROM application WHERE id = 6").await;
    assert_eq!(passes(&world, STOP, &token, 1).await, 1);
    assert_eq!(passes(&world, STOP, &world.bearer("planner", "").await, 1).await, 1);
    assert_eq!(root.get("/usage").await.column("calls"), json!([2]));
}
