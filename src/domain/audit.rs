//! The record of who changed what. It holds the names of fields and never their values.

use super::accounts::account::Organization;
use super::accounts::api_key::ApiKey;
use super::apis::api::Api;
use super::subscriptions::subscription::Subscription;
use super::tokens::signing::SigningKey;
use super::values::id::{AccountId, ApiId, ApiKeyId, ApplicationId, OrganizationId, RowId};
use super::values::text::{choice_type, label, text_type};
use super::values::time::Timestamp;

choice_type!(
    /// The way by which a change came in.
    Door {
        Catalog = "catalog",
        CommandLine = "command_line",
        Server = "server",
        Management = "management_api",
        Portal = "portal",
        /// A call from a Trafiklab portal, or what was pulled from one.
        Trafiklab = "trafiklab",
        /// What was pulled from an API's provider.
        Provider = "provider",
        Djam = "djam",
        Dataporten = "dataporten",
    }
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
    Token = "token",
    Subscription = "subscription",
    ApiKey = "api_key",
    SigningKey = "signing_key",
    MasterKey = "master_key",
    Catalog = "catalog",
});

text_type!(
    /// An object's id as users see it.
    PublicId,
    |raw| label(raw, 200)
);

#[derive(Clone, Copy, Debug)]
pub struct Author {
    pub door: Door,
    pub account: Option<AccountId>,
    pub key: Option<ApiKeyId>,
}

impl Author {
    /// Whoever has the shell and the master key.
    pub fn operator(door: Door) -> Self {
        Self { door, account: None, key: None }
    }
}

/// What an object is or belongs to. Whoever manages one of these may read its events.
#[derive(Clone, Copy, Debug, Default)]
pub struct Within {
    pub account: Option<AccountId>,
    pub organization: Option<OrganizationId>,
    pub api: Option<ApiId>,
    pub application: Option<ApplicationId>,
}

#[derive(Clone, Debug)]
pub struct Object {
    pub kind: ObjectType,
    pub row_id: i64,
    pub public_id: PublicId,
    pub within: Within,
}

impl Object {
    fn new(kind: ObjectType, id: impl RowId, within: Within) -> Self {
        Self { kind, row_id: id.get(), public_id: PublicId(id.get().to_string()), within }
    }

    fn known_as(self, name: impl ToString) -> Self {
        Self { public_id: PublicId(name.to_string()), ..self }
    }

    pub fn account(id: AccountId) -> Self {
        Self::new(ObjectType::Account, id, Within { account: Some(id), ..Within::default() })
    }

    /// An account, as far as its place in one organization goes.
    pub fn member(id: AccountId, organization: OrganizationId) -> Self {
        Self::new(
            ObjectType::Account,
            id,
            Within { account: Some(id), organization: Some(organization), ..Within::default() },
        )
    }

    pub fn organization(Organization { id, slug, .. }: &Organization) -> Self {
        Self::new(ObjectType::Organization, *id, Within { organization: Some(*id), ..Within::default() })
            .known_as(slug)
    }

    pub fn api(api: &Api) -> Self {
        Self::of_api(ObjectType::Api, api.id, api.id).known_as(&api.slug)
    }

    pub fn of_api(kind: ObjectType, id: impl RowId, api: ApiId) -> Self {
        Self::new(kind, id, Within { api: Some(api), ..Within::default() })
    }

    pub fn application(id: ApplicationId) -> Self {
        Self::of_application(ObjectType::Application, id, id)
    }

    pub fn of_application(kind: ObjectType, id: impl RowId, application: ApplicationId) -> Self {
        Self::new(kind, id, Within { application: Some(application), ..Within::default() })
    }

    pub fn subscription(&Subscription { id, api, application, .. }: &Subscription) -> Self {
        Self::new(
            ObjectType::Subscription,
            id,
            Within { api: Some(api), application: Some(application), ..Within::default() },
        )
    }

    pub fn api_key(key: &ApiKey) -> Self {
        let organization = key.integration.as_ref().map(|(organization, _)| *organization);
        Self::new(
            ObjectType::ApiKey,
            key.id,
            Within { account: key.owner, organization, ..Within::default() },
        )
    }

    pub fn signing_key(key: &SigningKey) -> Self {
        Self::new(ObjectType::SigningKey, key.id, Within::default()).known_as(&key.kid)
    }

    pub fn master_key() -> Self {
        let public_id = PublicId("master".to_owned());
        Self { kind: ObjectType::MasterKey, row_id: 0, public_id, within: Within::default() }
    }

    /// For the deletion of an organization's API or application, which its administrators should go on seeing.
    pub fn in_organization(self, organization: Option<OrganizationId>) -> Self {
        Self { within: Within { organization, ..self.within }, ..self }
    }

    pub fn created(self) -> Event {
        Event { action: Action::Create, object: self, fields: Vec::new() }
    }

    pub fn updated(self, fields: &[&'static str]) -> Event {
        Event { action: Action::Update, object: self, fields: fields.to_vec() }
    }

    pub fn deleted(self) -> Event {
        Event { action: Action::Delete, object: self, fields: Vec::new() }
    }
}

#[derive(Clone, Debug)]
pub struct Event {
    pub action: Action,
    pub object: Object,
    pub fields: Vec<&'static str>,
}

/// An event as it is read back.
pub struct Entry {
    pub id: i64,
    pub at: Timestamp,
    pub author: Author,
    pub action: Action,
    pub object_type: ObjectType,
    pub object_id: PublicId,
    pub fields: Vec<String>,
}
