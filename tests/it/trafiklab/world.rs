//! The people in `world.toml`, and requests as a portal or a company would send them.

use reqwest::{Method, RequestBuilder};
use serde_json::{Value, json};

use crate::support::{Answer, Client, TestApp};

pub const WORLD: &str = include_str!("world.toml");
pub const EXPORT: &str = "TrafiklabExportAPI";

pub async fn start() -> TestApp {
    start_with(WORLD, &[]).await
}

pub async fn start_with(catalog: &str, flags: &[&str]) -> TestApp {
    TestApp::with_demo_last(catalog, &[&["--signing-algorithm", "ES256"], flags].concat()).await
}

pub struct Party {
    client: Client,
    username: String,
    password: String,
}

impl Client {
    pub fn party(&self, username: &str) -> Party {
        self.party_with(username, &format!("{username}-password"))
    }

    pub fn party_with(&self, username: &str, password: &str) -> Party {
        Party { client: self.clone(), username: username.to_owned(), password: password.to_owned() }
    }

    /// The account in the specification's example, which administers "transit".
    pub fn transit(&self) -> Party {
        self.party_with("TheUsername", "ThePassword")
    }

    pub async fn use_key(&self, api: &str, key: &str) -> Answer {
        self.get(&format!("/check/envoy/gk/{api}/a?key={key}")).await
    }
}

impl Party {
    /// A path without a first slash lies under the company's prefix.
    pub fn request(&self, method: Method, path: &str) -> RequestBuilder {
        let prefix = if path.starts_with('/') { "" } else { "/trafiklab/v1/apikeys/" };
        self.client
            .request(method, &format!("{prefix}{path}"))
            .basic_auth(&self.username, Some(&self.password))
    }

    pub async fn get(&self, path: &str) -> Answer {
        Answer::to(self.request(Method::GET, path)).await
    }

    pub async fn system(&self, path: &str) -> Answer {
        self.get(&format!("/system/v1/apikeys/{path}")).await
    }

    pub async fn delete(&self, path: &str) -> Answer {
        Answer::to(self.request(Method::DELETE, path)).await
    }

    pub async fn post(&self, path: &str, body: impl ToString) -> Answer {
        self.send(Method::POST, path, body).await
    }

    pub async fn put(&self, path: &str, body: impl ToString) -> Answer {
        self.send(Method::PUT, path, body).await
    }

    async fn send(&self, method: Method, path: &str, body: impl ToString) -> Answer {
        Answer::to(
            self.request(method, path).header("content-type", "application/json").body(body.to_string()),
        )
        .await
    }

    pub async fn try_create(&self, api: &str, project: &str, users: &[&str]) -> Answer {
        let users: Vec<_> = users.iter().map(|id| json!({"Id": id})).collect();
        self.post(
            &format!("apis/{api}/keys"),
            json!({"Note": "", "Project": {"Id": project, "Name": "App", "Users": users}}),
        )
        .await
    }

    pub async fn create(&self, api: &str, project: &str, users: &[&str]) -> String {
        self.try_create(api, project, users).await.wrapped()["Key"].as_str().unwrap().to_owned()
    }

    pub async fn keys(&self, api: &str) -> Vec<Value> {
        self.get(&format!("apis/{api}/keys")).await.wrapped().as_array().unwrap().clone()
    }

    pub async fn projects(&self, api: &str) -> Value {
        self.system(&format!("apis/{api}/Projects")).await.wrapped()["Projects"].take()
    }
}

impl Answer {
    #[track_caller]
    pub fn assert_message(&self, status: u16, message: &str) {
        assert_eq!((self.status, self.json["Message"].as_str()), (status, Some(message)), "{}", self.text);
        assert_eq!(self.json.as_object().unwrap().len(), 4, "{}", self.text);
        assert!(self.json["StatusCode"] == status);
        assert!(self.json["ExecutionTime"].is_u64());
        assert!(!self.json["ResponseData"].is_null());
        assert!(self.header("content-type").starts_with("application/json"));
    }

    #[track_caller]
    pub fn wrapped(&self) -> Value {
        self.assert_message(200, "");
        self.json["ResponseData"].clone()
    }

    /// Its data without the two dates, whose form is checked.
    #[track_caller]
    pub fn undated(&self) -> Value {
        fn strip(value: &mut Value) {
            for name in ["CreatedDate", "UpdatedDate"] {
                let date = value.as_object_mut().unwrap().remove(name).unwrap();
                assert_eq!(date.as_str().unwrap().replace(char::is_numeric, "0"), "0000-00-00T00:00:00.000Z");
            }
        }
        let mut data = self.wrapped();
        match data.as_array_mut() {
            Some(items) => items.iter_mut().for_each(strip),
            None => strip(&mut data),
        }
        data
    }
}
