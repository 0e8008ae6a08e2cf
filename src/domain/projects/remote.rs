//! A remote system that implements the Key API: an API's provider, or an organization's portal.

use serde::{Deserialize, Serialize};

use crate::domain::accounts::Username;
use crate::domain::apis::{BaseUrl, UpstreamSecret};
use crate::domain::values::{AccountId, ProfileId, Secret, SetterKind, label, stored, text_type};

text_type!(
    /// A provider's own id for a profile.
    RemoteProfileId,
    |raw| label(raw, 200)
);

/// The connection details of a remote system, without the password.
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

/// Not constant-time: used only to detect whether an edit changes the remote, never to authenticate.
impl PartialEq for RemoteSystem {
    fn eq(&self, other: &Self) -> bool {
        (&self.contact.url, &self.contact.username, self.password.expose())
            == (&other.contact.url, &other.contact.username, other.password.expose())
    }
}

impl RemoteSystem {
    /// If the URL is unchanged, keeps the setter kind and `set_by` of `old`.
    pub fn replacing(mut self, old: Option<&Self>) -> Self {
        if let Some(old) = old.filter(|old| old.contact.url == self.contact.url) {
            self.contact.setter_kind = old.contact.setter_kind;
            self.contact.set_by = old.contact.set_by;
        }
        self
    }
}

/// A key's state as the provider last reported it. Used to tell which side has changed since the last sync.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct ProviderKeyState {
    pub profile: Option<ProfileId>,
    pub is_active: bool,
}
