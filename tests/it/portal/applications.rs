//! Applications, their keys and tokens, and their subscriptions.

use const_format::formatcp;

use super::{check, check_token, start};
use crate::support::ids::portal::{JOURNEY_PLANNER_APP, JOURNEY_PLANNER_TO_TIMETABLE};

const KEYS: &str = formatcp!("applications/{JOURNEY_PLANNER_APP}/keys/production");

#[tokio::test]
async fn an_application_is_made_changed_and_deleted() {
    let app = start().await;
    let dev = app.at_portal("dev").await;
    let api = app.sign_in("dev").await;
    let fields = [
        ("name", "journey PLANNER"),
        ("organization", "transit"),
        ("token_format", "opaque"),
        ("token_reuse", "off"),
    ];
    let refused = dev.open("applications/new").await.submit("Create the application", &fields).await;
    let made = refused
        .assert_marks("name", "another of the owner's")
        .submit("Create the application", &[("name", "Kiosk")])
        .await
        .succeeded();
    dev.act(&format!("{}/settings", made.place), "Save", &[("token_validity", "-1")]).await;
    let stored = api.get(&format!("/{}", made.place)).await.data();
    let stored = ["organization", "token_format", "token_reuse", "token_validity"]
        .map(|field| stored[field].to_string());
    assert_eq!(stored, ["\"transit\"", "\"opaque\"", "false", "-1"]);
    assert_eq!(api.get("/audit").await.data()[0]["door"], "portal");
    app.at_portal("ops")
        .await
        .open("applications")
        .await
        .follow("Show all that I manage")
        .await
        .assert_says("Kiosk");

    let token = app.token("planner", "").await;
    let question = dev
        .open(formatcp!("applications/{JOURNEY_PLANNER_APP}/settings"))
        .await
        .follow("Delete the application")
        .await;
    assert_eq!(check_token(&app, "/stops", &token).await, 200);
    question.agree("its 2 subscriptions").await.succeeded();
    assert_eq!(check_token(&app, "/stops", &token).await, 401);
}

#[tokio::test]
async fn a_secret_is_rotated_with_an_overlap_that_can_be_ended() {
    let app = start().await;
    let dev = app.at_portal("dev").await;
    let rotated = dev
        .open(KEYS)
        .await
        .follow("Rotate the secret")
        .await
        .submit("Rotate the secret", &[])
        .await
        .succeeded();
    let new = rotated.value("the consumer secret");
    assert_eq!(
        [rotated.value("the consumer key"), rotated.value("the previous secret")],
        ["planner", "planner-secret"]
    );
    let statuses =
        async || [app.ask("planner", "").await.status, app.ask_with_secret("planner", &new).await.status];
    assert_eq!(statuses().await, [200, 200]);
    rotated.follow("End it now").await.agree("every token that was got with it").await.succeeded();
    assert_eq!(statuses().await, [401, 200]);
    dev.open(KEYS)
        .await
        .follow("Delete the keys")
        .await
        .agree("stop working at once")
        .await
        .assert_says("No production keys yet");
    assert_eq!(statuses().await, [401, 401]);

    let sandbox =
        dev.act(formatcp!("applications/{JOURNEY_PLANNER_APP}/keys/sandbox"), "Generate keys", &[]).await;
    app.ask_with_secret(&sandbox.value("the consumer key"), &sandbox.value("the consumer secret"))
        .await
        .token();
}

