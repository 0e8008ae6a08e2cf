//! Matching a call to one of an API's resources.

use std::collections::HashMap;
use std::ops::ControlFlow;
use std::sync::Arc;

use serde::Serialize;

use super::{Method, Resource, ScopeName, TemplateSegment};
use crate::domain::gateway::{RequestPath, Segment};
use crate::domain::values::{Choice, Invalid};

/// These methods would echo the upstream credential to the caller, or open a tunnel.
const NEVER_FORWARDED: [&str; 3] = ["TRACE", "TRACK", "CONNECT"];

#[derive(Debug, PartialEq, Eq)]
pub enum RouteMismatch {
    Path,
    Method { allowed: Vec<Method> },
}

#[derive(Debug, Default)]
pub struct Route<'a> {
    /// None for an API that lists no resources.
    pub resource: Option<&'a Arc<Resource>>,
    /// The scopes required: the resource's own, and those of resources that a lenient backend might serve
    /// instead. For example, `/ADMIN;x` matches an unprotected `/*` but needs the scope of `/admin`.
    pub scopes: Vec<&'a ScopeName>,
}

/// An API's resources, ready for matching. With none, every call matches and needs no scope.
#[derive(Clone, Debug, Default)]
pub struct Resources {
    list: Vec<Arc<Resource>>,
    root: Node,
}

/// A trie node, keyed by [`Segment::loose`] so that a walk finds every resource that a backend might map the
/// path to. An ordinary router would give only the best match.
#[derive(Clone, Debug, Default)]
struct Node {
    literals: HashMap<String, Node>,
    parameter: Option<Box<Node>>,
    /// The resources whose path ends here, with or without a trailing slash.
    exact: Vec<Arc<Resource>>,
    /// The resources whose path continues from here with `/*`.
    wildcards: Vec<Arc<Resource>>,
}

