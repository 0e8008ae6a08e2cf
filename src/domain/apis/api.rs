//! An API with its endpoints, scopes, resources and profiles.

use std::collections::{BTreeSet, HashSet};
use std::time::Duration;

use super::{
    Annotations, ApiPart, Builtin, Context, Endpoint, EndpointUrl, Exposure, HealthCheck, KeyLocations,
    Limit, PinnedCertificate, Profile, Protocol, ReservedPaths, Resource, Resources, RuleViolation, Scope,
    ScopeName, UpstreamCredential, UrlStatus, WebOrigin,
};
use crate::domain::accounts::{Rank, Roles};
use crate::domain::applications::KeyType;
use crate::domain::gateway::PathRules;
use crate::domain::projects::RemoteSystem;
use crate::domain::subscriptions::Subscription;
use crate::domain::tokens::Validity;
use crate::domain::values::{
    AccountId, ApiId, Description, Invalid, Issuer, Markdown, Name, OrganizationId, Presentation, ProfileId,
    RowId, Seconds, SetterKind, SubscriptionId, Text, Timestamp, Timestamps, UrlParts, Visibility, base_url,
    choice_type, ensure, identifier, label, settings, text_type,
};

text_type!(
    /// An API's id as users see it. Unique without regard to case. It is the tokens' audience, so
    /// it never changes.
    ApiSlug,
    |raw| identifier(raw, 64, "-")
);

text_type!(Version, |raw| label(raw, 32));

text_type!(BaseUrl, base_url);

impl BaseUrl {
    pub fn parts(&self) -> UrlParts<'_> {
        UrlParts::of(&self.0)
    }
}

choice_type!(
    #[derive(Default)]
    ApiStatus {
        Created = "created",
        #[default]
        Published = "published",
        Deprecated = "deprecated",
        Retired = "retired",
    }
);

impl ApiStatus {
    pub fn is_callable(self) -> bool {
        matches!(self, Self::Published | Self::Deprecated)
    }

    /// Orders the statuses by how available the API is. Higher is more available.
    fn openness(self) -> u8 {
        match self {
            Self::Retired => 0,
            Self::Created => 1,
            Self::Deprecated => 2,
            Self::Published => 3,
        }
    }
}

/// A status change that made an API less available, and the rank of the actor who made the change.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ApiWithdrawal {
    pub by: Rank,
    pub to: ApiStatus,
}

#[derive(Clone, Debug, Default)]
pub struct Api {
    pub id: ApiId,
    pub slug: ApiSlug,
    pub name: Name,
    pub version: Version,
    pub description: Description,
    pub documentation: Markdown,
    pub owner: AccountId,
    pub organization: Option<OrganizationId>,
    pub status: ApiStatus,
    /// Cleared when the API is published again.
    pub withdrawal: Option<ApiWithdrawal>,
    pub deprecated_at: Option<Timestamp>,
    pub sunset_at: Option<Timestamp>,
    /// The first version of this API. None if this is the first.
    pub version_of: Option<ApiSlug>,
    pub is_default_version: bool,
    /// Oldest first. They are loaded with the API, and not saved with it.
    pub other_versions: Vec<ApiSummary>,
    pub context: Context,
    pub public_url: Option<BaseUrl>,
    pub public_url_status: UrlStatus,
    /// Whether an open stream ends when its credential expires.
    pub end_streams_at_expiry: bool,
    pub builtin: Option<Builtin>,
    pub needs_approval: bool,
    /// The roles that can see the API. Empty means everyone.
    pub visible_to: Roles,
    pub endpoints: Vec<Endpoint>,
    pub upstream_credential: Option<UpstreamCredential>,
    /// Whether the API's managers may read the upstream credential's secret back.
    pub upstream_secret_is_readable: bool,
    pub protocol: Protocol,
    pub upstream_http2: bool,
    /// None leaves it to the server's setting.
    pub upstream_timeout: Option<Seconds>,
    pub health_check: Option<HealthCheck>,
    pub api_key_in: KeyLocations,
    pub allow_encoded_slashes: bool,
    pub allow_irregular_paths: bool,
    pub cors_origins: BTreeSet<WebOrigin>,
    /// Whether the gateway that asks `/check` keeps sandbox calls away from production.
    pub gateway_routes_sandbox: bool,
    /// The remote system that holds the master copy of the API's profiles and keys.
    pub provider: Option<RemoteSystem>,
    /// Whether the API accepts only credentials that identify a user, which means resource keys.
    pub require_user: bool,
    pub max_jwt_validity: Option<Validity>,
    /// The calls to public resources from one address in any minute. None leaves it to the server's setting.
    pub public_limit: Option<Limit>,
    /// The subscription under which calls to public resources are counted. The store makes it when it is needed.
    pub public_subscription: Option<SubscriptionId>,
    pub exposure: Option<Exposure>,
    pub pinned_certificate: Option<PinnedCertificate>,
    pub labels: Option<Vec<Name>>,
    pub annotations: Annotations,
    pub scopes: Vec<Scope>,
    pub resources: Resources,
    pub profiles: Vec<Profile>,
    pub timestamps: Timestamps,
}

