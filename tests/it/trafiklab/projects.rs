//! The portal's half, where no API has a provider.

use const_format::formatcp;
use serde_json::json;

use super::world::{self, EXPORT};
use crate::support::ids::trafiklab::PLANNER_TO_REALTID;

#[tokio::test]
async fn the_specifications_examples_work() {
    let app = world::start().await;
    let project = |id, name, status| json!({"Id": id, "Name": name, "Status": status, "ShortDescription": "We do stuff", "LongDescription": "We do a lot of stuff"});
    let without_users = [
        project("23134", "New cool app", json!(["Test"])),
        project("787", "Another cool app", json!(["Ongoing", "Launched"])),
    ];
    let mut projects = without_users.clone();
    projects[0]["Users"] = json!([{"Id": "87987"}, {"Id": "42"}]);
    projects[1]["Users"] = json!([{"Id": "87987"}]);
    for (api, project) in [(EXPORT, &projects[0]), (EXPORT, &projects[1]), ("Realtid", &projects[1])] {
        app.transit()
            .post(&format!("apis/{api}/keys"), json!({"Note": "", "Project": project}))
            .await
            .wrapped();
    }
    app.party("rival").create("Rivals", "1", &["87987", "812121"]).await;

    for path in [
        "apikey/apis/{}/Projects",
        "apikeys/apis/{}/Projects",
        "apikey/apis/{}/projects",
        "apikeys/apis/{}/projects",
    ] {
        let answer = app.transit().get(&format!("/system/v1/{}", path.replace("{}", EXPORT))).await;
        assert_eq!(answer.wrapped(), json!({"Projects": projects}));
    }
    assert_eq!(
        app.transit().system("users/87987").await.wrapped(),
        json!({"User": {"Projects": without_users}})
    );
    for user in ["812121", "unknown", "%00"] {
        app.transit()
            .system(&format!("users/{user}"))
            .await
            .assert_message(403, "Access not allowed to the provided user");
    }
}

#[tokio::test]
async fn another_doors_application_is_a_project_with_its_owners_id_and_nothing_more_of_the_owner() {
    let app = world::start().await;
    let id = app.transit().projects("Realtid").await[0]["Id"].take();
    assert!(id.as_str().unwrap().starts_with("6-"), "{id}");
    let mut project = json!({"Id": id, "Name": "planner", "Status": [], "ShortDescription": "Plans journeys", "LongDescription": ""});
    assert_eq!(app.transit().system("users/5").await.wrapped(), json!({"User": {"Projects": [project]}}));
    project["Users"] = json!([{"Id": "5"}]);
    assert_eq!(app.transit().projects("Realtid").await, json!([project]));

    app.sign_in("dev").await.delete(formatcp!("/subscriptions/{PLANNER_TO_REALTID}")).await;
    assert_eq!(app.transit().projects("Realtid").await, json!([]));
    assert_eq!(
        (app.transit().system("users/5").await.status, app.party("rival").system("users/5").await.status),
        (403, 200)
    );
}

#[tokio::test]
async fn a_project_that_uses_another_companys_api_shows_that_company_none_of_its_users() {
    let app = world::start().await;
    app.transit().create(EXPORT, "23134", &["42"]).await;
    let boss = app.sign_in_with("TheUsername", "ThePassword").await;
    let id = boss.get("/applications?organization=transit").await.column("id")[0].take();
    let subscription =
        boss.post("/subscriptions", json!({"application_id": id, "api": "Solos"})).await.data();
    let key = boss.post(&format!("/subscriptions/{}/key", subscription["id"]), json!({})).await.data();

    let solo = app.party("solo");
    let path = format!("keys/{}", key["key"].as_str().unwrap());
    let seen = solo.projects("Solos").await;
    assert_eq!(
        (seen[0]["Id"] == "23134", &seen[0]["Users"], solo.system("users/42").await.status),
        (false, &json!([]), 403)
    );
    solo.put(&path, json!({"Project": {"Name": "Taken over"}})).await.wrapped();
    solo.delete(&path).await.wrapped();
    assert_eq!(app.transit().projects(EXPORT).await[0]["Name"], "App");
}

#[tokio::test]
async fn without_a_provider_a_refresh_checks_its_arguments() {
    let app = world::start().await;
    let transit = app.transit();
    let refresh = format!("keys/{}/refresh", transit.create(EXPORT, "1", &[]).await);
    for path in [&refresh, &format!("{refresh}?api=trafiklabexportapi"), "apis/Realtid/profiles/refresh"] {
        assert_eq!(transit.system(path).await.wrapped(), json!({}));
    }
    for (api, status, message) in [
        ("Realtid", 400, "The key is not connected to the specified API"),
        ("Unknown", 400, "The API does not exist"),
        ("Rivals", 403, "Access not allowed to the provided API"),
    ] {
        transit.system(&format!("{refresh}?api={api}")).await.assert_message(status, message);
    }
}
