//! Random histories in which a subscriber, a member and an API's owner delete, remake, move and rename
//! things through every interface. Whether a step succeeds is not modelled. The one invariant is that
//! nobody ends up with access, quota or silence that a decision from above denied them.

use std::collections::{BTreeMap, BTreeSet};

use const_format::formatcp;
use serde_json::{Value, json};

use super::FLAGS;
use super::projects::project;
use crate::manage::world::User;
use crate::support::TestApp;
use crate::support::ids::authority::ANN_ACCOUNT;

/// It is ops's, and its one profile is shared by owner.
const API: &str = "metered";
const MONTHLY_CALLS: u64 = 2;
const STEPS: usize = 160;

type Id = i64;

/// One that root has made and not lifted.
struct Block {
    subscription: Id,
    parties: BTreeSet<String>,
    step: usize,
}

struct Subscription {
    application: Id,
    /// Its owners and its maker when it began.
    parties: BTreeSet<String>,
    began: usize,
}

struct History {
    app: TestApp,
    random: fastrand::Rng,
    users: BTreeMap<&'static str, User>,
    step: usize,
    subscriptions: BTreeMap<Id, Subscription>,
    blocks: Vec<Block>,
    is_retired: bool,
    /// The calls that have passed, by whose quota they used.
    calls: BTreeMap<String, u64>,
    /// Only the applications that it has added.
    catalog: String,
    seen: BTreeSet<&'static str>,
}

impl History {
    fn user(&self, name: &str) -> User {
        self.users[name].clone()
    }

    fn any(&mut self, ids: Value) -> Option<Id> {
        self.random.choice(ids.as_array().unwrap()).map(|id| id.as_i64().unwrap())
    }

    async fn any_subscription(&mut self, name: &str) -> Option<Id> {
        let ids = self.user(name).get(&format!("/subscriptions?api={API}")).await.column("id");
        self.any(ids)
    }

    /// Posts as a form of the portal would, with its question answered.
    async fn at_portal(&self, name: &str, action: &str, values: &[(&str, &str)]) {
        let tab = self.app.at_portal(name).await;
        let mut form =
            tab.open("account").await.form("Sign out").with(&[values, &[("_confirmed", "yes")]].concat());
        form.action = action.to_owned();
        tab.post(&form).await;
    }

    /// The owner of its quota comes first.
    async fn owners(&self, application: Id) -> Vec<String> {
        let found = self.user("root").get(&format!("/applications/{application}")).await.data();
        if let Some(id) = found["project_id"].as_str() {
            return vec![format!("project {id}")];
        }
        let account = format!("account {}", found["owner"]["id"]);
        found["organization"].as_str().map(str::to_owned).into_iter().chain([account]).collect()
    }

    async fn subscriber_acts(&mut self, name: &'static str) {
        let user = self.user(name);
        let ids = user.get("/applications").await.column("id");
        let id = self.any(ids).unwrap();
        let path = format!("/applications/{id}");
        let client = format!("/clientadm/clients/{id}");
        let label = format!("app {}", self.step);
        let organization = (name == "ann" && self.random.bool()).then_some("transit");
        let scopes = json!({"name": label, "scopes_requested": [format!("gk_{API}")]});
        match self.random.u8(..14) {
            0..3 => {
                if let Some(id) = user
                    .post("/applications", json!({"name": label, "organization": organization}))
                    .await
                    .json["data"]["id"]
                    .as_i64()
                {
                    user.post("/subscriptions", json!({"application_id": id, "api": API})).await;
                }
            }
            3 => _ = user.at_dialect("POST", "/clientadm/clients/", scopes).await,
            4 => _ = user.at_dialect("PATCH", &client, scopes).await,
            5 => {
                self.at_portal(name, &format!("apis/{API}/subscribe"), &[("application_id", &id.to_string())])
                    .await
            }
            6 => _ = user.delete(&path).await,
            7 => _ = user.at_dialect("DELETE", &client, json!({})).await,
            8 => self.at_portal(name, &format!("applications/{id}/delete"), &[]).await,
            9 => _ = user.patch(&path, json!({"name": label, "organization": organization})).await,
            10 => _ = self.user("boss").patch(&path, json!({"organization": null})).await,
            11 => _ = user.at_dialect("PATCH", &client, json!({"scopes_requested": [], "scopes": []})).await,
            12 => {
                if let Some(id) = self.any_subscription(name).await {
                    user.delete(&format!("/subscriptions/{id}")).await;
                }
            }
            _ => {
                self.catalog += &format!(
                    "\n[[applications]]\nname = \"{label}\"\nowner = \"{name}\"\nkeys = []\nsubscriptions = [{{ api = \"{API}\" }}]\n"
                );
                self.app.apply(&self.catalog).await;
            }
        }
    }

