//! Trafiklab projects: whose they are, and that each is its own owner.

use const_format::formatcp;
use serde_json::{Value, json};

use super::start;
use crate::gateway::backend::Backend;
use crate::support::TestApp;
use crate::support::ids::authority::{ANN_ACCOUNT, BOSS_ACCOUNT};

pub fn project(id: &str, name: &str) -> Value {
    json!({"Project": {"Id": id, "Name": name, "LongDescription": format!("all about {name}"), "Users": [{"Id": format!("{name}-user")}]}})
}

#[tokio::test]
async fn naming_an_organization_gives_no_reach_into_its_projects() {
    let app = start().await;
    let boss = app.party("boss");
    let ann = app.party("ann");
    boss.post("apis/trains/keys", project("42", "Private")).await.wrapped();
    let before = boss.projects("trains").await;
    app.sign_in("ann").await.make_api(json!({"id": "anns", "organization": "transit"})).await;

    let key = ann.post("apis/anns/keys", json!({"Project": {"Id": "42", "Name": "Renamed"}})).await.wrapped();
    let path = format!("keys/{}", key["Key"].as_str().unwrap());
    assert!(!ann.projects("anns").await.to_string().contains("Private"));
    assert_eq!((key["Project"].as_str(), ann.system("users/Private-user").await.status), (Some("42"), 403));
    app.sign_in("ann").await.remove(formatcp!("/organizations/transit/members/{ANN_ACCOUNT}")).await;
    ann.put(&path, project("42", "Again")).await.wrapped();
    assert_eq!(ann.projects("anns").await[0]["Name"], "Again");
    assert_eq!(boss.projects("trains").await, before);

    // Nor does she get in by taking an id first.
    ann.post("apis/anns/keys", project("43", "Planted")).await.wrapped();
    boss.post("apis/trains/keys", json!({"Project": {"Id": "43", "Name": "Private"}})).await.wrapped();
    assert!(!boss.projects("trains").await.to_string().contains("Planted"));
    assert!(!ann.projects("anns").await.to_string().contains("Private"));
}

#[tokio::test]
async fn an_organizations_project_shows_a_member_only_its_name() {
    let app = start().await;
    let boss = app.party("boss");
    let ann = app.party("ann");
    app.sign_in("ann").await.make_api(json!({"id": "anns", "organization": "transit"})).await;
    let key = boss.post("apis/anns/keys", project("42", "Shared")).await.wrapped();
    let path = format!("keys/{}", key["Key"].as_str().unwrap());
    assert_eq!(ann.put(&path, project("42", "Planted")).await.status, 403);
    // One that an earlier format stored may be hers, until the organization uses it too.
    app.home.execute("UPDATE project SET is_inherited = TRUE").await;
    assert!(ann.projects("anns").await.to_string().contains("all about Shared"));
    ann.put(&path, project("42", "Hers")).await.wrapped();

    boss.post("apis/trains/keys", project("42", "Shared")).await.wrapped();
    let before = boss.projects("trains").await;
    let seen = ann.projects("anns").await;
    assert_eq!(
        json!([seen[0]["Id"], seen[0]["Name"], seen[0]["LongDescription"], seen[0]["Users"]]),
        json!(["42", "Shared", "", []])
    );
    assert_eq!(ann.system("users/Shared-user").await.status, 403);
    for guess in ["Shared", "Renamed"] {
        assert_eq!(ann.put(&path, project("42", guess)).await.status, 403);
    }
    ann.put(&path, json!({"Note": "hers to write"})).await.wrapped();
    ann.delete(&path).await.wrapped();
    ann.post("apis/anns/keys", project("42", "Renamed")).await.wrapped();
    assert_eq!(boss.projects("trains").await, before);
}

#[tokio::test]
async fn deleting_a_key_and_posting_the_project_again_lifts_no_block_or_revocation() {
    let app = start().await;
    let root = app.sign_in("root").await;
    let ops = app.party("ops");
    for (id, is_block) in [("blocked-project", true), ("revoked-project", false)] {
        let key = ops.create("open", id, &[]).await;
        let newest = async || {
            format!(
                "/subscriptions/{}",
                root.get("/subscriptions?api=open").await.column("id").as_array().unwrap().last().unwrap()
            )
        };
        if is_block {
            root.patch(&newest().await, json!({"status": "blocked"})).await.data();
        } else {
            root.remove(&format!("{}/key", newest().await)).await;
        }
        ops.delete(&format!("keys/{key}")).await.wrapped();
        assert!(!app.home.dump().await.concat().contains(id));

        let again = ops.try_create("open", id, &[]).await.wrapped();
        assert_eq!(again["Active"], false);
        app.use_key("open", again["Key"].as_str().unwrap()).await.assert_refusal(403, "900908");
        app.sign_in("ops")
            .await
            .patch(&newest().await, json!({"status": "active"}))
            .await
            .assert_errors(403, &["status outranked"]);
    }
}

#[tokio::test]
async fn an_endpoint_gains_no_reach_when_its_setter_is_deleted() {
    let backend = Backend::start().await;
    let app =
        TestApp::with_demo_last(super::WORLD, &["--allowed-upstreams", "127.0.0.1/32=organization:transit"])
            .await;
    let root = app.sign_in("root").await;
    for (username, id, stays_a_member, status) in [("ann", 4, false, 502), ("bob", 5, true, 200)] {
        let user = app.sign_in(username).await;
        user.make_api(json!({"id": username, "organization": "transit", "endpoints": [backend.url]})).await;
        let key = root.start_again(username).await.key;
        if !stays_a_member {
            user.remove(&format!("/organizations/transit/members/{id}")).await;
        }
        root.patch(&format!("/apis/{username}"), json!({"owner_id": BOSS_ACCOUNT})).await.data();
        root.remove(&format!("/accounts/{id}")).await;
        root.patch(&format!("/apis/{username}"), json!({"name": "Saved again"})).await.data();
        assert_eq!(app.get(&format!("/gk/{username}/a?key={key}")).await.status, status);
    }
}
