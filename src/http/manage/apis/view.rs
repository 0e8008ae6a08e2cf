//! An API as it is sent and answered.

use serde::Serialize;
use utoipa::ToSchema;

use crate::domain::accounts::Rank;
use crate::domain::apis::{
    ApiSettings, ApiStatus, Exposure, Method, Resource, Scope, ScopeSettings, Security, UpstreamCredential,
    UpstreamScheme,
};
use crate::domain::applications::KeyType;
use crate::domain::values::{Issuer, Timestamp, Visibility};
use crate::http::manage::envelope::{Linked, Links, Owner, Times, texts};
use crate::http::manage::remote::RemoteView;
use crate::http::manage::settings::{self, HasSettings, WithSettings};
use crate::http::shared::{FieldVisitor, Fields, bodies};
use crate::service::apis::edit::{ApiEdit, ResourceEdit, ScopeEdit, UpstreamEdit};
use crate::service::shared::{Ownership, Related, VisibleApi};

bodies!(ApiEdit = "ApiInput");

impl Fields for ApiEdit {
    const READ_ONLY: &[&str] = &[
        "owner",
        "url",
        "managed",
        "default_profile",
        "withdrawn_by",
        "version_of",
        "default_context",
        "deprecated_at",
        "successor",
        "warnings",
        "outdated_jwts",
        "suggested_context",
        "suggested_endpoint",
        "created_at",
        "updated_at",
    ];

    fn fields(&mut self, visit: &mut impl FieldVisitor) {
        visit.optional(
            "id",
            &mut self.id,
            "Required for a new one. It is the tokens' audience, and never changes.",
        );
        visit.optional("name", &mut self.name, "The id by default.");
        settings::fields(&mut self.settings, visit);
        self.ownership.fields(visit);
        visit.optional(
            "status",
            &mut self.status,
            "`created` by default. A deprecated API takes no new subscribers.",
        );
        visit.optional(
            "context",
            &mut self.context,
            "Its path. `/gk/<id>`, unless a publisher chooses another.",
        );
        visit.optional("default_version", &mut self.is_default_version, "Whether it is also served at its context without its version. Only a publisher sets it, and another version then stops being the default.");
        visit.optional(
            "public_url",
            &mut self.public_url,
            "Where clients call it, if not at the issuer and the context.",
        );
        visit.optional("public_url_confirmed", &mut self.public_url_confirmed, "Whether the URL may be a token's audience. Only a publisher or an `admin` confirms one, also by stating it.");
        visit.optional("endpoints", &mut self.endpoints, "");
        visit.optional("sandbox_endpoints", &mut self.sandbox_endpoints, "");
        visit.optional(
            "upstream_credential",
            &mut self.upstream_credential,
            "What the proxy sends to the endpoints.",
        );
        visit.optional(
            "provider",
            &mut self.provider,
            "The transit company that has the master copy of its profiles and keys.",
        );
        visit.optional(
            "expose",
            &mut self.exposure,
            "What the backend is told of a caller. Null hides nothing.",
        );
        visit.optional("labels", &mut self.labels, "With `public`, it is listed at `/apigkadm/public`.");
        visit.optional("scopes", &mut self.scopes, "");
        visit.optional("resources", &mut self.resources, "With none, every method and path is taken.");
    }
}

impl Fields for Ownership {
    fn fields(&mut self, visit: &mut impl FieldVisitor) {
        visit.optional("owner_id", &mut self.owner, "Only an `admin` sets it. Left out, it stays.");
        visit.optional(
            "organization",
            &mut self.organization,
            "One that you belong to. Its administrators then manage this too.",
        );
    }
}

impl Fields for UpstreamEdit {
    fn fields(&mut self, visit: &mut impl FieldVisitor) {
        visit.required("type", &mut self.kind, "");
        visit.optional("username", &mut self.username, "For `basic`.");
        visit.optional("header", &mut self.header, "For `header`: its name.");
        visit.optional(
            "secret",
            &mut self.secret,
            "It is never shown. Left out, it stays, if the rest does.",
        );
    }
}

impl Fields for ScopeEdit {
    fn fields(&mut self, visit: &mut impl FieldVisitor) {
        visit.required(
            "name",
            &mut self.name,
            "`gk_<id>` or `gk_<id>_*`, unless a publisher chooses another.",
        );
        settings::fields(&mut self.settings, visit);
    }
}

