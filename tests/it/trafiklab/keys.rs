use const_format::formatcp;
use futures_util::future::join_all;
use serde_json::json;

use super::world::{self, EXPORT};
use crate::support::ids::trafiklab::{DEV_ACCOUNT, PLANNER_APP, PLANNER_TO_REALTID};

/// With the comma after the last attribute, as it is printed.
const EXAMPLE: &str = r#"{
  "Note": "2014-01-01: Key created",
  "Project" : {
    "Id" : "23134", "Name" : "New cool app", "Status" : ["Test", "Terminated"],
    "ShortDescription" : "We do stuff", "LongDescription" : "We do a lot of stuff",
    "Users" : [{ "Id" : "87987" }, { "Id" : "42" }]
  },
}"#;

#[tokio::test]
async fn the_specifications_examples_work_and_the_key_is_limited_at_once() {
    let app = world::start().await;
    let transit = app.transit();
    let made = transit.post("apis/TrafiklabExportAPI/keys", EXAMPLE).await;
    let key = made.wrapped()["Key"].as_str().unwrap().to_owned();
    assert!(key.len() == 32, "{key}");
    assert!(key.chars().all(|c| c.is_ascii_alphanumeric()), "{key}");
    assert_eq!(
        made.undated(),
        json!({"Key": key, "Note": "2014-01-01: Key created", "Api": EXPORT, "Profile": "1", "Project": "23134", "Active": true})
    );
    let path = format!("keys/{key}");
    assert_eq!(
        (transit.get(&path).await.wrapped(), transit.keys(EXPORT).await),
        (made.wrapped(), vec![made.wrapped()])
    );
    assert_eq!(app.use_key(EXPORT, &key).await.rate_limit(), ["10", "9", "60"]);

    app.advance(1);
    let note = " 2014-01-01: Skapats\r\n2014-02-01: <b>Guld</b> & \"mer\"\n";
    let updated = transit.put(&path, json!({"Note": note, "Profile": "2"})).await.wrapped();
    assert_eq!((&updated["Note"], &updated["Profile"]), (&json!(note), &json!("2")));
    assert!(updated["UpdatedDate"].as_str() > updated["CreatedDate"].as_str());
    assert_eq!(app.use_key(EXPORT, &key).await.rate_limit()[..2], ["15", "13"]);
    assert_eq!(transit.put(&path, &updated).await.wrapped(), updated);
    let updated = transit.put(&path, r#"{"Note": "", "Profile": "Silver"}"#).await.wrapped();
    assert_eq!((&updated["Note"], &updated["Profile"]), (&json!(""), &json!("1")));

    assert_eq!(transit.delete(&path).await.wrapped(), json!({}));
    assert_eq!((transit.get(&path).await.status, app.use_key(EXPORT, &key).await.status), (404, 401));
}

#[tokio::test(flavor = "multi_thread")]
async fn of_thirty_racing_requests_one_makes_the_key_and_the_others_are_told_it() {
    let app = world::start().await;
    let answers = join_all((0..30).map(async |_| app.transit().try_create(EXPORT, "23134", &[]).await)).await;
    let (made, refused): (Vec<_>, Vec<_>) = answers.iter().partition(|answer| answer.status == 200);
    assert_eq!((made.len(), app.transit().keys(EXPORT).await.len()), (1, 1));
    let message = format!("A key already exists for the project. Key: {}", made[0].wrapped()["Key"]);
    refused.iter().for_each(|answer| answer.assert_message(400, &message));
}

#[tokio::test]
async fn a_key_needs_a_default_profile_and_a_sound_project() {
    let app = world::start().await;
    let transit = app.transit();
    let applications = app.home.count("application").await;
    transit
        .try_create("Bare", "1", &[])
        .await
        .assert_message(500, "Unable to create a key since no default profile is set for the API");
    for project in [
        json!(null),
        json!("23134"),
        json!({"Name": "a"}),
        json!({"Id": "1"}),
        json!({"Id": "", "Name": "a"}),
        json!({"Id": "1", "Name": "a", "Status": "Test"}),
        json!({"Id": "1", "Name": "a", "Status": ["Paused"]}),
        json!({"Id": "1", "Name": "a", "Users": [{}]}),
        json!({"Id": "1", "Name": "a", "LongDescription": "\u{0}"}),
    ] {
        transit
            .post("apis/Realtid/keys", json!({"Note": "", "Project": project}))
            .await
            .assert_message(400, "Incorrectly formatted body");
    }
    assert_eq!(app.home.count("application").await, applications);
}

#[tokio::test]
async fn an_update_stays_within_the_keys_api_and_project() {
    let app = world::start().await;
    let transit = app.transit();
    let path = format!("keys/{}", transit.create(EXPORT, "23134", &["42"]).await);
    for (body, status) in [
        (json!({"Profile": "3"}), 400),
        (json!({"Profile": "4"}), 400),
        (json!({"Profile": "Free"}), 404),
        (json!({"Project": {"Id": "787"}}), 400),
        (json!({"Project": 7}), 400),
    ] {
        let mut body = body;
        body["Note"] = "half-written".into();
        assert_eq!(transit.put(&path, &body).await.status, status, "{body}");
    }
    assert_eq!(transit.get(&path).await.wrapped()["Note"], "");

    transit
        .put(
            &path,
            json!({"Project": {"Name": "Ny", "Status": ["launched"], "LongDescription": "<p>å</p>\r\n"}}),
        )
        .await
        .wrapped();
    let expected = json!([{"Id": "23134", "Name": "Ny", "Status": ["Launched"], "ShortDescription": "", "LongDescription": "<p>å</p>\r\n", "Users": [{"Id": "42"}]}]);
    assert_eq!(transit.projects(EXPORT).await, expected);
}

#[tokio::test]
async fn neither_an_update_nor_a_second_key_lifts_a_block_or_a_revocation() {
    let app = world::start().await;
    let transit = app.transit();
    let root = app.sign_in("root").await;
    let blocked = transit.create(EXPORT, "1", &[]).await;
    let revoked = transit.create("Realtid", "1", &[]).await;
    let ids = root.get("/subscriptions?q=app").await.column("id");
    let ids = &ids.as_array().unwrap()[ids.as_array().unwrap().len() - 2..];
    assert_eq!(app.use_key("Realtid", &revoked).await.status, 200);
    root.patch(&format!("/subscriptions/{}", ids[0]), json!({"status": "blocked"})).await.data();
    root.delete(&format!("/subscriptions/{}/key", ids[1])).await;
    for (api, key, status) in [(EXPORT, &blocked, 403), ("Realtid", &revoked, 401)] {
        assert_eq!(
            transit.put(&format!("keys/{key}"), json!({"Note": "a", "Active": true})).await.wrapped()["Active"],
            false
        );
        assert_eq!(
            (app.use_key(api, key).await.status, transit.try_create(api, "1", &[]).await.status),
            (status, 400)
        );
    }
    transit.delete(&format!("keys/{blocked}")).await.wrapped();
    assert_eq!(transit.try_create(EXPORT, "1", &[]).await.wrapped()["Active"], false);
}

#[tokio::test]
async fn a_project_is_one_application_of_its_own_organization() {
    let app = world::start().await;
    let transit = app.transit();
    let rival = app.party("rival");
    let root = app.sign_in("root").await;
    transit.create(EXPORT, "23134", &["1"]).await;
    transit.create("Realtid", "23134", &["2"]).await;
    let rivals = rival.create("Rivals", "23134", &["3"]).await;
    assert_eq!(transit.projects(EXPORT).await[0]["Users"], json!([{"Id": "2"}]));
    let listed = root.get("/applications?organization=transit").await;
    assert_eq!((listed.column("project_id"), listed.column("owner")), (json!(["23134"]), json!([null])));
    let path = format!("/applications/{}", listed.column("id")[0]);
    root.patch(&path, json!({"organization": "rival"}))
        .await
        .assert_errors(409, &["organization wrong_state"]);

    rival.delete(&format!("keys/{rivals}")).await.wrapped();
    assert_eq!(transit.keys(EXPORT).await.len(), 1);
    assert_eq!(root.get("/audit?object_type=application").await.data()[0]["door"], "trafiklab");
}

#[tokio::test]
async fn without_an_organization_a_project_is_its_owners_and_holds_none_of_the_owners_roles() {
    let app = world::start().await;
    let body = json!({"Project": {"Id": "1", "Name": "DefaultApplication"}});
    let key = app.party("solo").post("apis/Solos/keys", body).await.wrapped()["Key"].take();
    assert_eq!(app.use_key("Solos", key.as_str().unwrap()).await.header("x-keyward-scopes"), "read");
    // Its name does not make it the owner's own.
    let resource = app.sign_in("solo").await.make_key("resource").await;
    app.use_key("Solos", resource["key"].as_str().unwrap()).await.assert_refusal(403, "900908");
    assert_eq!(app.home.apply(&app.home.run(&["export"]).await.ok()).await, "No changes.\n");
}

#[tokio::test]
async fn of_another_doors_application_only_the_subscription_and_its_key_are_reached() {
    let app = world::start().await;
    let transit = app.transit();
    let dev = app.sign_in("dev").await;
    let key = dev.post(formatcp!("/subscriptions/{PLANNER_TO_REALTID}/key"), json!({})).await.data()["key"]
        .as_str()
        .unwrap()
        .to_owned();
    let path = format!("keys/{key}");
    let before = dev.get(formatcp!("/applications/{PLANNER_APP}")).await.data();
    let id = transit.keys("Realtid").await[0]["Project"].take();
    let edit = json!({"Note": "seen", "Project": {"Id": id, "Name": "Taken over", "Users": []}});
    assert_eq!(transit.put(&path, edit).await.wrapped()["Note"], "seen");
    // The same id makes a project of the portal's own.
    let own = transit.create("Realtid", id.as_str().unwrap(), &[]).await;
    transit.delete(&format!("keys/{own}")).await.wrapped();

    let root = app.sign_in("root").await;
    for disabled in [true, false] {
        root.patch(formatcp!("/accounts/{DEV_ACCOUNT}"), json!({"disabled": disabled})).await.data();
        assert_eq!(transit.get(&path).await.wrapped()["Active"], !disabled);
    }
    let dev = app.sign_in("dev").await;
    root.delete(formatcp!("/subscriptions/{PLANNER_TO_REALTID}/key")).await;
    assert_eq!(
        (transit.delete(&path).await.status, app.party("root").delete(&path).await.status),
        (403, 200)
    );
    assert_eq!(dev.get(formatcp!("/applications/{PLANNER_APP}")).await.data(), before);
    assert_eq!(dev.get("/subscriptions").await.column("api"), json!(["Rivals"]));
}
