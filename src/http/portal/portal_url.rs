//! URLs inside the portal. The portal never redirects to any other URL.

use std::fmt::Display;
use std::str::FromStr;

use axum::http::Uri;

use super::PATH;
use crate::domain::values::{Invalid, Issuer, ensure};
use crate::http::shared::urlencoded;

/// A URL relative to `/portal/`. That is every page's base URL, so links use this form too.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct PortalUrl(String);

impl PortalUrl {
    pub fn new(relative: impl Display) -> Self {
        Self(relative.to_string())
    }

    pub fn of(uri: &Uri) -> Self {
        let below = uri.path_and_query().and_then(|all| all.as_str().strip_prefix(PATH));
        Self::new(below.unwrap_or_default().trim_start_matches('/'))
    }

    pub fn without_query(&self) -> Self {
        Self::new(self.0.split('?').next().unwrap_or_default())
    }

    fn parameters(&self) -> impl Iterator<Item = (String, String)> {
        urlencoded::parse(self.0.split_once('?').unwrap_or_default().1).into_iter()
    }

    /// A query parameter's value. A blank value counts as missing.
    pub fn parameter(&self, name: &str) -> Option<String> {
        self.parameters()
            .find(|(found, value)| found == name && !value.trim().is_empty())
            .map(|(_, value)| value)
    }

    /// This URL with a query parameter set. An empty value removes the parameter.
    pub fn with(&self, name: &str, value: impl Display) -> Self {
        let others = self.parameters().filter(|(other, _)| other != name);
        let all = others.chain([(name.into(), value.to_string())]).filter(|(_, value)| !value.is_empty());
        match urlencoded::write(&all.collect()) {
            query if query.is_empty() => self.without_query(),
            query => Self(format!("{}?{query}", self.without_query().0)),
        }
    }

    /// The full path and query, as the router sees them and as a return URL is written.
    pub fn route(&self) -> String {
        format!("{PATH}/{}", self.0)
    }

    pub fn location(&self, issuer: &Issuer) -> String {
        issuer.path(&self.route())
    }
}

/// Formats the URL for a link. The root is `./`, since an empty link would point to the current page.
impl Display for PortalUrl {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(if self.0.is_empty() { "./" } else { &self.0 })
    }
}

/// Parses a return URL, which is untrusted input.
impl FromStr for PortalUrl {
    type Err = Invalid;

    fn from_str(raw: &str) -> Result<Self, Invalid> {
        const EXPECTED: &str = "must be a page of this portal";
        let below = raw
            .strip_prefix(PATH)
            .and_then(|rest| rest.strip_prefix('/').or(rest.is_empty().then_some(rest)));
        let below = below.ok_or(Invalid::new(EXPECTED))?;
        let (path, query) = below.split_once('?').unwrap_or((below, ""));
        let is_plain = |segment: &str| {
            !matches!(segment, "" | "." | "..")
                && segment.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_.:".contains(&byte))
        };
        // A colon in the first segment would make a link to it read as a scheme.
        let has_scheme = path.split('/').next().is_some_and(|first| first.contains(':'));
        let fits = (path.is_empty() || path.split('/').all(is_plain)) && !has_scheme;
        ensure(fits && query.bytes().all(|byte| byte.is_ascii_graphic()) && raw.len() <= 4000, EXPECTED)?;
        Ok(Self::new(below))
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use url::Url;

    use super::*;

    proptest! {
        #![proptest_config(crate::domain::seeded())]

        #[test]
        fn a_browser_resolves_whatever_is_accepted_to_the_portal(raw in r"(/portal|/portal/|)([/\\.:?#@\t a]|\.\.|%2e|%2f|http:|//){0,8}") {
            if let Ok(place) = raw.parse::<PortalUrl>() {
                let base = Url::parse("https://keyward.example/portal/").unwrap();
                for address in [place.route(), place.to_string()] {
                    prop_assert!(base.join(&address).unwrap().as_str().starts_with(base.as_str()), "{address}");
                }
            }
        }

        #[test]
        fn a_parameter_reads_back_as_it_was_set(value in "[!-~å]{1,10}") {
            let place = PortalUrl::new("apis?q=old&page=2").with("q", &value).route().parse::<PortalUrl>().unwrap();
            prop_assert_eq!((place.parameter("q"), place.parameter("page")), (Some(value), Some("2".into())));
        }
    }
}
