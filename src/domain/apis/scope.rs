//! Scope names, and the `scope` parameter of RFC 6749 §3.3.

use std::collections::BTreeSet;
use std::fmt;

use super::{Api, ApiSlug};
use crate::domain::accounts::Roles;
use crate::domain::subscriptions::Approval;
use crate::domain::values::{
    Description, Invalid, Presentation, RowId, ScopeId, Text, ensure, label, settings, text_type,
};

/// What a token reports when it holds no scope, in sorted order.
pub const DEFAULT_SCOPES: [&str; 2] = ["am_application_scope", "default"];

pub const MAX_SCOPE_NAME: usize = 128;

text_type!(
    /// Compared exactly, as RFC 6749 demands.
    ScopeName,
    |raw| {
        let name = label(raw, MAX_SCOPE_NAME)?;
        ensure(is_scope_token(&name), "may contain only visible ASCII, without quotes or backslashes")?;
        Ok(name)
    }
);

fn is_scope_token(text: &str) -> bool {
    text.bytes().all(|byte| byte.is_ascii_graphic() && !matches!(byte, b'"' | b'\\'))
}

impl ScopeName {
    /// `gk_<id>`, or with a subscope `gk_<id>_<subscope>`.
    pub fn prefixed(api: &ApiSlug, subscope: Option<&str>) -> Self {
        Self(subscope.map_or_else(|| format!("gk_{api}"), |subscope| format!("gk_{api}_{subscope}")))
    }

    /// The name that another version of the API has for this scope. Only a `gk_` name differs.
    pub fn in_version(&self, from: &ApiSlug, to: &ApiSlug) -> Self {
        if self.has_prefix_of(from) { Self::prefixed(to, self.subscope()) } else { self.clone() }
    }

    /// The API's id, if the name is exactly `gk_<id>`.
    pub fn api_named_by_prefix(&self) -> Option<ApiSlug> {
        self.0.strip_prefix("gk_")?.parse().ok()
    }

    /// The `<name>` of `gk_<id>_<name>`.
    pub fn subscope(&self) -> Option<&str> {
        Some(self.0.strip_prefix("gk_")?.split_once('_')?.1)
    }

    /// A `device_` scope only tells the instances of one client apart.
    pub fn is_device(&self) -> bool {
        self.0.starts_with("device_")
    }

    pub fn check_definable_by(&self, api: &ApiSlug) -> Result<(), Invalid> {
        ensure(!self.is_reserved(), "is reserved, as are default, am_application_scope and device_*")?;
        ensure(
            self.prefix_id().is_none() || self.has_prefix_of(api),
            format!("belongs to another API: this one's gk_ scopes are gk_{api} and gk_{api}_*"),
        )
    }

    /// Whether the name is `gk_<id>` or `gk_<id>_*`. Those names are reserved for the API with that id.
    pub fn has_prefix_of(&self, api: &ApiSlug) -> bool {
        self.prefix_id().is_some_and(|owner| owner.eq_ignore_ascii_case(api.as_str()))
    }

    pub fn is_reserved(&self) -> bool {
        self.is_device() || DEFAULT_SCOPES.contains(&self.as_str())
    }

    /// The `<id>` of `gk_<id>` or `gk_<id>_*`. An API id has no underscore.
    fn prefix_id(&self) -> Option<&str> {
        self.0.strip_prefix("gk_")?.split('_').next()
    }
}

#[derive(Clone, Copy, Debug)]
pub struct ScopeLimits {
    pub count: usize,
    pub length: usize,
}

/// A set of scopes. Never contains the default scopes, which are only how the empty set is displayed.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct ScopeSet(BTreeSet<ScopeName>);

impl ScopeSet {
    pub fn parse(parameter: &str, limits: ScopeLimits) -> Result<Self, Invalid> {
        let mut set = BTreeSet::new();
        for name in names(parameter) {
            if name.len() > limits.length {
                return Err(Invalid::new(format!("a scope may have at most {} characters", limits.length)));
            }
            ensure(
                is_scope_token(name),
                "a scope may contain only visible ASCII, without quotes or backslashes",
            )?;
            set.insert(ScopeName(name.to_owned()));
            if set.len() > limits.count {
                return Err(Invalid::new(format!("a request may name at most {} scopes", limits.count)));
            }
        }
        Ok(Self(set))
    }

    pub fn stored(text: &str) -> Self {
        names(text).map(|name| ScopeName(name.to_owned())).collect()
    }

