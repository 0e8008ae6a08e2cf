//! The web origins whose pages may call an API.

use url::Url;

use crate::domain::values::{Invalid, label, text_type};

text_type!(
    /// An origin as a browser writes it in the `Origin` header, or `*` for any origin.
    WebOrigin,
    |raw| {
        let text = label(raw, 300)?;
        if text == "*" {
            return Ok(text);
        }
        let is_bare = |url: &Url| {
            matches!(url.scheme(), "http" | "https")
                && url.as_str().strip_suffix('/') == Some(&url.origin().ascii_serialization())
                && !text.contains('*')
        };
        let origin = Url::parse(&text).ok().filter(is_bare).map(|url| url.origin().ascii_serialization());
        origin.ok_or(Invalid::new("must be a scheme and a host, such as https://app.example.org, or * alone"))
    }
);

impl WebOrigin {
    pub fn covers(&self, origin: &[u8]) -> bool {
        self.0 == "*" || self.0.as_bytes() == origin
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_origin_is_kept_as_a_browser_sends_it() {
        let origin: WebOrigin = " HTTPS://Räksmörgås.example:443/ ".parse().unwrap();
        assert!(origin.covers(b"https://xn--rksmrgs-5wao1o.example"));
        assert!(!origin.covers(b"https://xn--rksmrgs-5wao1o.example.org"));
        for bad in
            ["null", "example.org", "https://a/b", "https://*.a", "https://u@a", "https://a?b", "ftp://a"]
        {
            assert!(bad.parse::<WebOrigin>().is_err(), "{bad}");
        }
    }
}