settings! {
    ApiSettings for Api, in ApiGroup { General, Documentation, Access, Versions, Backend, Gateway, Tls } {
        version: Version = Presentation::new(ApiGroup::General).doc("1.0 by default.").form("Version", "").always_exported();
        description: Description = Presentation::new(ApiGroup::General)
            .form("Description", "A sentence or two, for its card in the catalogue.");
        documentation: Markdown = Presentation::new(ApiGroup::Documentation)
            .doc("Markdown.")
            .form("Documentation", "Markdown, with tables. HTML is shown as text, and a picture as a link.")
            .visibility(Visibility::NotInLists);
        needs_approval: bool = Presentation::new(ApiGroup::Access)
            .doc("Whether a new subscription needs approval.")
            .form("Each new subscription needs my approval", "");
        visible_to: Roles = Presentation::new(ApiGroup::Access)
            .doc("Roles. With none, everyone sees it.")
            .form("Visible to these roles", "One on each line. With none, everyone sees it, also before signing in.")
            .visibility(Visibility::ManagersOnly);
        sunset_at: Option<Timestamp> = Presentation::new(ApiGroup::Versions)
            .doc("When it is to be closed. While it is deprecated, its answers say so in `Sunset`.")
            .form("Sunset", "When you will close it, such as 2030-01-31. Callers are told while it is deprecated. It does not close by itself.");
        protocol: Protocol = Presentation::new(ApiGroup::Backend)
            .doc("`http` by default. With `grpc`, the context is the service's name, and the backend gets the whole path.")
            .form("Protocol", "For gRPC, first set the context to the service's name, such as /demo.Echo.")
            .visibility(Visibility::NotInLists);
        upstream_http2: bool = Presentation::new(ApiGroup::Backend)
            .doc("Whether its endpoints are called in HTTP/2. A WebSocket always uses HTTP/1.1.")
            .form("Call the endpoints in HTTP/2", "")
            .visibility(Visibility::ManagersOnly);
        upstream_timeout: Option<Seconds> = Presentation::new(ApiGroup::Backend)
            .doc("How long an endpoint may take to begin its answer. Null is the server's `--upstream-timeout`.")
            .form("Timeout, in seconds", "How long an endpoint may take to begin its answer. Left empty, the operator's limit holds.")
            .visibility(Visibility::ManagersOnly);
        health_check: Option<HealthCheck> = Presentation::new(ApiGroup::Backend)
            .doc("An endpoint that fails it gets no calls until it passes again.")
            .form("Health check's path", "Such as /health. An endpoint that fails the check gets no calls until it passes again.")
            .visibility(Visibility::ManagersOnly);
        api_key_in: KeyLocations = Presentation::new(ApiGroup::Gateway)
            .doc("Where a call may have its API key: `header:NAME` or `query:NAME`. `header:X-API-Key`, `query:key` and `query:authkey` by default.")
            .form("Where a key comes", "One on each line, such as header:apikey or query:apikey. With none, only tokens are taken.")
            .visibility(Visibility::NotInLists);
        allow_encoded_slashes: bool = Presentation::new(ApiGroup::Gateway)
            .doc("Whether a path may have an encoded slash or backslash, such as `%2F`.")
            .form("Allow encoded slashes in paths, such as %2F", "")
            .visibility(Visibility::NotInLists);
        allow_irregular_paths: bool = Presentation::new(ApiGroup::Gateway)
            .doc("Whether a path may have a doubled slash, a backslash, or an encoded control character other than NUL.")
            .form("Allow doubled slashes, backslashes and encoded control characters in paths", "")
            .visibility(Visibility::NotInLists);
        cors_origins: BTreeSet<WebOrigin> = Presentation::new(ApiGroup::Gateway)
            .doc("The web origins whose pages may call it, or `*`.")
            .form("Web origins", "The sites whose pages may call it, one on each line, such as https://app.example.org or *.")
            .visibility(Visibility::ManagersOnly);
        gateway_routes_sandbox: bool = Presentation::new(ApiGroup::Gateway)
            .doc("Lets `/check` pass sandbox tokens, for a gateway that routes on `X-Keyward-Key-Type`.")
            .visibility(Visibility::ManagersOnly);
        require_user: bool = Presentation::new(ApiGroup::Gateway)
            .doc("Whether only a resource key may call it.")
            .visibility(Visibility::NotInLists);
        end_streams_at_expiry: bool = Presentation::new(ApiGroup::Gateway)
            .doc("Whether an open WebSocket or stream ends when its credential expires.")
            .form("End an open WebSocket or stream when its token or key expires", "")
            .visibility(Visibility::NotInLists);
        max_jwt_validity: Option<Validity> = Presentation::new(ApiGroup::Gateway)
            .doc("It is left out of the `aud` of any JWT that lives longer.")
            .form("Longest JWT, in seconds", "For a backend that validates JWTs itself. One that lives longer does not name this API in aud.")
            .visibility(Visibility::NotInLists);
        public_limit: Option<Limit> = Presentation::new(ApiGroup::Gateway)
            .doc("The calls to its public resources from one address in any minute. Null is the server's `--max-public-calls`.")
            .form("Public calls a minute", "From one address, to the resources that need no credential. Left empty, the operator's limit holds.")
            .visibility(Visibility::NotInLists);
        pinned_certificate: Option<PinnedCertificate> = Presentation::new(ApiGroup::Tls)
            .doc("The only one to trust for its endpoints, as PEM.")
            .visibility(Visibility::ManagersOnly);
    }
}

