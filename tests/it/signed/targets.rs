//! RFC 8707, and `audience`.

use serde_json::json;

use super::ISSUER;
use crate::gateway::world::{STOP, World, catalog};
use crate::support::{Answer, claims, edit};

const TIMETABLE: &str = "http://keyward.example/timetable/1.0";
const OPEN: &str = "http://keyward.example/gk/open";

#[tokio::test]
async fn a_token_has_only_the_audiences_and_scopes_of_the_apis_asked_for() {
    let world = World::start().await;
    let mut tokens = Vec::new();
    for (asked, audience, scope) in [
        ("resource=".to_owned(), json!(["open", "timetable"]), "other read"),
        (format!("resource={TIMETABLE}"), json!([TIMETABLE, "timetable"]), "read"),
        (format!("resource={TIMETABLE}/"), json!([format!("{TIMETABLE}/"), "timetable"]), "read"),
        (
            format!("resource={OPEN}&resource={TIMETABLE}&resource={OPEN}"),
            json!([OPEN, TIMETABLE, "open", "timetable"]),
            "other read",
        ),
        ("audience=Open".to_owned(), json!(["open"]), "other"),
        ("audience=open+timetable".to_owned(), json!(["open", "timetable"]), "other read"),
        (format!("audience=timetable&resource={OPEN}"), json!([OPEN, "open", "timetable"]), "other read"),
    ] {
        let form = format!("scope=read+other&{asked}");
        let token = world.token("planner", &form).await;
        for seen in [claims(&token), world.introspect("planner", &token).await.json] {
            assert_eq!((&seen["aud"], &seen["scope"]), (&audience, &json!(scope)), "{asked}");
        }
        assert!(world.token("planner", &form).await == token, "{asked}");
        assert!(!tokens.contains(&token), "{asked}");
        tokens.push(token);
    }
    assert_eq!(claims(&world.token("sandbox", "audience=open").await)["aud"], json!(["open:sandbox"]));
}

#[tokio::test]
async fn the_gateway_and_introspection_honour_it_for_no_other() {
    let mut world = World::start().await;
    world.edit("name = \"tin\"\n", "name = \"tin\"\nintrospects = [\"timetable\"]\n").await;
    let [for_open, for_timetable] =
        [world.token("planner", "audience=open").await, world.token("planner", "audience=timetable").await];
    for _ in 0..2 {
        let bearer = format!("authorization: Bearer {for_open}");
        assert_eq!(world.call("GET", "/gk/open/a", &[&bearer]).await.status, 200);
        world.call("GET", STOP, &[&bearer]).await.assert_refusal(403, "900908");
        world.check("GET", STOP, &[&bearer]).await.assert_refusal(403, "900908");
        assert_eq!(
            [world.is_active("tin", &for_open).await, world.is_active("tin", &for_timetable).await],
            [false, true]
        );
        world.app.restart(&[]).await;
    }
}

#[tokio::test]
async fn an_unknown_unsubscribed_or_malformed_target_is_refused() {
    let world = World::start().await;
    let many = String::from_iter((0..65).map(|number| format!("audience=a{number}&")));
    for (client, asked, cause) in [
        ("planner", "audience=nothing".to_owned(), "active subscription"),
        ("planner", "audience=open&audience=hello".to_owned(), "audience hello"),
        ("pending", "audience=timetable".to_owned(), "active subscription"),
        ("blocked", format!("resource={TIMETABLE}"), "active subscription"),
        ("planner", format!("resource={ISSUER}/hello/2.0"), "active subscription"),
        ("planner", format!("resource={TIMETABLE}/stops"), "active subscription"),
        ("planner", "resource=https://other.example/timetable/1.0".to_owned(), "active subscription"),
        ("planner", "resource=/timetable/1.0".to_owned(), "http or https URL"),
        ("planner", format!("resource={TIMETABLE}%23part"), "fragment"),
        ("planner", format!("audience={TIMETABLE}"), "a URL goes in resource"),
        ("planner", format!("resource={OPEN}/../../timetable/1.0"), "resource has a . or .. segment"),
        ("planner", many, "at most 64"),
    ] {
        world.ask(client, &asked).await.assert_oauth_error(400, "invalid_target", cause);
    }
    let in_query = world.form_as("planner", "/token?audience=open", "grant_type=client_credentials");
    Answer::to(in_query).await.assert_oauth_error(400, "invalid_request", "query string");
}

#[tokio::test]
async fn no_api_gets_anothers_url_as_its_audience() {
    let world = World::start().await;
    let ops = world.sign_in("ops").await;
    let root = world.sign_in("root").await;
    let publish = async |api, url| root.patch(&format!("/apis/{api}"), json!({"public_url": url})).await;
    let ask = async |url| world.ask("planner", &format!("resource={url}")).await;
    publish("open", TIMETABLE).await.data();
    let token = ask(TIMETABLE).await.token();
    assert_eq!(claims(&token)["aud"], json!([TIMETABLE, "timetable"]));

    publish("timetable", "https://apis.example/tt").await.data();
    assert_eq!([ask(TIMETABLE).await.status, ask("https://APIS.example:443/tt").await.status], [400, 200]);
    ops.patch("/apis/open", json!({"public_url": "https://APIS.example:443/tt/"}))
        .await
        .assert_errors(409, &["public_url taken"]);

    assert_eq!(world.introspect("planner", &token).await.json["aud"], json!(["timetable"]));
    for (url, status) in [
        ("https://apis.example", 409),
        ("https://apis.example/tt/a", 409),
        (ISSUER, 403),
        ("http://keyward.example/gk/future", 403),
        (OPEN, 200),
        ("https://apis.example/tt2", 200),
    ] {
        assert_eq!(ops.patch("/apis/open", json!({"public_url": url})).await.status, status, "{url}");
    }

    let shared = "public_url = \"https://shared.example\"\n";
    let both = ["id = \"open\"\n", "id = \"timetable\"\n"]
        .iter()
        .fold(catalog(&world.backend.url), |text, id| edit(&text, id, &[id, shared].concat()));
    world.apply(&both).await;
    ask("https://shared.example").await.assert_oauth_error(400, "invalid_target", "of one API");
}
