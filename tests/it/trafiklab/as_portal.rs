//! Keyward as the portal, with another Keyward for its provider and a line between them that can fail.

use std::sync::Arc;

use const_format::formatcp;
use parking_lot::Mutex;
use serde_json::{Value, json};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};

use super::world::{self, EXPORT};
use crate::manage::world::User;
use crate::support::ids::trafiklab::{
    RIVAL_ACCOUNT, SOLO_DEFAULT_APP, TRAFIKLAB_EXPORT_API_GOLD_PROFILE, TRAFIKLAB_EXPORT_API_SILVER_PROFILE,
};
use crate::support::{TestApp, eventually};

/// The portal's catalog. The company is `world.toml`.
pub fn portal_catalog(provider: &str) -> String {
    format!(
        r#"
        accounts = [
          {{ username = "root", password = "root-password", roles = ["admin"] }},
          {{ username = "transit", password = "transit-password" }},
          {{ username = "dev", password = "dev-password" }},
        ]
        applications = [{{ name = "Reseplanerare", owner = "dev" }}] # 4
        [[apis]]
        id = "{EXPORT}"
        owner = "transit"
        provider = {{ url = "{provider}", username = "TheUsername", password = "ThePassword" }}"#
    )
}

#[derive(Clone, Copy, PartialEq)]
enum Line {
    Up,
    Down,
    /// Requests arrive, and their answers are lost.
    OneWay,
    /// Answers wait until the line is something else.
    Slow,
}

struct Pair {
    portal: TestApp,
    company: TestApp,
    line: Arc<Mutex<Line>>,
    dev: User,
}

async fn relay(mut from: TcpStream, to: String, line: Arc<Mutex<Line>>) -> std::io::Result<()> {
    let mut to = TcpStream::connect(to).await?;
    let mut request = [0; 8192];
    let mut answer = [0; 8192];
    loop {
        tokio::select! {
                    length = from.read(&mut request) => {
                        let length = length?;
                        let is_down = *line.lock() == Line::Down;
                        if length == 0 || is_down { return Ok(()) }
                        to.write_all(&request[..length]).await?;
                    }
                    length = to.read(&mut answer) => {
                        let length = length?;
                        while *line.lock() == Line::Slow {
                    tokio::time::sleep(std::time::Duration::from_millis(5)).await;
                }
        let is_up = *line.lock() == Line::Up;
                        if length == 0 { return Ok(()) }
                        if is_up { from.write_all(&answer[..length]).await? }
                    }
                }
    }
}

impl Pair {
    async fn start() -> Self {
        let company = world::start().await;
        let line = Arc::new(Mutex::new(Line::Up));
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let url = format!("http://{}", listener.local_addr().unwrap());
        let address = company.address().to_owned();
        let shared = line.clone();
        tokio::spawn(async move {
            while let Ok((stream, _)) = listener.accept().await {
                tokio::spawn(relay(stream, address.clone(), shared.clone()));
            }
        });
        let portal = world::start_with(&portal_catalog(&url), &["--sync-timeout", "2"]).await;
        let pair = Self { dev: portal.sign_in("dev").await, portal, company, line };
        pair.settle().await;
        let manager = pair.portal.sign_in("transit").await;
        let list = format!("/apis/{EXPORT}/profiles");
        let copies = manager.get(&list).await;
        assert_eq!(copies.column("needs_approval"), json!([false, true]));
        manager
            .patch(&format!("{list}/{}", copies.column("id")[1]), json!({"needs_approval": false}))
            .await
            .data();
        pair
    }

    /// Mends the line, and lets time pass until the outbox is empty.
    async fn settle(&self) {
        *self.line.lock() = Line::Up;
        eventually("the outbox is empty", async || {
            self.portal.advance(1);
            self.portal.home.count("sync_job").await == 0
        })
        .await;
    }

    async fn subscribe(&self, profile: &str) -> String {
        let made = self
            .dev
            .post(
                "/subscriptions",
                json!({"application_id": SOLO_DEFAULT_APP, "api": EXPORT, "profile": profile}),
            )
            .await;
        format!("/subscriptions/{}", made.data()["id"])
    }

