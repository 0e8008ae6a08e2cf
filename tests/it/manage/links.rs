//! Invitations and forgotten passwords.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};

use const_format::formatcp;
use reqwest::Method;
use serde_json::json;
use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader};
use tokio::net::TcpListener;
use tokio::sync::mpsc;

use super::world;
use crate::support::ids::manage::{DEV_ACCOUNT, ROOT_ACCOUNT};
use crate::support::{Answer, Client, TestApp, eventually};

/// Just enough SMTP to take a mail, or to refuse every one while it is down.
pub struct MailSink {
    url: String,
    is_down: Arc<AtomicBool>,
    connections: Arc<AtomicUsize>,
    mails: mpsc::UnboundedReceiver<String>,
}

impl MailSink {
    pub async fn start() -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let (sender, mails) = mpsc::unbounded_channel();
        let sink = Self {
            url: format!("smtp://{}", listener.local_addr().unwrap()),
            is_down: Arc::default(),
            connections: Arc::default(),
            mails,
        };
        let is_down = sink.is_down.clone();
        let connections = sink.connections.clone();
        tokio::spawn(async move {
            while let Ok((stream, _)) = listener.accept().await {
                let (reader, mut writer) = stream.into_split();
                let mut lines = BufReader::new(reader).lines();
                let mut mail = None::<String>;
                let _ = writer
                    .write_all(if is_down.load(Ordering::SeqCst) { b"421 no\r\n" } else { b"220 hi\r\n" })
                    .await;
                while let Ok(Some(line)) = lines.next_line().await {
                    match (&mut mail, line.as_str()) {
                        (None, "DATA") => mail = Some(String::new()),
                        (Some(_), ".") => sender.send(mail.take().unwrap()).unwrap(),
                        (Some(text), _) => {
                            *text += &format!("{line}\n");
                            continue;
                        }
                        (None, _) => {}
                    }
                    let _ =
                        writer.write_all(if mail.is_some() { b"354 go\r\n" } else { b"250 ok\r\n" }).await;
                }
                connections.fetch_add(1, Ordering::SeqCst);
            }
        });
        sink
    }

    pub fn flags(&self) -> [&str; 4] {
        ["--smtp-url", &self.url, "--mail-from", "Keyward <keyward@example.org>"]
    }

    pub async fn next(&mut self) -> String {
        tokio::time::timeout(std::time::Duration::from_secs(30), self.mails.recv()).await.unwrap().unwrap()
    }
}

/// The token of the link in a mail, which may be quoted-printable, or in a URL.
pub fn token_in(text: &str, issuer: &str) -> String {
    let text = text.replace("\r\n", "\n").replace("=\n", "");
    let rest = text
        .split_once(&format!("{issuer}/portal/set-password?token="))
        .unwrap_or_else(|| panic!("{text}"))
        .1;
    // From the end, since an encoded "=" is followed by "3D", with which a token may begin too.
    let end = rest.find(|c: char| !c.is_ascii_alphanumeric()).unwrap_or(rest.len());
    rest[end - 40..end].to_owned()
}

async fn use_link(app: &Client, token: &str, password: &str) -> Answer {
    app.nobody().post("/account/set-password", json!({"token": token, "password": password})).await
}

#[tokio::test]
async fn without_smtp_the_link_goes_to_the_administrator_and_works_once_for_three_days() {
    let app = world::start().await;
    let root = app.sign_in("root").await;
    let invite = async |username| {
        let request = root
            .request(Method::POST, "/accounts")
            .header("host", "evil.example")
            .header("x-forwarded-host", "evil.example");
        let made = Answer::to(request.json(&json!({"username": username}))).await.data();
        assert_eq!(made["has_password"], false);
        token_in(made["password_link"]["url"].as_str().unwrap(), TestApp::ISSUER)
    };
    let prompt = invite("ann@example.org").await;
    let late = invite("bob").await;
    app.advance(72 * 3600 - 1);
    use_link(&app, &prompt, "short").await.assert_errors(400, &["password invalid"]);
    assert_eq!(use_link(&app, &prompt, "ann-password").await.status, 204);
    use_link(&app, &prompt, "other-password").await.assert_errors(400, &["token invalid"]);
    let ann = app.sign_in_with("Ann@Example.org", "ann-password").await;
    assert_eq!(ann.get("/applications").await.column("name"), json!(["DefaultApplication"]));
    app.advance(1);
    use_link(&app, &late, "bob-password").await.assert_errors(400, &["token invalid"]);
}

