//! The APIs that a client requests a token for (RFC 8707).

use std::collections::{BTreeMap, BTreeSet};

use crate::domain::apis::{Api, ApiSlug};
use crate::domain::gateway::RequestPath;
use crate::domain::values::{ApiId, Invalid, Issuer, NormalUrl, UrlParts, base_url, stored, text_type};

pub const MAX_TARGETS: usize = 64;

text_type!(
    /// Kept exactly as the client sent it, because validators compare the text.
    ResourceUrl,
    |raw| {
        // Refuse dot segments and the like, which would fool a validator that compares URL prefixes.
        RequestPath::parse(&format!("{}/", UrlParts::of(&base_url(raw)?).path))?;
        Ok(raw.trim().to_owned())
    }
);

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Target {
    Resource(ResourceUrl),
    Audience(ApiSlug),
}

impl Target {
    /// One `audience` may hold several ids, with spaces between, as Hydra's clients send them.
    pub fn parse_all(resources: &[String], audiences: &[String]) -> Result<BTreeSet<Self>, Invalid> {
        let named = |name: &'static str| move |reason: Invalid| Invalid::new(format!("{name} {reason}"));
        let resources =
            resources.iter().map(|url| url.parse().map(Self::Resource).map_err(named("resource")));
        let ids = audiences.iter().flat_map(|ids| ids.split_ascii_whitespace()).map(|id| {
            id.parse()
                .map(Self::Audience)
                .map_err(|_| Invalid::new("audience must be an API's id; a URL goes in resource"))
        });
        let targets = resources.chain(ids).collect::<Result<BTreeSet<_>, _>>()?;
        if targets.len() > MAX_TARGETS {
            return Err(Invalid::new(format!(
                "a request may name at most {MAX_TARGETS} resources and audiences"
            )));
        }
        Ok(targets)
    }
}

/// The APIs that a token is restricted to, each with the URLs requested for it. Empty means any API.
#[derive(Clone, Debug, Default, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub struct Targets(
    #[serde(deserialize_with = "stored::unchecked")] pub BTreeMap<ApiId, BTreeSet<ResourceUrl>>,
);

impl Targets {
    pub fn is_any(&self) -> bool {
        self.0.is_empty()
    }

    pub fn include(&self, api: ApiId) -> bool {
        self.is_any() || self.0.contains_key(&api)
    }

    /// The URLs requested for `api` that still match its URL and may still be an audience.
    pub fn urls_of(&self, api: &Api, issuer: &Issuer) -> impl Iterator<Item = &ResourceUrl> {
        let is_its = |url: &&ResourceUrl| {
            api.url_may_be_audience(issuer)
                && NormalUrl::of_base(&url.0) == NormalUrl::of_base(&api.url(issuer))
        };
        self.0.get(&api.id).into_iter().flatten().filter(is_its)
    }
}
