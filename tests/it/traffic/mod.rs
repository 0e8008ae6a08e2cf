//! What real backends and clients send, and what the proxy makes of it.

mod browsers;
mod connections;
mod grpc;
mod health;
mod key_locations;
mod links;
mod parity;
mod paths;
mod quotas;
mod scripted;
mod settings;
mod uploads;

use serde_json::Value;

use crate::gateway::world::World;

impl World {
    /// Changes an API as an admin.
    pub async fn configure(&self, api: &str, fields: Value) {
        self.sign_in("root").await.patch(&format!("/apis/{api}"), fields).await.data();
    }
}
