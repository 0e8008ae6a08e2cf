//! The portal in Chromium, and its snippets in real interpreters. The scripts are in `tests/clients/portal`.

use const_format::formatcp;
use tokio::process::Command;

use super::{WORLD, furnish};
use crate::demo::{key_pair, password};
use crate::other_clients::run;
use crate::support::ids::portal::ROOT_DEFAULT_APP;
use crate::support::{Home, Process, Run};

async fn serve(home: &Home) -> Process {
    home.apply(WORLD).await;
    home.serve(&["--demo"]).await
}

#[tokio::test]
#[ignore = "needs Node with tests/clients/package.json, and Chromium"]
async fn chromium_follows_the_guides_example() {
    let home = Home::new();
    let server = home.serve(&["--demo"]).await;
    run("node", &["portal/guide.mjs", &server.base, &password(&server).await]).await;
    assert_eq!(home.count("application WHERE name = 'APP-X'").await, 1);
}

#[tokio::test]
#[ignore = "needs Node with tests/clients/package.json, and Chromium"]
async fn chromium_publishes_an_api_and_approves_a_subscriber() {
    let home = Home::new();
    let server = serve(&home).await;
    run("node", &["portal/publish.mjs", &server.base]).await;
    assert_eq!(home.count("subscription WHERE status = 'blocked'").await, 1);
}

#[tokio::test]
#[ignore = "needs Node with tests/clients/package.json, and Chromium"]
async fn axe_finds_nothing_serious_on_any_page_wide_or_narrow() {
    let home = Home::new();
    let server = serve(&home).await;
    let link = furnish(&server).await;
    let kinds = run("node", &["portal/tour.mjs", &server.base, &link]).await;
    assert!(kinds.lines().count() > 65, "{kinds}");
}

#[tokio::test]
#[ignore = "needs curl, and Python with tests/clients/requirements.txt"]
async fn the_curl_and_python_snippets_run_as_they_are_shown() {
    let home = Home::new();
    let server = home.serve(&["--demo"]).await;
    let page = server
        .at_portal_with("demo", &password(&server).await)
        .await
        .open(formatcp!("applications/{ROOT_DEFAULT_APP}/code"))
        .await;
    let [key, secret] = key_pair(&server).await;
    for (program, language) in [("sh", "curl"), ("python3", "Python")] {
        let mut command = Command::new(program);
        command.envs([("CONSUMER_KEY", key.as_str()), ("CONSUMER_SECRET", &secret), ("no_proxy", "*")]);
        let printed =
            Run::of(&mut command, page.value(&format!("the {language} code")).as_bytes()).await.ok();
        assert_eq!(printed.trim(), r#"{"message":"Hello, name!"}"#);
    }
}