    pub fn contains(&self, name: &ScopeName) -> bool {
        self.0.contains(name)
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn iter(&self) -> impl Iterator<Item = &ScopeName> {
        self.0.iter()
    }
}

fn names(text: &str) -> impl Iterator<Item = &str> {
    text.split_ascii_whitespace().filter(|name| !DEFAULT_SCOPES.contains(name))
}

impl FromIterator<ScopeName> for ScopeSet {
    fn from_iter<I: IntoIterator<Item = ScopeName>>(names: I) -> Self {
        Self(names.into_iter().collect())
    }
}

/// Sorted, and separated by spaces.
impl fmt::Display for ScopeSet {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut names = self.0.iter();
        let Some(first) = names.next() else {
            return f.write_str(&DEFAULT_SCOPES.join(" "));
        };
        f.write_str(first.as_str())?;
        names.try_for_each(|name| write!(f, " {name}"))
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Scope {
    pub id: ScopeId,
    pub name: ScopeName,
    pub description: Description,
    /// The application's owner must hold one of these roles. Empty means that no role is needed.
    pub roles: Roles,
    pub needs_approval: bool,
    /// Whether it dates from when no two APIs had one scope name, and tokens recorded only names.
    pub is_legacy: bool,
}

settings! {
    ScopeSettings for Scope, in ScopeGroup { General } {
        description: Description = Presentation::new(ScopeGroup::General).form("Description", "");
        roles: Roles = Presentation::new(ScopeGroup::General)
            .doc("The application's owner must hold one, unless there are none.")
            .form("Only for these roles", "One on each line. The application's owner must hold one of them.");
        needs_approval: bool = Presentation::new(ScopeGroup::General).form("Each subscriber needs my approval for it", "");
    }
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

/// A scope that is named after its API: `gk_<id>`, or `gk_<id>_<suffix>`.
pub struct PrefixedScope {
    pub suffix: Option<String>,
    pub description: Description,
    pub needs_approval: bool,
}

impl Api {
    /// The API's scopes, with its `gk_` scopes replaced by `prefixed`. A scope whose name is unchanged keeps
    /// its roles and approvals.
    pub fn scopes_with_prefixed(&self, prefixed: Vec<PrefixedScope>) -> Vec<Scope> {
        let others = self.scopes.iter().filter(|other| !other.name.has_prefix_of(&self.slug)).cloned();
        let prefixed = prefixed.into_iter().map(|PrefixedScope { suffix, description, needs_approval }| {
            let name = ScopeName::prefixed(&self.slug, suffix.as_deref());
            Scope {
                description,
                needs_approval,
                ..self.scope(&name).cloned().unwrap_or(Scope { name, ..Scope::default() })
            }
        });
        let mut scopes: Vec<_> = others.chain(prefixed).collect();
        scopes.sort_by_key(|scope| (!scope.id.is_saved(), scope.id));
        scopes
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    const LIMITS: ScopeLimits = ScopeLimits { count: 64, length: 128 };

    #[test]
    fn reserved_names_cannot_be_defined() {
        let api: ApiSlug = "Foo".parse().unwrap();
        let definable = |name: &str| name.parse::<ScopeName>().unwrap().check_definable_by(&api).is_ok();
        for name in ["read", "gk_foo", "gk_Foo_write", "gk", "devices"] {
            assert!(definable(name), "{name}");
        }
        for name in ["default", "am_application_scope", "device_1", "gk_bar", "gk_foo-2_x", "gk_"] {
            assert!(!definable(name), "{name}");
        }
    }

    proptest! {
        #![proptest_config(crate::domain::seeded())]

        #[test]
        fn order_repeats_and_spacing_do_not_matter(mut names in prop::collection::vec("[a-c_:]{1,3}", 0..20)) {
            let first = ScopeSet::parse(&names.join(" "), LIMITS).unwrap();
            names.reverse();
            names.extend(names.clone());
            prop_assert_eq!(&first, &ScopeSet::parse(&format!(" {} ", names.join("  ")), LIMITS).unwrap());
            prop_assert!(first.to_string().split(' ').is_sorted());
        }

        #[test]
        fn whatever_parses_reads_back_the_same(parameter in "[ -~\t\u{e5}]{0,12}") {
            if let Ok(set) = ScopeSet::parse(&parameter, LIMITS) {
                let written = set.to_string();
                prop_assert!(written.is_ascii());
                prop_assert!(!written.contains(['"', '\\', '\t']));
                prop_assert_eq!(ScopeSet::stored(&written), set);
            }
        }
    }
}
