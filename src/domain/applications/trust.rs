//! The signers whose assertions authenticate a key pair in place of a secret.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use crate::domain::values::{
    AccountId, Invalid, SecretId, SetterKind, base_url, ensure, label, stored, text_type,
};

/// The most public keys that can be listed, and the most that one assertion is verified against.
pub const MAX_KEYS: usize = 10;

pub type PublicKeys = BTreeSet<PublicKey>;

/// A field's name, and why its value is invalid.
pub type InvalidField = (&'static str, Invalid);

text_type!(
    /// A JWK as it was typed, or a PEM block as OpenSSL would print it. `crypto::pasted_key` parses it.
    PublicKey
);

text_type!(
    /// Where a JWK set is published.
    KeySetUrl,
    |raw| {
        let text = label(raw, 2000)?;
        let (base, query) = text.split_once('?').unwrap_or((&text, ""));
        let is_plain = query.bytes().all(|byte| byte.is_ascii_graphic()) && !text.contains('#');
        ensure(is_plain, "must be plain ASCII, with no fragment")?;
        base_url(base)?;
        Ok(text)
    }
);

text_type!(
    /// Compared exactly, including any trailing slash.
    ExternalIssuer,
    |raw| label(raw, 2000)
);

text_type!(WorkloadSubject, |raw| label(raw, 1000));

/// One subject at an external issuer. With no keys and no URL, the issuer's keys are found by discovery.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Workload {
    #[serde(deserialize_with = "stored::unchecked")]
    pub issuer: ExternalIssuer,
    #[serde(deserialize_with = "stored::unchecked")]
    pub subject: WorkloadSubject,
    #[serde(default, deserialize_with = "stored::unchecked", skip_serializing_if = "BTreeSet::is_empty")]
    pub public_keys: PublicKeys,
    #[serde(default, deserialize_with = "stored::unchecked", skip_serializing_if = "Option::is_none")]
    pub jwks_uri: Option<KeySetUrl>,
}

impl Workload {
    pub fn checked(self) -> Result<Self, InvalidField> {
        check_keys(&self.public_keys, self.jwks_uri.as_ref())?;
        if self.public_keys.is_empty() && self.jwks_uri.is_none() && base_url(&self.issuer.0).is_err() {
            let reason = "must be an http or https URL, unless its public_keys or jwks_uri are given";
            return Err(("issuer", Invalid::new(reason)));
        }
        Ok(self)
    }

    pub fn is(&self, issuer: &str, subject: &str) -> bool {
        self.issuer.0 == issuer && self.subject.0 == subject
    }
}

fn check_keys(keys: &PublicKeys, url: Option<&KeySetUrl>) -> Result<(), InvalidField> {
    ensure(keys.len() <= MAX_KEYS, format!("may have at most {MAX_KEYS} keys"))
        .map_err(|reason| ("public_keys", reason))?;
    ensure(keys.is_empty() || url.is_none(), "does not go with public_keys; give one of the two")
        .map_err(|reason| ("jwks_uri", reason))
}

/// A key pair's trusted signers, in the form that users enter. At most one field is set.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
pub struct Trust {
    pub public_keys: PublicKeys,
    pub jwks_uri: Option<KeySetUrl>,
    pub workload: Option<Workload>,
}

impl Trust {
    pub fn check(&self) -> Result<(), InvalidField> {
        check_keys(&self.public_keys, self.jwks_uri.as_ref())?;
        let has_own_keys = !self.public_keys.is_empty() || self.jwks_uri.is_some();
        ensure(
            self.workload.is_none() || !has_own_keys,
            "does not go with the key pair's own public_keys or jwks_uri",
        )
        .map_err(|reason| ("workload", reason))
    }

    pub fn is_empty(&self) -> bool {
        *self == Self::default()
    }

    /// A key pair must have a way to authenticate, so one that trusts no key needs a secret.
    pub fn needs_new_secret(&self, has_secret: bool) -> bool {
        self.is_empty() && !has_secret
    }

    pub fn signers(&self) -> Vec<AssertionSigner> {
        let keys = self.public_keys.iter().cloned().map(AssertionSigner::PublicKey);
        keys.chain(self.jwks_uri.clone().map(AssertionSigner::JwksUri))
            .chain(self.workload.clone().map(AssertionSigner::Workload))
            .collect()
    }
}

impl<'a> FromIterator<&'a AssertionSigner> for Trust {
    fn from_iter<I: IntoIterator<Item = &'a AssertionSigner>>(signers: I) -> Self {
        let mut trust = Self::default();
        for signer in signers {
            match signer.clone() {
                AssertionSigner::PublicKey(key) => drop(trust.public_keys.insert(key)),
                AssertionSigner::JwksUri(url) => trust.jwks_uri = Some(url),
                AssertionSigner::Workload(workload) => trust.workload = Some(workload),
            }
        }
        trust
    }
}

#[derive(Debug, PartialEq, Eq, Clone, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum AssertionSigner {
    PublicKey(#[serde(deserialize_with = "stored::unchecked")] PublicKey),
    JwksUri(#[serde(deserialize_with = "stored::unchecked")] KeySetUrl),
    Workload(Workload),
}

/// A signer is stored like a secret, so removing a signer invalidates its tokens in the same way.
#[derive(Debug, Serialize, Deserialize)]
pub struct TrustedSigner {
    #[serde(skip)]
    pub id: SecretId,
    #[serde(rename = "signatory")]
    pub signer: AssertionSigner,
    /// `setter_kind` and `set_by` decide which addresses the signer's keys may be fetched from.
    #[serde(rename = "standing")]
    pub setter_kind: SetterKind,
    pub set_by: Option<AccountId>,
}

pub enum KeySource<'a> {
    Stated(Vec<&'a PublicKey>),
    Published(KeySetLocation),
}

#[derive(Clone, PartialEq, Eq, Hash)]
pub enum KeySetLocation {
    At(KeySetUrl),
    DiscoveredFrom(ExternalIssuer),
}

impl TrustedSigner {
    pub fn new(signer: AssertionSigner, (setter_kind, set_by): (SetterKind, Option<AccountId>)) -> Self {
        Self { id: SecretId::default(), signer, setter_kind, set_by }
    }

    pub fn with_id(self, id: SecretId) -> Self {
        Self { id, ..self }
    }

    pub fn workload(&self) -> Option<&Workload> {
        match &self.signer {
            AssertionSigner::Workload(workload) => Some(workload),
            AssertionSigner::PublicKey(_) | AssertionSigner::JwksUri(_) => None,
        }
    }

    pub fn keys(&self) -> KeySource<'_> {
        match &self.signer {
            AssertionSigner::PublicKey(key) => KeySource::Stated(vec![key]),
            AssertionSigner::JwksUri(url)
            | AssertionSigner::Workload(Workload { jwks_uri: Some(url), .. }) => {
                KeySource::Published(KeySetLocation::At(url.clone()))
            }
            AssertionSigner::Workload(Workload { public_keys, issuer, .. }) if public_keys.is_empty() => {
                KeySource::Published(KeySetLocation::DiscoveredFrom(issuer.clone()))
            }
            AssertionSigner::Workload(workload) => KeySource::Stated(workload.public_keys.iter().collect()),
        }
    }
}
