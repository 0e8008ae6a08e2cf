//! The path that a backend is asked for.

use serde_json::json;

use crate::gateway::world::World;

#[tokio::test]
async fn the_bare_context_asks_for_the_endpoint_as_it_is_written() {
    let world = World::with(&["--gateway-domain", "gk.example"]).await;
    let token = world.bearer("planner", "").await;
    for (own, bare, below) in
        [("", "/", ""), ("/", "/", ""), ("/gql", "/gql", "/gql"), ("/gql/", "/gql/", "/gql")]
    {
        world.configure("open", json!({"endpoints": [format!("{}{own}", world.backend.url)]})).await;
        for (rest, expected) in [("", bare), ("?wsdl", bare), ("/", below), ("/a", below)] {
            let answer = world.call("POST", &format!("/gk/open{rest}"), &[&token]).await;
            assert_eq!(answer.field("target"), format!("{expected}{rest}"), "{own} {rest}");
        }
        assert_eq!(world.call("GET", "/", &[&token, "host: open.gk.example"]).await.field("target"), bare);
    }
    assert!(world.home.run(&["export"]).await.ok().contains("/gql/\"]"));
}

#[tokio::test]
async fn a_last_slash_does_not_change_who_set_an_endpoint() {
    let world = World::start().await;
    let url = format!("{}/sandbox/", world.backend.url);
    world.sign_in("ops").await.patch("/apis/open", json!({"sandbox_endpoints": [url]})).await.data();
    assert_eq!(
        world.call("GET", "/gk/open", &[&world.bearer("sandbox", "").await]).await.field("target"),
        "/sandbox/"
    );
}

#[tokio::test]
async fn each_unusual_path_names_the_setting_that_allows_it_and_none_allows_a_dot_segment() {
    let world = World::start().await;
    let token = world.bearer("planner", "").await;
    let settings = ["allow_encoded_slashes", "allow_irregular_paths"];
    let paths =
        [&["/group%2Fproject", "/a%252fb", "/DOMAIN%5Cuser"][..], &["/a//b", "/a\\b", "/a%0Ab", "/;a/b"]];
    for (setting, paths) in settings.into_iter().zip(paths) {
        for path in paths {
            let refused = world.call("GET", &format!("/gk/open{path}"), &[&token]).await;
            assert!(refused.status == 400 && refused.text.contains(setting), "{}", refused.text);
        }
        world.configure("open", json!({setting: true})).await;
        for path in paths {
            assert_eq!(world.call("GET", &format!("/gk/open{path}"), &[&token]).await.field("target"), *path);
            assert_eq!(world.check("GET", &format!("/gk/open{path}"), &[&token]).await.status, 200);
        }
    }
    for path in ["/a%2F..%2Fb", "/a%2F%2e", "/a\\..\\b", "/.%0A./b", "/%252%0Ae%252e/b", "/a%2F..;x", "/a%00"]
    {
        world.call("GET", &format!("/gk/open{path}"), &[&token]).await.assert_refusal(400, "900900");
    }
    world.call("GET", "/timetable/1.0/stops/a%2Fb", &[&token]).await.assert_refusal(400, "900900");
}

#[tokio::test]
async fn an_encoded_slash_opens_neither_a_scoped_resource_nor_another_version() {
    let world = World::start().await;
    world.add_public_resources().await;
    world.configure("timetable", json!({"allow_encoded_slashes": true, "default_version": true})).await;
    let token = world.bearer("planner", "").await;
    for (path, credential, status) in [
        ("/timetable/1.0/stops/a%2Fb", token.as_str(), 200),
        ("/timetable/1.0/stops/secret%2F", &token, 403),
        ("/timetable/1.0/stops/%2Fsecret", &token, 403),
        ("/timetable/1.0/docs/a%2Fb", "", 200),
        ("/timetable/1.0/docs/%2Finternal", "", 401),
        ("/timetable/docs/a%2Fb", "", 200),
    ] {
        assert_eq!(world.call("GET", path, &[credential]).await.status, status, "{path}");
    }
    world.configure("timetable", json!({"resources": []})).await;
    assert_eq!(world.check("GET", "/timetable/a%2Fb", &[&token]).await.status, 200);
    assert_eq!(world.check("GET", "/timetable/1.0%2Fb", &[&token]).await.status, 404);
}
