use crate::support::{Client, Home};

async fn issuer(server: &Client) -> String {
    server.get("/.well-known/openid-configuration").await.field("issuer")
}

#[tokio::test]
async fn a_flag_wins_over_a_variable_which_wins_over_the_file() {
    let mut home = Home::new();
    let server = home.serve(&[]).await;
    assert_eq!(issuer(&server).await, server.base);

    home.write("keyward.toml", "\u{feff}issuer = \"http://file.example\"\r\n");
    home.set("KEYWARD_CONFIG", "keyward.toml");
    home.set("KEYWARD_ISSUER", "");
    assert_eq!(issuer(&*home.serve(&[]).await).await, "http://file.example");
    home.set("KEYWARD_ISSUER", "http://variable.example");
    assert_eq!(issuer(&*home.serve(&[]).await).await, "http://variable.example");
    assert_eq!(issuer(&*home.serve(&["--issuer", "http://flag.example"]).await).await, "http://flag.example");
}

#[tokio::test]
async fn one_file_serves_every_command_with_paths_beside_itself() {
    let mut home = Home::sqlite();
    home.write(
        "etc/keyward.toml",
        "data_dir = \"state\"\ndemo = true\nmax-scopes = 5\ntrusted_proxies = [\"192.0.2.0/24\", \"::1\"]",
    );
    home.set("KEYWARD_DEMO", "No");
    assert_eq!(home.serve(&["--config", "etc/keyward.toml"]).await.hello("open", "x").await.status, 404);
    home.variables.clear();
    assert_eq!(home.serve(&["--config=etc/keyward.toml"]).await.hello("open", "x").await.status, 401);

    assert!(home.path("etc/state/keyward.db").exists());
    assert!(home.is_untouched().await);
    for line in [
        ["--config", "etc/keyward.toml", "signing-keys", "list"],
        ["signing-keys", "list", "--config", "etc/keyward.toml"],
    ] {
        assert!(home.run(&line).await.ok().contains("active"));
    }
}

#[tokio::test]
async fn a_mistake_in_the_file_is_named_with_its_line_and_key() {
    let home = Home::new();
    for (line, message) in [
        ("isuer = \"https://a.example\"", "keyward.toml:2: isuer: unknown field; did you mean \"issuer\"?"),
        ("issuer = \"a.example\"", "keyward.toml:2: issuer: must be an http or https URL"),
        ("max_scopes = 0", "keyward.toml:2: max_scopes: must be a whole number from 1"),
        ("max_token_validity = -2", "keyward.toml:2: max_token_validity: must be a whole number of seconds"),
        ("listen = [\"127.0.0.1:1\", \"127.0.0.1:2\"]", "keyward.toml:2: listen: takes one value"),
        ("demo = \"perhaps\"", "keyward.toml:2: demo: "),
        (
            "database_url = \"mysql://a:hunter2@b\"",
            "keyward.toml:2: database_url: the database URL must be postgres://",
        ),
    ] {
        home.write("keyward.toml", format!("# Settings\n{line}"));
        assert!(
            !home.run(&["serve", "--config", "keyward.toml"]).await.fails_with(message).contains("hunter2")
        );
    }
    home.run(&["serve", "--config", "absent.toml"]).await.fails_with("cannot read absent.toml");
    assert!(home.is_untouched().await);
}

#[tokio::test]
async fn a_database_password_is_never_repeated() {
    let mut home = Home::new();
    assert!(
        !home
            .run(&["serve", "--database-url", "postgress://a:hunter2@b"])
            .await
            .fails_with("database URL")
            .contains("hunter2")
    );
    for (query, cause) in [
        ("ssl_mode=verify-full", "the parameter ssl_mode"),
        ("sslpassword=hunter2", "the parameter sslpassword"),
    ] {
        let url = format!("postgres://a@127.0.0.1/b?{query}");
        assert!(!home.run(&["export", "--database-url", &url]).await.fails_with(cause).contains("hunter2"));
    }
    home.set("KEYWARD_DATABASE_URL", "postgres://a:hunter2@127.0.0.1/b");
    assert!(!home.run(&["serve", "--help"]).await.ok().contains("hunter2"));
}

#[tokio::test]
async fn a_busy_port_or_an_unusable_database_is_named() {
    let home = Home::sqlite();
    let taken = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let address = taken.local_addr().unwrap().to_string();
    home.run(&["serve", "--listen", &address]).await.fails_with(&format!("cannot listen on {address}"));
    assert!(home.is_untouched().await);

    home.write(
        "notes.txt",
        "not a database, but long enough to be mistaken for the start of one. ".repeat(9),
    );
    home.run(&["serve", "--listen", "127.0.0.1:0", "--database-url", "sqlite://notes.txt"])
        .await
        .fails_with("cannot open the database at notes.txt");
    home.run(&["serve", "--listen", "127.0.0.1:0", "--data-dir", "notes.txt"])
        .await
        .fails_with("cannot use notes.txt");
}
