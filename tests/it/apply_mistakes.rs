//! Every mistake names its file, line and field, and changes nothing.

use crate::apply::EXAMPLE;
use crate::support::{Home, edit};

/// What to replace in the example and with what, then the field that is blamed and why.
#[rustfmt::skip]
const MISTAKES: &[(&str, &str, &str)] = &[
    ("token_validity =", "token_valdity =", "applications[0].token_valdity: unknown field; did you mean \"token_validity\"?"),
    ("[[api_keys]]", "[[apikeys]]", "apikeys: unknown field; did you mean \"api_keys\"?"),
    ("month = 10_000", "colour = 1", "apis[0].profiles[0].colour: unknown field; the fields here are name, second, minute,"),
    ("[[organizations]]", "[organizations]", "organizations: must be a list: write [[organizations]]"),
    ("{ api = \"sailings\", ", "{ ", "applications[0].subscriptions[0].api: is required"),
    ("= 900", "= 0", "applications[0].token_validity: must be a whole number of seconds"),
    ("= 900", "= 9223372036854775", "applications[0].token_validity: must be a whole number of seconds"),
    ("= 900", "= 99999999999999999999", "applications[0].token_validity: must be a whole number"),
    ("= 900", "= 1h", "token_validity: not valid TOML"),
    ("\"2.1\"", "2.1", "apis[0].version: must be text, in quotes"),
    ("\"opaque\"", "\"paseto\"", "applications[1].token_format: must be one of: jwt, opaque"),
    ("minute = 30", "minute = -1", "apis[0].profiles[0].minute: must be from 0"),
    ("[\"admin\", \"publisher\"]", "\"admin\"", "accounts[0].roles: must be a list"),
    ("id = \"sailings\"", "id = \"sail_ings\"", "apis[0].id: may contain only"),
    ("\"Sailings\"", "\"Sail\\u001bings\"", "apis[0].name: must not contain line breaks or control characters"),
    ("http://127.0.0.1:7002", "http://a:hunter2@127.0.0.1", "apis[0].sandbox_endpoints[0]: must not contain a username"),
    ("\"change-this-password\"", "\"hunter2\"", "accounts[0].password: must have at least 8 characters"),
    ("\"change-this-password\"", "hunter2", "password: not valid TOML"),
    ("\"change-this-password\"", "{ file = \"hunter2\" }", "accounts[0].password: must be text in quotes, or { env"),
    ("\"change-this-sandbox-secret\"", "\"\"", "applications[0].keys[1].consumer_secret: must not be empty"),
    ("type = \"sandbox\"", "type = \"production\"", "applications[0].keys[1].type: repeats the entry at line"),
    ("\"route-finder-test\"", "\"route-finder-live\"", "applications[0].keys[1].consumer_key: repeats the entry at line"),
    ("username = \"apps@example.org\"", "username = \"OPS@example.org\"", "accounts[1].username: repeats the entry at line"),
    ("minute = 600", "default = true", "apis[0].profiles[1].default: only one profile can be the default"),
    ("\"/manifests/{id}\"", "\"/departures/*\"", "apis[0].resources[2].path: GET /departures/* cannot be told apart"),
    ("\"management\"", "\"subscription\"", "api_keys[0].kind: must be management or resource"),
    // The rest are found only against the database.
    ("member_of = [\"harbour\"]", "member_of = [\"port\"]", "accounts[1].member_of: there is no organization \"port\""),
    ("owner = \"apps@example.org\"", "owner = \"nobody\"", "applications[0].owner: there is no account \"nobody\""),
    ("api = \"sailings\"", "api = \"flights\"", "applications[0].subscriptions[0].api: there is no API \"flights\""),
    ("profile = \"Partner\"", "profile = \"Gold\"", "applications[0].subscriptions[0].profile: there is no profile of that API named \"Gold\""),
    ("introspects = [\"sailings\"]", "introspects = [\"flights\"]", "applications[1].introspects: there is no API \"flights\""),
    ("scope = \"sailings:cancel\"", "scope = \"other\"", "apis[0].resources[1].scope: \"other\" is not a scope of this API"),
    ("name = \"sailings:cancel\"", "name = \"device_x\"", "apis[0].scopes[0].name: is reserved"),
    ("scope = \"sailings:cancel\"", "security = [[\"sailings:cancel\"], [\"taken\"]]", "apis[0].resources[1].security: \"taken\" is not a scope of this API"),
    ("scope = \"sailings:cancel\"", "security = [\"sailings:cancel\"]", "apis[0].resources[1].security: must be a list of lists"),
    ("scope = \"sailings:cancel\"", "security = [[\"sailings:cancel\"], []]", "apis[0].resources[1].security: has an alternative with no scope"),
    ("scope = \"sailings:cancel\"", "scope = \"sailings:cancel\", public = true", "apis[0].resources[1].public: cannot be true"),
    ("context = \"/sailings/2\"", "context = \"/token/2\"", "apis[0].context: overlaps Keyward's own /token"),
    ("context = \"/sailings/2\"", "context = \"/Earlier\"", "apis[0].context: overlaps /earlier/1, the context of the API \"earlier\""),
    ("context = \"/sailings/2\"", "context = \"/earlier/1/x\"", "apis[0].context: overlaps /earlier/1"),
    ("\"route-finder-test\"", "\"taken\"", "applications[0].keys[1].consumer_key: is in use by the application \"earlier\""),
    ("\"change-this-management-key\"", "\"hunter2-hunter2-hunter2\"", "api_keys[0].key: is the value of another API key"),
];

