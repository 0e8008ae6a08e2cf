//! The record of who changed what. It holds the names of fields and never their values.

use super::id::AccountId;
use super::text::choice_type;

choice_type!(
    /// The way by which a change came in.
    Door { Catalog = "catalog", CommandLine = "command_line", Server = "server" }
);

choice_type!(Action { Create = "create", Update = "update", Delete = "delete" });

choice_type!(ObjectType {
    Organization = "organization",
    Account = "account",
    Api = "api",
    Scope = "scope",
    Profile = "profile",
    Application = "application",
    KeyPair = "key_pair",
    Subscription = "subscription",
    ApiKey = "api_key",
    SigningKey = "signing_key",
});

#[derive(Clone, Copy, Debug)]
pub struct Author {
    pub door: Door,
    pub account: Option<AccountId>,
}

impl Author {
    /// Whoever has the shell and the master key.
    pub fn operator(door: Door) -> Self {
        Self { door, account: None }
    }
}

#[derive(Clone, Debug)]
pub struct Event {
    pub action: Action,
    pub object_type: ObjectType,
    pub object_id: String,
    pub fields: Vec<&'static str>,
}

impl Event {
    pub fn new(action: Action, object_type: ObjectType, object_id: impl ToString) -> Self {
        Self { action, object_type, object_id: object_id.to_string(), fields: Vec::new() }
    }
}
