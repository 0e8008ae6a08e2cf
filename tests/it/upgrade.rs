//! Databases that earlier formats stored, and moving one to PostgreSQL.

use reqwest::Method;
use serde_json::json;

use crate::support::{Answer, Client, Home, Process};

const FORMAT_1: &str = include_str!("../fixtures/format_1.sql");
const FORMAT_2: &str = include_str!("../fixtures/format_2.sql");
const FORMAT_3: &str = include_str!("../fixtures/format_3.sql");

fn noted<'a>(dump: &'a str, what: &str) -> &'a str {
    dump.lines().find_map(|line| line.strip_prefix(&format!("-- {what}: "))).unwrap()
}

async fn home_with(dump: &str) -> Home {
    let home = Home::sqlite();
    home.write("keyward-data/master.key", noted(dump, "master key"));
    home.write("keyward-data/keyward.db", "");
    home.execute(dump).await;
    home
}

#[tokio::test]
async fn the_first_format_is_copied_and_then_opens_whole() {
    let home = home_with(FORMAT_1).await;
    let before = home.dump().await;
    assert!(home.run(&["doctor"]).await.ok().contains("earlier format"));
    home.run(&["backup", "a.db"]).await.ok();
    home.write("empty.toml", "");
    home.run(&["apply", "--dry-run", "empty.toml"]).await.fails_with("earlier format");
    assert_eq!(home.dump().await, before);

    let mut server = home.serve(&[]).await;
    let answer = server
        .check(
            "GET",
            "/gk/timetable/stops/1",
            &[&format!("authorization: Bearer {}", noted(FORMAT_1, "token"))],
        )
        .await;
    assert_eq!((answer.status, answer.header("ratelimit-remaining")), (200, "9"));
    assert_eq!(server.ask("planner", "").await.status, 200);
    let dev = server.sign_in("dev").await;
    let api = dev.get("/apis/timetable").await.data();
    let fields = ["endpoints", "cors_origins", "gateway_routes_sandbox", "upstream_credential"]
        .map(|field| api[field].clone());
    assert_eq!(fields, [json!(["http://127.0.0.1:9001"]), json!([]), json!(false), json!(null)]);
    assert_eq!(dev.get("/usage").await.column("calls"), json!([1]));

    server.stop().await;
    home.run(&["restore", "keyward-data/keyward.db.before-m0002_gateway"]).await.ok();
    assert_eq!(home.dump().await, before);
}

#[tokio::test]
async fn a_newer_database_is_refused_and_left_alone() {
    let home = Home::new();
    home.apply("").await;
    home.execute("INSERT INTO seaql_migrations VALUES ('m9999_future', 0)").await;
    let before = home.dump().await;
    for command in [
        &["serve", "--listen", "127.0.0.1:0"][..],
        &["export"],
        &["apply", "catalog.toml"],
        &["master-key", "rotate"],
    ] {
        home.run(command).await.fails_with(
            "the database is newer than this Keyward, which does not know its format m9999_future",
        );
    }
    assert_eq!(home.dump().await, before);
}

/// The fixture's usage is old by now.
async fn serve_format_2(home: &Home, flags: &[&str]) -> Process {
    home.serve(&[&["--usage-retention-days", "36500"], flags].concat()).await
}

