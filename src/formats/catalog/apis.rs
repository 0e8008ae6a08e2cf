//! `[[apis]]`.

use super::{remote, settings, unique};
use crate::domain::accounts::{OrganizationSlug, Username};
use crate::domain::apis::{
    Access, ApiSettings, ApiSlug, ApiStatus, BaseUrl, Builtin, Context, EndpointUrl, Exposure,
    ProfileSettings, Resource, Resources, ScopeName, ScopeSettings, UpstreamCredential, UpstreamScheme,
};
use crate::domain::projects::RemoteSystem;
use crate::domain::values::{LIST_ITEMS, Name, RESOURCES, Text};
use crate::formats::toml_file::{Location, Sensitive, Table};

pub struct ApiEntry {
    pub id: ApiSlug,
    pub name: Option<Name>,
    pub settings: ApiSettings,
    pub owner: Username,
    pub organization: Option<OrganizationSlug>,
    pub status: Option<ApiStatus>,
    pub context: Option<Context>,
    pub version_of: Option<ApiSlug>,
    pub default_version: Option<bool>,
    pub public_url: Option<BaseUrl>,
    pub public_url_confirmed: Option<bool>,
    pub blocked_accounts: Option<Vec<Username>>,
    pub blocked_organizations: Option<Vec<OrganizationSlug>>,
    pub builtin: Option<Builtin>,
    pub endpoints: Option<Vec<EndpointUrl>>,
    pub sandbox_endpoints: Option<Vec<EndpointUrl>>,
    pub upstream_credential: Option<UpstreamCredential>,
    pub provider: Option<RemoteSystem>,
    pub expose: Option<Exposure>,
    pub labels: Option<Vec<Name>>,
    pub scopes: Vec<ScopeEntry>,
    pub resources: Option<Resources>,
    /// In the order of `resources`.
    pub resource_locations: Vec<Location>,
    pub profiles: Vec<ProfileEntry>,
    pub location: Location,
}

impl ApiEntry {
    pub(super) fn read(table: &mut Table<'_>) -> Option<Self> {
        let id = table.required("id");
        let owner = table.required("owner");
        let (resources, resource_locations) = read_resources(table).unzip();
        let profiles = table.tables("profiles", LIST_ITEMS, ProfileEntry::read).unwrap_or_default();
        unique(table, "name", profiles.iter().map(|profile| (profile.name.key(), &profile.location)));
        for second in profiles.iter().filter(|profile| profile.default).skip(1) {
            table.report(second.location.problem("default", "only one profile can be the default"));
        }
        Some(Self {
            name: table.optional("name"),
            settings: settings::read(table),
            organization: table.optional("organization"),
            status: table.optional("status"),
            context: table.optional("context"),
            version_of: table.optional("version_of"),
            default_version: table.optional("default_version"),
            public_url: table.optional("public_url"),
            public_url_confirmed: table.optional("public_url_confirmed"),
            blocked_accounts: table.list("blocked_accounts", RESOURCES),
            blocked_organizations: table.list("blocked_organizations", RESOURCES),
            builtin: table.optional("builtin"),
            endpoints: table.list("endpoints", LIST_ITEMS),
            sandbox_endpoints: table.list("sandbox_endpoints", LIST_ITEMS),
            upstream_credential: table.table("upstream_credential", read_upstream_credential),
            provider: table.table("provider", remote::read),
            expose: table.table("expose", read_exposure),
            labels: table.list("labels", LIST_ITEMS),
            scopes: table.tables("scopes", LIST_ITEMS, ScopeEntry::read).unwrap_or_default(),
            resources,
            resource_locations: resource_locations.unwrap_or_default(),
            profiles,
            location: table.location(),
            id: id?,
            owner: owner?,
        })
    }
}

fn read_upstream_credential(table: &mut Table<'_>) -> Option<UpstreamCredential> {
    let kind = table.required("type");
    let username = table.optional("username");
    let header = table.optional("header");
    let secret = table.required("secret").map(|Sensitive(secret)| secret);
    let scheme = UpstreamScheme::new(kind?, username, header);
    let scheme =
        scheme.map_err(|(field, reason)| table.report(table.location().problem(field, reason))).ok()?;
    Some(UpstreamCredential { scheme, secret: secret? })
}

fn read_exposure(table: &mut Table<'_>) -> Option<Exposure> {
    let [clientid, userid, scopes, groups] =
        ["clientid", "userid", "scopes", "groups"].map(|name| table.optional(name));
    Some(Exposure { clientid, userid, scopes, groups, userid_sec: table.optional("userid_sec") })
}

fn read_resources(table: &mut Table<'_>) -> Option<(Resources, Vec<Location>)> {
    let read = |table: &mut Table<'_>| {
        let method = table.required("method");
        let path = table.required("path");
        let access = Access::from_fields(
            table.optional("scope"),
            table.optional("security"),
            table.optional("public") == Some(true),
        );
        let access = access.map_err(|(field, reason)| table.report(table.location().problem(field, reason)));
        Some((Resource::new(method?, path?, access.ok()?), table.location()))
    };
    let mut resources = Resources::default();
    let mut places = Vec::new();
    for (resource, location) in table.tables("resources", RESOURCES, read)? {
        match resources.push(resource) {
            Ok(()) => places.push(location),
            Err(reason) => table.report(location.problem("path", reason)),
        }
    }
    Some((resources, places))
}

pub struct ScopeEntry {
    pub name: ScopeName,
    pub settings: ScopeSettings,
    pub location: Location,
}

impl ScopeEntry {
    fn read(table: &mut Table<'_>) -> Option<Self> {
        let name = table.required("name");
        Some(Self { settings: settings::read(table), location: table.location(), name: name? })
    }
}

pub struct ProfileEntry {
    pub name: Name,
    pub settings: ProfileSettings,
    pub default: bool,
    pub location: Location,
}

impl ProfileEntry {
    fn read(table: &mut Table<'_>) -> Option<Self> {
        let name = table.required("name");
        Some(Self {
            settings: settings::read(table),
            default: table.optional("default").unwrap_or(false),
            location: table.location(),
            name: name?,
        })
    }
}
