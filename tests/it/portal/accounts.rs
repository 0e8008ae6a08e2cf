//! One's own password, PIN and keys, and the links that set a password.

use super::{check, start, start_with};
use crate::manage::links::{MailSink, token_in};
use crate::support::TestApp;

#[tokio::test]
async fn a_new_password_or_pin_keeps_this_session_and_ends_the_others() {
    let app = start().await;
    let dev = app.at_portal("dev").await;
    let elsewhere = app.at_portal("dev").await;
    let page = dev.open("account/security").await;
    let button = "Change the password";
    let typed =
        |current, again| [("current_password", current), ("password", "a new password"), ("again", again)];
    page.submit(button, &typed("wrong", "a new password")).await.assert_marks("current_password", "is wrong");
    let differing = page.submit(button, &typed("dev-password", "another")).await;
    assert!(!differing.assert_marks("again", "differs").answer.text.contains("a new password"));
    page.submit(button, &typed("dev-password", "a new password")).await.succeeded();
    assert!(elsewhere.open("account").await.place.starts_with("sign-in"));

    let key = dev.act("account/keys/new/management", "Create the key", &[("name", "Scripts")]).await;
    dev.act(
        "account/security",
        "Set a PIN",
        &[("current_password", "a new password"), ("pin", "123456"), ("again", "123456")],
    )
    .await;
    let by_pin = app.at_portal_with("dev", "123456").await.open(&key.place).await;
    assert!(
        !by_pin
            .assert_says("needs a session that was opened with a password")
            .answer
            .text
            .contains(&key.value("the key"))
    );
    dev.open("account/pin/remove").await.agree("only with your password").await.succeeded();
    assert_eq!(app.try_sign_in("dev", "123456").await.status, 401);
}

#[tokio::test]
async fn a_key_expires_and_is_renewed_rotated_revoked_and_deleted() {
    let app = start().await;
    let dev = app.at_portal("dev").await;
    dev.act("apis/timetable", "Subscribe", &[]).await;
    let made = dev
        .act("account/keys/new/resource", "Create the key", &[("name", "Maps"), ("validity", "7.00:00:00")])
        .await;
    let calls = async |key: &str| check(&app, "/stops", ("x-api-key", key)).await == 200;
    let first = made.value("the key");
    app.advance(7 * 86_400);
    let dev = app.at_portal("dev").await;
    assert!(!calls(&first).await);
    assert!(dev.open("account/keys").await.text().contains("Maps Resource Expired"));
    dev.open(&made.place)
        .await
        .submit("Renew", &[("validity", "365.00:00:00")])
        .await
        .assert_marks("validity", "at most 180 days");
    let rotated = dev
        .act(&made.place, "Renew", &[])
        .await
        .follow("Rotate")
        .await
        .submit("Rotate the key", &[("overlap", "01:00:00")])
        .await;
    let second = rotated.value("the key");
    assert!(first != second);
    assert!(calls(&first).await);
    assert!(calls(&second).await);

    let revoked = rotated.follow("Revoke").await.agree("refused from this moment").await;
    assert!(!calls(&second).await);
    let restored = revoked.submit("Restore", &[]).await;
    assert!(calls(&second).await);
    assert_eq!(restored.follow("Delete the key").await.agree("cannot be undone").await.place, "account/keys");
    app.advance(3600);
    assert!(!calls(&first).await);
    assert!(!calls(&second).await);
}

#[tokio::test]
async fn a_forgotten_password_is_set_by_the_mailed_link() {
    let mut sink = MailSink::start().await;
    let app = start_with(&sink.flags()).await;
    app.at_portal("dev").await.act("account", "Save", &[("email", "dev@example.org")]).await;
    let tab = app.tab();
    tab.act("forgot-password", "Send me a link", &[("username", "dev")]).await;
    let link = format!("set-password?token={}", token_in(&sink.next().await, TestApp::ISSUER));
    let refused =
        tab.open(&link).await.submit("Set the password", &[("password", "short"), ("again", "short")]).await;
    let done = refused
        .assert_marks("password", "at least 8")
        .submit("Set the password", &[("password", "long enough"), ("again", "long enough")])
        .await;
    done.succeeded()
        .submit("Sign in", &[("username", "dev"), ("password", "long enough")])
        .await
        .assert_says("Sign out");
    tab.open(&link).await.assert_says("has expired or has been used");
}
