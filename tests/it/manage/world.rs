//! The people in `world.toml`, and requests as they would send them.

use reqwest::{Method, RequestBuilder};
use serde_json::{Value, json};

use crate::support::{Answer, Client, TestApp};

pub const WORLD: &str = include_str!("world.toml");

pub async fn start() -> TestApp {
    start_with(&[]).await
}

/// The demo's account, API and application come after the world's own.
pub async fn start_with(flags: &[&str]) -> TestApp {
    TestApp::with_demo_last(WORLD, &[&["--signing-algorithm", "ES256"], flags].concat()).await
}

#[derive(Clone)]
pub struct User {
    client: Client,
    pub authorization: Option<String>,
}

impl Client {
    pub fn with(&self, authorization: &str) -> User {
        User { client: self.clone(), authorization: Some(authorization.to_owned()) }
    }

    pub fn nobody(&self) -> User {
        User { client: self.clone(), authorization: None }
    }

    pub async fn try_sign_in(&self, username: &str, password: &str) -> Answer {
        self.nobody().post("/account/auth", json!({"username": username, "password": password})).await
    }

    pub async fn sign_in_with(&self, username: &str, password: &str) -> User {
        self.session(self.try_sign_in(username, password).await)
    }

    pub async fn sign_in(&self, username: &str) -> User {
        self.sign_in_with(username, &format!("{username}-password")).await
    }

    pub async fn try_key(&self, key: &Value) -> Answer {
        self.nobody().get(&format!("/account/auth?apiKeyId={}", key["key"].as_str().unwrap())).await
    }

    pub async fn sign_in_with_key(&self, key: &Value) -> User {
        self.session(self.try_key(key).await)
    }

    pub fn with_key(&self, key: &Value) -> User {
        self.with(&format!("Token {}", key["key"].as_str().unwrap()))
    }

    fn session(&self, answer: Answer) -> User {
        self.with(&format!("Bearer {}", answer.data()["token"].as_str().unwrap()))
    }
}

impl User {
    /// `path` lies under `/api/v2`.
    pub fn request(&self, method: Method, path: &str) -> RequestBuilder {
        self.request_at(method, &format!("/api/v2{path}"))
    }

    pub fn request_at(&self, method: Method, path: &str) -> RequestBuilder {
        let request = self.client.request(method, path);
        self.authorization.iter().fold(request, |request, header| request.header("authorization", header))
    }

    pub async fn get(&self, path: &str) -> Answer {
        Answer::to(self.request(Method::GET, path)).await
    }

    pub async fn delete(&self, path: &str) -> Answer {
        Answer::to(self.request(Method::DELETE, path)).await
    }

    pub async fn post(&self, path: &str, body: Value) -> Answer {
        Answer::to(self.request(Method::POST, path).json(&body)).await
    }

    pub async fn put(&self, path: &str, body: Value) -> Answer {
        Answer::to(self.request(Method::PUT, path).json(&body)).await
    }

    pub async fn patch(&self, path: &str, body: Value) -> Answer {
        Answer::to(self.request(Method::PATCH, path).json(&body)).await
    }

    pub async fn upload(&self, path: &str, file: impl Into<Vec<u8>>) -> Answer {
        Answer::to(self.request(Method::PUT, path).body(file.into())).await
    }

    pub async fn make_key(&self, kind: &str) -> Value {
        self.post("/api-keys", json!({"kind": kind, "name": kind})).await.data()
    }

    pub async fn is_signed_in(&self) -> bool {
        let status = self.get("/account").await.status;
        assert!(matches!(status, 200 | 401), "{status}");
        status == 200
    }
}

impl Answer {
    #[track_caller]
    pub fn data(&self) -> Value {
        assert!(self.status < 300, "{} {}", self.status, self.text);
        self.json["data"].clone()
    }

    /// One field of each item in a list.
    #[track_caller]
    pub fn column(&self, field: &str) -> Value {
        self.data().as_array().unwrap().iter().map(|item| item[field].clone()).collect()
    }

    /// Each expected error is its code, after its key and a space if it has one.
    #[track_caller]
    pub fn assert_errors(&self, status: u16, expected: &[&str]) {
        assert_eq!(self.status, status, "{}", self.text);
        let describe = |error: &Value| {
            assert!(error["message"].is_string(), "{error}");
            assert!(error["type"].is_string(), "{error}");
            assert!(error.as_object().unwrap().len() == 4, "{error}");
            format!("{} {}", error["key"].as_str().unwrap_or_default(), error["code"].as_str().unwrap())
                .trim()
                .to_owned()
        };
        let (mut found, mut expected): (Vec<_>, _) =
            (self.json.as_array().unwrap().iter().map(describe).collect(), expected.to_vec());
        found.sort();
        expected.sort_unstable();
        assert_eq!(found, expected, "{}", self.text);
    }
}

/// The seconds from one time in an answer to another.
pub fn seconds_between(from: &Value, to: &Value) -> i64 {
    let time = |value: &Value| chrono::DateTime::parse_from_rfc3339(value.as_str().unwrap()).unwrap();
    (time(to) - time(from)).num_seconds()
}