/// The fields of an API that are needed to check access to it and conflicts with other APIs.
#[derive(Clone, Debug)]
pub struct ApiSummary {
    pub id: ApiId,
    pub slug: ApiSlug,
    pub name: Name,
    pub owner: AccountId,
    pub organization: Option<OrganizationId>,
    pub status: ApiStatus,
    pub version: Version,
    pub version_of: Option<ApiSlug>,
    pub context: Context,
    pub default_context: Option<Context>,
    pub public_url: Option<BaseUrl>,
    pub visible_to: Roles,
}

fn url_of(public_url: Option<&BaseUrl>, context: &str, issuer: &Issuer) -> String {
    public_url.map_or_else(|| issuer.url(context), ToString::to_string)
}

impl ApiSummary {
    /// The URL at which clients call the API.
    pub fn url(&self, issuer: &Issuer) -> String {
        url_of(self.public_url.as_ref(), self.context.as_str(), issuer)
    }
    /// Whether the API may be shown to someone who is not signed in.
    pub fn is_open_to_all(&self) -> bool {
        self.status.is_callable() && self.visible_to.is_empty()
    }
}

impl Api {
    /// Whether the API's backend is sent the given part of the caller's identity.
    pub fn exposes(&self, part: impl Fn(&Exposure) -> Option<bool>) -> bool {
        self.exposure.as_ref().is_none_or(|exposure| part(exposure) == Some(true))
    }

    pub fn path_rules(&self) -> PathRules {
        PathRules { encoded_slashes: self.allow_encoded_slashes, irregular: self.allow_irregular_paths }
    }

    pub fn upstream_timeout_or(&self, default: Duration) -> Duration {
        self.upstream_timeout.map_or(default, Seconds::duration)
    }

    pub fn uses_http2(&self) -> bool {
        self.upstream_http2 || self.protocol == Protocol::Grpc
    }

    pub fn new(slug: ApiSlug) -> Self {
        Self {
            name: Name::stored(slug.to_string()),
            version: Version::stored("1.0".to_owned()),
            context: Context::default_for(&slug),
            slug,
            ..Self::default()
        }
    }

