//! Who may call a resource.

use std::collections::BTreeSet;
use std::fmt;

use serde::Serialize;

use super::ScopeName;
use crate::domain::values::{Invalid, ensure};

pub const MAX_ALTERNATIVES: usize = 100;

/// The most scope names in all of one resource's alternatives together.
pub const MAX_REQUIRED_SCOPES: usize = 200;

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Access {
    /// No credential is needed.
    Public,
    Subscriber(Security),
}

impl Default for Access {
    fn default() -> Self {
        Self::Subscriber(Security::default())
    }
}

impl Access {
    /// From a resource's three fields. The error names the field at fault.
    pub fn from_fields(
        scope: Option<ScopeName>,
        security: Option<Security>,
        is_public: bool,
    ) -> Result<Self, (&'static str, Invalid)> {
        let security = match (scope.map(Security::of), security) {
            (Some(short), Some(long)) if short != long => {
                return Err((
                    "scope",
                    Invalid::new("says something else than security; give one of the two"),
                ));
            }
            (short, long) => short.or(long).unwrap_or_default(),
        };
        match (is_public, security.is_empty()) {
            (false, _) => Ok(Self::Subscriber(security)),
            (true, true) => Ok(Self::Public),
            (true, false) => {
                Err(("public", Invalid::new("cannot be true for a resource that needs a scope")))
            }
        }
    }

    pub fn is_public(&self) -> bool {
        *self == Self::Public
    }

    /// None if no scope is needed.
    pub fn security(&self) -> Option<&Security> {
        match self {
            Self::Subscriber(security) if !security.is_empty() => Some(security),
            _ => None,
        }
    }

    /// The short form: the one scope that is needed, if that says everything.
    pub fn only_scope(&self) -> Option<&ScopeName> {
        match self.security()?.0.as_slice() {
            [alternative] if alternative.len() == 1 => alternative.first(),
            _ => None,
        }
    }

    /// The field in which the scopes are shown.
    pub fn field(&self) -> &'static str {
        if self.long_form().is_some() { "security" } else { "scope" }
    }

    /// None if the short form says everything.
    pub fn long_form(&self) -> Option<&Security> {
        self.security().filter(|_| self.only_scope().is_none())
    }

    pub fn scopes(&self) -> impl Iterator<Item = &ScopeName> {
        self.security().into_iter().flat_map(|security| security.0.iter().flatten())
    }

    /// What a caller needs in order to meet both.
    pub fn and(&self, other: &Self) -> Result<Self, Invalid> {
        match (self, other) {
            (Self::Public, only) | (only, Self::Public) => Ok(only.clone()),
            (Self::Subscriber(own), Self::Subscriber(other)) => own.and(other).map(Self::Subscriber),
        }
    }

    /// Whether every caller that this lets in is let in by `other` too.
    pub fn implies(&self, other: &Self) -> bool {
        match (self, other) {
            (_, Self::Public) => true,
            (Self::Public, _) => false,
            (Self::Subscriber(own), Self::Subscriber(other)) => own.implies(other),
        }
    }

    /// `rename` must not give two scopes one name.
    pub fn renamed(&self, rename: impl Fn(&ScopeName) -> ScopeName) -> Self {
        match self {
            Self::Public => Self::Public,
            Self::Subscriber(Security(alternatives)) => Self::Subscriber(Security(
                alternatives.iter().map(|scopes| scopes.iter().map(&rename).collect()).collect(),
            )),
        }
    }
}

/// Alternatives, of which a caller must meet one by holding all of its scopes. With none, no scope is needed.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize)]
pub struct Security(Vec<Vec<ScopeName>>);

impl Security {
    pub fn of(scope: ScopeName) -> Self {
        Self(vec![vec![scope]])
    }

    pub fn stored(alternatives: Vec<Vec<ScopeName>>) -> Self {
        Self(alternatives)
    }

