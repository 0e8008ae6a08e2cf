//! Matching a call to one of an API's resources.

mod path_template;
mod pattern_index;

use std::collections::HashMap;
use std::ops::ControlFlow;
use std::sync::Arc;

use serde::Serialize;

pub use self::path_template::{PathTemplate, SegmentPattern, TemplateSegment};
use self::pattern_index::PatternIndex;
use super::{Method, Resource, ScopeName, Security};
use crate::domain::gateway::{RequestPath, Segment};
use crate::domain::values::{Invalid, Text, ensure};

/// The most resources whose paths differ only in spelling, with all their methods. A call tries each of them.
const MAX_AT_ONE_PATH: usize = 200;

#[derive(Debug, PartialEq, Eq)]
pub enum RouteMismatch {
    Path,
    Method { allowed: Vec<Method> },
}

/// What a call needs: what its resource needs, and what any resource needs that a lenient backend might serve
/// instead. For example, `/ADMIN;x` matches an unprotected `/*` but needs the scope of `/admin`.
#[derive(Debug, Default)]
pub struct Route<'a> {
    /// None for an API that lists no resources.
    pub resource: Option<&'a Arc<Resource>>,
    /// All of these must be met.
    pub requirements: Vec<&'a Security>,
    pub is_public: bool,
}

impl<'a> Route<'a> {
    /// The first requirement that is not met.
    pub fn unmet(&self, is_held: impl Fn(&ScopeName) -> bool) -> Option<&'a Security> {
        self.requirements.iter().copied().find(|security| !security.is_met(&is_held))
    }

    /// Adds what another reading of the call's path needs.
    fn also_require(&mut self, other: Self) {
        self.is_public &= other.is_public;
        for security in other.requirements {
            if !self.requirements.contains(&security) {
                self.requirements.push(security);
            }
        }
    }

    fn require(&mut self, resource: &'a Resource) {
        self.is_public &= resource.access.is_public();
        self.requirements.extend(resource.access.security());
    }
}

/// An API's resources, ready for matching. With none, every call matches and needs no scope.
#[derive(Clone, Debug, Default)]
pub struct Resources {
    list: Vec<Arc<Resource>>,
    root: Node,
    has_public: bool,
}

/// A trie node, keyed by [`Segment::loose`] so that a walk finds every resource that a backend might map the
/// path to. An ordinary router would give only the best match.
#[derive(Clone, Debug, Default)]
struct Node {
    literals: HashMap<String, Node>,
    patterns: Option<Box<PatternIndex<Node>>>,
    parameter: Option<Box<Node>>,
    /// The resources whose path ends here, with or without a trailing slash.
    exact: Vec<Arc<Resource>>,
    /// The resources whose path continues from here with `/*` or `/{name+}`.
    open_ended: Vec<Arc<Resource>>,
}

impl Node {
    /// Visits the resources that `path` might match, most specific first. When `visit` breaks, the walk skips
    /// all that are less specific.
    fn walk<'a>(
        &'a self,
        path: &[Segment<'_>],
        visit: &mut impl FnMut(&'a [Arc<Resource>]) -> ControlFlow<()>,
    ) -> ControlFlow<()> {
        if path.len() <= 1 && path.iter().all(|last| last.loose.is_empty()) {
            visit(&self.exact)?;
        }
        if let [first, rest @ ..] = path {
            if let Some(child) = self.literals.get(first.loose.as_ref()) {
                child.walk(rest, visit)?;
            }
            // Of `{a}.json` and `{a}-{b}` neither is more specific, so both are visited.
            let mut matched = Vec::new();
            for pattern in self.patterns.iter().flat_map(|patterns| patterns.matching(first)) {
                if !matched.iter().copied().any(|earlier| pattern.covers(earlier))
                    && pattern.value.walk(rest, visit).is_break()
                {
                    matched.push(pattern);
                }
            }
            if !matched.is_empty() {
                return ControlFlow::Break(());
            }
            if let Some(child) = self.parameter.as_deref().filter(|_| !first.raw.is_empty()) {
                child.walk(rest, visit)?;
            }
        }
        visit(&self.open_ended)
    }

    fn peers_of(&mut self, resource: &Resource) -> &mut Vec<Arc<Resource>> {
        let mut node = self;
        let mut parts = resource.path.parts().peekable();
        while let Some(part) = parts.next() {
            node = match part {
                TemplateSegment::Greedy | TemplateSegment::Wildcard => return &mut node.open_ended,
                TemplateSegment::Parameter => node.parameter.get_or_insert_default(),
                TemplateSegment::Pattern(pattern) => {
                    node.patterns.get_or_insert_default().get_or_insert(pattern)
                }
                TemplateSegment::Literal("") if parts.peek().is_none() => break,
                TemplateSegment::Literal(text) => {
                    node.literals.entry(Segment::unchecked(text).loose.into()).or_default()
                }
            };
        }
        &mut node.exact
    }
}

impl PartialEq for Resources {
    fn eq(&self, other: &Self) -> bool {
        self.list == other.list
    }
}

impl Serialize for Resources {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.list.serialize(serializer)
    }
}

impl Resources {
    pub fn push(&mut self, resource: Resource) -> Result<(), Invalid> {
        let peers = self.root.peers_of(&resource);
        let Resource { method, path, .. } = &resource;
        if peers.iter().any(|other| other.method == *method && other.path.parts().eq(path.parts())) {
            return Err(Invalid::new(format!("{method} {path} cannot be told apart from another resource")));
        }
        ensure(
            peers.len() < MAX_AT_ONE_PATH,
            format!("may have at most {MAX_AT_ONE_PATH} methods and spellings"),
        )?;
        self.push_unchecked(resource);
        Ok(())
    }

