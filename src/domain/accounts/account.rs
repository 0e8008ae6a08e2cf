//! Accounts, their roles, and the organizations that they belong to.

use std::cmp::Ordering;
use std::collections::BTreeSet;

use crate::domain::apis::SecondaryId;
use crate::domain::projects::RemoteSystem;
use crate::domain::values::{
    AccountId, Name, OrganizationId, Timestamps, ensure, identifier, label, secret_type, text_type,
};

text_type!(
    /// Unique without regard to case.
    Username,
    |raw| {
        let name = label(raw, 254)?;
        ensure(!name.contains(':'), "must not contain a colon, which Basic authentication reserves")?;
        Ok(name)
    }
);

text_type!(
    /// An organization's id as users see it. Unique without regard to case.
    OrganizationSlug,
    |raw| identifier(raw, 64, "-_.:")
);

secret_type!(Password, 8..=1024);

text_type!(Email, |raw| {
    let address = label(raw, 254)?;
    ensure(address.parse::<lettre::Address>().is_ok(), "must be a mail address")?;
    Ok(address)
});

text_type!(@base
    /// A free-form label that keeps its spelling, and is compared without regard to case.
    Role,
    |raw| label(raw, 64)
);

impl Ord for Role {
    fn cmp(&self, other: &Self) -> Ordering {
        let theirs = other.0.chars().flat_map(char::to_lowercase);
        self.0.chars().flat_map(char::to_lowercase).cmp(theirs)
    }
}

impl PartialOrd for Role {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Role {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Role {}

impl Role {
    /// May do everything.
    pub fn admin() -> Self {
        Self("admin".to_owned())
    }

    /// May choose an API's context and scope names.
    pub fn publisher() -> Self {
        Self("publisher".to_owned())
    }

    /// Lets an integration key manage subscriptions, profiles and keys.
    pub fn integration() -> Self {
        Self("Integration".to_owned())
    }
}

pub type Roles = BTreeSet<Role>;

/// An Argon2id hash as a PHC string.
#[derive(Clone, PartialEq, Eq, serde::Serialize)]
pub struct PasswordHash(pub String);

impl std::fmt::Debug for PasswordHash {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("PasswordHash([REDACTED])")
    }
}

#[derive(Clone, Debug, Default)]
pub struct Account {
    pub id: AccountId,
    pub username: Username,
    pub display_name: Option<Name>,
    pub password: Option<PasswordHash>,
    pub pin: Option<PasswordHash>,
    /// Wrong PINs since the last sign-in by password.
    pub pin_failures: u32,
    pub email: Option<Email>,
    pub secondary_ids: BTreeSet<SecondaryId>,
    pub disabled: bool,
    pub roles: Roles,
    /// May omit organizations in `admin_of`, although their administrators count as members too.
    pub member_of: BTreeSet<OrganizationId>,
    pub admin_of: BTreeSet<OrganizationId>,
    pub timestamps: Timestamps,
}

impl Account {
    pub fn is_admin(&self) -> bool {
        !self.disabled && self.roles.contains(&Role::admin())
    }

    pub fn belongs_to(&self, organization: OrganizationId) -> bool {
        self.member_of.contains(&organization) || self.admin_of.contains(&organization)
    }

    /// The account's email, or else its username if that is a mail address.
    pub fn mail_address(&self) -> Option<Email> {
        self.email.clone().or_else(|| self.username.0.parse().ok())
    }
}

#[derive(Clone, Debug, Default)]
pub struct Organization {
    pub id: OrganizationId,
    pub slug: OrganizationSlug,
    pub name: Name,
    /// The portal to notify of changes to the keys and profiles of the organization's APIs.
    pub portal: Option<RemoteSystem>,
    pub timestamps: Timestamps,
}