    pub fn summary(&self) -> ApiSummary {
        ApiSummary {
            id: self.id,
            slug: self.slug.clone(),
            name: self.name.clone(),
            owner: self.owner,
            organization: self.organization,
            status: self.status,
            version: self.version.clone(),
            version_of: self.version_of.clone(),
            context: self.context.clone(),
            default_context: self.default_context(),
            public_url: self.public_url.clone(),
            visible_to: self.visible_to.clone(),
        }
    }

    /// Fails if `status` makes the API more available than a higher rank has allowed. A higher rank can
    /// retire an already retired API, which raises the rank needed to restore it.
    pub fn set_status(&mut self, status: ApiStatus, by: Rank) -> Result<(), Invalid> {
        let offers_more = status.openness() > self.status.openness();
        let is_decision = status != self.status || status == ApiStatus::Retired;
        match self.withdrawal {
            Some(above) if above.by > by => {
                ensure(
                    !offers_more || status.openness() <= above.to.openness(),
                    format!("was set to {} by someone above you", above.to),
                )?;
                // Only one rank is stored, so an organization admin's change is recorded at the higher rank.
                if !offers_more && is_decision && by > Rank::Owner {
                    self.withdrawal = Some(ApiWithdrawal { to: status, ..above });
                }
            }
            _ if status == ApiStatus::Published => self.withdrawal = None,
            None if offers_more => {}
            _ if is_decision => self.withdrawal = Some(ApiWithdrawal { by, to: status }),
            _ => {}
        }
        self.status = status;
        Ok(())
    }

    /// The withdrawal, if someone above `rank` made it and it stops all calls.
    pub fn withdrawal_by_higher_rank(&self, rank: Rank) -> Option<ApiWithdrawal> {
        self.withdrawal.filter(|withdrawal| withdrawal.by > rank && !withdrawal.to.is_callable())
    }

    pub fn withdrawn_by(&self) -> Option<Rank> {
        self.withdrawal.map(|withdrawal| withdrawal.by)
    }

    pub fn profile(&self, id: ProfileId) -> Option<&Profile> {
        self.profiles.iter().find(|profile| profile.id == id)
    }

    /// Falls back to the default profile: the API and the subscription may be read a moment apart, and a
    /// missing profile must not mean unlimited calls.
    pub fn profile_of(&self, subscription: &Subscription) -> Option<&Profile> {
        subscription.profile.and_then(|id| self.profile(id)).or(self.default_profile())
    }

    /// The URL at which clients call the API.
    pub fn url(&self, issuer: &Issuer) -> String {
        self.url_at(self.context.as_str(), issuer)
    }

    /// Like `url`, for a call that came in at `context`, which may be the default version's second one.
    pub fn url_at(&self, context: &str, issuer: &Issuer) -> String {
        url_of(self.public_url.as_ref(), context, issuer)
    }

    pub fn profile_named(&self, name: &Name) -> Option<&Profile> {
        self.profiles.iter().find(|profile| profile.name.key() == name.key())
    }

    /// The scopes that have been added since the API was last saved. None for a new API, which no token is for.
    pub fn new_scope_names(&self) -> Vec<ScopeName> {
        let new = self.scopes.iter().filter(|scope| self.id.is_saved() && !scope.id.is_saved());
        new.map(|scope| scope.name.clone()).collect()
    }

    pub fn scope(&self, name: &ScopeName) -> Option<&Scope> {
        self.scopes.iter().find(|scope| scope.name == *name)
    }

    pub fn default_profile(&self) -> Option<&Profile> {
        self.profiles.iter().find(|profile| profile.is_default)
    }

    /// Makes the profile at `index` the only default.
    pub fn set_default_profile(&mut self, index: usize) {
        for (at, profile) in self.profiles.iter_mut().enumerate() {
            profile.is_default = at == index;
        }
    }

    pub fn endpoints_for(&self, key_type: KeyType) -> impl Iterator<Item = &Endpoint> {
        self.endpoints.iter().filter(move |endpoint| endpoint.key_type == key_type)
    }

    pub fn endpoint_urls(&self, key_type: KeyType) -> Vec<EndpointUrl> {
        self.endpoints_for(key_type).map(|endpoint| endpoint.url.clone()).collect()
    }