const EARLIER: &str = r#"
accounts = [{ username = "earlier" }]
apis = [{ id = "earlier", owner = "earlier", context = "/earlier/1", scopes = [{ name = "taken" }] }]
applications = [{ name = "earlier", owner = "earlier", keys = [{ type = "sandbox", consumer_key = "taken" }] }]
api_keys = [{ name = "earlier", owner = "earlier", kind = "resource", key = "hunter2-hunter2-hunter2" }]
"#;

#[tokio::test]
async fn each_mistake_is_named_and_changes_nothing() {
    let home = Home::new();
    home.apply(EARLIER).await;
    let before = home.dump().await;
    for (from, to, message) in MISTAKES {
        let line = EXAMPLE[..EXAMPLE.find(from).unwrap()].matches('\n').count() + 1;
        let errors = home
            .try_apply(edit(EXAMPLE, from, to))
            .await
            .fails_with(&format!("error: catalog.toml:{line}: {message}"));
        assert!(!errors.contains("hunter2"), "{errors}");
        assert!(!errors.contains("change-this"), "{errors}");
    }
    assert_eq!(home.dump().await, before);
}

#[tokio::test]
async fn the_mistakes_in_a_file_come_together_and_before_any_data_is_made() {
    let home = Home::new();
    home.write(
        "catalog.toml",
        "[[accounts]]\nroles = [1]\n\n[[apis]]\nid = \"a\"\nID = \"b\"\nowner = \"\"\n",
    );
    for command in [
        &["apply", "catalog.toml"][..],
        &["apply", "catalog.toml", "--dry-run"],
        &["serve", "--apply", "catalog.toml"],
    ] {
        let errors = home.run(command).await.fails_with("");
        let expected = [
            "1: accounts[0].username: is required",
            "2: accounts[0].roles[0]: must be text",
            "apis[0].id: is given twice",
            "7: apis[0].owner: must not be empty",
        ];
        assert!(errors.lines().count() == 4, "{errors}");
        assert!(errors.lines().zip(expected).all(|(line, part)| line.contains(part)), "{errors}");
    }
    assert!(home.is_untouched().await);
}

#[tokio::test]
async fn a_file_that_is_absent_huge_or_deeply_nested_is_refused() {
    let home = Home::new();
    home.run(&["apply", "absent.toml"]).await.fails_with("cannot read absent.toml");
    home.try_apply(vec![b' '; (64 << 20) + 1]).await.fails_with("larger than 64 MiB");
    home.try_apply(format!("apis = {}", "[".repeat(100_000)))
        .await
        .fails_with("catalog.toml:1: apis: not valid TOML");
    home.try_apply(format!("[[accounts]]\nusername = \"a\"\nroles = [{}]", "\"r\",".repeat(1001)))
        .await
        .fails_with("at most 1000 items");
}

#[tokio::test]
async fn a_mistake_that_only_a_database_shows_makes_no_instance() {
    let home = Home::new();
    home.try_apply("[[apis]]\nid = \"a\"\nowner = \"nobody\"")
        .await
        .fails_with("there is no account \"nobody\"");
    for more in [&[][..], &["--demo"]] {
        let serve = [&["serve", "--listen", "127.0.0.1:0", "--apply", "catalog.toml"], more].concat();
        home.run(&serve).await.fails_with("there is no account \"nobody\"");
    }
    assert!(home.is_untouched().await);
}
