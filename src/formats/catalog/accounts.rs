//! `[[organizations]]` and `[[accounts]]`.

use super::remote;
use crate::domain::accounts::{Email, OrganizationSlug, Password, Role, Username};
use crate::domain::apis::SecondaryId;
use crate::domain::projects::RemoteSystem;
use crate::domain::values::{LIST_ITEMS, Name};
use crate::formats::toml_file::{Location, Sensitive, Table};

pub struct OrganizationEntry {
    pub id: OrganizationSlug,
    pub name: Option<Name>,
    pub portal: Option<RemoteSystem>,
    pub location: Location,
}

impl OrganizationEntry {
    pub(super) fn read(table: &mut Table<'_>) -> Option<Self> {
        let id = table.required("id");
        let name = table.optional("name");
        let portal = table.table("portal", remote::read);
        Some(Self { id: id?, name, portal, location: table.location() })
    }
}

pub struct AccountEntry {
    pub username: Username,
    pub display_name: Option<Name>,
    pub email: Option<Email>,
    pub secondary_ids: Option<Vec<SecondaryId>>,
    pub password: Option<Password>,
    pub disabled: Option<bool>,
    pub roles: Option<Vec<Role>>,
    pub member_of: Option<Vec<OrganizationSlug>>,
    pub admin_of: Option<Vec<OrganizationSlug>>,
    pub location: Location,
}

impl AccountEntry {
    pub(super) fn read(table: &mut Table<'_>) -> Option<Self> {
        let username = table.required("username");
        Some(Self {
            display_name: table.optional("display_name"),
            email: table.optional("email"),
            secondary_ids: table.list("secondary_ids", LIST_ITEMS),
            password: table.optional("password").map(|Sensitive(password)| password),
            disabled: table.optional("disabled"),
            roles: table.list("roles", LIST_ITEMS),
            member_of: table.list("member_of", LIST_ITEMS),
            admin_of: table.list("admin_of", LIST_ITEMS),
            location: table.location(),
            // Unwrapped last, so that the other fields are checked even if the username is missing.
            username: username?,
        })
    }
}
