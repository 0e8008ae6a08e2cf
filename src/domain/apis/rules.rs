//! The rules that an API must satisfy, by itself and in relation to other APIs.

use std::collections::HashMap;

use super::{ApiSlug, Context, ScopeName, context};
use crate::domain::values::{Invalid, Text};

/// The names of an API that no other API may use.
pub struct UniqueNames<'a> {
    pub slug: &'a ApiSlug,
    pub context: &'a Context,
    pub scopes: Vec<&'a ScopeName>,
}

/// The rules between APIs: no context lies under another, and a scope name belongs to one API.
/// A clash is reported against both sides, by their index in `apis`.
pub fn conflicts(apis: &[UniqueNames<'_>]) -> Vec<(usize, RuleViolation)> {
    let mut found = Vec::new();
    let mut report = |part: ApiPart, a: usize, b: usize| {
        for (index, other) in [(a, &apis[b]), (b, &apis[a])] {
            let reason = match part {
                ApiPart::Context => {
                    format!("overlaps {}, the context of the API \"{}\"", other.context, other.slug)
                }
                _ => {
                    format!("is also a scope of the API \"{}\"; a scope name belongs to one API", other.slug)
                }
            };
            found.push((index, RuleViolation { part: part.clone(), reason: Invalid::new(reason) }));
        }
    };
    // Shortest first, so that all of a context's prefixes are in the map before the context is checked.
    let mut order: Vec<_> = (0..apis.len()).collect();
    order.sort_by_key(|index| apis[*index].context.as_str().len());
    let mut contexts = HashMap::new();
    let mut scopes = HashMap::new();
    for index in order {
        let context = apis[index].context.key();
        if let Some(other) = context::prefixes(&context).find_map(|prefix| contexts.get(prefix)) {
            report(ApiPart::Context, index, *other);
        }
        contexts.insert(context, index);
        for scope in &apis[index].scopes {
            if let Some(other) = scopes.insert(*scope, index) {
                report(ApiPart::Scope((*scope).clone()), index, other);
            }
        }
    }
    found
}

/// The part of an API that breaks a rule. Each interface maps this to its own field name.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum ApiPart {
    Context,
    Scope(ScopeName),
    /// The scope of the resource at this index.
    Resource(usize),
    Profiles,
}

#[derive(Debug)]
pub struct RuleViolation {
    pub part: ApiPart,
    pub reason: Invalid,
}
