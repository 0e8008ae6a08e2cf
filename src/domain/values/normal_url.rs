//! URL normalization, so that equivalent URLs compare equal (RFC 3986 §6.2.2 and §6.2.3).

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode_str, percent_encode};
use url::{Position, Url};

const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'~');

#[derive(Debug, PartialEq, Eq, Hash)]
pub struct NormalUrl(String);

impl NormalUrl {
    /// Segments are compared by what they decode to, since clients differ on which characters to escape.
    pub fn of(text: &str) -> Option<Self> {
        let url = Url::parse(text).ok()?;
        let mut normal = url[..Position::BeforePath].to_owned();
        for segment in url.path_segments()? {
            normal.push('/');
            normal.extend(percent_encode(&Vec::from_iter(percent_decode_str(segment)), ESCAPED));
        }
        Some(Self(normal + &url[Position::AfterPath..]))
    }

    /// For an API's base URL, where a trailing slash makes no difference.
    pub fn of_base(text: &str) -> Option<Self> {
        Self::of(text.trim_end_matches('/'))
    }

    /// A looser form, for detecting that two APIs claim the same URL. Ignores what a token validator might:
    /// the scheme, ports 80 and 443, a dot after the host, letter case and doubled slashes.
    pub fn for_conflict_check(text: &str) -> Option<Self> {
        let url = Url::parse(text).ok()?;
        let host = url.host_str()?.trim_end_matches('.');
        let port = url.port().filter(|port| ![80, 443].contains(port)).unwrap_or(443);
        let segments = Vec::from_iter(url.path_segments()?.filter(|segment| !segment.is_empty()));
        let Self(normal) = Self::of_base(&format!("https://{host}:{port}/{}", segments.join("/")))?;
        Some(Self(normal.to_ascii_lowercase()))
    }

    /// Whether the two URLs are equal, or one is under the other.
    pub fn overlaps(&self, other: &Self) -> bool {
        self == other || self.path_below(other).is_some() || other.path_below(self).is_some()
    }

    /// The decoded path after `base`. None if this URL is not under `base`.
    pub fn path_below(&self, base: &Self) -> Option<String> {
        let path = self.0.strip_prefix(base.0.trim_end_matches('/')).filter(|path| path.starts_with('/'))?;
        Some(percent_decode_str(path).decode_utf8_lossy().into_owned())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_spellings_of_one_url_are_equal() {
        let plain = NormalUrl::of("https://a.example/x~/%C3%A5").unwrap();
        let is_it = |text| NormalUrl::of(text).as_ref() == Some(&plain);
        for same in ["HTTPS://A.example:443/x%7e/%c3%a5", "https://a.example/y/../%78~/å"] {
            assert!(is_it(same), "{same}");
        }
        for other in [
            "http://a.example/x~/å",
            "https://a.example:444/x~/å",
            "https://u@a.example/x~/å",
            "https://a.example/X~/å",
            "https://a.example/x~%2Få",
            "https://a.example/x~/å/",
            "https://a.example/x~/å?a",
            "/x~/å",
        ] {
            assert!(!is_it(other), "{other}");
        }
    }
}