impl Fields for ResourceEdit {
    fn fields(&mut self, visit: &mut impl FieldVisitor) {
        visit.required("method", &mut self.method, "");
        visit.required(
            "path",
            &mut self.path,
            "`{name}` stands for one segment or a part of one. A last `{name+}` or `/*` stands for any rest.",
        );
        visit.optional(
            "scope",
            &mut self.scope,
            "The one scope that a caller needs. It is the short form of `security`.",
        );
        visit.optional(
            "security",
            &mut self.security,
            "Alternatives. A caller needs all the scopes of one of them.",
        );
        visit.optional("public", &mut self.is_public, "Whether it needs no credential.");
    }
}

pub type ApiSummaryView = WithSettings<ApiSummaryFields>;

#[derive(Serialize, ToSchema)]
#[schema(as = ApiSummary)]
pub struct ApiSummaryFields {
    id: String,
    name: String,
    owner: Owner,
    organization: Option<String>,
    status: ApiStatus,
    context: String,
    /// The id of the API's first version. Null if this is the first.
    version_of: Option<String>,
    default_version: bool,
    /// The second context of the default version.
    default_context: Option<String>,
    public_url: Option<String>,
    /// Where clients call it.
    url: String,
    default_profile: Option<String>,
    /// Whether you manage it.
    managed: bool,
    #[serde(flatten)]
    times: Times,
}

impl HasSettings for ApiSummaryFields {
    type Settings = ApiSettings;
}

pub type ApiView = WithSettings<ApiFields>;

#[derive(Serialize, ToSchema)]
#[schema(as = Api)]
pub struct ApiFields {
    #[serde(flatten)]
    summary: ApiSummaryView,
    /// Null unless it is deprecated.
    deprecated_at: Option<Timestamp>,
    /// The id of the newest published version, if that is newer than this one.
    successor: Option<String>,
    scopes: Vec<ScopeView>,
    resources: Vec<ResourceView>,
    expose: Option<Exposure>,
    /// Null if it has no `public_url`.
    public_url_confirmed: Option<bool>,
    /// Nobody of a lower rank can offer more of it again. Shown only to its managers.
    #[serde(skip_serializing_if = "Option::is_none")]
    withdrawn_by: Option<Option<Rank>>,
    /// Shown only to its managers.
    #[serde(skip_serializing_if = "Option::is_none")]
    labels: Option<Option<Vec<String>>>,
    /// Shown only to its managers.
    #[serde(skip_serializing_if = "Option::is_none")]
    endpoints: Option<Vec<String>>,
    /// Shown only to its managers.
    #[serde(skip_serializing_if = "Option::is_none")]
    sandbox_endpoints: Option<Vec<String>>,
    /// Shown only to its managers, and never with the secret.
    #[serde(skip_serializing_if = "Option::is_none")]
    upstream_credential: Option<Option<UpstreamView>>,
    /// Shown only to its managers, and never with the password.
    #[serde(skip_serializing_if = "Option::is_none")]
    provider: Option<Option<RemoteView>>,
    /// Only after an import, or a change with `outdated_jwts`: what its author should know, one item for each kind.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub warnings: Option<Vec<String>>,
    /// Only after a change that added scopes: the live JWTs that carry one's name, and are now refused at this API.
    #[serde(skip_serializing_if = "Option::is_none")]
    outdated_jwts: Option<u64>,
    /// Only after an import: the path of the file's `basePath` or `servers`. It has not been set.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub suggested_context: Option<Option<String>>,
    /// Only after an import: the URL of the file's `host` or `servers`. It has not been set.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub suggested_endpoint: Option<Option<String>>,
}

impl HasSettings for ApiFields {
    type Settings = ApiSettings;

    const VISIBILITIES: &[Visibility] = &[Visibility::NotInLists, Visibility::ManagersOnly];
}

#[derive(Serialize, ToSchema)]
#[schema(as = UpstreamCredential)]
#[serde(tag = "type", rename_all = "lowercase")]
enum UpstreamView {
    Bearer,
    Basic { username: String },
    Header { header: String },
}