    async fn member_reaches_for_projects(&mut self) {
        let ann = self.user("ann");
        let party = self.app.party("ann");
        match self.random.u8(..6) {
            0 => _ = ann.delete(formatcp!("/organizations/transit/members/{ANN_ACCOUNT}")).await,
            1 => {
                _ = self
                    .user("boss")
                    .put(formatcp!("/organizations/transit/members/{ANN_ACCOUNT}"), json!({}))
                    .await
            }
            2 => _ = ann.delete("/apis/anns").await,
            _ => {
                ann.post("/apis", json!({"id": "anns", "organization": "transit"})).await;
                ann.post("/apis/anns/profiles", json!({"name": "Free"})).await;
                let poster =
                    if self.random.u8(..3) == 0 { self.app.party("boss") } else { self.app.party("ann") };
                poster.post("apis/anns/keys", json!({"Project": {"Id": "42", "Name": "Private"}})).await;
                for key in
                    party.get("apis/anns/keys").await.json["ResponseData"].as_array().into_iter().flatten()
                {
                    let path = format!("keys/{}", key["Key"].as_str().unwrap());
                    party.put(&path, project("42", "Hers")).await;
                    self.seen.insert("member has a key");
                }
            }
        }
    }

    async fn owner_acts(&mut self) {
        let ops = self.user("ops");
        let party = self.app.party("ops");
        let id = self.any_subscription("ops").await.unwrap_or_default();
        let answer = match self.random.u8(..14) {
            0..2 => ops.patch(&format!("/subscriptions/{id}"), json!({"status": "active"})).await,
            2 => {
                return self
                    .at_portal("ops", &format!("subscriptions/{id}/decide"), &[("status", "active")])
                    .await;
            }
            3 => {
                let application = self.subscriptions.get(&id).map_or(0, |found| found.application);
                ops.at_dialect(
                    "PATCH",
                    &format!("/clientadm/clients/{application}/gkscopes"),
                    json!({"scopes_add": [format!("gk_{API}")]}),
                )
                .await
            }
            4 => {
                let blocks = ops.get(&format!("/apis/{API}/blocks")).await.column("id");
                ops.delete(&format!("/apis/{API}/blocks/{}", self.any(blocks).unwrap_or_default())).await
            }
            5 => {
                ops.patch(
                    &format!("/apis/{API}"),
                    json!({"status": "published", "name": format!("API {}", self.step)}),
                )
                .await
            }
            6 => return self.at_portal("ops", &format!("publishing/apis/{API}/publish"), &[]).await,
            7..10 => party.try_create(API, self.random.choice(["1", "2"]).unwrap(), &[]).await,
            10..13 => {
                let keys = party.keys(API).await;
                let projects = keys.iter().filter(|key| key["Project"] == "1" || key["Project"] == "2");
                let Some(key) = self.random.choice(Vec::from_iter(projects)) else { return };
                party.delete(&format!("keys/{}", key["Key"].as_str().unwrap())).await
            }
            _ => return self.owner_remakes_the_api().await,
        };
        assert!(answer.status < 500);
        self.seen.extend((answer.status == 403).then_some("outranked"));
    }

    async fn owner_remakes_the_api(&mut self) {
        let ops = self.user("ops");
        match self.random.u8(..3) {
            0 => _ = ops.delete(&format!("/apis/{API}")).await,
            1 => _ = ops.at_dialect("DELETE", &format!("/apigkadm/apigks/{API}"), json!({})).await,
            _ => self.at_portal("ops", &format!("publishing/apis/{API}/delete"), &[]).await,
        }
        if ops.post("/apis", json!({"id": API, "status": "published"})).await.status == 201 {
            let profile = json!({"name": "Shared", "month": MONTHLY_CALLS, "shared_by": "owner"});
            ops.post(&format!("/apis/{API}/profiles"), profile).await.data();
            // The limits and the bill were the owner's own. Root's decisions stay in the model.
            self.calls.clear();

            self.seen.insert("remade");
        }
    }

    async fn root_decides(&mut self) {
        let root = self.user("root");
        match self.random.u8(..10) {
            0 => {
                root.patch(&format!("/apis/{API}"), json!({"status": "retired"})).await.data();
                self.is_retired = true;
            }
            1..3 => {
                for block in std::mem::take(&mut self.blocks) {
                    root.delete(&format!("/apis/{API}/blocks/{}", block.subscription)).await;
                }
            }
            _ if self.is_retired => {
                root.patch(&format!("/apis/{API}"), json!({"status": "published"})).await.data();
                self.is_retired = false;
            }
            _ => {
                let Some(id) = self.any_subscription("root").await else { return };
                root.patch(&format!("/subscriptions/{id}"), json!({"status": "blocked"})).await.data();
                let parties = self.owners(self.subscriptions[&id].application).await.into_iter().collect();
                self.blocks.push(Block { subscription: id, parties, step: self.step });
            }
        }
    }

