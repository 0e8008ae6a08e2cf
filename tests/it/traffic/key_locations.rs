//! Where a key comes, and which values are the backend's own.

use futures_util::StreamExt;
use serde_json::json;
use tokio::net::TcpStream;
use tokio_tungstenite::client_async;

use crate::gateway::public::STATUS;
use crate::gateway::world::{STOP, World};

const KEY: &str = "devs-resource-key";
const OWN: &str = "the-backends-own-key";

#[tokio::test]
async fn the_backend_gets_its_own_values_and_never_a_key() {
    let world = World::start().await;
    world.add_public_resources().await;
    let token = world.bearer("planner", "").await;
    let key = format!("x-api-key: {KEY}");
    let many = String::from_iter((0..50).map(|number| format!("key={OWN}-{number}&")));
    for (path, credential) in [(STOP, token.as_str()), (STOP, &key), (STATUS, "")] {
        for (query, passed_on) in [
            ("key=colour".to_owned(), "key=colour".to_owned()),
            (format!("authkey={OWN}&a"), format!("authkey={OWN}&a")),
            ("key=colour&authkey=devs-management-key".to_owned(), "key=colour".to_owned()),
            (format!("{many}key=devs-management-key&a"), format!("{many}a")),
        ] {
            let answer = world.call("GET", &format!("{path}?{query}"), &[credential]).await;
            assert_eq!(answer.field("target").split_once('?').unwrap().1, passed_on, "{credential}");
        }
        let answer = world.call("GET", path, &[credential, "x_api_key: guests-resource-key"]).await;
        assert_eq!((answer.seen("x_api_key"), answer.seen("x-api-key")), (None, None));
    }
    let answer = world.call("GET", &format!("{STOP}?key={KEY}"), &[&format!("x-api-key: {OWN}")]).await;
    assert_eq!((answer.seen("x-api-key"), answer.field("target").as_str()), (Some(OWN), "/stops/1"));
    assert_eq!(world.call("GET", &format!("{STATUS}?key={KEY}"), &[]).await.field("target"), "/status");

    // A value that was the backend's is removed from the moment that it is a key.
    let target = format!("{STATUS}?authkey={OWN}");
    world
        .edit("resources = [", "resources = [{ method = \"GET\", path = \"/status\", public = true },")
        .await;
    assert!(world.call("GET", &target, &[]).await.text.contains(OWN));
    let catalog = std::fs::read_to_string(world.home.path("catalog.toml")).unwrap();
    world.apply(&catalog.replace("guests-resource-key", OWN)).await;
    assert_eq!(world.call("GET", &target, &[]).await.field("target"), "/status");
}

#[tokio::test]
async fn an_api_takes_a_key_only_where_it_says() {
    let world = World::start().await;
    let places = json!(["header:apikey", "query:apikey", "header:Authorization"]);
    world.configure("timetable", json!({"api_key_in": places})).await;
    let own = format!("x-api-key: {OWN}");
    for (query, header) in
        [("apikey=KEY&", ""), ("", "ApiKey: KEY"), ("", "authorization: KEY"), ("key=KEY&", "apikey: KEY")]
    {
        let (target, header) =
            (format!("{STOP}?{query}key=colour").replace("KEY", KEY), header.replace("KEY", KEY));
        let referer = format!("referer: https://app.example/?apikey={KEY}");
        let answer = world.call("GET", &target, &[&header, &own, &referer]).await;
        assert_eq!((answer.seen("x-keyward-user"), answer.seen("x-api-key")), (Some("dev"), Some(OWN)));
        assert_eq!(answer.field("target"), "/stops/1?key=colour");
        assert!(!answer.text.contains(KEY), "{}", answer.text);
        assert_eq!(world.check("GET", &target, &[&header]).await.status, 200);
    }
    let refused = world.call("GET", &format!("{STOP}?key={KEY}"), &[&format!("x-api-key: {KEY}")]).await;
    refused.assert_refusal(401, "900902");
    assert!(refused.text.contains("key as apikey or ?apikey= or Authorization"), "{}", refused.text);

    let token = world.bearer("planner", "").await;
    let answer = world.call("GET", &format!("{STOP}?authkey={KEY}"), &[&token, "apikey: colour"]).await;
    assert_eq!((answer.seen("apikey"), answer.field("target").as_str()), (Some("colour"), "/stops/1"));
    world.call("GET", STOP, &[&token, &format!("apikey: {KEY}")]).await.assert_refusal(400, "900900");
    let twice = [format!("apikey: {KEY}"), format!("x_api_key: {KEY}")];
    world.check("GET", STOP, &[&twice[0], &twice[1]]).await.assert_refusal(400, "900900");

    world.configure("timetable", json!({"api_key_in": []})).await;
    world.call("GET", STOP, &[&format!("x-api-key: {KEY}")]).await.assert_refusal(401, "900902");
}

#[tokio::test]
async fn a_token_in_the_query_opens_only_a_websocket_of_an_api_that_lists_it() {
    let world = World::start().await;
    let query = format!("?access_token={}", world.token("planner", "").await);
    let open = async || {
        let stream = TcpStream::connect(world.address()).await.unwrap();
        client_async(format!("ws://{}/gk/open/socket{query}", world.address()), stream).await
    };
    assert!(open().await.is_err());
    world.configure("open", json!({"api_key_in": ["query:access_token"]})).await;
    assert_eq!(open().await.unwrap().0.next().await.unwrap().unwrap().to_text().unwrap(), "planner");

    let target = format!("/gk/open/a{query}");
    let refused = world.call("GET", &target, &[]).await;
    assert!(refused.status == 401 && refused.text.contains("WebSocket's handshake"), "{}", refused.text);
    let handshake = ["connection: upgrade", "upgrade: websocket", "sec-websocket-key: a"];
    assert_eq!(world.call("GET", &target, &handshake).await.field("target"), "/a");
    assert_eq!(world.check("GET", &target, &handshake[2..]).await.header("x-keyward-target"), "/a");
}
