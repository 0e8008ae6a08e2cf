//! The methods and paths of an API, and matching a request to one of them.

use std::collections::BTreeMap;

use serde::Serialize;

use super::scope::ScopeName;
use super::text::{Choice, Invalid, Text, choice_type, ensure, label, text_type};

choice_type!(Method {
    Get = "GET",
    Head = "HEAD",
    Post = "POST",
    Put = "PUT",
    Patch = "PATCH",
    Delete = "DELETE",
    Options = "OPTIONS",
});

text_type!(
    /// A path below the context. `{name}` stands for one segment, and a last `/*` for any rest.
    PathTemplate,
    |raw| {
        let path = label(raw, 500)?;
        ensure(path.starts_with('/'), "must start with a slash")?;
        let plain = path.chars().all(|c| c.is_ascii_graphic() && !"?#\\".contains(c));
        ensure(plain, "must be a percent-encoded path, without a query")?;
        let fixed = path.strip_suffix("/*").unwrap_or(&path);
        ensure(!fixed.contains('*'), "may have * only as its whole last segment")?;
        // The router gives up, by panicking, on more parameters than this.
        ensure(path.matches('{').count() <= 20, "may have at most 20 parameters")?;
        let well_formed = fixed.split('/').all(|segment| !segment.contains(['{', '}']) || is_parameter(segment));
        ensure(well_formed, "may have a parameter only as a whole segment, as in /stops/{id}")?;
        Ok(path)
    }
);

fn is_parameter(segment: &str) -> bool {
    let name = segment.strip_prefix('{').and_then(|rest| rest.strip_suffix('}'));
    name.is_some_and(|name| !name.is_empty() && !name.contains(['{', '}']))
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct Resource {
    pub method: Method,
    pub path: PathTemplate,
    pub scope: Option<ScopeName>,
}

#[derive(Debug, PartialEq, Eq)]
pub enum Mismatch {
    Path,
    Method { allowed: Vec<Method> },
}

/// An API's resources, ready for matching. With none, every request matches and needs no scope.
#[derive(Clone, Debug, Default)]
pub struct Resources {
    list: Vec<Resource>,
    routers: BTreeMap<Method, matchit::Router<usize>>,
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
        let router = self.routers.entry(resource.method).or_default();
        let path = resource.path.as_str();
        let route =
            path.strip_suffix('*').map_or_else(|| path.to_owned(), |parent| format!("{parent}{{*rest}}"));
        router.insert(route, self.list.len()).map_err(|_| {
            Invalid::new(format!("{} {path} cannot be told apart from another resource", resource.method))
        })?;
        self.list.push(resource);
        Ok(())
    }

    pub fn iter(&self) -> impl Iterator<Item = &Resource> {
        self.list.iter()
    }

    /// The scope that a request needs, if any. HEAD follows GET unless it is listed itself.
    pub fn required_scope(&self, method: &str, path: &str) -> Result<Option<&ScopeName>, Mismatch> {
        if self.list.is_empty() {
            return Ok(None);
        }
        let find = |method: Method| match (method, self.find(method, path)) {
            (Method::Head, None) => self.find(Method::Get, path),
            (_, found) => found,
        };
        let methods = || Method::ALL.iter().copied();
        if let Some(resource) = methods().find(|known| known.as_str() == method).and_then(find) {
            return Ok(resource.scope.as_ref());
        }
        let allowed: Vec<_> = methods().filter(|method| find(*method).is_some()).collect();
        Err(if allowed.is_empty() { Mismatch::Path } else { Mismatch::Method { allowed } })
    }

    fn find(&self, method: Method, path: &str) -> Option<&Resource> {
        let router = self.routers.get(&method)?;
        let index = router.at(path).map(|found| *found.value).ok().or_else(|| {
            // The router's wildcard needs a rest, but `/files/*` is meant to cover `/files/` too.
            let covers = |resource: &Resource| resource.path.as_str().strip_suffix('*') == Some(path);
            self.list.iter().position(|resource| resource.method == method && covers(resource))
        });
        self.list.get(index?)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn resource(method: Method, path: &str, scope: &str) -> Resource {
        Resource { method, path: path.parse().unwrap(), scope: scope.parse().ok() }
    }

    #[test]
    fn the_most_specific_resource_of_the_method_decides() {
        let mut resources = Resources::default();
        resources.push(resource(Method::Get, "/stops/{id}", "")).unwrap();
        resources.push(resource(Method::Get, "/stops/secret", "read")).unwrap();
        resources.push(resource(Method::Post, "/stops/search", "write")).unwrap();
        resources.push(resource(Method::Get, "/files/*", "files")).unwrap();
        let scope = |method, path| resources.required_scope(method, path).map(|s| s.map(Text::as_str));

        assert_eq!(scope("GET", "/stops/search"), Ok(None));
        assert_eq!(scope("HEAD", "/stops/secret"), Ok(Some("read")));
        assert_eq!(scope("GET", "/files/a/b"), Ok(Some("files")));
        assert_eq!(scope("GET", "/files/"), Ok(Some("files")));
        assert_eq!(scope("GET", "/stops/1/x"), Err(Mismatch::Path));
        assert_eq!(
            scope("get", "/stops/1"),
            Err(Mismatch::Method { allowed: vec![Method::Get, Method::Head] })
        );
    }

    #[test]
    fn two_spellings_of_one_resource_clash() {
        let mut resources = Resources::default();
        resources.push(resource(Method::Get, "/stops/{id}", "")).unwrap();
        assert!(resources.push(resource(Method::Get, "/stops/{name}", "read")).is_err());
    }

    proptest! {
        #![proptest_config(crate::domain::seeded())]

        #[test]
        fn an_accepted_template_matches_its_own_instance(raw in "(/(a|b|\\{x\\}|\\{y\\}|\\*|\\{|\\{\\*x\\}|)){1,30}") {
            if let Ok(path) = raw.parse::<PathTemplate>() {
                let mut resources = Resources::default();
                resources.push(Resource { method: Method::Get, path, scope: None }).unwrap();
                let instance = raw.replace(['{', '}', '*'], "v");
                prop_assert_eq!(resources.required_scope("GET", &instance), Ok(None));
            }
        }
    }
}
