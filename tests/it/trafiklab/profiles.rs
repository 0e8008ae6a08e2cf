use const_format::formatcp;
use serde_json::{Value, json};

use super::world::{self, EXPORT, Party};
use crate::support::ids::trafiklab::{
    REALTID_FREE_PROFILE, TRAFIKLAB_EXPORT_API_GOLD_PROFILE, TRAFIKLAB_EXPORT_API_SILVER_PROFILE,
};

const PROFILES: &str = "apis/TrafiklabExportAPI/profiles";

fn profile(name: &str, default: Option<bool>) -> Value {
    json!({"Name": name, "RateLimit": {"Month": 1, "Minute": 1}, "Default": default})
}

async fn defaults(party: &Party) -> Value {
    party
        .get(PROFILES)
        .await
        .wrapped()
        .as_array()
        .unwrap()
        .iter()
        .map(|profile| profile["Default"].clone())
        .collect()
}

#[tokio::test]
async fn the_specifications_examples_work() {
    let app = world::start().await;
    let transit = app.transit();
    assert_eq!(
        transit.get(PROFILES).await.undated(),
        json!([
            {"Id": "1", "Name": "Silver", "Api": EXPORT, "RateLimit": {"Month": 5000, "Minute": 10}, "Default": true},
            {"Id": "2", "Name": "Gold", "Api": EXPORT, "RateLimit": {"Month": 10000, "Minute": 15}, "Default": false},
        ])
    );
    let made = transit
        .post(
            PROFILES,
            r#"{"Name": "Platina", "RateLimit": {"Month": 200000, "Minute": 100}, "Default": false}"#,
        )
        .await;
    let id = made.wrapped()["Id"].clone();
    assert_eq!(
        made.undated(),
        json!({"Id": id, "Name": "Platina", "Api": EXPORT, "RateLimit": {"Month": 200000, "Minute": 100}, "Default": false})
    );

    app.advance_millis(1828);
    let path = format!("profiles/{}", id.as_str().unwrap());
    let updated = transit
        .put(&path, r#"{"Name": "Updated platina level", "RateLimit": {"Month": 200001, "Minute": 102}}"#)
        .await
        .wrapped();
    assert_eq!(
        (&updated["Name"], &updated["RateLimit"]),
        (&json!("Updated platina level"), &json!({"Month": 200001, "Minute": 102}))
    );
    assert!(updated["CreatedDate"] == made.wrapped()["CreatedDate"]);
    assert!(updated["UpdatedDate"].as_str().unwrap().ends_with(".828Z"));
    assert_eq!(transit.delete(&path).await.wrapped(), json!({}));
    assert_eq!(defaults(&transit).await, json!([true, false]));
}

#[tokio::test]
async fn there_is_always_exactly_one_default() {
    let app = world::start().await;
    let transit = app.transit();
    transit
        .put(formatcp!("profiles/{TRAFIKLAB_EXPORT_API_SILVER_PROFILE}"), profile("Silver", None))
        .await
        .wrapped();
    assert_eq!(
        transit
            .put(formatcp!("profiles/{TRAFIKLAB_EXPORT_API_SILVER_PROFILE}"), profile("Renamed", Some(false)))
            .await
            .status,
        400
    );
    transit
        .put(formatcp!("profiles/{TRAFIKLAB_EXPORT_API_GOLD_PROFILE}"), profile("Gold", Some(false)))
        .await
        .wrapped();
    assert_eq!(defaults(&transit).await, json!([true, false]));
    transit
        .put(formatcp!("profiles/{TRAFIKLAB_EXPORT_API_GOLD_PROFILE}"), profile("Gold", Some(true)))
        .await
        .wrapped();
    assert_eq!(defaults(&transit).await, json!([false, true]));
    transit.post(PROFILES, profile("New", Some(true))).await.wrapped();
    assert_eq!(defaults(&transit).await, json!([false, false, true]));
    assert_eq!(
        transit.post("apis/Bare/profiles", profile("First", Some(false))).await.wrapped()["Default"],
        true
    );
    // What the format does not have stays as it was.
    assert_eq!(
        app.sign_in("root")
            .await
            .get(formatcp!("/apis/TrafiklabExportAPI/profiles/{TRAFIKLAB_EXPORT_API_GOLD_PROFILE}"))
            .await
            .data()["needs_approval"],
        true
    );
}

#[tokio::test]
async fn names_are_unique_within_an_api_and_a_profile_in_use_stays() {
    let app = world::start().await;
    let transit = app.transit();
    let taken = "A profile with the specified Name already exists for the API";
    transit.post(PROFILES, profile("gold", None)).await.assert_message(409, taken);
    transit
        .put(formatcp!("profiles/{TRAFIKLAB_EXPORT_API_SILVER_PROFILE}"), profile("Gold", None))
        .await
        .assert_message(409, taken);
    for only_or_not in [
        formatcp!("profiles/{TRAFIKLAB_EXPORT_API_SILVER_PROFILE}"),
        formatcp!("profiles/{REALTID_FREE_PROFILE}"),
    ] {
        transit.delete(only_or_not).await.assert_message(400, "Can not delete the default profile");
    }
    transit.post("apis/Realtid/profiles", profile("Gold", None)).await.wrapped();

    let key = format!("keys/{}", transit.create(EXPORT, "1", &[]).await);
    transit.create("Realtid", "1", &[]).await;
    transit.put(&key, json!({"Profile": "2"})).await.wrapped();
    transit
        .delete(formatcp!("profiles/{TRAFIKLAB_EXPORT_API_GOLD_PROFILE}"))
        .await
        .assert_message(400, "Can not delete a profile with attached API keys");
    transit.delete(&key).await.wrapped();
    transit.delete(formatcp!("profiles/{TRAFIKLAB_EXPORT_API_GOLD_PROFILE}")).await.wrapped();
}

#[tokio::test]
async fn no_limit_is_the_largest_integer_both_ways() {
    let app = world::start().await;
    let read = app.transit().get("apis/Realtid/profiles").await.wrapped()[0].take();
    assert_eq!(read["RateLimit"], json!({"Month": 2147483647, "Minute": 2147483647}));
    assert_eq!(app.transit().put(formatcp!("profiles/{REALTID_FREE_PROFILE}"), &read).await.wrapped(), read);
    let stored = app
        .sign_in("root")
        .await
        .get(formatcp!("/apis/Realtid/profiles/{REALTID_FREE_PROFILE}"))
        .await
        .data();
    assert!(stored["minute"].is_null(), "{stored}");
    assert!(stored["month"].is_null(), "{stored}");
}

#[tokio::test]
async fn a_bad_profile_is_refused_with_its_cause() {
    let app = world::start().await;
    for (body, cause) in [
        (json!({"RateLimit": {"Month": 1, "Minute": 1}}), "Name"),
        (json!({"Name": " ", "RateLimit": {"Month": 1, "Minute": 1}}), "Name must not be empty"),
        (json!({"Name": "a"}), "RateLimit"),
        (json!({"Name": "a", "RateLimit": [1, 2]}), "RateLimit"),
        (json!({"Name": "a", "RateLimit": {"Month": 1}}), "Minute"),
        (json!({"Name": "a", "RateLimit": {"Month": -1, "Minute": 1}}), "RateLimit.Month"),
        (json!({"Name": "a", "RateLimit": {"Month": 1, "Minute": 2147483648_i64}}), "RateLimit.Minute"),
        (json!({"Name": "a", "RateLimit": {"Month": "many", "Minute": 1}}), "RateLimit.Month"),
        (json!({"Name": "a", "RateLimit": {"Month": 1, "Minute": 1}, "Default": "yes"}), "Default"),
    ] {
        let answer = app.transit().post(PROFILES, body).await;
        answer.assert_message(400, "Incorrectly formatted body");
        assert!(answer.json["ResponseData"]["Cause"].as_str().unwrap().contains(cause), "{}", answer.text);
    }
}

#[tokio::test]
async fn it_sees_its_two_limits_and_leaves_the_others_alone() {
    let app = world::start().await;
    let root = app.sign_in("root").await;
    let own = formatcp!("/apis/{EXPORT}/profiles/{TRAFIKLAB_EXPORT_API_GOLD_PROFILE}");
    root.patch(own, json!({"second": 2, "hour": 3, "day": 4, "calendar_month": 5})).await.data();
    let theirs = formatcp!("profiles/{TRAFIKLAB_EXPORT_API_GOLD_PROFILE}");
    let updated = app.transit().put(theirs, profile("Gold", None)).await.wrapped();
    assert_eq!(updated["RateLimit"], json!({"Month": 1, "Minute": 1}));
    let shown = root.get(own).await.data();
    assert_eq!(
        ["second", "minute", "hour", "day", "month", "calendar_month"].map(|name| &shown[name]),
        [2, 1, 3, 4, 1, 5]
    );
}
