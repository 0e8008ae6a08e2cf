use crate::support::{CATALOG, Home, TestApp, eventually, header_of};

fn kid(token: &str) -> String {
    header_of(token)["kid"].as_str().unwrap().to_owned()
}

async fn states(app: &TestApp) -> Vec<String> {
    let list = app.home.run(&["signing-keys", "list"]).await.ok();
    list.lines()
        .skip(1)
        .map(|line| line.split_whitespace().skip(1).take(2).collect::<Vec<_>>().join(" "))
        .collect()
}

#[tokio::test]
async fn a_new_key_is_published_before_it_signs() {
    let app = TestApp::start().await;
    let old = kid(&app.token("planner", "").await);
    let output = app.signing_keys(&["rotate"]).await;
    let kids = app.kids().await;
    assert!(kids.len() == 2, "{output}");
    assert!(kids[1] == old, "{output}");
    assert!(output.contains(&kids[0]), "{output}");
    assert_eq!(states(&app).await, ["RS256 active", "RS256 pending"]);

    app.advance(599);
    assert_eq!(kid(&app.token("planner", "scope=device_1").await), old);
    // The command ran on the real clock, which is a little ahead.
    app.advance(120);
    assert_eq!(kid(&app.token("planner", "scope=device_2").await), kids[0]);
}

#[tokio::test]
async fn a_token_from_before_a_rotation_still_verifies_introspects_and_can_be_revoked() {
    let mut app = TestApp::start().await;
    let old = app.token("planner", "").await;
    app.signing_keys(&["rotate", "--now", "--signing-algorithm", "ES256"]).await;
    let new = app.token("planner", "scope=read").await;
    assert_eq!(header_of(&new)["alg"], "ES256");

    app.restart(&[]).await;
    assert_eq!(states(&app).await, ["RS256 superseded", "ES256 active"]);
    for token in [&old, &new] {
        app.verify(token, "hello").await.unwrap();
        assert!(app.is_active("planner", token).await);
        app.revoke("planner", token).await;
        assert!(!app.is_active("planner", token).await);
    }
}

#[tokio::test]
async fn retiring_a_key_unpublishes_it_and_revokes_its_tokens_only() {
    let app = TestApp::start().await;
    let old = app.token("planner", "").await;
    let opaque = app.token("planner", "validity_period=-1").await;
    app.signing_keys(&["rotate", "--now"]).await;
    let new = app.token("planner", "scope=read").await;

    app.signing_keys(&["retire", &kid(&old)]).await;
    assert_eq!(app.kids().await, [kid(&new)]);
    assert_eq!(states(&app).await, ["RS256 retired", "RS256 active"]);
    assert_eq!(app.hello("open", &old).await.status, 401);
    assert!(!app.is_active("planner", &old).await);
    assert!(app.is_active("planner", &new).await);
    assert!(app.is_active("planner", &opaque).await);
    assert_eq!(kid(&app.token("planner", "").await), kid(&new));
}

#[tokio::test]
async fn retiring_the_signing_key_hands_over_to_a_pending_or_a_new_one_and_never_an_older() {
    let app = TestApp::with(CATALOG, &["--signing-algorithm", "EdDSA"]).await;
    app.signing_keys(&["rotate", "--now"]).await;
    app.signing_keys(&["rotate"]).await;
    let [pending, active, oldest] = &app.kids().await[..] else { panic!() };

    app.signing_keys(&["retire", active]).await;
    assert_eq!(&kid(&app.token("planner", "").await), pending);

    app.signing_keys(&["retire", pending]).await;
    let token = app.token("planner", "").await;
    assert_eq!(app.kids().await, [kid(&token), oldest.clone()]);
    assert_eq!(header_of(&token)["alg"], "EdDSA");
}

#[tokio::test]
async fn an_old_key_stays_published_exactly_while_one_of_its_tokens_is_live() {
    let app = TestApp::with(CATALOG, &["--purge-interval", "1"]).await;
    let lasting = app.token("planner", "").await;
    app.signing_keys(&["rotate", "--now"]).await;
    app.token("planner", "validity_period=60").await;
    app.signing_keys(&["rotate", "--now"]).await;
    let [newest, _, oldest] = &app.kids().await[..] else { panic!() };

    app.advance(3599);
    eventually("the middle key goes", async || app.kids().await == [newest.clone(), oldest.clone()]).await;
    assert!(app.is_active("planner", &lasting).await);
    app.advance(1);
    eventually("the oldest key goes", async || app.kids().await == [newest.clone()]).await;
}

#[tokio::test]
async fn another_algorithm_at_start_up_begins_one_rotation() {
    let mut app = TestApp::start().await;
    for _ in 0..2 {
        app.restart(&["--signing-algorithm", "ES256"]).await;
        assert_eq!(app.kids().await.len(), 2);
    }
    assert_eq!(header_of(&app.token("planner", "").await)["alg"], "RS256");
    app.advance(600);
    assert_eq!(header_of(&app.token("planner", "scope=read").await)["alg"], "ES256");
}

#[tokio::test]
async fn mistakes_are_named() {
    let home = Home::new();
    home.run(&["signing-keys", "list"]).await.fails_with(&format!(
        "there is no Keyward database at {}",
        home.either("keyward-data", "the PostgreSQL URL")
    ));
    assert!(home.is_untouched().await);
    home.apply("").await;
    // One kid in 64 starts with a hyphen.
    home.run(&["signing-keys", "retire", "-hx_1", "--data-dir", "keyward-data"])
        .await
        .fails_with("no signing key with the kid \"-hx_1\"");
    home.run(&["signing-keys", "rotate", "--signing-algorithm", "HS256"])
        .await
        .fails_with("RS256, ES256, EdDSA");
}
