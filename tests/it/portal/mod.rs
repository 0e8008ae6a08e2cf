//! The portal, through its pages and forms. `browser` drives the real Chromium.

mod accounts;
mod administration;
mod applications;
mod brand;
mod browser;
mod catalogue;
mod console;
mod descriptions;
mod every_page;
mod publishing;
mod safety;
mod statistics;
pub mod tab;
mod versions;

use const_format::formatcp;
use reqwest::Method;

use crate::support::ids::portal::{JOURNEY_PLANNER_APP, JOURNEY_PLANNER_TO_TIMETABLE};
use crate::support::{Answer, Client, TestApp};

pub const WORLD: &str = include_str!("world.toml");

async fn start() -> TestApp {
    start_with(&[]).await
}

async fn start_with(flags: &[&str]) -> TestApp {
    TestApp::with_demo_last(WORLD, &[&["--signing-algorithm", "ES256"], flags].concat()).await
}

/// The gateway's verdict on a call to the timetable, which uses quota as a real one does.
async fn check(server: &Client, path: &str, header: (&str, &str)) -> u16 {
    Answer::to(
        server.request(Method::GET, &format!("/check/envoy/timetable/3{path}")).header(header.0, header.1),
    )
    .await
    .status
}

async fn check_token(server: &Client, path: &str, token: &str) -> u16 {
    check(server, path, ("authorization", &format!("Bearer {token}"))).await
}

/// Adds what a catalog cannot, so that no list is empty. Gives the place of a password link.
pub async fn furnish(server: &Client) -> String {
    let dev = server.at_portal("dev").await;
    let root = server.at_portal("root").await;
    dev.act("apis/fares", "Subscribe", &[]).await;
    dev.act(
        formatcp!("subscriptions/{JOURNEY_PLANNER_TO_TIMETABLE}"),
        "Change the profile",
        &[("profile", "Gold")],
    )
    .await;
    dev.act(formatcp!("subscriptions/{JOURNEY_PLANNER_TO_TIMETABLE}"), "Ask for it", &[]).await;
    dev.act(formatcp!("subscriptions/{JOURNEY_PLANNER_TO_TIMETABLE}"), "Issue a key", &[]).await;
    dev.act(formatcp!("applications/{JOURNEY_PLANNER_APP}/keys/production"), "Generate", &[]).await;
    assert_eq!(check_token(server, "/stops", &server.token("planner", "").await).await, 200);
    dev.act(formatcp!("applications/{JOURNEY_PLANNER_APP}/keys/production/rotate"), "Rotate the secret", &[])
        .await;
    dev.act("account/keys/new/resource", "Create the key", &[("name", "Map layers")]).await;
    dev.act(
        "account/security",
        "Set a PIN",
        &[("current_password", "dev-password"), ("pin", "123456"), ("again", "123456")],
    )
    .await;
    dev.act("apis/timetable/forum", "Post the question", &[("text", "Are cancelled departures left out?")])
        .await;
    dev.act("apis/timetable/forum", "Rate", &[("stars", "4")]).await;
    root.act("apis/timetable/forum/1", "Post the reply", &[("text", "No, they are marked.")]).await;
    root.act(
        "admin/integration-keys/new",
        "Create the key",
        &[("name", "Billing"), ("modules", "subscriptions")],
    )
    .await;
    let invited = root
        .open("admin/accounts/new")
        .await
        .submit("Create the account", &[("username", "new@example.org")])
        .await;
    invited.value("the link").split_once("/portal/").unwrap().1.to_owned()
}
