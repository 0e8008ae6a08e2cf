//! `[[apis]]`.

use super::{remote, unique};
use crate::domain::accounts::account::{OrganizationSlug, Role, Username};
use crate::domain::apis::api::{ApiSlug, ApiStatus, BaseUrl, Version};
use crate::domain::apis::context::Context;
use crate::domain::apis::cors::WebOrigin;
use crate::domain::apis::exposure::Exposure;
use crate::domain::apis::profile::{Limit, SharedBy};
use crate::domain::apis::resource::Resource;
use crate::domain::apis::routing::Resources;
use crate::domain::apis::scope::ScopeName;
use crate::domain::apis::upstream::{Builtin, PinnedCertificate, Scheme, UpstreamCredential};
use crate::domain::projects::remote::Remote;
use crate::domain::values::limits::{LIST_ITEMS, RESOURCES};
use crate::domain::values::text::{Description, Markdown, Name, Text};
use crate::formats::toml_file::{Place, Sensitive, Table};

pub struct ApiEntry {
    pub id: ApiSlug,
    pub name: Option<Name>,
    pub version: Option<Version>,
    pub description: Option<Description>,
    pub documentation: Option<Markdown>,
    pub owner: Username,
    pub organization: Option<OrganizationSlug>,
    pub status: Option<ApiStatus>,
    pub context: Option<Context>,
    pub public_url: Option<BaseUrl>,
    pub public_url_confirmed: Option<bool>,
    pub end_streams_at_expiry: Option<bool>,
    pub blocked_accounts: Option<Vec<Username>>,
    pub blocked_organizations: Option<Vec<OrganizationSlug>>,
    pub builtin: Option<Builtin>,
    pub needs_approval: Option<bool>,
    pub visible_to: Option<Vec<Role>>,
    pub endpoints: Option<Vec<BaseUrl>>,
    pub sandbox_endpoints: Option<Vec<BaseUrl>>,
    pub upstream_credential: Option<UpstreamCredential>,
    pub cors_origins: Option<Vec<WebOrigin>>,
    pub gateway_routes_sandbox: Option<bool>,
    pub provider: Option<Remote>,
    pub require_user: Option<bool>,
    pub expose: Option<Exposure>,
    pub pinned_certificate: Option<PinnedCertificate>,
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
            version: table.optional("version"),
            description: table.optional("description"),
            documentation: table.optional("documentation"),
            organization: table.optional("organization"),
            status: table.optional("status"),
            context: table.optional("context"),
            public_url: table.optional("public_url"),
            public_url_confirmed: table.optional("public_url_confirmed"),
            end_streams_at_expiry: table.optional("end_streams_at_expiry"),
            blocked_accounts: table.list("blocked_accounts", RESOURCES),
            blocked_organizations: table.list("blocked_organizations", RESOURCES),
            builtin: table.optional("builtin"),
            needs_approval: table.optional("needs_approval"),
            visible_to: table.list("visible_to", LIST_ITEMS),
            endpoints: table.list("endpoints", LIST_ITEMS),
            sandbox_endpoints: table.list("sandbox_endpoints", LIST_ITEMS),
            upstream_credential: table.table("upstream_credential", read_upstream_credential),
            cors_origins: table.list("cors_origins", LIST_ITEMS),
            gateway_routes_sandbox: table.optional("gateway_routes_sandbox"),
            provider: table.table("provider", remote::read),
            require_user: table.optional("require_user"),
            expose: table.table("expose", read_exposure),
            pinned_certificate: table.optional("pinned_certificate"),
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
    pub description: Option<Description>,
    pub roles: Option<Vec<Role>>,
    pub needs_approval: Option<bool>,
    pub place: Place,
}

impl ScopeEntry {
    fn read(table: &mut Table<'_>) -> Option<Self> {
        let name = table.required("name");
        Some(Self {
            description: table.optional("description"),
            roles: table.list("roles", LIST_ITEMS),
            needs_approval: table.optional("needs_approval"),
            place: table.place(),
            name: name?,
        })
    }
}

pub struct ProfileEntry {
    pub name: Name,
    pub minute: Option<Limit>,
    pub month: Option<Limit>,
    pub shared_by: Option<SharedBy>,
    pub default: bool,
    pub needs_approval: Option<bool>,
    pub place: Place,
}

impl ProfileEntry {
    fn read(table: &mut Table<'_>) -> Option<Self> {
        let name = table.required("name");
        Some(Self {
            minute: table.optional("minute"),
            month: table.optional("month"),
            shared_by: table.optional("shared_by"),
            default: table.optional("default").unwrap_or(false),
            needs_approval: table.optional("needs_approval"),
            place: table.place(),
            name: name?,
        })
    }
}
