//! Turns the backend's own URLs and paths in a response's headers into those that clients use.

use axum::http::header::{CONTENT_LOCATION, LINK, LOCATION, REFRESH};
use axum::http::{HeaderMap, HeaderValue};

use crate::domain::apis::EndpointUrl;
use crate::domain::gateway::ApiCall;
use crate::domain::values::Issuer;

pub struct PublicUrls<'a> {
    pub call: &'a ApiCall<'a>,
    pub issuer: &'a Issuer,
    /// The one that answered.
    pub endpoint: &'a EndpointUrl,
    /// The path under which clients reach the API. Empty at the API's own host.
    pub prefix: &'a str,
    /// As the backend was told it.
    pub client_host: Option<HeaderValue>,
}

/// What a path has after the API's base, and whose base that is.
enum Below<'a> {
    Endpoint(&'a str),
    /// The backend has heeded `X-Forwarded-Prefix`.
    Context(&'a str),
}

fn strip<'a>(path: &'a str, base: &str) -> Option<&'a str> {
    path.strip_prefix(base).filter(|rest| rest.is_empty() || rest.starts_with(['/', '?', '#']))
}

/// The scheme is ignored, since a backend may have taken it from `X-Forwarded-Proto`.
fn is_same_host(a: &str, b: &str) -> bool {
    fn without_default_port(authority: &str) -> &str {
        authority.strip_suffix(":80").or(authority.strip_suffix(":443")).unwrap_or(authority)
    }
    without_default_port(a).eq_ignore_ascii_case(without_default_port(b))
}

/// Splits an http or https URL, or one that begins with `//`, into its authority and the rest.
fn split_absolute(url: &str) -> Option<(&str, &str)> {
    let (scheme, rest) = url.split_once("//")?;
    let is_http = ["", "http:", "https:"].iter().any(|http| http.eq_ignore_ascii_case(scheme));
    is_http.then(|| rest.split_at(rest.find(['/', '?', '#']).unwrap_or(rest.len())))
}

impl PublicUrls<'_> {
    pub fn rewrite(&self, headers: &mut HeaderMap) {
        for (name, value) in headers.iter_mut() {
            let rewrite = match *name {
                LOCATION | CONTENT_LOCATION => Self::url,
                LINK => Self::link_list,
                REFRESH => Self::refresh,
                _ => continue,
            };
            let rewritten = str::from_utf8(value.as_bytes()).ok().and_then(|text| rewrite(self, text));
            if let Some(Ok(rewritten)) = rewritten.map(HeaderValue::try_from) {
                *value = rewritten;
            }
        }
    }

    /// What a cookie's path has after the context. Whatever it was, it ends up under the context.
    pub fn cookie_path<'p>(&self, path: &'p str) -> &'p str {
        match self.below(path) {
            Some(Below::Endpoint("/") | Below::Context("/")) => "",
            Some(Below::Endpoint(rest) | Below::Context(rest)) => rest,
            None if strip(self.endpoint.parts().path, path.trim_end_matches('/')).is_some() => "",
            None => path,
        }
    }

    /// Where a path lies under both, the longer one decides.
    fn below<'p>(&self, path: &'p str) -> Option<Below<'p>> {
        let base = self.endpoint.parts().path;
        match (strip(path, base), strip(path, self.prefix).filter(|_| !self.prefix.is_empty())) {
            (Some(rest), Some(_)) if base.len() > self.prefix.len() => Some(Below::Endpoint(rest)),
            (_, Some(rest)) => Some(Below::Context(rest)),
            (rest, None) => rest.map(Below::Endpoint),
        }
    }

    /// None if `url` stays as it is.
    fn url(&self, url: &str) -> Option<String> {
        let endpoint = self.endpoint.parts();
        match split_absolute(url) {
            Some((host, path)) if is_same_host(host, endpoint.authority) => {
                let (Below::Endpoint(rest) | Below::Context(rest)) = self.below(path)?;
                self.public_url(rest)
            }
            // Without a path in the endpoint, this is as likely a link to another API.
            Some((host, path)) if !endpoint.path.is_empty() && self.is_client_host(host) => {
                let Below::Endpoint(rest) = self.below(path)? else { return None };
                Some([&url[..url.len() - path.len()], self.prefix, rest].concat())
            }
            Some(_) => None,
            None if url.starts_with('/') => match self.below(url)? {
                Below::Endpoint(rest) if self.call.api.public_url.is_some() => self.public_url(rest),
                Below::Endpoint(rest) => self.public_path(rest),
                Below::Context(_) => None,
            },
            None => self.relative(url),
        }
    }

    /// A call to the bare context may have gained a slash, and the client would then resolve one level too high.
    fn relative(&self, url: &str) -> Option<String> {
        let first = url.split(['/', '?', '#']).next().unwrap_or_default();
        let gained_slash = self.call.path.as_sent().is_empty() && self.endpoint.target("").ends_with('/');
        (gained_slash && !first.is_empty() && !first.contains(':')).then(|| format!("{}/{url}", self.prefix))
    }

    fn is_client_host(&self, host: &str) -> bool {
        self.client_host.as_ref().and_then(|own| own.to_str().ok()).is_some_and(|own| is_same_host(host, own))
    }

    fn public_url(&self, rest: &str) -> Option<String> {
        if self.prefix.is_empty() {
            return self.public_path(rest);
        }
        Some(self.call.api.url_at(self.call.context, self.issuer) + rest)
    }

    fn public_path(&self, rest: &str) -> Option<String> {
        let slash = if self.prefix.is_empty() && !rest.starts_with('/') { "/" } else { "" };
        // Two slashes would begin another host's name.
        Some([self.prefix, slash, rest].concat()).filter(|path| !path.starts_with("//"))
    }

    /// RFC 8288: each target is in angle brackets, and a parameter's value may be in quotes.
    fn link_list(&self, list: &str) -> Option<String> {
        let mut rewritten = String::with_capacity(list.len());
        let mut rest = list;
        while let Some(start) = rest.find(['<', '"']) {
            let (before, after) = rest.split_at(start + 1);
            rewritten += before;
            let length = if before.ends_with('<') { after.find('>')? } else { end_of_quoted(after)? };
            let (inside, after) = after.split_at(length);
            rewritten += self.url(inside).filter(|_| before.ends_with('<')).as_deref().unwrap_or(inside);
            rewritten += &after[..1];
            rest = &after[1..];
        }
        Some(rewritten + rest)
    }

    /// Such as `5; url=/next`.
    fn refresh(&self, value: &str) -> Option<String> {
        let (delay, url) = value.split_at(value.to_ascii_lowercase().find("url=")? + "url=".len());
        Some([delay, &self.url(url).filter(|_| !url.starts_with(['"', '\'']))?].concat())
    }
}

/// Where the closing quote is, in text that follows an opening one.
fn end_of_quoted(text: &str) -> Option<usize> {
    let mut is_escaped = false;
    text.bytes().position(|byte| {
        let is_end = byte == b'"' && !is_escaped;
        is_escaped = byte == b'\\' && !is_escaped;
        is_end
    })
}