#[tokio::test]
async fn the_link_opens_a_page_that_sets_the_password() {
    let app = world::start().await;
    let made = app.sign_in("root").await.post("/accounts", json!({"username": "<b>\"ann"})).await.data();
    let token = token_in(made["password_link"]["url"].as_str().unwrap(), TestApp::ISSUER);
    let open = async || app.get(&format!("/portal/set-password?token={token}")).await;
    let page = open().await;
    assert!(page.status == 200, "{}", page.text);
    assert!(page.text.contains(&token), "{}", page.text);
    assert!(!page.text.contains("<b>"), "{}", page.text);
    assert_eq!((page.header("cache-control"), page.header("referrer-policy")), ("no-store", "no-referrer"));

    let submit = |password, again| {
        Answer::to(
            app.form("/portal/set-password", &format!("token={token}&password={password}&again={again}")),
        )
    };
    assert!(submit("ann-password", "ann-passwork").await.text.contains("differ"));
    assert!(submit("short", "short").await.text.contains("at least 8 characters."));
    assert_eq!([submit("ann+password", "ann+password").await.status, open().await.status], [303, 404]);
    app.sign_in_with("<b>\"ann", "ann password").await;
}

#[tokio::test]
async fn a_mail_waits_in_the_outbox_through_an_outage_and_a_restart() {
    let mut sink = MailSink::start().await;
    sink.is_down.store(true, Ordering::SeqCst);
    let mut app = world::start_with(&sink.flags()).await;
    let made =
        app.sign_in("root").await.post("/accounts", json!({"username": "ann@example.org"})).await.data();
    assert_eq!(made["password_link"]["url"], json!(null));
    // The first connection is the check at the start.
    eventually("it has been tried", async || sink.connections.load(Ordering::SeqCst) == 2).await;

    app.restart(&sink.flags()).await;
    sink.is_down.store(false, Ordering::SeqCst);
    app.advance(60);
    let mail = sink.next().await;
    assert!(mail.contains("To: ann@example.org"), "{mail}");
    assert!(mail.contains("From: Keyward <keyward@example.org>"), "{mail}");
    eventually("it has left the outbox", async || {
        app.home.count("password_link WHERE mail_due_at IS NULL AND length(sealed) = 0").await == 1
    })
    .await;
    assert_eq!(use_link(&app, &token_in(&mail, TestApp::ISSUER), "ann-password").await.status, 204);
}

#[tokio::test]
async fn a_forgotten_password_is_set_by_mail_and_the_answer_tells_nothing() {
    let mut sink = MailSink::start().await;
    let app = world::start_with(&sink.flags()).await;
    let dev = app.sign_in("dev").await;
    let dev = app.with(
        dev.put("/account/pin", json!({"current_password": "dev-password", "pin": "123456"}))
            .await
            .header("authorization"),
    );
    for username in ["nobody", "ops", "DEV", "dev", "dev", "dev"] {
        let answer = app.nobody().post("/account/forgot-password", json!({"username": username})).await;
        assert_eq!((answer.status, answer.text.as_str()), (202, ""));
    }
    assert_eq!(app.home.count("password_link").await, 3);
    let first = sink.next().await;
    let second = sink.next().await;
    assert!(first.contains("To: dev@example.org"));
    assert!(dev.is_signed_in().await);

    assert_eq!(use_link(&app, &token_in(&first, TestApp::ISSUER), "new-password").await.status, 204);
    assert_eq!(use_link(&app, &token_in(&second, TestApp::ISSUER), "other-password").await.status, 400);
    assert!(!dev.is_signed_in().await);
    assert_eq!(
        [app.try_sign_in("dev", "123456").await.status, app.try_sign_in("dev", "new-password").await.status],
        [401, 200]
    );
}

#[tokio::test]
async fn requests_for_links_are_limited_per_address() {
    let app = world::start_with(&["--max-wrong-secrets", "1"]).await;
    let ask =
        async || app.nobody().post("/account/forgot-password", json!({"username": "nobody"})).await.status;
    assert_eq!([ask().await, ask().await], [202, 429]);
}

#[tokio::test]
async fn a_reset_ends_the_password_at_once_and_a_new_address_or_a_disabling_ends_the_link() {
    let app = world::start().await;
    let root = app.sign_in("root").await;
    let dev = app.sign_in("dev").await;
    let reset = async || {
        token_in(
            root.post(formatcp!("/accounts/{DEV_ACCOUNT}/reset"), json!({})).await.data()["password_link"]["url"].as_str().unwrap(),
            TestApp::ISSUER,
        )
    };
    let superseded = reset().await;
    assert!(!dev.is_signed_in().await);
    assert!(app.try_sign_in("dev", "dev-password").await.status == 401);
    for change in [json!({"email": "new@example.org"}), json!({"disabled": true})] {
        let token = reset().await;
        assert_eq!(use_link(&app, &superseded, "new-password").await.status, 400);
        root.patch(formatcp!("/accounts/{DEV_ACCOUNT}"), change).await.data();
        assert_eq!(use_link(&app, &token, "new-password").await.status, 400);
    }
    root.post(formatcp!("/accounts/{ROOT_ACCOUNT}/reset"), json!({}))
        .await
        .assert_errors(409, &["wrong_state"]);
}
