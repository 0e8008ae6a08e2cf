//! `[[organizations]]` and `[[accounts]]`.

use super::remote;
use crate::domain::accounts::account::{Email, OrganizationSlug, Password, Role, Username};
use crate::domain::apis::exposure::SecondaryId;
use crate::domain::projects::remote::Remote;
use crate::domain::values::limits::LIST_ITEMS;
use crate::domain::values::text::Name;
use crate::formats::toml_file::{Place, Sensitive, Table};

pub struct OrganizationEntry {
    pub id: OrganizationSlug,
    pub name: Option<Name>,
    pub portal: Option<Remote>,
    pub place: Place,
}

impl OrganizationEntry {
    pub(super) fn read(table: &mut Table<'_>) -> Option<Self> {
        let (id, name) = (table.required("id"), table.optional("name"));
        let portal = table.table("portal", remote::read);
        Some(Self { id: id?, name, portal, place: table.place() })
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
    pub place: Place,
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
            place: table.place(),
            // Last, so that the other fields are checked even without it.
            username: username?,
        })
    }
}