    /// Drops repeated scopes, and each alternative that needs all of another and more. The order is kept.
    pub fn new(alternatives: impl IntoIterator<Item = Vec<ScopeName>>) -> Result<Self, Invalid> {
        let includes = |more: &[ScopeName], fewer: &[ScopeName]| fewer.iter().all(|name| more.contains(name));
        let too_many =
            format!("may have at most {MAX_ALTERNATIVES} alternatives and {MAX_REQUIRED_SCOPES} scopes");
        let mut kept: Vec<Vec<ScopeName>> = Vec::new();
        for mut scopes in alternatives {
            let mut seen = BTreeSet::new();
            scopes.retain(|name| seen.insert(name.clone()));
            if !kept.iter().any(|earlier| includes(&scopes, earlier)) {
                kept.retain(|earlier| !includes(earlier, &scopes));
                kept.push(scopes);
            }
            if kept.len() > MAX_ALTERNATIVES || kept.iter().map(Vec::len).sum::<usize>() > MAX_REQUIRED_SCOPES
            {
                return Err(Invalid::new(too_many));
            }
        }
        kept.retain(|scopes| !scopes.is_empty());
        Ok(Self(kept))
    }

    /// Like `new`, for what a person has written, where an empty alternative is more likely a slip.
    pub fn checked(alternatives: Vec<Vec<ScopeName>>) -> Result<Self, Invalid> {
        ensure(
            alternatives.len() <= 1 || alternatives.iter().all(|scopes| !scopes.is_empty()),
            "has an alternative with no scope, which would make the others pointless",
        )?;
        Self::new(alternatives)
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn alternatives(&self) -> &[Vec<ScopeName>] {
        &self.0
    }

    pub fn is_met(&self, is_held: impl Fn(&ScopeName) -> bool) -> bool {
        self.is_empty() || self.0.iter().any(|scopes| scopes.iter().all(&is_held))
    }

    /// As in `the scope read`, or `the scopes read and write, or admin`.
    pub fn in_words(&self) -> String {
        let noun = if self.0.iter().all(|scopes| scopes.len() == 1) { "scope" } else { "scopes" };
        format!("the {noun} {self}")
    }

    /// The alternative that lacks the fewest scopes.
    pub fn nearest_alternative(&self, is_held: impl Fn(&ScopeName) -> bool) -> &[ScopeName] {
        let lacking = |scopes: &&Vec<ScopeName>| scopes.iter().filter(|name| !is_held(name)).count();
        self.0.iter().min_by_key(lacking).map_or(&[], Vec::as_slice)
    }

    /// What a caller needs in order to meet one of `all`.
    pub fn any_of<'a>(all: impl Iterator<Item = &'a Self>) -> Result<Self, Invalid> {
        Self::new(all.flat_map(|one| if one.is_empty() { vec![Vec::new()] } else { one.0.clone() }))
    }

    pub fn and(&self, other: &Self) -> Result<Self, Invalid> {
        if self.is_empty() || self == other {
            return Ok(other.clone());
        }
        if other.is_empty() {
            return Ok(self.clone());
        }
        Self::new(self.0.iter().flat_map(|own| other.0.iter().map(|more| [own.as_slice(), more].concat())))
    }

    /// Whether every caller that meets this also meets `other`.
    pub fn implies(&self, other: &Self) -> bool {
        if self.is_empty() {
            return other.is_empty();
        }
        self.0.iter().all(|scopes| other.is_met(|name| scopes.contains(name)))
    }
}

/// As in `read and write, or admin`.
impl fmt::Display for Security {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let alternatives = Vec::from_iter(self.0.iter().map(|scopes| scopes.join(" and ")));
        f.write_str(&alternatives.join(", or "))
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn alternatives() -> impl Strategy<Value = Vec<Vec<ScopeName>>> {
        let name = "[a-d]".prop_map(|name| name.parse().unwrap());
        prop::collection::vec(prop::collection::vec(name, 0..4), 1..4)
    }

    proptest! {
        #![proptest_config(crate::domain::seeded())]

        #[test]
        fn simplifying_and_combining_change_no_verdict(first in alternatives(), second in alternatives()) {
            let one = Security::new(first.clone()).unwrap();
            let other = Security::new(second.clone()).unwrap();
            let mut is_stricter = true;
            for held in 0..16 {
                let is_held = |name: &ScopeName| held >> (name.to_string().as_bytes()[0] - b'a') & 1 == 1;
                let meets = |written: &[Vec<ScopeName>]| written.iter().any(|scopes| scopes.iter().all(is_held));
                prop_assert_eq!(one.is_met(is_held), meets(&first));
                prop_assert_eq!(one.and(&other).unwrap().is_met(is_held), meets(&first) && meets(&second));
                is_stricter &= !meets(&first) || meets(&second);
            }
            prop_assert_eq!(one.implies(&other), is_stricter);
        }
    }
}
