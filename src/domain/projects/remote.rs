//! Another system that speaks the Trafiklab Key API: an API's provider, or an organization's portal.

use serde::{Deserialize, Serialize};

use crate::domain::accounts::account::Username;
use crate::domain::apis::api::BaseUrl;
use crate::domain::apis::upstream::UpstreamSecret;
use crate::domain::values::id::{AccountId, ProfileId};
use crate::domain::values::network::Standing;
use crate::domain::values::stored;
use crate::domain::values::text::{Secret, label, text_type};

text_type!(
    /// A provider's own id for a profile.
    RemoteProfileId,
    |raw| label(raw, 200)
);

/// All of a remote that is no secret.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Contact {
    #[serde(deserialize_with = "stored::unchecked")]
    pub url: BaseUrl,
    #[serde(deserialize_with = "stored::unchecked")]
    pub username: Username,
    pub standing: Standing,
    pub set_by: Option<AccountId>,
}

#[derive(Clone, Debug)]
pub struct Remote {
    pub contact: Contact,
    pub password: UpstreamSecret,
}

/// For telling whether an edit changes it. Nobody is let in by this comparison.
impl PartialEq for Remote {
    fn eq(&self, other: &Self) -> bool {
        (&self.contact.url, &self.contact.username, self.password.expose())
            == (&other.contact.url, &other.contact.username, other.password.expose())
    }
}

impl Remote {
    /// A URL that stays keeps the standing that it was set with.
    pub fn replacing(mut self, old: Option<&Self>) -> Self {
        if let Some(old) = old.filter(|old| old.contact.url == self.contact.url) {
            (self.contact.standing, self.contact.set_by) = (old.contact.standing, old.contact.set_by);
        }
        self
    }
}

/// What the provider last said of a key. Beside the subscription, it tells which side has changed since.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct AtProvider {
    pub profile: Option<ProfileId>,
    pub is_active: bool,
}