impl UpstreamView {
    fn new(credential: &UpstreamCredential) -> Self {
        match &credential.scheme {
            UpstreamScheme::Bearer => Self::Bearer,
            UpstreamScheme::Basic { username } => Self::Basic { username: username.to_string() },
            UpstreamScheme::Header { header } => Self::Header { header: header.to_string() },
        }
    }
}

type ScopeView = WithSettings<ScopeFields>;

#[derive(Serialize, ToSchema)]
#[schema(as = Scope)]
struct ScopeFields {
    name: String,
}

impl HasSettings for ScopeFields {
    type Settings = ScopeSettings;
}

#[derive(Serialize, ToSchema)]
#[schema(as = Resource)]
struct ResourceView {
    method: Method,
    path: String,
    /// The one scope that a caller needs. Null if it needs none, or if `security` is there.
    scope: Option<String>,
    /// Alternatives, where `scope` cannot say everything. A caller needs all the scopes of one of them.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<Vec<Vec<String>>>)]
    security: Option<Security>,
    /// True if it needs no credential, and otherwise left out.
    #[serde(skip_serializing_if = "Option::is_none")]
    public: Option<bool>,
}

impl ApiSummaryView {
    pub fn new(VisibleApi { api, is_managed, .. }: &VisibleApi, related: &Related, issuer: &Issuer) -> Self {
        let fields = ApiSummaryFields {
            id: api.slug.to_string(),
            name: api.name.to_string(),
            owner: Owner::new(api.owner, related),
            organization: api.organization.and_then(|id| related.organization(id)).map(ToString::to_string),
            status: api.status,
            context: api.context.to_string(),
            version_of: api.version_of.as_ref().map(ToString::to_string),
            default_version: api.is_default_version,
            default_context: api.default_context().map(|context| context.to_string()),
            url: api.url(issuer),
            public_url: api.public_url.as_ref().map(ToString::to_string),
            default_profile: api.default_profile().map(|profile| profile.name.to_string()),
            managed: *is_managed,
            times: api.timestamps.into(),
        };
        Self::of(fields, api, *is_managed)
    }
}

impl ApiView {
    pub fn new(seen: &VisibleApi, related: &Related, issuer: &Issuer) -> Self {
        let VisibleApi { api, is_managed, outdated_jwts } = seen;
        let scope =
            |scope: &Scope| ScopeView::of(ScopeFields { name: scope.name.to_string() }, scope, *is_managed);
        let resource = |resource @ Resource { method, access, .. }: &Resource| ResourceView {
            method: method.clone(),
            path: resource.written_path().to_string(),
            scope: access.only_scope().map(ToString::to_string),
            security: access.long_form().cloned(),
            public: access.is_public().then_some(true),
        };
        let fields = ApiFields {
            summary: ApiSummaryView::new(seen, related, issuer),
            deprecated_at: api.deprecated_since(),
            successor: api.successor().map(|next| next.slug.to_string()),
            scopes: api.scopes.iter().map(scope).collect(),
            resources: api.resources.iter().map(resource).collect(),
            endpoints: is_managed.then(|| texts(api.endpoint_urls(KeyType::Production))),
            sandbox_endpoints: is_managed.then(|| texts(api.endpoint_urls(KeyType::Sandbox))),
            upstream_credential: is_managed.then(|| api.upstream_credential.as_ref().map(UpstreamView::new)),
            provider: is_managed.then(|| api.provider.as_ref().map(RemoteView::new)),
            expose: api.exposure.clone(),
            public_url_confirmed: api.is_url_confirmed(),
            withdrawn_by: is_managed.then(|| api.withdrawn_by()),
            labels: is_managed.then(|| api.labels.as_ref().map(texts)),
            warnings: outdated_jwts.warning().map(|warning| vec![warning]),
            outdated_jwts: Some(outdated_jwts.0).filter(|count| *count > 0),
            suggested_context: None,
            suggested_endpoint: None,
        };
        Self::of(fields, api, *is_managed)
    }
}

impl Linked for ApiView {
    fn links(&self) -> Links {
        let id = &self.fields.summary.fields.id;
        Links(format!("/apis/{id}"), vec![("subscriptions", format!("/subscriptions?api={id}"))])
            .below("profiles")
    }
}
