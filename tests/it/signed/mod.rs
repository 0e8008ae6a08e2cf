//! Clients that sign, and tokens that are bound to a key or to some APIs. Most start from the gateway's world.

mod assertions;
mod catalog;
mod claims;
mod clients;
mod dpop;
pub mod key;
mod key_sets;
mod managing;
mod nodes;
mod publisher;
mod targets;
mod workloads;

use const_format::formatcp;
use reqwest::RequestBuilder;
use serde_json::{Value, json};

use crate::gateway::world::World;
use crate::manage::world::User;
use crate::support::ids::gateway::PLANNER_APP;
use crate::support::{Answer, Client, TestApp};

const ISSUER: &str = TestApp::ISSUER;
const ASSERTION_TYPE: &str = "urn:ietf:params:oauth:client-assertion-type:jwt-bearer";
const PLANNER: &str = formatcp!("/applications/{PLANNER_APP}");
pub const PAIR: &str = formatcp!("/applications/{PLANNER_APP}/keys/production");
const UNTRUSTED: &str = "is not signed by a key that a matching key pair trusts";

/// `base` with the members of `changes`. A null takes one away.
fn changed(mut base: Value, changes: &Value) -> Value {
    let members = base.as_object_mut().unwrap();
    members.extend(changes.as_object().unwrap().clone());
    members.retain(|_, value| !value.is_null());
    base
}

fn own_claims(client: &str, now: i64) -> Value {
    json!({"iss": client, "sub": client, "aud": ISSUER, "exp": now + 60, "jti": fastrand::u64(..).to_string()})
}

impl TestApp {
    pub fn now(&self) -> i64 {
        self.now_millis() / 1000
    }
}

impl World {
    fn dev(&self) -> User {
        self.app.with("Token devs-management-key")
    }

    /// For a fresh assertion of the planner's.
    pub fn claims(&self, changes: Value) -> Value {
        changed(own_claims("planner", self.now()), &changes)
    }
}

impl Client {
    fn asserting(&self, path: &str, assertion: &str, more: &str) -> RequestBuilder {
        self.form(
            path,
            &format!("client_assertion_type={ASSERTION_TYPE}&client_assertion={assertion}&{more}"),
        )
    }

    pub async fn assert(&self, assertion: &str, more: &str) -> Answer {
        Answer::to(self.asserting("/token", assertion, &format!("grant_type=client_credentials&{more}")))
            .await
    }

    pub async fn ask_with_proof(&self, client: &str, proof: &str) -> Answer {
        Answer::to(self.form_as(client, "/token", "grant_type=client_credentials").header("dpop", proof))
            .await
    }
}

impl Answer {
    #[track_caller]
    fn assert_not_client(&self, cause: &str) {
        self.assert_oauth_error(401, "invalid_client", cause);
    }
}
