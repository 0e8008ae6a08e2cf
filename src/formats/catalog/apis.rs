//! `[[apis]]`.

use super::{remote, settings, unique};
use crate::domain::accounts::account::{OrganizationSlug, Role, Username};
use crate::domain::apis::api::{ApiSettings, ApiSlug, ApiStatus, BaseUrl, Version};
use crate::domain::apis::context::Context;
use crate::domain::apis::cors::WebOrigin;
use crate::domain::apis::exposure::Exposure;
use crate::domain::apis::profile::{Limit, ProfileSettings, SharedBy};
use crate::domain::apis::resource::Resource;
use crate::domain::apis::routing::Resources;
use crate::domain::apis::scope::{ScopeName, ScopeSettings};
use crate::domain::apis::upstream::{Builtin, PinnedCertificate, Scheme, UpstreamCredential};
use crate::domain::projects::remote::Remote;
use crate::domain::values::limits::{LIST_ITEMS, RESOURCES};
use crate::domain::values::text::{Description, Markdown, Name, Text};
use crate::formats::toml_file::{Place, Sensitive, Table};

pub struct ApiEntry {
    pub id: ApiSlug,
    pub name: Option<Name>,
    pub settings: ApiSettings,
    pub owner: Username,
    pub organization: Option<OrganizationSlug>,
    pub status: Option<ApiStatus>,
    pub context: Option<Context>,
    pub public_url: Option<BaseUrl>,
    pub public_url_confirmed: Option<bool>,
    pub blocked_accounts: Option<Vec<Username>>,
    pub blocked_organizations: Option<Vec<OrganizationSlug>>,
    pub builtin: Option<Builtin>,
    pub endpoints: Option<Vec<BaseUrl>>,
    pub sandbox_endpoints: Option<Vec<BaseUrl>>,
    pub upstream_credential: Option<UpstreamCredential>,
    pub provider: Option<Remote>,
    pub expose: Option<Exposure>,
    pub labels: Option<Vec<Name>>,
    pub scopes: Vec<ScopeEntry>,
    pub resources: Option<Resources>,
    /// In the order of `resources`.
    pub resource_places: Vec<Place>,
    pub profiles: Vec<ProfileEntry>,
    pub place: Place,
}

impl ApiEntry {
    pub(super) fn read(table: &mut Table<'_>) -> Option<Self> {
        let (id, owner) = (table.required("id"), table.required("owner"));
        let (resources, resource_places) = read_resources(table).unzip();
        let profiles = table.tables("profiles", LIST_ITEMS, ProfileEntry::read).unwrap_or_default();
        unique(table, "name", profiles.iter().map(|profile| (profile.name.key(), &profile.place)));
        for second in profiles.iter().filter(|profile| profile.default).skip(1) {
            table.report(second.place.problem("default", "only one profile can be the default"));
        }
        Some(Self {
            name: table.optional("name"),
            settings: settings::read(table),
            organization: table.optional("organization"),
            status: table.optional("status"),
            context: table.optional("context"),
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
            resource_places: resource_places.unwrap_or_default(),
            profiles,
            place: table.place(),
            id: id?,
            owner: owner?,
        })
    }
}

fn read_upstream_credential(table: &mut Table<'_>) -> Option<UpstreamCredential> {
    let (kind, username, header) =
        (table.required("type"), table.optional("username"), table.optional("header"));
    let secret = table.required("secret").map(|Sensitive(secret)| secret);
    let scheme = Scheme::new(kind?, username, header);
    let scheme = scheme.map_err(|(field, reason)| table.report(table.place().problem(field, reason))).ok()?;
    Some(UpstreamCredential { scheme, secret: secret? })
}

fn read_exposure(table: &mut Table<'_>) -> Option<Exposure> {
    let [clientid, userid, scopes, groups] =
        ["clientid", "userid", "scopes", "groups"].map(|name| table.optional(name));
    Some(Exposure { clientid, userid, scopes, groups, userid_sec: table.optional("userid_sec") })
}

fn read_resources(table: &mut Table<'_>) -> Option<(Resources, Vec<Place>)> {
    let read = |table: &mut Table<'_>| {
        let (method, path, scope) =
            (table.required("method"), table.required("path"), table.optional("scope"));
        Some((Resource { method: method?, path: path?, scope }, table.place()))
    };
    let (mut resources, mut places) = (Resources::default(), Vec::new());
    for (resource, place) in table.tables("resources", RESOURCES, read)? {
        match resources.push(resource) {
            Ok(()) => places.push(place),
            Err(reason) => table.report(place.problem("path", reason)),
        }
    }
    Some((resources, places))
}

pub struct ScopeEntry {
    pub name: ScopeName,
    pub settings: ScopeSettings,
    pub place: Place,
}

impl ScopeEntry {
    fn read(table: &mut Table<'_>) -> Option<Self> {
        let name = table.required("name");
        Some(Self { settings: settings::read(table), place: table.place(), name: name? })
    }
}

pub struct ProfileEntry {
    pub name: Name,
    pub settings: ProfileSettings,
    pub default: bool,
    pub place: Place,
}

impl ProfileEntry {
    fn read(table: &mut Table<'_>) -> Option<Self> {
        let name = table.required("name");
        Some(Self {
            settings: settings::read(table),
            default: table.optional("default").unwrap_or(false),
            place: table.place(),
            name: name?,
        })
    }
}
