use tokio::task::JoinSet;

use crate::support::{Answer, Client, TestApp};

#[tokio::test]
async fn a_revoked_token_ends_at_once_and_is_never_handed_out_again() {
    let app = TestApp::start().await;
    for form in ["", "validity_period=-1"] {
        let token = app.token("planner", form).await;
        let other = app.token("planner", "scope=read").await;
        assert_eq!(app.hello("open", &token).await.status, 200);

        let answer = app.revoke("planner", &token).await;
        assert_eq!((answer.status, answer.text.as_str()), (200, ""));
        assert_eq!(app.hello("open", &token).await.status, 401);
        assert!(!app.is_active("planner", &token).await);
        assert!(app.is_active("planner", &other).await);
        assert_ne!(app.token("planner", form).await, token);
    }
}

#[tokio::test]
async fn an_unknown_expired_or_revoked_token_is_a_200() {
    let app = TestApp::start().await;
    let expired = app.token("planner", "validity_period=5").await;
    let theirs = app.token("visitor", "validity_period=5").await;
    let revoked = app.token("planner", "").await;
    app.revoke("planner", &revoked).await;
    app.advance(5);
    for token in ["nonsense", "a.b.c", "kwt_", "%00%FF", &expired, &theirs, &revoked] {
        assert_eq!(app.revoke("planner", token).await.status, 200, "{token}");
    }
    app.advance(-3600);
    assert!(!app.is_active("planner", &expired).await);
    assert!(!app.is_active("planner", &revoked).await);
}

#[tokio::test]
async fn a_hint_of_any_kind_does_not_stop_a_revocation() {
    let app = TestApp::start().await;
    for hint in ["access_token", "refresh_token", "other"] {
        let token = app.token("planner", "").await;
        let body =
            format!("token={token}%0A&token_type_hint={hint}&client_id=planner&client_secret=planner-secret");
        assert_eq!(Answer::to(app.form("/revoke", &body)).await.status, 200);
        assert!(!app.is_active("planner", &token).await);
    }
}

#[tokio::test]
async fn another_key_pairs_token_is_never_revoked() {
    let app = TestApp::start().await;
    let token = app.token("planner", "").await;
    for key in ["visitor", "gateway", "sandbox"] {
        app.revoke(key, &token).await.assert_oauth_error(400, "unauthorized_client", "another key pair");
    }
    assert!(app.is_active("planner", &token).await);
}

#[tokio::test(flavor = "multi_thread")]
async fn checks_that_race_a_revocation_do_not_keep_the_token_alive() {
    let app = TestApp::start().await;
    let mut cycles = JoinSet::new();
    for device in 0..8 {
        let app = Client::clone(&app);
        cycles.spawn(async move {
            let form = format!("scope=device_{device}");
            for _ in 0..10 {
                let token = app.token("planner", &form).await;
                let (revoked, ..) = tokio::join!(
                    app.revoke("planner", &token),
                    app.hello("open", &token),
                    app.token("planner", &form)
                );
                assert_eq!(revoked.status, 200);
                assert_eq!(app.hello("open", &token).await.status, 401);
                assert_ne!(app.token("planner", &form).await, token);
            }
        });
    }
    cycles.join_all().await;
}
