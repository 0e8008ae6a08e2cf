//! The rules that an API must satisfy, by itself and in relation to other APIs.

use std::collections::{HashMap, HashSet};

use super::{ApiSummary, Context, ScopeName, context};
use crate::domain::values::{Invalid, Text};

/// The rules between APIs. A clash is reported against both sides, by their index in `apis`.
pub fn conflicts(apis: &[ApiSummary]) -> Vec<(usize, RuleViolation)> {
    let mut found = overlapping_contexts(apis);
    let mut defaults = HashMap::new();
    let mut versions = HashMap::new();
    let firsts: HashSet<_> =
        apis.iter().filter(|api| api.version_of.is_none()).map(|api| &api.slug).collect();
    for (index, api) in apis.iter().enumerate() {
        let mut clash = |earlier: Option<usize>, part: ApiPart, verb: &str| {
            for (index, other) in earlier.into_iter().flat_map(|earlier| [(index, earlier), (earlier, index)])
            {
                let reason = Invalid::new(format!("{verb} the version \"{}\"", apis[other].slug));
                found.push((index, RuleViolation { part: part.clone(), reason }));
            }
        };
        clash(
            versions.insert((api.first_version(), api.version.key()), index),
            ApiPart::Version,
            "is also that of",
        );
        if api.default_context.is_some() {
            clash(defaults.insert(api.first_version(), index), ApiPart::DefaultVersion, "is also true for");
        }
        if !firsts.contains(api.first_version()) {
            let reason = Invalid::new(
                "must be the id of the first version: an API that exists, and has no version_of itself",
            );
            found.push((index, RuleViolation { part: ApiPart::VersionOf, reason }));
        }
    }
    found
}

/// One of the two contexts at which an API can be served.
struct ContextClaim<'a> {
    index: usize,
    context: &'a Context,
    part: ApiPart,
}

/// No context lies under another, except that a default version's may lie above those of its API's versions.
fn overlapping_contexts(apis: &[ApiSummary]) -> Vec<(usize, RuleViolation)> {
    let mut claims = Vec::new();
    for (index, api) in apis.iter().enumerate() {
        claims.push(ContextClaim { index, context: &api.context, part: ApiPart::Context });
        let second = api.default_context.as_ref();
        claims.extend(second.map(|context| ContextClaim { index, context, part: ApiPart::DefaultVersion }));
    }
    // Shortest first, so that all of a context's prefixes are in the map before the context is checked.
    claims.sort_by_key(|claim| claim.context.as_str().len());
    let mut found = Vec::new();
    let mut taken = HashMap::<String, &ContextClaim<'_>>::new();
    for claim in &claims {
        let key = claim.context.key();
        let is_allowed = |above: &ContextClaim<'_>| {
            above.part == ApiPart::DefaultVersion
                && above.context.as_str().len() < key.len()
                && apis[above.index].first_version() == apis[claim.index].first_version()
        };
        let above =
            context::prefixes(&key).filter_map(|prefix| taken.get(prefix)).find(|above| !is_allowed(above));
        for (own, other) in above.into_iter().flat_map(|above| [(claim, *above), (*above, claim)]) {
            let verb = match own.part {
                ApiPart::DefaultVersion => format!("needs the context {}, which overlaps", own.context),
                _ => "overlaps".to_owned(),
            };
            let reason =
                format!("{verb} {}, the context of the API \"{}\"", other.context, apis[other.index].slug);
            found.push((own.index, RuleViolation { part: own.part.clone(), reason: Invalid::new(reason) }));
        }
        taken.insert(key, claim);
    }
    found
}

/// The part of an API that breaks a rule. Each interface maps this to its own field name.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum ApiPart {
    Context,
    Version,
    VersionOf,
    DefaultVersion,
    Scope(ScopeName),
    /// The scopes of the resource at this index.
    Resource(usize),
    Profiles,
    Protocol,
}

#[derive(Debug)]
pub struct RuleViolation {
    pub part: ApiPart,
    pub reason: Invalid,
}
