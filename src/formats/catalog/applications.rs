//! `[[applications]]` and `[[api_keys]]`.

use super::{KeyEntry, settings, unique};
use crate::domain::accounts::{ApiKeyKind, ApiKeySecret, OrganizationSlug, Username};
use crate::domain::apis::{ApiSlug, ScopeName};
use crate::domain::applications::{ApplicationSettings, CustomClaims};
use crate::domain::subscriptions::SubscriptionStatus;
use crate::domain::values::{LIST_ITEMS, Name, Text};
use crate::formats::toml_file::{Location, Sensitive, Table};

pub struct ApplicationEntry {
    pub name: Name,
    pub owner: Username,
    pub organization: Option<OrganizationSlug>,
    pub settings: ApplicationSettings,
    pub claims: Option<CustomClaims>,
    pub introspects: Option<Vec<ApiSlug>>,
    pub subscriptions: Vec<SubscriptionEntry>,
    pub keys: Option<Vec<KeyEntry>>,
    pub location: Location,
}

impl ApplicationEntry {
    pub(super) fn read(table: &mut Table<'_>) -> Option<Self> {
        let name = table.required("name");
        let owner = table.required("owner");
        let subscriptions =
            table.tables("subscriptions", LIST_ITEMS, SubscriptionEntry::read).unwrap_or_default();
        unique(
            table,
            "api",
            subscriptions.iter().map(|subscription| (subscription.api.key(), &subscription.location)),
        );
        let keys = table.tables("keys", LIST_ITEMS, KeyEntry::read);
        unique(table, "type", keys.iter().flatten().map(|key| (key.key_type, &key.location)));
        Some(Self {
            organization: table.optional("organization"),
            settings: settings::read(table),
            claims: table.optional("claims"),
            introspects: table.list("introspects", LIST_ITEMS),
            subscriptions,
            keys,
            location: table.location(),
            name: name?,
            owner: owner?,
        })
    }
}

pub struct SubscriptionEntry {
    pub api: ApiSlug,
    pub profile: Option<Name>,
    pub status: Option<SubscriptionStatus>,
    pub approved_scopes: Option<Vec<ScopeName>>,
    pub rejected_scopes: Option<Vec<ScopeName>>,
    pub location: Location,
}

impl SubscriptionEntry {
    fn read(table: &mut Table<'_>) -> Option<Self> {
        let api = table.required("api");
        let [approved_scopes, rejected_scopes] =
            ["approved_scopes", "rejected_scopes"].map(|field| table.list::<ScopeName>(field, LIST_ITEMS));
        if let Some(name) = rejected_scopes
            .iter()
            .flatten()
            .find(|name| approved_scopes.as_ref().is_some_and(|approved| approved.contains(name)))
        {
            table.report(table.location().problem("rejected_scopes", format!("\"{name}\" is approved too")));
        }
        Some(Self {
            profile: table.optional("profile"),
            status: table.optional("status"),
            approved_scopes,
            rejected_scopes,
            location: table.location(),
            api: api?,
        })
    }
}

pub struct ApiKeyEntry {
    pub name: Name,
    pub owner: Username,
    pub kind: ApiKeyKind,
    pub key: Option<ApiKeySecret>,
    pub location: Location,
}

impl ApiKeyEntry {
    pub(super) fn read(table: &mut Table<'_>) -> Option<Self> {
        let name = table.required("name");
        let owner = table.required("owner");
        let kind = table.required("kind");
        let key = table.optional("key").map(|Sensitive(key)| key);
        let location = table.location();
        if kind.is_some_and(|kind: ApiKeyKind| !kind.is_personal()) {
            table.report(
                location
                    .problem("kind", "must be management or resource, the kinds that belong to an account"),
            );
        }
        Some(Self { name: name?, owner: owner?, kind: kind?, key, location })
    }
}