    /// The endpoint that has this URL, with or without a last slash.
    pub fn endpoint_like(&self, key_type: KeyType, url: &EndpointUrl) -> Option<&Endpoint> {
        self.endpoints_for(key_type).find(|endpoint| endpoint.url.differs_at_most_in_last_slash(url))
    }

    /// A URL that was already an endpoint keeps its original setter kind and `set_by`.
    pub fn set_endpoints(
        &mut self,
        key_type: KeyType,
        urls: Vec<EndpointUrl>,
        setter_kind: SetterKind,
        set_by: Option<AccountId>,
    ) {
        let endpoint = |url| match self.endpoint_like(key_type, &url) {
            Some(kept) => Endpoint { url, ..*kept },
            None => Endpoint { key_type, url, setter_kind, set_by, setter_deleted: false },
        };
        let endpoints = Vec::from_iter(urls.into_iter().map(endpoint));
        self.endpoints.retain(|endpoint| endpoint.key_type != key_type);
        self.endpoints.extend(endpoints);
    }

    /// Checks the rules that involve several fields of one API.
    pub fn violations(&self, reserved: ReservedPaths) -> Vec<RuleViolation> {
        let mut violations = Vec::new();
        let mut check = |part, result: Result<(), Invalid>| {
            violations.extend(result.err().map(|reason| RuleViolation { part, reason }))
        };
        check(ApiPart::Context, self.context.check_usable_by(&self.slug, reserved));
        if self.is_default_version {
            check(ApiPart::DefaultVersion, self.check_default_context(reserved));
        }
        for scope in &self.scopes {
            check(ApiPart::Scope(scope.name.clone()), scope.name.check_definable_by(&self.slug));
        }
        let defined: HashSet<_> = self.scopes.iter().map(|scope| &scope.name).collect();
        for (index, resource) in self.resources.iter().enumerate() {
            if let Some(name) = resource.access.scopes().find(|name| !defined.contains(name)) {
                check(
                    ApiPart::Resource(index),
                    Err(Invalid::new(format!("\"{name}\" is not a scope of this API"))),
                );
            }
        }
        if self.protocol == Protocol::Grpc {
            check(ApiPart::Protocol, self.check_grpc());
        }
        let defaults = self.profiles.iter().filter(|profile| profile.is_default).count();
        check(
            ApiPart::Profiles,
            ensure(self.profiles.is_empty() || defaults == 1, "exactly one profile must be the default"),
        );
        violations
    }

    /// A gRPC client posts to `/service/method`, and cannot be told any other path.
    fn check_grpc(&self) -> Result<(), Invalid> {
        ensure(self.builtin.is_none(), "cannot be grpc for a built-in backend")?;
        ensure(
            self.context.as_str().matches('/').count() == 1,
            "can be grpc only if the context is the service's name, such as /demo.Echo",
        )?;
        ensure(
            self.health_check.as_ref().is_none_or(|check| check.path.as_str().matches('/').count() == 2),
            "can be grpc only if the health check's path is a method, such as /grpc.health.v1.Health/Check",
        )?;
        let is_callable = |resource: &&Resource| {
            resource.method.as_str() == "POST" && resource.path.as_str().matches('/').count() == 1
        };
        match self.resources.iter().find(|resource| !is_callable(resource)) {
            Some(resource) => Err(Invalid::new(format!(
                "can be grpc only if each resource is POST and a method's name, such as POST /Say; {} is not",
                resource.name()
            ))),
            None => Ok(()),
        }
    }

    fn check_default_context(&self, reserved: ReservedPaths) -> Result<(), Invalid> {
        let lacking = "needs a context of the version and at least one more segment, such as /timetable/2.0";
        let context = self.default_context().ok_or(Invalid::new(lacking))?;
        let result = context.check_usable_by(&self.slug, reserved);
        result.map_err(|reason| Invalid::new(format!("needs the context {context}, which {reason}")))
    }
}

/// What is kept of a deleted API.
pub struct DeletedApi {
    /// None if the owner's account has been deleted too.
    pub owner: Option<AccountId>,
    pub organization: Option<OrganizationId>,
    pub deleted_by: Option<Rank>,
}
