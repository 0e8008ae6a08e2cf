//! An API with its endpoints, scopes, resources and profiles.

use std::collections::{BTreeSet, HashMap};

use serde::Serialize;

use super::access::Rank;
use super::account::Roles;
use super::application::{Approval, KeyType, Subscription};
use super::context::{self, Context};
use super::cors::WebOrigin;
use super::exposure::Exposure;
use super::gatekeeper::Wording;
use super::id::{AccountId, ApiId, OrganizationId, ProfileId, ScopeId};
use super::issuer::{Issuer, UrlParts, base_url};
use super::public_url::UrlStatus;
use super::remote::{Remote, RemoteProfileId};
use super::routing::Resources;
use super::scope::ScopeName;
use super::text::{
    Description, Invalid, Markdown, Name, Text, choice_type, ensure, identifier, label, text_type,
};
use super::time::Stamps;
use super::upstream::{PinnedCertificate, UpstreamCredential};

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

    /// Higher where more is offered.
    fn openness(self) -> u8 {
        match self {
            Self::Retired => 0,
            Self::Created => 1,
            Self::Deprecated => 2,
            Self::Published => 3,
        }
    }
}

/// Someone has offered less of an API than before.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ApiWithdrawal {
    pub by: Rank,
    pub to: ApiStatus,
}

choice_type!(
    /// A backend inside Keyward.
    Builtin { Hello = "hello" }
);

