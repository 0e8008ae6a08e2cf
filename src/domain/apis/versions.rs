//! Versions of one API. Each is an API of its own, and names the first as its `version_of`.

use super::{
    Api, ApiSlug, ApiStatus, ApiSummary, Context, Profile, Resource, Resources, Scope, ScopeName, UrlStatus,
    Version,
};
use crate::domain::accounts::Rank;
use crate::domain::gateway::{RequestPath, Segment};
use crate::domain::values::{ApiId, ProfileId, ScopeId, Text, Timestamp, Timestamps};

impl Context {
    /// The context without the segment that names the version: `/pets` for `/pets/2.0` or `/v2/pets`.
    /// None if it has no such segment, or no other.
    pub fn without_version(&self, version: &Version) -> Option<Self> {
        let number = |text: &str| text.trim_start_matches(['v', 'V']).to_ascii_lowercase();
        let mut segments = Vec::from_iter(self.as_str().split('/').skip(1));
        let is_number = |segment: &&str| {
            number(segment)
                .split('.')
                .all(|part| !part.is_empty() && part.bytes().all(|byte| byte.is_ascii_digit()))
        };
        let exact = segments.iter().rposition(|segment| number(segment) == number(version.as_str()));
        segments.remove(exact.or_else(|| segments.iter().rposition(is_number))?);
        (!segments.is_empty()).then(|| Self::stored(format!("/{}", segments.join("/"))))
    }
}

/// Orders versions from the lowest to the highest.
#[derive(Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct VersionOrder {
    /// Without the zeros at the end, so that 1.0 equals 1.
    numbers: Vec<u64>,
    /// False if text follows the numbers, as in `2.0-rc1` and `v1beta1`.
    is_release: bool,
    /// Of two that are otherwise equal, the later made is the higher.
    id: ApiId,
}

impl VersionOrder {
    fn new(version: &Version, id: ApiId) -> Self {
        let text = version.as_str().trim_start_matches(|c: char| !c.is_ascii_digit());
        let is_separator = |c: char| matches!(c, '.' | '-' | '_');
        let end = text.find(|c: char| !c.is_ascii_digit() && !is_separator(c)).unwrap_or(text.len());
        let mut numbers = Vec::from_iter(text[..end].split(is_separator).map_while(|part| part.parse().ok()));
        while numbers.last() == Some(&0) {
            numbers.pop();
        }
        Self { numbers, is_release: end == text.len(), id }
    }
}

impl ApiSummary {
    pub fn version_order(&self) -> VersionOrder {
        VersionOrder::new(&self.version, self.id)
    }
    /// The same for all versions of one API.
    pub fn first_version(&self) -> &ApiSlug {
        self.version_of.as_ref().unwrap_or(&self.slug)
    }
}

impl Api {
    /// The same for all versions of one API.
    pub fn first_version(&self) -> &ApiSlug {
        self.version_of.as_ref().unwrap_or(&self.slug)
    }

    /// The second context, at which the default version is served too.
    pub fn default_context(&self) -> Option<Context> {
        self.is_default_version.then(|| self.context.without_version(&self.version)).flatten()
    }

    /// A new version that is like this one in all but its id, its addresses and its dates. `rank` makes it.
    pub fn copy_as_version(&self, slug: ApiSlug, rank: Rank) -> Self {
        let rename = |name: &ScopeName| name.in_version(&self.slug, &slug);
        let scope =
            |scope: &Scope| Scope { id: ScopeId::default(), name: rename(&scope.name), ..scope.clone() };
        let resource =
            |resource: &Resource| Resource { access: resource.access.renamed(rename), ..resource.clone() };
        let profile = |profile: &Profile| Profile { id: ProfileId::default(), ..profile.clone() };
        // An administrator lifts a retirement by saying so, and not by making a version.
        let withdrawal =
            self.withdrawal.filter(|it| it.by > rank || (it.by > Rank::Owner && it.to == ApiStatus::Retired));
        let status = match withdrawal {
            Some(_) => self.status,
            None if self.status.is_callable() => ApiStatus::Published,
            None => ApiStatus::Created,
        };
        Self {
            id: ApiId::default(),
            status,
            withdrawal,
            deprecated_at: None,
            sunset_at: None,
            version_of: Some(self.first_version().clone()),
            is_default_version: false,
            other_versions: self.other_versions.iter().cloned().chain([self.summary()]).collect(),
            context: Context::default_for(&slug),
            public_url: None,
            public_url_status: UrlStatus::Unconfirmed,
            public_subscription: None,
            scopes: self.scopes.iter().map(scope).collect(),
            resources: Resources::stored(self.resources.iter().map(resource)),
            profiles: self.profiles.iter().map(profile).collect(),
            timestamps: Timestamps::default(),
            slug,
            ..self.clone()
        }
    }

    /// None unless the API is deprecated. A server of the last release does not record the time.
    pub fn deprecated_since(&self) -> Option<Timestamp> {
        (self.status == ApiStatus::Deprecated)
            .then(|| self.deprecated_at.unwrap_or(self.timestamps.updated_at))
    }

    /// The highest published version, if it is above this one. It is named to every caller, so it must be
    /// visible to all who see this one.
    pub fn successor(&self) -> Option<&ApiSummary> {
        let is_as_visible = |other: &ApiSummary| {
            other.visible_to.is_empty()
                || (!self.visible_to.is_empty() && self.visible_to.is_subset(&other.visible_to))
        };
        let published = self.other_versions.iter().filter(|other| other.status == ApiStatus::Published);
        let highest =
            published.filter(|other| is_as_visible(other)).max_by_key(|other| other.version_order());
        highest.filter(|other| other.version_order() > VersionOrder::new(&self.version, self.id))
    }

    /// Whether a gateway that decodes paths, or ignores letter case, could take `path` for a version's own.
    pub fn could_be_under_a_version(&self, path: &RequestPath<'_>) -> bool {
        let contexts = self.other_versions.iter().map(|other| &other.context).chain([&self.context]);
        contexts.into_iter().any(|context| {
            path.readings().any(|segments| {
                let mut segments = segments.iter();
                let mut own = context.as_str().split('/').skip(1);
                own.all(|text| {
                    segments.next().is_some_and(|segment| segment.loose == Segment::unchecked(text).loose)
                })
            })
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn versions_are_ordered_by_their_numbers() {
        let rising =
            ["beta", "0.9", "v1beta1", "1.0", "1.1", "V1.10", "2.0.0-rc1", "2", "2024-01-31", "2024-10-01"];
        let order = |text: &str| VersionOrder::new(&text.parse().unwrap(), ApiId(1));
        for pair in rising.windows(2) {
            assert!(order(pair[0]) < order(pair[1]), "{pair:?}");
        }
        assert_eq!(order("v1"), order("1.0.0"));
    }

    #[test]
    fn the_version_is_taken_out_of_the_context() {
        for (context, version, expected) in [
            ("/pets/2.0", "2.0", Some("/pets")),
            ("/v2/pets", "2", Some("/pets")),
            ("/pets/v2", "2.1.0", Some("/pets")),
            ("/v2/pets/1.0.5", "1.0.5", Some("/v2/pets")),
            ("/pets/beta", "Beta", Some("/pets")),
            ("/pets/3d", "2.0", None),
            ("/2.0", "2.0", None),
        ] {
            let found = context.parse::<Context>().unwrap().without_version(&version.parse().unwrap());
            assert_eq!(found.as_ref().map(Text::as_str), expected, "{context}");
        }
    }
}