    /// For resources that have been checked before.
    fn push_unchecked(&mut self, resource: Resource) {
        self.has_public |= resource.access.is_public();
        let resource = Arc::new(resource);
        self.root.peers_of(&resource).push(resource.clone());
        self.list.push(resource);
    }

    pub fn stored(list: impl IntoIterator<Item = Resource>) -> Self {
        let mut resources = Self::default();
        list.into_iter().for_each(|resource| resources.push_unchecked(resource));
        resources
    }

    /// A resource that is stated again just as `stored` has it is not edited, so its legacy `{name+}` goes on
    /// matching one segment.
    pub fn keeping_legacy_paths_of(self, stored: &Self) -> Self {
        let legacy = stored.iter().filter(|old| old.legacy_path.is_some());
        let legacy: HashMap<_, _> = legacy
            .flat_map(|old| [&old.path, old.written_path()].map(|path| ((&old.method, path), old)))
            .collect();
        if legacy.is_empty() {
            return self;
        }
        Self::stored(self.iter().map(|new| {
            let old = legacy.get(&(&new.method, &new.path)).filter(|old| old.access == new.access);
            old.map_or(new, |old| old).clone()
        }))
    }

    pub fn iter(&self) -> impl Iterator<Item = &Resource> {
        self.list.iter().map(Arc::as_ref)
    }

    pub fn is_empty(&self) -> bool {
        self.list.is_empty()
    }

    pub fn has_public(&self) -> bool {
        self.has_public
    }

    pub fn route(&self, method: &str, path: &RequestPath<'_>) -> Result<Route<'_>, RouteMismatch> {
        if self.is_empty() {
            return match Method::may_be_forwarded(method) {
                true => Ok(Route::default()),
                false => Err(RouteMismatch::Method { allowed: Method::common().collect() }),
            };
        }
        let mut route = self.find(method, path.segments());
        if route.resource.is_none() {
            let allowed = self.methods_at(path.segments());
            return Err(if allowed.is_empty() {
                RouteMismatch::Path
            } else {
                RouteMismatch::Method { allowed }
            });
        }
        path.aliases().for_each(|alias| route.also_require(self.find(method, &alias)));
        Ok(route)
    }

    fn methods_at(&self, path: &[Segment<'_>]) -> Vec<Method> {
        let mut methods = Vec::new();
        let twin = with_other_ending(path);
        let matches = |peer: &&Arc<Resource>| {
            peer.path.matches(path) || (!peer.path.is_open_ended() && peer.path.matches(&twin))
        };
        let _ = self.root.walk(path, &mut |peers| {
            methods.extend(peers.iter().filter(matches).map(|peer| peer.method.clone()));
            ControlFlow::Continue(())
        });
        if methods.iter().any(|method| method.as_str() == "GET") {
            methods.push(Text::stored("HEAD".to_owned()));
        }
        let rank =
            |method: &Method| Method::COMMON.iter().take_while(|name| **name != method.as_str()).count();
        methods.sort_unstable_by(|a, b| (rank(a), a).cmp(&(rank(b), b)));
        methods.dedup();
        methods
    }

    /// A path that matches nothing as it is may match with a trailing slash added or dropped.
    fn find(&self, method: &str, path: &[Segment<'_>]) -> Route<'_> {
        let mut route = self.best_match(method, path);
        let twin = match (route.resource, path) {
            (None, _) => self.best_match(method, &with_other_ending(path)),
            // A backend that drops a trailing slash routes `/files/` to `/{name}` rather than to `/files/*`.
            (Some(resource), [shorter @ .., last])
                if last.loose.is_empty() && resource.path.is_open_ended() =>
            {
                self.best_match(method, shorter)
            }
            _ => return route,
        };
        if let Some(resource) = twin.resource.filter(|resource| !resource.path.is_open_ended()) {
            route.resource.get_or_insert(resource);
            route.also_require(twin);
        }
        route
    }

    /// A HEAD request matches a GET resource, unless the same path also has a HEAD resource.
    fn best_match(&self, method: &str, path: &[Segment<'_>]) -> Route<'_> {
        let mut route = Route { is_public: true, ..Route::default() };
        let _ = self.root.walk(path, &mut |peers| {
            let takes_method = |peer: &&Arc<Resource>| {
                peer.method.as_str() == method || (method, peer.method.as_str()) == ("HEAD", "GET")
            };
            let candidates = peers.iter().filter(takes_method);
            let exact = candidates.clone().filter(|peer| peer.path.matches(path));
            let Some(best) = exact.min_by_key(|peer| peer.method.as_str() != method) else {
                candidates.for_each(|peer| route.require(peer));
                return ControlFlow::Continue(());
            };
            route.resource.get_or_insert(best);
            let is_tied = |peer: &&Arc<Resource>| {
                Arc::ptr_eq(peer, best) || (peer.method == best.method && peer.path.matches(path))
            };
            candidates.filter(is_tied).for_each(|peer| route.require(peer));
            if best.path.matches_plainly(path) { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
        });
        route
    }
}

/// The path without its trailing slash, or with one if it has none.
fn with_other_ending<'a>(path: &[Segment<'a>]) -> Vec<Segment<'a>> {
    match path {
        [shorter @ .., last] if last.raw.is_empty() => shorter.to_vec(),
        _ => [path, &[Segment::unchecked("")]].concat(),
    }
}

#[cfg(test)]
mod tests;
