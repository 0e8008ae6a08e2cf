//! Another system that speaks the Trafiklab Key API: an API's provider, or an organization's portal.

use serde::{Deserialize, Serialize};

use crate::domain::accounts::Username;
use crate::domain::apis::{BaseUrl, UpstreamSecret};
use crate::domain::values::{AccountId, ProfileId, Secret, SetterKind, label, stored, text_type};

text_type!(
    /// A provider's own id for a profile.
    RemoteProfileId,
    |raw| label(raw, 200)
);

/// All of a remote that is no secret.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct RemoteLogin {
    #[serde(deserialize_with = "stored::unchecked")]
    pub url: BaseUrl,
    #[serde(deserialize_with = "stored::unchecked")]
    pub username: Username,
    #[serde(rename = "standing")]
    pub setter_kind: SetterKind,
    pub set_by: Option<AccountId>,
}

#[derive(Clone, Debug)]
pub struct RemoteSystem {
    pub contact: RemoteLogin,
    pub password: UpstreamSecret,
}

/// For telling whether an edit changes it. Nobody is let in by this comparison.
impl PartialEq for RemoteSystem {
    fn eq(&self, other: &Self) -> bool {
        (&self.contact.url, &self.contact.username, self.password.expose())
            == (&other.contact.url, &other.contact.username, other.password.expose())
    }
}

impl RemoteSystem {
    /// A URL that stays keeps the standing that it was set with.
    pub fn replacing(mut self, old: Option<&Self>) -> Self {
        if let Some(old) = old.filter(|old| old.contact.url == self.contact.url) {
            self.contact.setter_kind = old.contact.setter_kind;
            self.contact.set_by = old.contact.set_by;
        }
        self
    }
}

/// What the provider last said of a key. Beside the subscription, it tells which side has changed since.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct ProviderKeyState {
    pub profile: Option<ProfileId>,
    pub is_active: bool,
}