impl Node {
    /// Visits the resources that `path` might match, most specific first.
    fn walk<'a, T>(
        &'a self,
        path: &[Segment<'_>],
        visit: &mut impl FnMut(&'a [Arc<Resource>]) -> ControlFlow<T>,
    ) -> ControlFlow<T> {
        if path.len() <= 1 && path.iter().all(|last| last.loose.is_empty()) {
            visit(&self.exact)?;
        }
        if let [first, rest @ ..] = path {
            let parameter = self.parameter.as_deref().filter(|_| !first.raw.is_empty());
            for child in [self.literals.get(first.loose.as_ref()), parameter].into_iter().flatten() {
                child.walk(rest, visit)?;
            }
        }
        visit(&self.wildcards)
    }

    fn place_of(&mut self, resource: &Resource) -> &mut Vec<Arc<Resource>> {
        let mut node = self;
        let mut parts = resource.path.parts().peekable();
        while let Some(part) = parts.next() {
            node = match part {
                TemplateSegment::Rest => return &mut node.wildcards,
                TemplateSegment::Parameter => node.parameter.get_or_insert_default(),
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
        let place = self.root.place_of(&resource);
        let Resource { method, path, .. } = &resource;
        if place.iter().any(|other| other.method == *method && other.path.parts().eq(path.parts())) {
            return Err(Invalid::new(format!("{method} {path} cannot be told apart from another resource")));
        }
        let resource = Arc::new(resource);
        place.push(resource.clone());
        self.list.push(resource);
        Ok(())
    }

    pub fn iter(&self) -> impl Iterator<Item = &Resource> {
        self.list.iter().map(Arc::as_ref)
    }

    pub fn is_empty(&self) -> bool {
        self.list.is_empty()
    }

    pub fn route(&self, method: &str, path: &RequestPath<'_>) -> Result<Route<'_>, RouteMismatch> {
        let methods = || Method::ALL.iter().copied();
        if self.is_empty() {
            let is_refused = NEVER_FORWARDED.iter().any(|never| never.eq_ignore_ascii_case(method));
            return if is_refused {
                Err(RouteMismatch::Method { allowed: methods().collect() })
            } else {
                Ok(Route::default())
            };
        }
        let find = |method| self.find(method, path.segments());
        if let Some(route) = methods().find(|known| known.as_str() == method).and_then(find) {
            return Ok(route);
        }
        let allowed: Vec<_> = methods().filter(|method| find(*method).is_some()).collect();
        Err(if allowed.is_empty() { RouteMismatch::Path } else { RouteMismatch::Method { allowed } })
    }

    fn find(&self, method: Method, path: &[Segment<'_>]) -> Option<Route<'_>> {
        let (resource, mut scopes) = self.best_match(method, path)?;
        // A backend that drops a trailing slash routes `/files/` to `/{name}` rather than to `/files/*`.
        if let [shorter @ .., last] = path
            && last.loose.is_empty()
            && resource.path.is_open_ended()
            && let Some((other, more)) = self.best_match(method, shorter)
            && !other.path.is_open_ended()
        {
            scopes.extend(more);
        }
        Some(Route { resource: Some(resource), scopes })
    }

    /// A HEAD request matches a GET resource, unless the same path also has a HEAD resource.
    fn best_match(&self, method: Method, path: &[Segment<'_>]) -> Option<(&Arc<Resource>, Vec<&ScopeName>)> {
        let mut scopes = Vec::new();
        let found = self.root.walk(path, &mut |peers| {
            let takes = |peer: &&Arc<Resource>| {
                peer.method == method || (method, peer.method) == (Method::Head, Method::Get)
            };
            let exact = peers.iter().filter(takes).filter(|peer| peer.path.matches(path));
            if let Some(resource) = exact.min_by_key(|peer| peer.method != method) {
                return ControlFlow::Break(resource);
            }
            scopes.extend(peers.iter().filter(takes).filter_map(|peer| peer.scope.as_ref()));
            ControlFlow::Continue(())
        });
        let resource = found.break_value()?;
        scopes.extend(&resource.scope);
        Some((resource, scopes))
    }
}

#[cfg(test)]
mod tests {
    use percent_encoding::percent_decode_str;
    use proptest::prelude::*;

    use super::*;

    fn resources(lines: &[&str]) -> Resources {
        let mut resources = Resources::default();
        for line in lines {
            let words: Vec<_> = line.split(' ').collect();
            let method = words[0].parse().unwrap();
            let path = words[1].parse().unwrap();
            // Duplicate resources are skipped.
            let _ = resources.push(Resource {
                method,
                path,
                scope: words.get(2).map(|name| name.parse().unwrap()),
            });
        }
        resources
    }

    fn scopes(resources: &Resources, method: &str, path: &str) -> Result<Vec<String>, RouteMismatch> {
        let route = resources.route(method, &RequestPath::parse(path).unwrap())?;
        Ok(route.scopes.iter().map(ToString::to_string).collect())
    }

    #[test]
    fn the_most_specific_resource_of_the_method_decides() {
        let api = resources(&[
            "GET /stops/{id}",
            "GET /stops/secret read",
            "POST /stops/search write",
            "GET /files",
            "GET /files/* files",
            "HEAD /files/index",
            "HEAD /stops/*",
        ]);
        for (method, path, needed) in [
            ("GET", "/stops/search", ""),
            ("HEAD", "/stops/secret", "read"),
            ("HEAD", "/files/index", ""),
            ("GET", "/files/a/b", "files"),
            ("GET", "/files/", "files"),
            ("GET", "/files", ""),
        ] {
            assert_eq!(scopes(&api, method, path).unwrap().join(" "), needed, "{method} {path}");
        }
        assert_eq!(scopes(&api, "GET", "/Stops/1"), Err(RouteMismatch::Path));
        let allowed = vec![Method::Get, Method::Head];
        assert_eq!(scopes(&api, "get", "/stops/1"), Err(RouteMismatch::Method { allowed }));
    }

    #[test]
    fn no_spelling_slips_past_a_scope_into_an_open_resource() {
        let api = resources(&["GET /*", "GET /admin/* admin", "GET /admin/public", "GET /r%C3%A5d advice"]);
        for path in
            ["/%61dmin/x", "/%2561dmin/x", "/ADMIN/x", "/admin;a/x", "/admin", "/admin;a/Public", "/admın./x"]
        {
            assert_eq!(scopes(&api, "GET", path).unwrap(), ["admin"], "{path}");
        }
        for path in ["/råd", "/r%c3%a5d", "/ra%CC%8Ad", "/RÅD/"] {
            assert_eq!(scopes(&api, "GET", path).unwrap(), ["advice"], "{path}");
        }
        for path in ["/admin/public", "/admin/p%75blic", "/administer", "/"] {
            assert_eq!(scopes(&api, "GET", path).unwrap(), [""; 0], "{path}");
        }
    }

    #[test]
    fn two_spellings_of_one_resource_clash() {
        assert_eq!(
            resources(&["GET /stops/{id}", "GET /stops/{name} read", "PUT /stops/{id}"]).iter().count(),
            2
        );
    }

    #[test]
    fn an_api_without_resources_takes_any_method_but_an_echo_or_a_tunnel() {
        let takes = |method| scopes(&Resources::default(), method, "/a").is_ok();
        assert!(takes("PROPFIND"));
        assert!(!takes("TRACE"));
        assert!(!takes("trace"));
        assert!(!takes("CONNECT"));
    }

    /// Tries every template on a path that is already decoded. Literals win, then parameters.
    fn naive<'a>(api: &'a Resources, path: &str) -> Option<&'a Resource> {
        let rank = |resource: &Resource| {
            let template = resource.path.to_string();
            let mut segments = path[1..].split('/');
            let mut rank = Vec::new();
            for part in template[1..].split('/') {
                match (part, segments.next()?) {
                    ("*", _) => return Some([rank, vec![2]].concat()),
                    ("{x}", segment) if !segment.is_empty() => rank.push(1),
                    (part, segment) if part == segment => rank.push(0),
                    _ => return None,
                }
            }
            segments.next().is_none().then_some(rank)
        };
        api.iter()
            .filter_map(|resource| Some((rank(resource)?, resource)))
            .min_by_key(|(rank, _)| rank.clone())
            .map(|(_, found)| found)
    }

    proptest! {
        #![proptest_config(ProptestConfig { cases: 5000, ..crate::domain::seeded() })]

        #[test]
        fn a_call_needs_the_scope_of_whatever_a_backend_takes_it_for(
            templates in prop::collection::vec("(/(a|b|\\{x\\})){0,2}/(a|b|\\{x\\}|\\*)", 1..8),
            path in "(/(a|b|a|b|c|A|%61|%2562|a;v|B;v)){1,3}/?",
            (twice, strips, folds, trims) in any::<(bool, bool, bool, bool)>(),
        ) {
            let lines: Vec<_> = templates.iter().enumerate().map(|(at, path)| format!("GET {path} s{at}")).collect();
            let api = resources(&lines.iter().map(String::as_str).collect::<Vec<_>>());
            let decode = |text: &str| percent_decode_str(text).decode_utf8_lossy().into_owned();
            let route = api.route("GET", &RequestPath::parse(&path).unwrap()).ok();
            let mut read = decode(&path);
            prop_assert_eq!(route.as_ref().and_then(|route| route.resource).map(Arc::as_ref), naive(&api, &read));

            if twice { read = decode(&read) }
            if strips { read = read.replace(";v", "") }
            if folds { read = read.to_lowercase() }
            if let Some(route) = route {
                let trimmed = naive(&api, read.trim_end_matches('/')).filter(|_| trims);
                // A backend drops the trailing slash only if that finds a match other than a wildcard.
                let is_wildcard = |found: &&Resource| found.path.is_open_ended();
                let reached = naive(&api, &read).filter(|found| !is_wildcard(found));
                let reached = reached.or(trimmed.filter(|found| !is_wildcard(found))).or(naive(&api, &read));
                prop_assert!(route.scopes.contains(&reached.unwrap().scope.as_ref().unwrap()), "{read}");
            }
        }

        #[test]
        fn an_accepted_template_matches_its_own_instance(raw in "(/(a|B|%20|\\{x\\}|\\{y\\}|\\*|\\{|\\{\\*x\\}|)){1,6}") {
            let instance = raw.replace(['{', '}', '*'], "v");
            if let (Ok(path), Ok(instance)) = (raw.parse(), RequestPath::parse(&instance)) {
                let mut api = Resources::default();
                api.push(Resource { method: Method::Get, path, scope: None }).unwrap();
                prop_assert!(api.route("GET", &instance).is_ok());
            }
        }
    }
}
