use std::os::unix::fs::PermissionsExt;

use crate::gateway::backend::dead_end;
use crate::manage::links::MailSink;
use crate::support::{Authority, Home, RedisServer};

/// `expected` is a line's verdict, its part, and some of its text.
pub async fn finds(home: &Home, flags: &[&str], expected: [&str; 3]) {
    let run = home.run(&[&["doctor"], flags].concat()).await;
    let mut lines = run.stdout.lines().map(|line| Vec::from_iter(line.split_whitespace()).join(" "));
    let found = lines.find(|line| {
        line.starts_with(&format!("{} {} ", expected[0], expected[1])) && line.contains(expected[2])
    });
    assert!(found.is_some(), "{expected:?} in {run:?}");
    assert!(
        expected[0] == "ok" || lines.next().unwrap().starts_with("To fix it: "),
        "{expected:?} in {run:?}"
    );
    assert_eq!(run.code, Some(i32::from(expected[0] == "problem")), "{run:?}");
    assert!(!format!("{run:?}").contains("hunter2"));
}

#[tokio::test]
async fn it_names_what_is_wrong_with_the_settings_the_database_and_the_key() {
    let home = Home::sqlite();
    finds(&home, &[], ["warning", "database", "there is none yet"]).await;
    assert!(home.is_untouched().await);
    let _node = home.node(&[]).await;
    finds(&home, &[], ["ok", "database", "in this release's format"]).await;
    finds(&home, &["--listen", "0.0.0.0:8080"], ["warning", "settings", "the issuer is a guess"]).await;
    finds(&home, &["--apply", "absent.toml"], ["problem", "settings", "cannot read absent.toml"]).await;
    finds(&home, &["--redis-required"], ["problem", "settings", "needs --redis-url"]).await;

    let key = home.path("keyward-data/master.key");
    std::fs::set_permissions(&key, PermissionsExt::from_mode(0o644)).unwrap();
    finds(&home, &[], ["warning", "master key", "every user can read"]).await;
    std::fs::write(&key, home.run(&["master-key", "generate"]).await.ok()).unwrap();
    finds(&home, &[], ["problem", "master key", "is wrong"]).await;
    home.write("notes.txt", "not a database ".repeat(99));
    finds(&home, &["--database-url", "sqlite://notes.txt"], ["problem", "database", "not a database"]).await;
    let (_socket, url) = dead_end();
    finds(
        &home,
        &["--database-url", &url.replace("http://", "postgres://a:hunter2@")],
        ["problem", "database", "no server answers"],
    )
    .await;
}

#[tokio::test]
async fn it_tries_the_certificate_and_the_mail_server() {
    let mut home = Home::new();
    let sink = MailSink::start().await;
    Authority::new().equip(&mut home, "auth.example.org");
    let issuer = ["--issuer", "https://auth.example.org"];
    finds(&home, &issuer, ["ok", "certificate", "fits"]).await;
    finds(&home, &["--issuer", "https://other.example.org"], ["warning", "certificate", "not for the host"])
        .await;

    let key = rcgen::KeyPair::generate().unwrap();
    home.write("key.pem", key.serialize_pem());
    finds(&home, &issuer, ["problem", "certificate", "not a usable key"]).await;
    for (days, expected) in
        [(-1, ["problem", "certificate", "expired"]), (5, ["warning", "certificate", "within 14 days"])]
    {
        use chrono::Datelike;
        let mut params = rcgen::CertificateParams::new(["auth.example.org".to_owned()]).unwrap();
        let end = chrono::Utc::now() + chrono::Duration::days(days);
        params.not_after = rcgen::date_time_ymd(end.year(), end.month() as u8, end.day() as u8);
        home.write("cert.pem", params.self_signed(&key).unwrap().pem());
        finds(&home, &issuer, expected).await;
    }

    finds(&home, &sink.flags(), ["ok", "SMTP", "answers"]).await;
    let (_socket, url) = dead_end();
    finds(
        &home,
        &["--smtp-url", &url.replace("http://", "smtp://a:hunter2@"), "--mail-from", "a@example.org"],
        ["problem", "SMTP", "refused"],
    )
    .await;
    assert!(home.is_untouched().await);
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn it_tries_redis() {
    let home = Home::new();
    let redis = RedisServer::new().await;
    finds(&home, &["--redis-url", &redis.url], ["ok", "Redis", "answers"]).await;
    finds(
        &home,
        &["--redis-url", &redis.url.replace("redis-password", "hunter2")],
        ["problem", "Redis", "WRONGPASS"],
    )
    .await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn it_tries_what_postgres_lets_its_user_do() {
    let home = Home::postgres();
    let mut url = home.postgres.as_ref().unwrap().url.clone();
    let name = url.path()[1..].to_owned();
    url.set_username(&name).unwrap();
    url.set_password(Some("hunter2")).unwrap();
    for (sql, cause) in [
        (
            format!(
                "CREATE ROLE {name} LOGIN PASSWORD 'hunter2'; REVOKE CREATE ON SCHEMA public FROM PUBLIC"
            ),
            "may not create tables",
        ),
        (format!("ALTER ROLE {name} SET default_transaction_read_only = on"), "takes no writes"),
        (format!("ALTER ROLE {name} CONNECTION LIMIT 0"), "too many connections"),
    ] {
        home.execute(&sql).await;
        finds(&home, &["--database-url", url.as_str()], ["problem", "database", cause]).await;
    }
    home.execute(&format!("DROP ROLE {name}")).await;
}