/// In the second, the application with the highest id had been deleted.
async fn use_every_credential_of_format_2(server: &Client, dump: &str) {
    let next_application = noted(dump, "next application");
    let noted = |what| noted(FORMAT_2, what);
    let credentials = [
        ("authorization: Bearer", "opaque token"),
        ("authorization: Bearer", "jwt"),
        ("x-api-key:", "subscription key"),
        ("x-api-key:", "resource key"),
    ];
    for (header, what) in credentials {
        assert_eq!(
            server
                .check("GET", "/gk/timetable/stops/1", &[&format!("{header} {}", noted(what))])
                .await
                .status,
            200,
            "{what}"
        );
    }
    assert_eq!(server.verdict(noted("revoked token")).await, 401);
    server.verify(noted("jwt"), "timetable").await.unwrap();
    server.verify(&server.token("planner", "scope=read").await, "timetable").await.unwrap();
    assert!(server.is_active("gateway", noted("jwt")).await);

    let people = [
        server.sign_in("dev").await,
        server.sign_in_with("dev", "123456").await,
        server.with(&format!("Bearer {}", noted("session"))),
        server.with(&format!("Token {}", noted("management key"))),
        server.sign_in_with_key(&json!({"key": noted("integration key")})).await,
    ];
    for person in &people {
        assert_eq!(person.get("/apis/timetable").await.data()["name"], "Tidtabell för Åland");
    }
    assert_eq!(
        people[0].get("/applications/3/keys/production").await.data()["consumer_secret"],
        "planner-secret"
    );
    let link = json!({"token": noted("password link"), "password": "a-new-password"});
    assert_eq!(server.nobody().post("/account/set-password", link).await.status, 204);
    assert!(server.get("/portal/apis/timetable/forum").await.text.contains("Are ferries in it?"));
    assert_eq!(
        people[0].post("/applications", json!({"name": "next"})).await.data()["id"].to_string(),
        next_application
    );
}

#[tokio::test]
async fn the_second_format_has_a_row_in_every_table_and_opens_whole() {
    let home = home_with(FORMAT_2).await;
    for table in home.tables().await {
        assert!(home.count(&table).await > 0, "{table}");
    }
    use_every_credential_of_format_2(&*serve_format_2(&home, &[]).await, FORMAT_2).await;
}