#[tokio::test]
async fn a_test_token_takes_scopes_and_a_validity_and_live_tokens_are_revoked() {
    let app = start().await;
    let dev = app.at_portal("dev").await;
    let page = dev.open(KEYS).await;
    assert_eq!(page.attributes("[name=scopes]", "value"), ["timetable_write"]);
    assert_eq!(page.all("[data-warn-on][hidden]").len(), 1);
    let made = page.submit("Generate", &[("scopes", "timetable_write"), ("validity", "-1")]).await;
    assert!(
        made.assert_says("It never expires. Its scopes are: timetable_write.")
            .all("[data-warn-on][hidden]")
            .is_empty()
    );
    made.submit("Regenerate", &[("validity", "0")]).await.assert_marks("validity", "whole number of seconds");

    let test = made.value("the access token");
    let clients = [app.token("planner", "").await, app.token("planner", "scope=device_2").await];
    assert!(!dev.open(KEYS).await.answer.text.contains(&clients[0]));
    made.follow("Revoke").await.agree("refused from this moment").await.succeeded();
    assert_eq!(
        [check_token(&app, "/stops", &test).await, check_token(&app, "/stops", &clients[0]).await],
        [401, 200]
    );
    dev.open(KEYS)
        .await
        .follow("Revoke all")
        .await
        .agree("refused from this moment")
        .await
        .assert_says("No live tokens");
    assert_eq!(check_token(&app, "/stops", &clients[1]).await, 401);
}

#[tokio::test]
async fn a_subscription_shows_its_key_and_what_is_left_of_its_quota() {
    let app = start().await;
    let dev = app.at_portal("dev").await;
    let key = dev
        .act(formatcp!("applications/{JOURNEY_PLANNER_APP}"), "Issue a key", &[])
        .await
        .value("the API key");
    for _ in 0..3 {
        assert_eq!(check(&app, "/stops", ("x-api-key", &key)).await, 200);
    }
    dev.open(formatcp!("applications/{JOURNEY_PLANNER_APP}"))
        .await
        .assert_says("27 of 30 calls left this minute")
        .assert_says("249,997 of 250,000");
    app.advance(60);
    dev.open(formatcp!("applications/{JOURNEY_PLANNER_APP}"))
        .await
        .assert_says("30 of 30 calls left this minute")
        .assert_says("249,997 of 250,000");
    dev.act(
        formatcp!("subscriptions/{JOURNEY_PLANNER_TO_TIMETABLE}"),
        "Change the profile",
        &[("profile", "Silver")],
    )
    .await
    .assert_says("1,999,997 of 2,000,000");

    let next = dev
        .confirm(
            formatcp!("applications/{JOURNEY_PLANNER_APP}"),
            "Replace",
            &[],
            "The present key stops working",
        )
        .await
        .value("the API key");
    assert_eq!(
        [check(&app, "/stops", ("x-api-key", &key)).await, check(&app, "/stops", ("x-api-key", &next)).await],
        [401, 200]
    );
    let revoked = dev
        .open(formatcp!("subscriptions/{JOURNEY_PLANNER_TO_TIMETABLE}/key/revoke"))
        .await
        .agree("with this key are refused")
        .await;
    assert!(!revoked.assert_says("Revoked").answer.text.contains(&next));
    assert!(check(&app, "/stops", ("x-api-key", &next)).await == 401);
    revoked.follow("Unsubscribe").await.agree("Its other APIs are not affected").await.succeeded();
    assert_eq!(check_token(&app, "/stops", &app.token("planner", "").await).await, 403);
}

#[tokio::test]
async fn each_snippet_has_the_urls() {
    let app = start().await;
    let page = app
        .at_portal("dev")
        .await
        .open(formatcp!("applications/{JOURNEY_PLANNER_APP}/code?api=timetable"))
        .await;
    for language in ["curl", "Python", "Java (Spring Security)", "Rust"] {
        let code = page.value(&format!("the {language} code"));
        assert!(code.contains("http://keyward.example/token"), "{code}");
        assert!(code.contains("http://keyward.example/timetable/3/stops"), "{code}");
    }
    assert!(!page.answer.text.contains("planner-secret"));
}

#[tokio::test]
async fn of_very_many_applications_one_is_found_by_a_search() {
    let app = start().await;
    let more: String =
        (0..210).map(|n| format!("[[applications]]\nname = \"App {n}\"\nowner = \"dev\"\n")).collect();
    app.apply(&format!("{}{more}", super::WORLD)).await;
    let dev = app.at_portal("dev").await;
    assert_eq!(
        dev.open("apis/fares")
            .await
            .assert_says("Find an application")
            .all("#apis-fares-subscribe-application-id option")
            .len(),
        200
    );
    dev.act("apis/fares?q=app+209", "Subscribe", &[]).await.assert_says("App 209");
}
