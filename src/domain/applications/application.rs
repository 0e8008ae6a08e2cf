//! An application with its key pairs and subscriptions.

use std::collections::BTreeSet;

use super::{ConsumerKey, CustomClaims, KeyPair, KeyType};
use crate::domain::projects::ProjectId;
use crate::domain::subscriptions::{Party, Subscription};
use crate::domain::tokens::Validity;
use crate::domain::values::{
    AccountId, ApiId, ApplicationId, Description, Name, OrganizationId, Presentation, Text, Timestamps,
    choice_type, label, settings, text_type,
};

choice_type!(
    #[derive(Default)]
    TokenFormat {
        #[default]
        Jwt = "jwt",
        Opaque = "opaque",
    }
);

#[derive(Clone, Debug, Default)]
pub struct Application {
    pub id: ApplicationId,
    /// None if only an organization owns the application, which then qualifies for no role-limited scope.
    pub owner: Option<AccountId>,
    pub organization: Option<OrganizationId>,
    /// Set if a portal created the application, which then has no roles and needs no unique name.
    pub project_id: Option<ProjectId>,
    pub name: Name,
    pub description: Description,
    pub redirect_uris: Vec<RedirectUri>,
    pub token_format: TokenFormat,
    pub token_validity: Validity,
    pub token_reuse: bool,
    pub require_dpop: bool,
    pub claims: CustomClaims,
    /// The APIs whose callers' tokens this application may introspect.
    pub introspects: BTreeSet<ApiId>,
    pub key_pairs: Vec<KeyPair>,
    pub subscriptions: Vec<Subscription>,
    pub timestamps: Timestamps,
}

settings! {
    ApplicationSettings for Application, in ApplicationGroup { General, Tokens } {
        description: Description = Presentation::new(ApplicationGroup::General).form("Description", "");
        token_format: TokenFormat = Presentation::new(ApplicationGroup::Tokens)
            .doc("`jwt` by default.")
            .form("Token format", "A JWT can be validated without asking this server. An opaque token is shorter.")
            .always_exported();
        token_validity: Validity = Presentation::new(ApplicationGroup::Tokens)
            .doc("01:00:00 by default. -1 never expires.")
            .form("Token validity", "In seconds, or -1 for tokens that never expire.")
            .always_exported();
        token_reuse: bool = Presentation::new(ApplicationGroup::Tokens)
            .doc("Whether the same request gets the same token. True by default.")
            .form("Answer the same request with the same token while it lives", "")
            .always_exported();
        require_dpop: bool = Presentation::new(ApplicationGroup::Tokens)
            .doc("Whether only tokens that are bound to a key are issued and honoured.")
            .form("Require DPoP", "Every token is then bound to a key that your program holds. Its plain tokens stop working.");
    }
}

impl Application {
    pub fn with_default_settings() -> Self {
        Self { token_reuse: true, ..Self::default() }
    }

    pub fn new(owner: AccountId, name: Name) -> Self {
        Self { owner: Some(owner), name, ..Self::with_default_settings() }
    }

    /// The application that every account starts with.
    pub fn default_for(owner: AccountId) -> Self {
        Self::new(owner, Name::stored("DefaultApplication".to_owned()))
    }

    /// Resource keys call through the default application, so its name and owner cannot be changed.
    pub fn is_default(&self) -> bool {
        self.project_id.is_none()
            && self.owner.is_some_and(|owner| self.name.key() == Self::default_for(owner).name.key())
    }

    /// The parties that a block on this application applies to. A project is its own party, whoever owns it.
    pub fn parties(&self) -> Vec<Party> {
        match &self.project_id {
            Some(id) => vec![Party::Project(id.clone())],
            None => self
                .organization
                .map(Party::Organization)
                .into_iter()
                .chain(self.owner.map(Party::Account))
                .collect(),
        }
    }

    /// The application's subscription to `api`, unless that subscription has ended.
    pub fn subscription(&self, api: ApiId) -> Option<&Subscription> {
        self.subscriptions.iter().find(|subscription| subscription.api == api && subscription.is_current())
    }

    pub fn key_pair(&self, key_type: KeyType) -> Option<&KeyPair> {
        self.key_pairs.iter().find(|pair| pair.key_type == key_type)
    }

    pub fn key_pair_named(&self, key: &ConsumerKey) -> Option<&KeyPair> {
        self.key_pairs.iter().find(|pair| pair.consumer_key == *key)
    }
}

text_type!(
    /// Stored only for clients that expect the field. Keyward never redirects to it.
    RedirectUri,
    |raw| label(raw, 2000)
);