/// It is the second's instance, upgraded and then given clients that sign.
#[tokio::test]
async fn the_third_format_has_a_row_in_every_table_and_opens_whole() {
    let home = home_with(FORMAT_3).await;
    for table in home.tables().await {
        assert!(home.count(&table).await > 0, "{table}");
    }
    let server = serve_format_2(&home, &["--issuer", noted(FORMAT_3, "issuer")]).await;
    let state = server.introspect("gateway", noted(FORMAT_3, "bound token")).await.json;
    let expected = json!([noted(FORMAT_3, "thumbprint"), ["timetable"], "north"]);
    assert_eq!(json!([state["cnf"]["jkt"], state["aud"], state["tenant"]]), expected);
    server.assert(noted(FORMAT_3, "workload token"), "").await.token();
    let exported = home.run(&["export"]).await.ok();
    assert!(
        ["require_dpop = true", "P-256", "https://client.example/keys"]
            .iter()
            .all(|part| exported.contains(part))
    );
    use_every_credential_of_format_2(&server, FORMAT_3).await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn an_instance_moves_to_postgres_whole_or_not_at_all() {
    let home = home_with(FORMAT_2).await;
    let target = Home::postgres();
    let url = target.postgres.as_ref().unwrap().url.as_str();
    let migrate = async || home.run(&["migrate-database", "--to", url]).await;
    let mut server = serve_format_2(&home, &["--purge-interval", "3600"]).await;
    migrate().await.fails_with("stop the server first");
    server.stop().await;
    home.run(&["migrate-database", "--to", "sqlite://b.db"]).await.fails_with("must be a postgres:// URL");

    // PostgreSQL takes no NUL, so this fails near the end.
    home.execute("UPDATE post SET text = text || char(0)").await;
    migrate().await.fails_with("0x00");
    assert!(target.is_untouched().await);
    home.execute("UPDATE post SET text = 'Are ferries in it?'").await;
    home.execute("WITH RECURSIVE n(i) AS (SELECT 1000 UNION ALL SELECT i + 1 FROM n WHERE i < 2200) INSERT INTO api_tombstone (slug_key, owner_id, deleted_at) SELECT 'a' || i, NULL, i FROM n").await;

    assert!(migrate().await.ok().contains("the same master key"));
    for table in target.tables().await {
        assert_eq!(target.count(&table).await, home.count(&table).await, "{table}");
    }
    assert_eq!(home.run(&["export", "--database-url", url]).await.ok(), home.run(&["export"]).await.ok());
    migrate().await.fails_with("holds an instance already");
    use_every_credential_of_format_2(&*serve_format_2(&home, &["--database-url", url]).await, FORMAT_2).await;
}

#[tokio::test]
async fn the_third_formats_blocks_stand_and_its_public_urls_go_on_working() {
    let home = home_with(FORMAT_3).await;
    home.execute("UPDATE api SET public_url = 'https://old.example/v1' WHERE slug = 'timetable'").await;
    let mut server = serve_format_2(&home, &[]).await;
    let token = server.token("planner", "resource=https://old.example/v1").await;
    assert_eq!(crate::support::claims(&token)["aud"], json!(["https://old.example/v1", "timetable"]));
    assert!(home.run(&["doctor"]).await.stdout.contains("nobody has confirmed https://old.example/v1"));
    server.stop().await;

    let home = home_with(FORMAT_3).await;
    home.execute("UPDATE subscription SET status = 'blocked', blocked_by = 'admin' WHERE application_id = 3")
        .await;
    let server = serve_format_2(&home, &[]).await;
    let dev = server.sign_in("dev").await;
    assert_eq!(dev.start_again("timetable").await.status, "pending");
}

#[tokio::test]
async fn an_upstream_secret_stays_readable_only_if_it_came_as_a_gatekeepers_trust() {
    let in_a_title = r#"{"scopedef":{"title":",\"trust\":\"usual\""},"trust":null}"#;
    for (wording, is_readable) in [(r#"{"scopedef":null,"trust":"usual"}"#, true), (in_a_title, false)] {
        let home = home_with(FORMAT_3).await;
        home.execute(&format!("UPDATE api SET wording = '{wording}' WHERE slug = 'timetable'")).await;
        let server = serve_format_2(&home, &[]).await;
        let owner = server.sign_in("dev").await;
        let gatekeeper = Answer::to(owner.request_at(Method::GET, "/apigkadm/apigks/timetable")).await;
        assert_eq!(gatekeeper.json["trust"]["type"], "bearer", "{}", gatekeeper.text);
        assert_eq!(gatekeeper.json["trust"]["token"].is_string(), is_readable, "{wording}");
    }
}

#[tokio::test]
async fn an_upstream_secret_that_either_release_replaces_is_hidden_from_both() {
    for is_replaced_by_old_server in [true, false] {
        let home = home_with(FORMAT_3).await;
        home.execute(r#"UPDATE api SET wording = '{"trust":"usual"}' WHERE slug = 'timetable'"#).await;
        let server = serve_format_2(&home, &[]).await;
        let owner = server.sign_in("dev").await;
        if is_replaced_by_old_server {
            home.execute(r#"UPDATE api SET wording = '{"trust":null}' WHERE slug = 'timetable'"#).await;
        } else {
            let credential = json!({"upstream_credential": {"type": "bearer", "secret": "another-secret"}});
            let request = owner.request_at(Method::PATCH, "/api/v2/apis/timetable").json(&credential);
            assert_eq!(Answer::to(request).await.status, 200);
        }
        let gatekeeper = Answer::to(owner.request_at(Method::GET, "/apigkadm/apigks/timetable")).await;
        assert_eq!(gatekeeper.json["trust"], json!({"type": "bearer"}));
        let stored = home.query("SELECT wording FROM api WHERE slug = 'timetable'").await;
        assert!(!stored[0].contains("usual"), "{stored:?}");
    }
}

#[tokio::test]
async fn an_upgrade_changes_nothing_that_was_imported_and_the_doctor_lists_what_is_not_enforced() {
    let home = home_with(FORMAT_3).await;
    let file = json!({
        "swagger": "2.0",
        "securityDefinitions": {"o": {"type": "oauth2", "scopes": {"read": "", "export": ""}, "x-scopes-bindings": {"export": "admin"}}},
        "paths": {"/all": {"get": {"security": [{"o": ["read", "export"]}]}}, "/a/{id}:cancel": {"get": {}}, "/files/{rest+}": {"get": {}}},
    });
    home.execute(&format!(
        "INSERT INTO api_description VALUES (1, '{file}');
         INSERT INTO resource VALUES (3, 1, 'GET', '/all', 'read'), (4, 1, 'GET', '/a/{{id}}', NULL), (5, 1, 'GET', '/files/{{rest+}}', NULL)"
    ))
    .await;
    let server = serve_format_2(&home, &[]).await;
    let token = server.bearer("planner", "read").await;
    let verdicts = async || {
        let verdict =
            async |path| server.check("GET", &format!("/gk/timetable{path}"), &[&token]).await.status;
        [
            verdict("/all").await,
            verdict("/a/7:purge").await,
            verdict("/files/a").await,
            verdict("/files/a/b").await,
        ]
    };
    assert_eq!(verdicts().await, [200, 200, 200, 404]);
    let report = home.run(&["doctor"]).await.stdout;
    for part in [
        "the API timetable asks for more",
        "keeps out: GET /all.",
        "does not: export.",
        "the file says: GET /a/{id}:cancel.",
    ] {
        assert!(report.contains(part), "{part} in {report}");
    }
    assert!(!report.contains("the API fares"), "{report}");

    // Sending the resources back as they are is no edit.
    let dev = server.sign_in("dev").await;
    let resources = dev.get("/apis/timetable").await.data()["resources"].take();
    dev.patch("/apis/timetable", json!({"name": "Renamed", "resources": resources})).await.data();
    assert_eq!(verdicts().await, [200, 200, 200, 404]);

    assert_eq!(dev.get("/apis/timetable/openapi").await.data()["unenforced"].as_array().unwrap().len(), 3);
    assert_eq!(dev.post("/apis/timetable/openapi", json!({})).await.data()["name"], "Renamed");
    assert_eq!(verdicts().await, [403, 404, 200, 200]);
    assert!(!home.run(&["doctor"]).await.stdout.contains("asks for more"));
}

#[tokio::test]
async fn the_third_formats_tokens_and_approvals_stay_with_the_api_that_had_the_name() {
    let home = home_with(FORMAT_3).await;
    home.execute(
        "UPDATE access_token SET scope = 'export' WHERE id = 1;
         UPDATE sqlite_sequence SET seq = 9 WHERE name = 'scope';
         INSERT INTO resource VALUES (3, 1, 'GET', '/export', 'export');
         UPDATE api SET status = 'published', owner_id = 2 WHERE slug = 'fares';
         INSERT INTO subscription (application_id, api_id, status, created_at, updated_at) VALUES (3, 2, 'active', 1, 1)",
    )
    .await;
    let server = serve_format_2(&home, &[]).await;
    let jwt = format!("authorization: Bearer {}", noted(FORMAT_2, "jwt"));
    let verdicts = async || {
        [
            server.check("GET", "/gk/timetable/export", &[&jwt]).await.status,
            server.check("GET", "/gk/fares/prices", &[&jwt]).await.status,
        ]
    };
    assert_eq!(verdicts().await, [200, 200]);

    let defined =
        home.try_apply("[[apis]]\nid = \"fares\"\nowner = \"dev\"\nscopes = [{ name = \"export\" }]").await;
    assert!(format!("{defined:?}").contains("1 live JWT carries"), "{defined:?}");
    crate::support::eventually("the server hears of it", async || verdicts().await == [200, 401]).await;
    assert_eq!(home.query("SELECT CAST(id AS TEXT) FROM scope ORDER BY scope.id").await, ["1", "2", "10"]);
}
