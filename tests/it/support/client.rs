//! Requests, as the clients in `catalog.toml` would send them.

use base64::prelude::{BASE64_URL_SAFE_NO_PAD, Engine};
use jsonwebtoken::jwk::JwkSet;
use jsonwebtoken::{DecodingKey, Validation};
use reqwest::header::HeaderMap;
use reqwest::{Method, RequestBuilder};
use serde_json::Value;

use super::Authority;

#[derive(Clone)]
pub struct Client {
    pub base: String,
    http: reqwest::Client,
}

#[derive(Debug)]
pub struct Answer {
    pub status: u16,
    pub headers: HeaderMap,
    pub text: String,
    pub json: Value,
}

impl Answer {
    pub async fn to(request: RequestBuilder) -> Self {
        let response = request.send().await.unwrap();
        let status = response.status().as_u16();
        let headers = response.headers().clone();
        let text = response.text().await.unwrap();
        Self { status, headers, json: serde_json::from_str(&text).unwrap_or_default(), text }
    }

    pub fn header(&self, name: &str) -> &str {
        self.headers.get(name).map_or("", |value| value.to_str().unwrap())
    }

    #[track_caller]
    pub fn field(&self, name: &str) -> String {
        assert_eq!(self.status, 200, "{}", self.text);
        self.json[name].as_str().unwrap_or_else(|| panic!("no {name} in {}", self.text)).to_owned()
    }

    #[track_caller]
    pub fn token(&self) -> String {
        self.field("access_token")
    }

    #[track_caller]
    pub fn assert_oauth_error(&self, status: u16, error: &str, cause: &str) {
        assert_eq!((self.status, self.json["error"].as_str()), (status, Some(error)), "{}", self.text);
        assert!(self.json["error_description"].as_str().unwrap().contains(cause), "{}", self.text);
        assert_eq!(self.header("cache-control"), "no-store");
    }

    #[track_caller]
    pub fn assert_refusal(&self, status: u16, code: &str) {
        assert_eq!((self.status, self.json["code"].as_str()), (status, Some(code)), "{}", self.text);
        assert!(self.json["message"].is_string(), "{}", self.text);
        assert!(self.json["description"].is_string(), "{}", self.text);
    }
}

impl Client {
    pub fn new(base: String) -> Self {
        Self::trusting(base, None)
    }

    pub fn trusting(base: String, authority: Option<&Authority>) -> Self {
        let http = reqwest::Client::builder()
            .no_proxy()
            .tls_certs_only(
                authority
                    .map(|authority| reqwest::Certificate::from_pem(authority.pem().as_bytes()).unwrap()),
            )
            .redirect(reqwest::redirect::Policy::none());
        Self { base, http: http.build().unwrap() }
    }

    pub fn address(&self) -> &str {
        self.base.trim_start_matches("http://")
    }

    pub fn request(&self, method: Method, path: &str) -> RequestBuilder {
        self.http.request(method, format!("{}{path}", self.base))
    }

    pub async fn get(&self, path: &str) -> Answer {
        Answer::to(self.request(Method::GET, path)).await
    }

    /// The body goes exactly as given.
    pub fn form(&self, path: &str, body: &str) -> RequestBuilder {
        self.request(Method::POST, path)
            .header("content-type", "application/x-www-form-urlencoded")
            .body(body.to_owned())
    }

    pub fn form_as(&self, key: &str, path: &str, body: &str) -> RequestBuilder {
        self.form(path, body).basic_auth(key, Some(format!("{key}-secret")))
    }

    /// `more` is the rest of the form, such as `scope=read`.
    pub async fn ask(&self, key: &str, more: &str) -> Answer {
        Answer::to(self.form_as(key, "/token", &format!("grant_type=client_credentials&{more}"))).await
    }

    pub async fn ask_with_secret(&self, key: &str, secret: &str) -> Answer {
        Answer::to(self.form("/token", "grant_type=client_credentials").basic_auth(key, Some(secret))).await
    }

    pub async fn token(&self, key: &str, more: &str) -> String {
        self.ask(key, more).await.token()
    }

    pub async fn revoke(&self, key: &str, token: &str) -> Answer {
        Answer::to(self.form_as(key, "/revoke", &format!("token={token}"))).await
    }

    pub async fn introspect(&self, key: &str, token: &str) -> Answer {
        Answer::to(self.form_as(key, "/introspect", &format!("token={token}"))).await
    }

    pub async fn is_active(&self, key: &str, token: &str) -> bool {
        let answer = self.introspect(key, token).await;
        assert_eq!(answer.status, 200, "{}", answer.text);
        assert!(answer.json["active"] == true || answer.text == r#"{"active":false}"#, "{}", answer.text);
        answer.json["active"] == true
    }

    pub async fn hello(&self, resource: &str, token: &str) -> Answer {
        Answer::to(self.request(Method::GET, &format!("/hello/2.0/{resource}/Kalle")).bearer_auth(token))
            .await
    }

    pub async fn kids(&self) -> Vec<String> {
        let keys = self.get("/.well-known/jwks.json").await.json["keys"].take();
        keys.as_array().unwrap().iter().map(|key| key["kid"].as_str().unwrap().to_owned()).collect()
    }

    /// As an offline validator would, with a library that had no part in signing it.
    pub async fn verify(&self, token: &str, audience: &str) -> Result<Value, String> {
        let keys: JwkSet = serde_json::from_str(&self.get("/.well-known/jwks.json").await.text).unwrap();
        let header = jsonwebtoken::decode_header(token).map_err(|error| error.to_string())?;
        let key = DecodingKey::from_jwk(keys.find(&header.kid.unwrap()).ok_or("unknown kid")?).unwrap();
        let mut validation = Validation::new(header.alg);
        validation.set_audience(&[audience]);
        jsonwebtoken::decode(token, &key, &validation)
            .map(|data| data.claims)
            .map_err(|error| error.to_string())
    }
}

fn part(token: &str, index: usize) -> Value {
    serde_json::from_slice(&BASE64_URL_SAFE_NO_PAD.decode(token.split('.').nth(index).unwrap()).unwrap())
        .unwrap()
}

pub fn header_of(token: &str) -> Value {
    part(token, 0)
}

pub fn claims(token: &str) -> Value {
    part(token, 1)
}
