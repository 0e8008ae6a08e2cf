//! Nobody undoes a decision from above, also not by deleting, remaking, moving or renaming something.

mod apis;
mod blocks;
mod model;
mod projects;
mod public_urls;
mod quotas;
mod versions;

use serde_json::{Value, json};

use crate::manage::world::User;
use crate::support::{Answer, TestApp};

const WORLD: &str = include_str!("world.toml");
const FLAGS: [&str; 4] = ["--signing-algorithm", "ES256", "--purge-interval", "1"];

async fn start() -> TestApp {
    TestApp::with_demo_last(WORLD, &FLAGS).await
}

pub struct Subscribed {
    pub application: i64,
    pub name: String,
    /// The subscription's.
    pub path: String,
    pub status: String,
    pub key: String,
}

impl Subscribed {
    fn application_path(&self) -> String {
        format!("/applications/{}", self.application)
    }
}

impl User {
    /// With a new application.
    pub async fn start_again(&self, api: &str) -> Subscribed {
        self.start_with(api, json!({})).await
    }

    async fn start_with(&self, api: &str, mut application: Value) -> Subscribed {
        application["name"] = format!("app {}", fastrand::u64(..)).into();
        let application = self.post("/applications", application).await.data();
        self.subscribe(application["id"].as_i64().unwrap(), api).await
    }

    async fn subscribe(&self, application: i64, api: &str) -> Subscribed {
        let made =
            self.post("/subscriptions", json!({"application_id": application, "api": api})).await.data();
        let path = format!("/subscriptions/{}", made["id"]);
        let key = self.post(&format!("{path}/key"), json!({})).await.data();
        let text = |value: &Value| value.as_str().unwrap().to_owned();
        Subscribed {
            application,
            name: text(&made["application"]["name"]),
            path,
            status: text(&made["status"]),
            key: text(&key["key"]),
        }
    }

    async fn set_status(&self, subscribed: &Subscribed, status: &str) -> Answer {
        self.patch(&subscribed.path, json!({"status": status})).await
    }

    async fn remove(&self, path: &str) {
        let answer = self.delete(path).await;
        assert_eq!(answer.status, 204, "{}", answer.text);
    }

    /// Published, with one profile.
    async fn make_api(&self, mut api: Value) {
        api["status"] = "published".into();
        let id = self.post("/apis", api).await.data()["id"].take();
        self.post(&format!("/apis/{}/profiles", id.as_str().unwrap()), json!({"name": "Free"})).await.data();
    }

    /// `path` is a whole one.
    async fn at_dialect(&self, method: &str, path: &str, body: Value) -> Answer {
        Answer::to(self.request_at(method.parse().unwrap(), path).json(&body)).await
    }
}
