use crate::support::{CATALOG, TestApp, claims, planner_with};

const HUNDRED_YEARS: i64 = 3_153_600_000;

fn is_jwt(token: &str) -> bool {
    token.split('.').count() == 3
}

/// `expires_in`, having checked that `exp` and `iat` agree with it and that the token works.
async fn lifetime(app: &TestApp, form: &str) -> i64 {
    let answer = app.ask("planner", form).await;
    let token = answer.token();
    let expires_in = answer.json["expires_in"].as_i64().unwrap();
    let mut views = vec![app.introspect("planner", &token).await.json];
    if is_jwt(&token) {
        views.push(app.verify(&token, "hello").await.unwrap());
    }
    for view in views {
        assert_eq!(view["exp"].as_i64().unwrap() - view["iat"].as_i64().unwrap(), expires_in);
    }
    assert_eq!(app.hello("open", &token).await.status, 200);
    expires_in
}

#[tokio::test]
async fn an_applications_validity_may_be_huge_or_endless() {
    for (validity, expected) in
        [(1_i64, 1), (2_147_483_647, 2_147_483_647), (2_147_483_648, 2_147_483_648), (-1, HUNDRED_YEARS)]
    {
        let app = TestApp::with(&planner_with(&format!("token_validity = {validity}")), &[]).await;
        assert_eq!(lifetime(&app, "").await, expected);
        assert!(is_jwt(&app.token("planner", "").await));
    }
}

#[tokio::test]
async fn a_token_asked_for_longer_than_the_applications_validity_is_opaque() {
    let app = TestApp::start().await;
    for (asked, expected, jwt) in [
        (60, 60, true),
        (3600, 3600, true),
        (3601, 3601, false),
        (-1, HUNDRED_YEARS, false),
        (HUNDRED_YEARS, HUNDRED_YEARS, false),
    ] {
        let form = format!("validity_period={asked}");
        assert_eq!(lifetime(&app, &form).await, expected);
        assert_eq!(is_jwt(&app.token("planner", &form).await), jwt, "{asked}");
    }
}

#[tokio::test]
async fn a_token_that_never_expires_does_not_count_down() {
    let app = TestApp::start().await;
    let first = app.ask("planner", "validity_period=-1").await;
    app.advance(50 * 365 * 24 * 3600);
    assert_eq!(app.ask("planner", "validity_period=-1").await.json, first.json);
}

#[tokio::test]
async fn any_other_validity_is_an_invalid_request() {
    let app = TestApp::start().await;
    for bad in [
        "0",
        "-0",
        "-2",
        "abc",
        "1.5",
        "1e3",
        "0x10",
        "60s",
        "3153600001",
        "9223372036854775",
        "99999999999999999999999",
        "١",
    ] {
        app.ask("planner", &format!("validity_period={bad}")).await.assert_oauth_error(
            400,
            "invalid_request",
            "validity_period must be",
        );
    }
    assert_eq!(lifetime(&app, "validity_period=").await, 3600);
}

#[tokio::test]
async fn max_token_validity_shortens_any_longer_token() {
    let mut app = TestApp::with(&planner_with("token_validity = -1"), &[]).await;
    let endless = app.token("planner", "").await;
    app.restart(&["--max-token-validity", "600"]).await;
    for (form, expected) in
        [("", 600), ("validity_period=-1", 600), ("validity_period=601", 600), ("validity_period=599", 599)]
    {
        assert_eq!(lifetime(&app, form).await, expected, "{form}");
    }
    assert!(claims(&app.token("planner", "").await)["exp"].as_i64() < claims(&endless)["exp"].as_i64());
}

#[tokio::test]
async fn shortening_does_not_turn_an_opaque_token_into_a_jwt() {
    let app = TestApp::with(CATALOG, &["--max-token-validity", "600"]).await;
    assert!(!is_jwt(&app.token("planner", "validity_period=-1").await));
    assert!(is_jwt(&app.token("planner", "").await));
}