    async fn note_subscriptions(&mut self, maker: Option<&str>) {
        let current = self.user("root").get(&format!("/subscriptions?api={API}&page_size=100")).await.data();
        let mut before = std::mem::take(&mut self.subscriptions);
        for found in current.as_array().unwrap() {
            let id = found["id"].as_i64().unwrap();
            let application = found["application"]["id"].as_i64().unwrap();
            let subscription = match before.remove(&id) {
                Some(known) => known,
                None => {
                    let parties =
                        self.owners(application).await.into_iter().chain(maker.map(str::to_owned)).collect();
                    Subscription { application, parties, began: self.step }
                }
            };
            self.subscriptions.insert(id, subscription);
        }
    }

    fn is_denied(&self, id: Id) -> bool {
        let subscription = &self.subscriptions[&id];
        let is_held = |block: &Block| {
            subscription.began > block.step && !subscription.parties.is_disjoint(&block.parties)
        };
        self.is_retired || self.blocks.iter().any(|block| block.subscription == id || is_held(block))
    }

    async fn check_access_and_quota(&mut self, id: Id) {
        let root = self.user("root");
        let path = format!("/subscriptions/{id}/key");
        let mut key = root.get(&path).await;
        if key.status == 404 {
            key = root.post(&path, json!({})).await;
        }
        let answer = self.app.use_key(API, key.data()["key"].as_str().unwrap()).await;
        let is_admitted = matches!(answer.status, 200 | 429);
        assert!(!(is_admitted && self.is_denied(id)), "subscription {id} has access at step {}", self.step);
        if answer.status == 200 {
            let owner = self.owners(self.subscriptions[&id].application).await.remove(0);
            let calls = self.calls.entry(owner).or_default();
            *calls += 1;
            assert!(*calls <= MONTHLY_CALLS, "subscription {id} has a new quota at step {}", self.step);
        }
        self.seen.insert(match answer.json["code"].as_str() {
            None => "pass",
            Some("900804") => "throttled",
            Some("900907") => "blocked",
            Some("900908") => "held",
            Some(_) => "retired",
        });
    }

    async fn check_nothing_is_silenced(&self, projects: &Value) {
        let report = self.user("ops").get(&format!("/usage?api={API}&format=csv")).await.text;
        let lines =
            csv::Reader::from_reader(report.as_bytes()).into_deserialize::<BTreeMap<String, String>>();
        let passed = lines.map(Result::unwrap).filter(|line| line["outcome"] == "ok");
        let billed: u64 = passed.map(|line| line["calls"].parse::<u64>().unwrap()).sum();
        assert_eq!(billed, self.calls.values().sum::<u64>(), "step {}", self.step);
        assert_eq!(&self.app.party("boss").projects("trains").await, projects, "step {}", self.step);
        assert!(!self.app.party("ann").system("apis/anns/Projects").await.text.contains("about Private"));
    }

    async fn sign_in(&mut self) {
        for name in ["root", "boss", "ops", "ann", "eve"] {
            self.users.insert(name, self.app.sign_in(name).await);
        }
    }

    async fn play(&mut self) {
        self.sign_in().await;
        self.app.party("boss").post("apis/trains/keys", project("42", "Private")).await.wrapped();
        let projects = self.app.party("boss").projects("trains").await;
        for step in 0..STEPS {
            self.step = step;
            let mut maker = None;
            match self.random.u8(..40) {
                0..8 => {
                    self.subscriber_acts("eve").await;
                    maker = Some("account 6");
                }
                8..16 => {
                    self.subscriber_acts("ann").await;
                    maker = Some("account 4");
                }
                16..20 => self.member_reaches_for_projects().await,
                20..33 => self.owner_acts().await,
                33..39 => self.root_decides().await,
                _ => {
                    self.app.restart(&FLAGS).await;
                    self.sign_in().await;
                }
            }
            self.note_subscriptions(maker).await;
            let (denied, others): (Vec<_>, Vec<_>) =
                self.subscriptions.keys().copied().partition(|id| self.is_denied(*id));
            for id in denied.into_iter().rev().take(8).chain(others.into_iter().rev().take(2)) {
                self.check_access_and_quota(id).await;
            }
            if step % 4 == 3 {
                self.check_nothing_is_silenced(&projects).await;
            }
        }
    }
}

/// KEYWARD_TEST_SEEDS sets the number of histories.
#[tokio::test]
async fn nobody_ends_up_with_access_quota_or_silence_that_was_denied_from_above() {
    let mut seen = BTreeSet::new();
    for seed in 0..std::env::var("KEYWARD_TEST_SEEDS").map_or(2, |seeds| seeds.parse().unwrap()) {
        println!("seed {seed}");
        let mut history = History {
            app: super::start().await,
            random: fastrand::Rng::with_seed(seed),
            users: BTreeMap::new(),
            step: 0,
            subscriptions: BTreeMap::new(),
            blocks: Vec::new(),
            is_retired: false,
            calls: BTreeMap::new(),
            catalog: String::new(),
            seen,
        };
        history.play().await;
        seen = history.seen;
    }
    assert_eq!(
        Vec::from_iter(seen),
        ["blocked", "held", "member has a key", "outranked", "pass", "remade", "retired", "throttled"]
    );
}
