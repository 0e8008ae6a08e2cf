//! The record of who changed what. It holds the names of fields and never their values.

use super::accounts::{ApiKey, Organization};
use super::apis::Api;
use super::subscriptions::Subscription;
use super::tokens::SigningKey;
use super::values::{
    AccountId, ApiId, ApiKeyId, ApplicationId, OrganizationId, RowId, Timestamp, choice_type, label,
    text_type,
};

choice_type!(
    /// The interface or process through which a change was made.
    Channel {
        Catalog = "catalog",
        CommandLine = "command_line",
        Server = "server",
        Management = "management_api",
        Portal = "portal",
        /// A call from a portal, or data pulled from a portal.
        Trafiklab = "trafiklab",
        /// Data pulled from an API's provider.
        Provider = "provider",
        Djam = "djam",
        Dataporten = "dataporten",
    }
);

impl Channel {
    /// The channel of changes that come from another system's portal.
    pub const REMOTE_PORTAL: Self = Self::Trafiklab;
}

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
    pub channel: Channel,
    pub account: Option<AccountId>,
    pub key: Option<ApiKeyId>,
}

impl Author {
    /// The operator, who has shell access and the master key, and acts without an account.
    pub fn operator(channel: Channel) -> Self {
        Self { channel, account: None, key: None }
    }
}

/// The ids of an audited object and of its parents. A manager of any of them may read the object's events.
#[derive(Clone, Copy, Debug, Default)]
pub struct AuditParents {
    pub account: Option<AccountId>,
    pub organization: Option<OrganizationId>,
    pub api: Option<ApiId>,
    pub application: Option<ApplicationId>,
}

#[derive(Clone, Debug)]
pub struct AuditObject {
    pub kind: ObjectType,
    pub row_id: i64,
    pub public_id: PublicId,
    pub within: AuditParents,
}

impl AuditObject {
    fn new(kind: ObjectType, id: impl RowId, within: AuditParents) -> Self {
        Self { kind, row_id: id.get(), public_id: PublicId(id.get().to_string()), within }
    }

    fn known_as(self, name: impl ToString) -> Self {
        Self { public_id: PublicId(name.to_string()), ..self }
    }

    pub fn account(id: AccountId) -> Self {
        Self::new(ObjectType::Account, id, AuditParents { account: Some(id), ..AuditParents::default() })
    }

    /// An account's membership of one organization.
    pub fn member(id: AccountId, organization: OrganizationId) -> Self {
        Self::new(
            ObjectType::Account,
            id,
            AuditParents { account: Some(id), organization: Some(organization), ..AuditParents::default() },
        )
    }

    pub fn organization(Organization { id, slug, .. }: &Organization) -> Self {
        Self::new(
            ObjectType::Organization,
            *id,
            AuditParents { organization: Some(*id), ..AuditParents::default() },
        )
        .known_as(slug)
    }

    pub fn api(api: &Api) -> Self {
        Self::of_api(ObjectType::Api, api.id, api.id).known_as(&api.slug)
    }

    pub fn of_api(kind: ObjectType, id: impl RowId, api: ApiId) -> Self {
        Self::new(kind, id, AuditParents { api: Some(api), ..AuditParents::default() })
    }

    pub fn application(id: ApplicationId) -> Self {
        Self::of_application(ObjectType::Application, id, id)
    }

    pub fn of_application(kind: ObjectType, id: impl RowId, application: ApplicationId) -> Self {
        Self::new(kind, id, AuditParents { application: Some(application), ..AuditParents::default() })
    }

    pub fn subscription(&Subscription { id, api, application, .. }: &Subscription) -> Self {
        Self::new(
            ObjectType::Subscription,
            id,
            AuditParents { api: Some(api), application: Some(application), ..AuditParents::default() },
        )
    }

    pub fn api_key(key: &ApiKey) -> Self {
        let organization = key.integration.as_ref().map(|(organization, _)| *organization);
        Self::new(
            ObjectType::ApiKey,
            key.id,
            AuditParents { account: key.owner, organization, ..AuditParents::default() },
        )
    }

    pub fn signing_key(key: &SigningKey) -> Self {
        Self::new(ObjectType::SigningKey, key.id, AuditParents::default()).known_as(&key.kid)
    }

    pub fn master_key() -> Self {
        let public_id = PublicId("master".to_owned());
        Self { kind: ObjectType::MasterKey, row_id: 0, public_id, within: AuditParents::default() }
    }

    /// Lets an organization's administrators still read the event after its API or application is deleted.
    pub fn in_organization(self, organization: Option<OrganizationId>) -> Self {
        Self { within: AuditParents { organization, ..self.within }, ..self }
    }

    pub fn created(self) -> AuditEvent {
        AuditEvent { action: Action::Create, object: self, fields: Vec::new() }
    }

    pub fn updated(self, fields: &[&'static str]) -> AuditEvent {
        AuditEvent { action: Action::Update, object: self, fields: fields.to_vec() }
    }

    pub fn deleted(self) -> AuditEvent {
        AuditEvent { action: Action::Delete, object: self, fields: Vec::new() }
    }
}

#[derive(Clone, Debug)]
pub struct AuditEvent {
    pub action: Action,
    pub object: AuditObject,
    pub fields: Vec<&'static str>,
}

/// An event as it is read back.
pub struct AuditEntry {
    pub id: i64,
    pub at: Timestamp,
    pub author: Author,
    pub action: Action,
    pub object_type: ObjectType,
    pub object_id: PublicId,
    pub fields: Vec<String>,
}
