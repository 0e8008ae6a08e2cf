//! Dataporten's gatekeepers and clients. The people are those of `manage/world.toml`.

mod clients;
mod gatekeepers;
pub mod logo;
mod proxy;

use reqwest::Method;
use serde_json::{Value, json};

use crate::manage::world::User;
use crate::support::Answer;

const GATEKEEPERS: &str = "/apigkadm/apigks/";

impl User {
    /// `path` is a whole one. With null there is no body.
    async fn dataporten(&self, method: &str, path: &str, body: Value) -> Answer {
        let request = self.request_at(method.parse::<Method>().unwrap(), path);
        Answer::to(if body.is_null() { request } else { request.json(&body) }).await
    }

    async fn fetch(&self, path: &str) -> Answer {
        self.dataporten("GET", path, Value::Null).await
    }

    async fn try_gatekeeper(&self, id: &str, more: Value) -> Answer {
        let mut body =
            json!({"id": id, "name": id, "requireuser": false, "endpoints": ["https://backend.example"]});
        body.as_object_mut().unwrap().extend(more.as_object().unwrap().clone());
        self.dataporten("POST", GATEKEEPERS, body).await
    }

    async fn gatekeeper(&self, id: &str, more: Value) -> Value {
        self.try_gatekeeper(id, more).await.with_status(201)
    }

    async fn edit_gatekeeper(&self, id: &str, edit: Value) -> Value {
        self.dataporten("PATCH", &format!("{GATEKEEPERS}{id}"), edit).await.with_status(200)
    }

    pub async fn client(&self, name: &str, scopes: &[&str]) -> Value {
        self.dataporten("POST", "/clientadm/clients/", json!({"name": name, "scopes_requested": scopes}))
            .await
            .with_status(201)
    }

    async fn grant(&self, client: &Value, change: Value) -> Answer {
        self.dataporten("PATCH", &format!("{}/gkscopes", path_of(client)), change).await
    }
}

fn path_of(client: &Value) -> String {
    format!("/clientadm/clients/{}", client["id"].as_str().unwrap())
}

impl Answer {
    #[track_caller]
    fn with_status(&self, status: u16) -> Value {
        assert_eq!(self.status, status, "{}", self.text);
        self.json.clone()
    }

    #[track_caller]
    fn assert_says(&self, status: u16, part: &str) {
        assert!(self.with_status(status)["message"].as_str().unwrap().contains(part), "{}", self.text);
    }

    #[track_caller]
    fn each(&self, field: &str) -> Value {
        self.with_status(200).as_array().unwrap().iter().map(|item| item[field].clone()).collect()
    }
}