choice_type!(
    /// Who set an endpoint, which decides the addresses that it may reach.
    Standing { Operator = "operator", Account = "account" }
);

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Endpoint {
    pub key_type: KeyType,
    pub url: BaseUrl,
    pub standing: Standing,
    pub set_by: Option<AccountId>,
    /// Without this, an endpoint that nobody is known to have set is an integration key's.
    pub setter_deleted: bool,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Scope {
    pub id: ScopeId,
    pub name: ScopeName,
    pub description: Description,
    /// The application's owner must hold one of these, unless there are none.
    pub roles: Roles,
    pub needs_approval: bool,
}

impl Scope {
    pub fn is_granted_with(&self, approval: Option<Approval>) -> bool {
        match approval {
            Some(Approval::Approved) => true,
            Some(Approval::Rejected) => false,
            Some(Approval::Pending) | None => !self.needs_approval,
        }
    }
}

choice_type!(
    /// Whose calls count together against a profile's limits.
    #[derive(Default)]
    SharedBy {
        #[default]
        Subscription = "subscription",
        Owner = "owner",
    }
);

/// A number of calls.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
pub struct Limit(u32);

impl Limit {
    pub fn calls(self) -> u64 {
        self.0.into()
    }
}

impl TryFrom<i64> for Limit {
    type Error = Invalid;

    fn try_from(calls: i64) -> Result<Self, Invalid> {
        let calls = i32::try_from(calls).ok().and_then(|calls| u32::try_from(calls).ok());
        calls.map(Self).ok_or(Invalid::new("must be from 0 to 2147483647; leave it out for no limit"))
    }
}

impl std::str::FromStr for Limit {
    type Err = Invalid;

    fn from_str(raw: &str) -> Result<Self, Invalid> {
        raw.trim()
            .parse::<i64>()
            .map_err(|_| Invalid::new("must be a whole number, in digits only"))?
            .try_into()
    }
}

impl From<Limit> for i64 {
    fn from(limit: Limit) -> Self {
        limit.0.into()
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Profile {
    pub id: ProfileId,
    pub name: Name,
    pub minute: Option<Limit>,
    pub month: Option<Limit>,
    pub shared_by: SharedBy,
    pub is_default: bool,
    pub provider_id: Option<RemoteProfileId>,
    pub needs_approval: bool,
    pub stamps: Stamps,
}

const MINUTES_IN_30_DAYS: u64 = 30 * 24 * 60;

impl Profile {
    pub fn has_limit(&self) -> bool {
        self.minute.is_some() || self.month.is_some()
    }

    /// In any respect, so each of two profiles may allow more than the other.
    pub fn allows_more_than(&self, other: &Self) -> bool {
        let calls = |limit: Option<Limit>| limit.map_or(u64::MAX, Limit::calls);
        // A minute cannot have more calls than its month may.
        let minute = |profile: &Self| calls(profile.minute).min(calls(profile.month));
        let month =
            |profile: &Self| calls(profile.month).min(minute(profile).saturating_mul(MINUTES_IN_30_DAYS));
        let is_less_shared = self.shared_by == SharedBy::Subscription && other.shared_by == SharedBy::Owner;
        minute(self) > minute(other)
            || month(self) > month(other)
            || (is_less_shared && other.has_limit() && month(self) > 0)
    }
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
    /// Set until it is published again.
    pub withdrawal: Option<ApiWithdrawal>,
    pub context: Context,
    pub public_url: Option<BaseUrl>,
    pub public_url_status: UrlStatus,
    /// Whether an open stream ends when its credential expires.
    pub end_streams_at_expiry: bool,
    pub builtin: Option<Builtin>,
    pub needs_approval: bool,
    /// Empty means everyone.
    pub visible_to: Roles,
    pub endpoints: Vec<Endpoint>,
    pub upstream_credential: Option<UpstreamCredential>,
    pub cors_origins: BTreeSet<WebOrigin>,
    /// Whether the gateway that asks `/check` keeps sandbox calls away from production.
    pub gateway_routes_sandbox: bool,
    /// It holds the master copy of the profiles and the keys.
    pub provider: Option<Remote>,
    /// Whether only a credential that carries a user may call it.
    pub require_user: bool,
    pub exposure: Option<Exposure>,
    pub pinned_certificate: Option<PinnedCertificate>,
    pub labels: Option<Vec<Name>>,
    pub wording: Wording,
    pub scopes: Vec<Scope>,
    pub resources: Resources,
    pub profiles: Vec<Profile>,
    pub stamps: Stamps,
}

/// As much of an API as decides who sees it, and how it fits among the others.
#[derive(Clone, Debug)]
pub struct ApiHead {
    pub id: ApiId,
    pub slug: ApiSlug,
    pub name: Name,
    pub owner: AccountId,
    pub organization: Option<OrganizationId>,
    pub status: ApiStatus,
    pub context: Context,
    pub visible_to: Roles,
}

impl ApiHead {
    /// Whether it may be shown to someone who is not signed in.
    pub fn is_open_to_all(&self) -> bool {
        self.status.is_callable() && self.visible_to.is_empty()
    }
}

impl Api {
    /// Whether its backend is told a part of the caller's identity.
    pub fn exposes(&self, part: impl Fn(&Exposure) -> Option<bool>) -> bool {
        self.exposure.as_ref().is_none_or(|exposure| part(exposure) == Some(true))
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

    pub fn head(&self) -> ApiHead {
        let Self { id, owner, organization, status, .. } = *self;
        let (slug, name, context, visible_to) =
            (self.slug.clone(), self.name.clone(), self.context.clone(), self.visible_to.clone());
        ApiHead { id, slug, name, owner, organization, status, context, visible_to }
    }

    /// Nobody offers more of it again than a higher rank has left. Retiring it again raises that rank.
    pub fn set_status(&mut self, status: ApiStatus, by: Rank) -> Result<(), Invalid> {
        let offers_more = status.openness() > self.status.openness();
        let is_decision = status != self.status || status == ApiStatus::Retired;
        match self.withdrawal {
            Some(above) if above.by > by => {
                ensure(
                    !offers_more || status.openness() <= above.to.openness(),
                    format!("was set to {} by someone above you", above.to),
                )?;
                // Only one rank is kept, so an organization's decision joins the administrator's.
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

    pub fn withdrawn_by(&self) -> Option<Rank> {
        self.withdrawal.map(|withdrawal| withdrawal.by)
    }

    pub fn profile(&self, id: ProfileId) -> Option<&Profile> {
        self.profiles.iter().find(|profile| profile.id == id)
    }

    /// Two readings can be a moment apart, and a lost profile must not read as no limit.
    pub fn profile_of(&self, subscription: &Subscription) -> Option<&Profile> {
        subscription.profile.and_then(|id| self.profile(id)).or(self.default_profile())
    }

    /// Where clients call it.
    pub fn url(&self, issuer: &Issuer) -> String {
        self.public_url.as_ref().map_or_else(|| issuer.url(self.context.as_str()), ToString::to_string)
    }

    pub fn profile_named(&self, name: &Name) -> Option<&Profile> {
        self.profiles.iter().find(|profile| profile.name.key() == name.key())
    }

    pub fn claim(&self) -> Claim<'_> {
        Claim {
            slug: &self.slug,
            context: &self.context,
            scopes: self.scopes.iter().map(|scope| &scope.name).collect(),
        }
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

    pub fn endpoint_urls(&self, key_type: KeyType) -> Vec<BaseUrl> {
        self.endpoints_for(key_type).map(|endpoint| endpoint.url.clone()).collect()
    }

    /// A URL that stays keeps the standing that it was set with.
    pub fn set_endpoints(
        &mut self,
        key_type: KeyType,
        urls: Vec<BaseUrl>,
        standing: Standing,
        set_by: Option<AccountId>,
    ) {
        let old: Vec<_> = self.endpoints.extract_if(.., |e| e.key_type == key_type).collect();
        self.endpoints.extend(urls.into_iter().map(|url| {
            let kept = old.iter().find(|endpoint| endpoint.url == url).cloned();
            kept.unwrap_or(Endpoint { key_type, url, standing, set_by, setter_deleted: false })
        }));
    }

    /// The rules that tie an API's own fields together.
    pub fn faults(&self) -> Vec<Fault> {
        let mut faults = Vec::new();
        let mut check = |part, result: Result<(), Invalid>| {
            faults.extend(result.err().map(|reason| Fault { part, reason }))
        };
        check(Part::Context, self.context.check_usable_by(&self.slug));
        for scope in &self.scopes {
            check(Part::Scope(scope.name.clone()), scope.name.check_definable_by(&self.slug));
        }
        for (index, resource) in self.resources.iter().enumerate() {
            if let Some(name) = resource.scope.as_ref().filter(|name| self.scope(name).is_none()) {
                check(
                    Part::Resource(index),
                    Err(Invalid::new(format!("\"{name}\" is not a scope of this API"))),
                );
            }
        }
        let defaults = self.profiles.iter().filter(|profile| profile.is_default).count();
        check(
            Part::Profiles,
            ensure(self.profiles.is_empty() || defaults == 1, "exactly one profile must be the default"),
        );
        faults
    }
}

/// What is kept of a deleted API.
pub struct Tombstone {
    /// None if that account is gone too.
    pub owner: Option<AccountId>,
    pub organization: Option<OrganizationId>,
    pub deleted_by: Option<Rank>,
}

/// What one API has that no other may.
pub struct Claim<'a> {
    pub slug: &'a ApiSlug,
    pub context: &'a Context,
    pub scopes: Vec<&'a ScopeName>,
}

/// The rules between APIs: no context lies under another, and a scope name belongs to one API.
/// A clash is reported against both sides, by their index in `apis`.
pub fn clashes(apis: &[Claim<'_>]) -> Vec<(usize, Fault)> {
    let mut found = Vec::new();
    let mut report = |part: Part, a: usize, b: usize| {
        for (index, other) in [(a, &apis[b]), (b, &apis[a])] {
            let reason = match part {
                Part::Context => {
                    format!("overlaps {}, the context of the API \"{}\"", other.context, other.slug)
                }
                _ => {
                    format!("is also a scope of the API \"{}\"; a scope name belongs to one API", other.slug)
                }
            };
            found.push((index, Fault { part: part.clone(), reason: Invalid::new(reason) }));
        }
    };
    // Shortest first, so that a context meets every one that it lies under.
    let mut order: Vec<_> = (0..apis.len()).collect();
    order.sort_by_key(|index| apis[*index].context.as_str().len());
    let (mut contexts, mut scopes) = (HashMap::new(), HashMap::new());
    for index in order {
        let context = apis[index].context.key();
        if let Some(other) = context::prefixes(&context).find_map(|prefix| contexts.get(prefix)) {
            report(Part::Context, index, *other);
        }
        contexts.insert(context, index);
        for scope in &apis[index].scopes {
            if let Some(other) = scopes.insert(*scope, index) {
                report(Part::Scope((*scope).clone()), index, other);
            }
        }
    }
    found
}

/// The part of an API that breaks a rule. Each door names it in its own way.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Part {
    Context,
    Scope(ScopeName),
    /// The scope of the resource at this index.
    Resource(usize),
    Profiles,
}

#[derive(Debug)]
pub struct Fault {
    pub part: Part,
    pub reason: Invalid,
}
