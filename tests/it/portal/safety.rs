//! The session, the way back after signing in, and the limits on a form.

use const_format::formatcp;
use reqwest::Method;
use serde_json::json;

use super::{start, start_with};
use crate::support::Answer;
use crate::support::ids::portal::JOURNEY_PLANNER_APP;

#[tokio::test]
async fn the_session_cookie_is_confined_and_secure_under_https() {
    for (issuer, name, path, secure) in [
        ("http://keyward.example", "keyward", "/portal", ""),
        ("https://keyward.example/auth", "__Secure-keyward", "/auth/portal", "; Secure"),
    ] {
        let app = start_with(&["--issuer", issuer, "--trusted-proxies", "127.0.0.1"]).await;
        let tab = app.tab();
        let scheme = issuer.split(':').next().unwrap();
        let request = |method| tab.request(method, "sign-in").header("x-forwarded-proto", scheme);
        let page = tab.send(String::new(), request(Method::GET)).await;
        assert_eq!(page.attributes("base", "href"), [format!("{path}/")]);
        let form = page.form("Sign in").with(&[("username", "dev"), ("password", "dev-password")]);
        let answer = Answer::to(request(Method::POST).form(&form.values)).await;
        let (cookie, attributes) = answer.header("set-cookie").split_once("; ").unwrap();
        assert!(cookie.starts_with(&format!("{name}_session=")));
        assert_eq!(
            (attributes, answer.header("location")),
            (&*format!("Path={path}; HttpOnly; SameSite=Lax{secure}"), &*format!("{path}/"))
        );
    }
}

#[tokio::test]
async fn the_way_back_after_signing_in_is_local() {
    let app = start().await;
    let credentials = [("username", "DEV"), ("password", "dev-password")];
    let asked = app.tab().open("statistics?span=week").await;
    let wrong = asked.submit("Sign in", &[("username", "dev"), ("password", "not-the-password")]).await;
    assert!(wrong.form("Sign in").value("username") == "dev");
    assert!(!wrong.answer.text.contains("not-the-password"));
    assert_eq!(
        wrong
            .assert_says("The username, password or PIN is wrong.")
            .submit("Sign in", &credentials)
            .await
            .place,
        "statistics?span=week"
    );

    let dev = app.at_portal("dev").await;
    for next in [
        "https://evil.example",
        "//evil.example",
        "/%5Cevil.example",
        "/portal/../gk/a",
        "/portal//evil.example",
        "/portal.evil.example",
        "/portal/%0d%0aa:b",
    ] {
        let tab = app.tab();
        let mut form = tab.open("sign-in").await.form("Sign in").with(&credentials);
        form.action = format!("sign-in?next={next}");
        assert_eq!([tab.post(&form).await.place, dev.open(&form.action).await.place], ["", ""], "{next}");
    }
}

#[tokio::test]
async fn signing_in_takes_this_browsers_own_form_and_is_throttled() {
    let app = start_with(&["--max-wrong-passwords", "2"]).await;
    let page = app.tab().open("sign-in").await;
    let form = page.form("Sign in").with(&[("username", "dev"), ("password", "dev-password")]);
    assert_eq!(app.tab().post(&form).await.assert_says("this browser refuses cookies").answer.status, 403);
    for status in [403, 403, 429] {
        let answer = page.submit("Sign in", &[("username", "dev"), ("password", "wrong")]).await.answer;
        assert_eq!((answer.status, answer.headers.contains_key("retry-after")), (status, status == 429));
    }
    assert!(app.tab().open("").await.answer.headers.get("set-cookie").is_none());
}

#[tokio::test]
async fn a_session_ends_at_sign_out_and_with_time_and_only_a_persons_counts() {
    let app = start().await;
    let dev = app.at_portal("dev").await;
    let copy = app.tab();
    *copy.cookies.lock().unwrap() = dev.cookies.lock().unwrap().clone();
    assert_eq!(copy.open("account").await.place, "account");
    dev.act("", "Sign out", &[]).await;
    assert!(copy.open("account").await.place.starts_with("sign-in"));

    let form = app.at_portal("dev").await.open("applications/new").await;
    app.advance(3600);
    let late = form.submit("Create the application", &[("name", "Late")]).await;
    let sign_in = late.assert_says("your session has ended").follow("Sign in").await;
    assert_eq!(
        sign_in.submit("Sign in", &[("username", "dev"), ("password", "dev-password")]).await.place,
        "applications/new"
    );

    let key = json!({"kind": "integration", "name": "k", "organization": "transit", "modules": ["apis"]});
    let key = app.sign_in("root").await.post("/api-keys", key).await.data();
    let session = app.try_key(&key).await.data()["token"].as_str().unwrap().to_owned();
    copy.cookies.lock().unwrap().insert("keyward_session".to_owned(), session);
    assert!(copy.open("publishing").await.place.starts_with("sign-in"));
}

#[tokio::test]
async fn a_notice_is_shown_once_and_cannot_be_made_up() {
    let app = start().await;
    let dev = app.at_portal("dev").await;
    dev.act("account", "Save", &[]).await;
    assert!(dev.open("account").await.all(".callout").is_empty());
    dev.cookies.lock().unwrap().insert("keyward_notice".to_owned(), format!("Q2FsbCB1cw.{}", "A".repeat(43)));
    assert!(dev.open("account").await.all(".callout").is_empty());
}

#[tokio::test]
async fn whatever_goes_wrong_is_a_page_that_names_the_cause() {
    let app = start_with(&["--max-json-bytes", "20000"]).await;
    let dev = app.at_portal("dev").await;
    for (place, status, cause) in [
        ("nothing", 404, "no such page"),
        ("applications/x", 404, "no such page"),
        ("applications/%ff", 404, "no such page"),
        (formatcp!("applications/{JOURNEY_PLANNER_APP}/keys/live"), 404, "no such page"),
        ("applications/99", 404, "no such application"),
        ("sign-out", 405, "does not take that method"),
        ("statistics?span=year", 400, "must be one of: day, week, month"),
        ("applications?page=4294967295", 200, "The list ends before this page"),
    ] {
        assert_eq!(dev.open(place).await.assert_says(cause).answer.status, status, "{place}");
    }
    for (content_type, body, status, cause) in [
        ("application/x-www-form-urlencoded", "a".repeat(20_001), 413, "larger than 20000 bytes"),
        ("application/x-www-form-urlencoded", "a=&".repeat(2001), 413, "more than 2000 fields"),
        ("multipart/form-data; boundary=a", "--a\r\ncut".to_owned(), 400, "cut short"),
    ] {
        let request = dev.request(Method::POST, "account").header("content-type", content_type).body(body);
        assert_eq!(dev.send(String::new(), request).await.assert_says(cause).answer.status, status);
    }
    app.home.execute("ALTER TABLE session RENAME TO away").await;
    let answer = Answer::to(dev.request(Method::GET, "account")).await;
    assert!(answer.status == 503);
    assert!(answer.header("retry-after") == "1");
    assert!(answer.text.contains("<h1>Not available"));
}
