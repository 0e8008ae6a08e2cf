//! An OpenAPI file is enforced as it is written.

mod model;
mod paths;
mod requirements;
mod whole_files;

use serde_json::{Value, json};

use crate::manage::world::{self, User};
use crate::support::ids::manage::PLANNER_APP;
use crate::support::{Answer, TestApp};

/// The API "doc", to which the application "planner" subscribes.
struct Published {
    app: TestApp,
    boss: User,
}

impl Published {
    async fn start() -> Self {
        Self::with(&[]).await
    }

    async fn with(flags: &[&str]) -> Self {
        let app = world::start_with(flags).await;
        let boss = app.sign_in("boss").await;
        boss.post("/apis", json!({"id": "doc", "status": "published"})).await.data();
        let subscription = json!({"application_id": PLANNER_APP, "api": "doc"});
        app.sign_in("dev").await.post("/subscriptions", subscription).await.data();
        Self { app, boss }
    }

    async fn import(&self, query: &str, file: impl Into<Vec<u8>>) -> Answer {
        self.boss.upload(&format!("/apis/doc/openapi?{query}"), file).await
    }

    /// `call` is a method and a path. With no `scopes` there is no token.
    async fn verdict(&self, call: &str, scopes: Option<&str>) -> u16 {
        let (method, path) = call.split_once(' ').unwrap();
        let token = match scopes {
            Some(scopes) => self.app.bearer("planner", scopes).await,
            None => String::new(),
        };
        self.app.check(method, &format!("/gk/doc{path}"), &[&token]).await.status
    }
}

/// A file with the schemes `o` and `p` for OAuth, `jwt`, `key` and `basic`.
fn file(paths: Value) -> Value {
    let oauth = json!({"type": "oauth2", "flows": {"clientCredentials": {"scopes": {"read": "", "write": "", "admin": ""}}}});
    let schemes = json!({
        "o": oauth,
        "p": oauth,
        "jwt": {"type": "http", "scheme": "bearer"},
        "key": {"type": "apiKey", "in": "header", "name": "key"},
        "basic": {"type": "http", "scheme": "basic"},
    });
    json!({"openapi": "3.2.0", "paths": paths, "components": {"securitySchemes": schemes}})
}

fn needing(scope: &str) -> Value {
    json!({"security": [{"o": [scope]}]})
}

#[track_caller]
fn only_warning(answer: &Answer) -> String {
    let warnings = answer.data()["warnings"].take();
    assert_eq!(warnings.as_array().unwrap().len(), 1, "{warnings}");
    warnings[0].as_str().unwrap().to_owned()
}
