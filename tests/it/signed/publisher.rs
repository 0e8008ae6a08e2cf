//! An issuer on loopback, with discovery and a key set that the test changes.

use std::sync::{Arc, Mutex};

use axum::Router;
use axum::http::{StatusCode, Uri};
use serde_json::{Value, json};
use tokio::net::TcpListener;
use tokio_util::task::AbortOnDropHandle;

#[derive(Default)]
struct State {
    status: StatusCode,
    body: String,
    requests: usize,
}

pub struct Publisher {
    pub url: String,
    state: Arc<Mutex<State>>,
    _serving: AbortOnDropHandle<std::io::Result<()>>,
}

impl Publisher {
    pub async fn of(keys: &[Value]) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let url = format!("http://{}", listener.local_addr().unwrap());
        let state = Arc::<Mutex<State>>::default();
        let discovery = json!({"issuer": url, "jwks_uri": format!("{url}/keys")}).to_string();
        let shared = state.clone();
        let routes = Router::new().fallback(move |uri: Uri| {
            let mut state = shared.lock().unwrap();
            state.requests += 1;
            let (status, body) = match uri.path().ends_with("/.well-known/openid-configuration") {
                true => (StatusCode::OK, discovery),
                false => (state.status, state.body.clone()),
            };
            async move { (status, [("location", "/keys")], body) }
        });
        let serving = AbortOnDropHandle::new(tokio::spawn(axum::serve(listener, routes).into_future()));
        let publisher = Self { url, state, _serving: serving };
        publisher.publish(keys);
        publisher
    }

    pub fn keys_url(&self) -> String {
        format!("{}/keys", self.url)
    }

    pub fn publish(&self, keys: &[Value]) {
        self.answer(200, json!({"keys": keys}).to_string());
    }

    pub fn answer(&self, status: u16, body: String) {
        let mut state = self.state.lock().unwrap();
        state.status = status.try_into().unwrap();
        state.body = body;
    }

    pub fn requests(&self) -> usize {
        self.state.lock().unwrap().requests
    }
}