    /// The key, its profile's name and whether it is active, which must be the same on both sides.
    async fn agreed(&self) -> Value {
        self.settle().await;
        let mut seen = Vec::new();
        for party in [self.company.transit(), self.portal.party("transit")] {
            let profiles = party.get(&format!("apis/{EXPORT}/profiles")).await.wrapped();
            let name = |id: &Value| {
                profiles.as_array().unwrap().iter().find(|profile| profile["Id"] == *id).unwrap()["Name"]
                    .clone()
            };
            seen.push(Value::from_iter(
                party
                    .keys(EXPORT)
                    .await
                    .iter()
                    .flat_map(|key| [key["Key"].clone(), name(&key["Profile"]), key["Active"].clone()]),
            ));
        }
        assert_eq!(seen[0], seen[1]);
        seen.remove(0)
    }

    /// The company's administrator, and the path of the project's subscription there.
    async fn at_company(&self) -> (User, String) {
        let root = self.company.sign_in("root").await;
        let id = root.get(&format!("/subscriptions?api={EXPORT}")).await.column("id")[0].take();
        (root, format!("/subscriptions/{id}"))
    }

    async fn refresh(&self, key: &Value) {
        self.portal
            .party("transit")
            .system(&format!("keys/{}/refresh", key.as_str().unwrap()))
            .await
            .wrapped();
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn the_provider_follows_a_subscription_from_beginning_to_end() {
    let pair = Pair::start().await;
    let path = pair.subscribe("Gold").await;
    pair.settle().await;
    let key = pair.dev.get(&format!("{path}/key")).await.data()["key"].take();
    assert_eq!(pair.agreed().await, json!([key, "Gold", true]));

    pair.dev.post(&format!("{path}/requests"), json!({"profile": "Silver"})).await.data();
    pair.dev.patch(formatcp!("/applications/{SOLO_DEFAULT_APP}"), json!({"description": "Ny"})).await.data();
    assert_eq!(pair.agreed().await, json!([key, "Silver", true]));
    let project = json!([{"Id": pair.portal.party("transit").projects(EXPORT).await[0]["Id"], "Name": "Reseplanerare", "Status": [], "ShortDescription": "Ny", "LongDescription": "", "Users": [{"Id": "3"}]}]);
    assert_eq!(pair.company.transit().projects(EXPORT).await, project);

    pair.dev.post(&format!("{path}/key"), json!({})).await;
    assert_ne!(pair.agreed().await[0], key);
    pair.dev.delete(&path).await;
    assert_eq!((pair.agreed().await, pair.company.home.count("project").await), (json!([]), 0));
}

#[tokio::test(flavor = "multi_thread")]
async fn whatever_stops_a_key_at_the_portal_deletes_it_at_the_provider() {
    let pair = Pair::start().await;
    let path = pair.subscribe("Silver").await;
    let root = pair.portal.sign_in("root").await;
    let keys_there = async || {
        pair.settle().await;
        pair.company.transit().keys(EXPORT).await.len()
    };
    for (object, field, stop, resume) in [
        (path.as_str(), "status", json!("blocked"), json!("active")),
        (formatcp!("/accounts/{RIVAL_ACCOUNT}"), "disabled", json!(true), json!(false)),
    ] {
        root.patch(object, json!({field: stop})).await.data();
        assert_eq!(keys_there().await, 0, "{field}");
        root.patch(object, json!({field: resume})).await.data();
        assert_eq!(keys_there().await, 1, "{field}");
    }
    root.delete(&format!("{path}/key")).await;
    assert_eq!(keys_there().await, 0);
    root.post(&format!("{path}/key"), json!({})).await;
    assert_eq!(keys_there().await, 1);
    assert_eq!(
        (root.delete(formatcp!("/accounts/{RIVAL_ACCOUNT}")).await.status, keys_there().await),
        (204, 0)
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn a_key_whose_creation_timed_out_is_adopted_or_else_deleted() {
    let pair = Pair::start().await;
    for is_still_wanted in [true, false] {
        *pair.line.lock() = Line::OneWay;
        let path = pair.subscribe("Gold").await;
        eventually("it is made", async || pair.company.transit().keys(EXPORT).await.len() == 1).await;
        let key = pair.company.transit().keys(EXPORT).await[0]["Key"].take();
        assert_eq!(pair.dev.get(&format!("{path}/key")).await.status, 404);
        if is_still_wanted {
            assert_eq!(pair.agreed().await, json!([key, "Gold", true]));
        }
        pair.dev.delete(&path).await;
        assert_eq!(pair.agreed().await, json!([]));
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_refresh_pulls_whatever_the_provider_has_done_to_a_key() {
    let pair = Pair::start().await;
    let path = pair.subscribe("Silver").await;
    let key = pair.agreed().await[0].take();
    let (root, there) = pair.at_company().await;
    root.post("/apis/TrafiklabExportAPI/profiles", json!({"name": "Platina"})).await.data();
    for (change, expected) in [
        (json!({"profile": "Platina"}), json!([key, "Platina", true])),
        (json!({"status": "blocked"}), json!([key, "Platina", false])),
        (json!({"status": "active"}), json!([key, "Platina", true])),
    ] {
        root.patch(&there, change).await.data();
        pair.refresh(&key).await;
        assert_eq!(pair.agreed().await, expected);
    }
    let replaced = root.post(&format!("{there}/key"), json!({})).await.data()["key"].take();
    pair.refresh(&key).await;
    assert_eq!(pair.agreed().await[0], replaced);

    root.delete(&there).await;
    *pair.line.lock() = Line::Down;
    for refresh in
        [format!("keys/{}/refresh", replaced.as_str().unwrap()), format!("apis/{EXPORT}/profiles/refresh")]
    {
        pair.portal.party("transit").system(&refresh).await.assert_message(500, "Refresh failed");
    }
    assert_eq!(pair.dev.get(&path).await.status, 200);
    pair.settle().await;
    pair.refresh(&replaced).await;
    assert_eq!((pair.agreed().await, pair.dev.get(&path).await.status), (json!([]), 404));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_change_of_profile_on_one_side_survives_a_call_from_the_other() {
    let pair = Pair::start().await;
    let path = pair.subscribe("Silver").await;
    let key = pair.agreed().await[0].take();
    let (root, there) = pair.at_company().await;
    root.patch(&there, json!({"profile": "Gold"})).await.data();
    pair.dev.patch(formatcp!("/applications/{SOLO_DEFAULT_APP}"), json!({"name": "Renamed"})).await.data();
    assert_eq!(pair.agreed().await[1], "Gold");

    *pair.line.lock() = Line::Down;
    pair.dev.post(&format!("{path}/requests"), json!({"profile": "Silver"})).await.data();
    *pair.line.lock() = Line::Up;
    pair.refresh(&key).await;
    assert_eq!(pair.agreed().await[1], "Silver");
}

#[tokio::test(flavor = "multi_thread")]
async fn profiles_are_the_providers_to_change_but_for_what_its_format_lacks() {
    let pair = Pair::start().await;
    let manager = pair.portal.sign_in("transit").await;
    let company = pair.company.transit();
    let list = "/apis/TrafiklabExportAPI/profiles";
    let gold = format!("{list}/{}", manager.get(list).await.column("id")[1]);
    manager.patch(&gold, json!({"needs_approval": true, "day": 90})).await.data();
    for refused in [
        manager.patch(&gold, json!({"minute": 1})).await,
        manager.delete(&gold).await,
        manager.post(list, json!({"name": "Own"})).await,
    ] {
        refused.assert_errors(409, &["mirrored"]);
    }
    assert_eq!(pair.portal.party("transit").try_create(EXPORT, "1", &[]).await.status, 409);
    pair.subscribe("Gold").await;
    assert_eq!(pair.agreed().await, json!([]));

    company
        .put(
            formatcp!("profiles/{TRAFIKLAB_EXPORT_API_GOLD_PROFILE}"),
            json!({"Name": "Guldnivån", "RateLimit": {"Month": 2147483647, "Minute": 7}, "Default": true}),
        )
        .await
        .wrapped();
    company.delete(formatcp!("profiles/{TRAFIKLAB_EXPORT_API_SILVER_PROFILE}")).await.wrapped();
    pair.portal.party("transit").system(&format!("apis/{EXPORT}/profiles/refresh")).await.wrapped();
    let copies = manager.get(list).await;
    let seen =
        ["name", "minute", "day", "month", "default", "needs_approval"].map(|field| copies.column(field));
    assert_eq!(json!(seen), json!([["Guldnivån"], [7], [90], [null], [true], [false]]));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_provider_that_is_named_later_issues_keys_for_the_subscriptions_that_are_there() {
    let pair = Pair::start().await;
    let root = pair.portal.sign_in("root").await;
    let api = format!("/apis/{EXPORT}");
    let mut provider = root.get(&api).await.data()["provider"].take();
    root.patch(&api, json!({"provider": null})).await.data();
    let path = pair.subscribe("Gold").await;
    let own = pair.dev.post(&format!("{path}/key"), json!({})).await.data()["key"].take();

    provider["password"] = "ThePassword".into();
    // The address is not public, and this manager is no administrator.
    pair.portal.sign_in("transit").await.patch(&api, json!({"provider": provider})).await.data();
    pair.portal
        .party("transit")
        .system(&format!("apis/{EXPORT}/profiles/refresh"))
        .await
        .assert_message(500, "Refresh failed");
    root.patch(&api, json!({"provider": null})).await.data();
    root.patch(&api, json!({"provider": provider})).await.data();
    let agreed = pair.agreed().await;
    assert!(agreed[0] != own, "{agreed}");
    assert!(agreed[1] == "Gold", "{agreed}");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_key_that_the_provider_replaced_unannounced_is_deleted_and_its_own_applications_key_is_not() {
    let pair = Pair::start().await;
    let path = pair.subscribe("Silver").await;
    pair.settle().await;
    let (root, there) = pair.at_company().await;
    // Application 4 on both sides.
    let own =
        root.post("/subscriptions", json!({"application_id": SOLO_DEFAULT_APP, "api": EXPORT})).await.data();
    let own = root.post(&format!("/subscriptions/{}/key", own["id"]), json!({})).await.data()["key"].take();
    root.post(&format!("{there}/key"), json!({})).await.data();

    pair.dev.delete(&path).await;
    pair.settle().await;
    assert_eq!(
        Vec::from_iter(pair.company.transit().keys(EXPORT).await.iter().map(|key| &key["Key"])),
        [&own]
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn an_answer_that_comes_after_the_lease_is_lost_is_not_stored() {
    let pair = Pair::start().await;
    let path = pair.subscribe("Gold").await;
    let key = pair.agreed().await[0].take();
    let (root, at_company) = pair.at_company().await;
    root.patch(&at_company, json!({"profile": "Silver"})).await.data();

    *pair.line.lock() = Line::Slow;
    let (party, refresh) = (pair.portal.party("transit"), format!("keys/{}/refresh", key.as_str().unwrap()));
    let take_over = async {
        eventually("the lease is taken", async || {
            pair.portal.home.count("lease WHERE duty LIKE 'provider%'").await == 1
        })
        .await;
        pair.portal.home.take_over_leases().await;
        *pair.line.lock() = Line::Up;
    };
    let (refused, ()) = tokio::join!(party.system(&refresh), take_over);
    assert_eq!(refused.json["Message"], "Refresh failed");
    assert!(!pair.dev.get(&path).await.text.contains("Silver"));

    pair.portal.home.execute("DELETE FROM lease").await;
    pair.refresh(&key).await;
    assert_eq!(pair.agreed().await, json!([key, "Silver", true]));
}
