//! The path under which an API is served.

use super::ApiSlug;
use crate::domain::values::{Invalid, Text, ensure, identifier, text_type};

/// The path prefixes of Keyward's own routes, which no API's context may overlap.
#[derive(Clone, Copy)]
pub struct ReservedPaths(pub &'static [&'static str]);

text_type!(
    /// Starts with a slash and does not end with one.
    Context,
    |raw| {
        let path = identifier(raw, 200, "/-._~")?;
        let path = path.strip_suffix('/').unwrap_or(&path);
        let plain = |rest: &str| rest.split('/').all(|segment| !matches!(segment, "" | "." | ".."));
        ensure(path.strip_prefix('/').is_some_and(plain), "must be a path such as /timetable/1.0")?;
        Ok(path.to_owned())
    }
);

impl Context {
    pub fn default_for(api: &ApiSlug) -> Self {
        Self(format!("/gk/{api}"))
    }

    pub fn check_usable_by(&self, api: &ApiSlug, reserved: ReservedPaths) -> Result<(), Invalid> {
        if let Some(route) = reserved.0.iter().find(|route| overlap(route, &self.0)) {
            return Err(Invalid::new(format!("overlaps Keyward's own {route}")));
        }
        let own = Self::default_for(api);
        ensure(
            !is_under(&self.0, "/gk") || is_under(&self.0, own.as_str()),
            format!("belongs to another API: under /gk, this one has {own}"),
        )
    }
}

impl ReservedPaths {
    pub fn contain(self, path: &str) -> bool {
        path == "/" || self.0.iter().any(|route| is_under(path, route))
    }
}

fn overlap(a: &str, b: &str) -> bool {
    is_under(a, b) || is_under(b, a)
}

/// Case is ignored, because a gateway in front of Keyward may ignore it.
fn is_under(path: &str, prefix: &str) -> bool {
    path.split_at_checked(prefix.len()).is_some_and(|(head, rest)| {
        (rest.is_empty() || rest.starts_with('/')) && head.eq_ignore_ascii_case(prefix)
    })
}

/// Every prefix of `path` that could be an API's context, shortest first.
pub fn prefixes(path: &str) -> impl Iterator<Item = &str> {
    let ends =
        (0..=path.len().min(200)).filter(|end| path.as_bytes().get(*end).is_none_or(|byte| *byte == b'/'));
    ends.map(|end| &path[..end])
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_context_keeps_clear_of_what_is_not_its_own() {
        let api: ApiSlug = "foo".parse().unwrap();
        let usable = |path: &str| {
            path.parse::<Context>()
                .and_then(|c| c.check_usable_by(&api, ReservedPaths(&["/api/v2", "/token"])))
                .is_ok()
        };
        for path in ["/gk/foo", "/gk/foo/2", "/api/v1", "/tokens", "/hello/2.0/"] {
            assert!(usable(path), "{path}");
        }
        for path in
            ["/", "foo", "/a//b", "/a/../b", "/a b", "/token", "/Token/x", "/api", "/gk", "/gk/foobar"]
        {
            assert!(!usable(path), "{path}");
        }
    }

    #[test]
    fn paths_split_at_whole_segments() {
        assert_eq!(prefixes("/a/1.0x").collect::<Vec<_>>(), ["", "/a", "/a/1.0x"]);
    }
}
