use super::world::{STOP, World};

#[tokio::test]
async fn a_pass_has_every_identity_header_and_no_upstream_credential() {
    let world = World::start().await;
    let answer = world.check("GET", STOP, &[&world.bearer("silver", "").await]).await;
    let headers = answer.headers.iter().filter_map(|(name, value)| {
        Some((name.as_str().strip_prefix("x-keyward-")?, value.to_str().unwrap()))
    });
    assert_eq!(
        headers.collect::<Vec<_>>(),
        [
            ("api", "timetable"),
            ("client-id", "silver"),
            ("application", "=1+1;@%C3%85sa, \"100%25\""),
            ("application-id", "6"),
            ("profile", "Silver"),
            ("scopes", ""),
            ("key-type", "production"),
            ("user", ""),
            ("claims", ""),
        ]
    );
    assert_eq!((answer.status, answer.header("cache-control")), (200, "no-store"));
    assert!(!format!("{answer:?}").contains("backend-secret"));
    assert_eq!(world.backend.requests(), 0);
}

#[tokio::test]
async fn each_check_reads_only_its_own_gateways_words() {
    let world = World::start().await;
    let token = world.bearer("planner", "").await;
    let forwarded = format!("x-forwarded-uri: {STOP}");
    let original = format!("x-original-uri: {STOP}");
    let caddy = [&token, "x-forwarded-method: GET", &forwarded];
    let nginx = [&token, "x-original-method: GET", &original];
    assert_eq!(world.call("POST", "/check/forwarded?key=ignored", &caddy).await.status, 200);
    assert_eq!(world.call("POST", "/check/nginx", &nginx).await.status, 200);

    world.call("GET", "/check/forwarded", &nginx).await.assert_refusal(400, "900900");
    world
        .call("GET", "/check/forwarded", &[&caddy[..], &[&forwarded]].concat())
        .await
        .assert_refusal(400, "900900");
    assert_eq!(world.call("GET", "/check/nginx", &caddy).await.header("x-keyward-status"), "400");
    let both = [&caddy[..], &nginx[1..]].concat();
    world.call("POST", "/check/envoy/timetable/1.0/stops", &both).await.assert_refusal(403, "900910");
    for path in ["/check", "/check/other", "/check/envoy", "/check/envoy/token"] {
        world.call("GET", path, &both).await.assert_refusal(404, "900906");
    }
}

#[tokio::test]
async fn nginx_is_told_the_real_answer_in_headers() {
    let world = World::start().await;
    let token = world.bearer("tin", "").await;
    let uri = format!("x-original-uri: {STOP}");
    for (credential, status, real) in [("", 401, "401"), (&token, 200, ""), (&token, 403, "429")] {
        let answer = world.call("GET", "/check/nginx", &[credential, "x-original-method: GET", &uri]).await;
        assert_eq!(
            (answer.status, answer.header("x-keyward-status"), answer.header("x-keyward-error")),
            (status, real, answer.text.as_str())
        );
    }
}

#[tokio::test]
async fn a_header_that_the_gateway_would_not_overwrite_is_refused() {
    let world = World::start().await;
    let token = world.bearer("planner", "").await;
    for header in [
        "x_keyward_user: root",
        "X-Keyward-Key_Type: a",
        "x.keyward.api: a",
        "x-http-method-override: DELETE",
    ] {
        world.check("GET", STOP, &[&token, header]).await.assert_refusal(400, "900900");
    }
    assert_eq!(
        world.check("GET", STOP, &[&token, "x-keyward-user: root"]).await.header("x-keyward-user"),
        ""
    );
    // With no resources listed, one method is as good as another.
    assert_eq!(
        world.check("POST", "/gk/open/a", &[&token, "x-http-method-override: DELETE"]).await.status,
        200
    );
}
