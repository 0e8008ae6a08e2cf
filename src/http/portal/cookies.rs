//! The portal's cookies.

use axum::http::header::{COOKIE, SET_COOKIE};
use axum::http::{HeaderMap, HeaderName};

use super::PATH;
use crate::domain::values::issuer::Issuer;

#[derive(Clone, Copy)]
pub enum Cookie {
    Session,
    /// Ties the forms of someone who is not signed in to their browser.
    Guest,
    /// What the next page is to say of a change.
    Notice,
}

impl Cookie {
    fn name(self, issuer: &Issuer) -> String {
        let name = match self {
            Self::Session => "session",
            Self::Guest => "guest",
            Self::Notice => "notice",
        };
        // With the prefix, a browser takes it only from an https page.
        format!("{}keyward_{name}", if issuer.is_https() { "__Secure-" } else { "" })
    }

    /// None also if there are two, since one was then set by another host of the domain.
    pub fn read(self, issuer: &Issuer, headers: &HeaderMap) -> Option<String> {
        let start = format!("{}=", self.name(issuer));
        let pairs =
            headers.get_all(COOKIE).iter().flat_map(|line| line.as_bytes().split(|byte| *byte == b';'));
        let mut values =
            pairs.filter_map(|pair| str::from_utf8(pair.trim_ascii()).ok()?.strip_prefix(&start));
        values.next().filter(|value| !value.is_empty() && values.next().is_none()).map(str::to_owned)
    }

    /// It lasts until the browser closes. An empty value removes it.
    pub fn set(self, issuer: &Issuer, value: &str) -> (HeaderName, String) {
        let (secure, end) = (
            if issuer.is_https() { "; Secure" } else { "" },
            if value.is_empty() { "; Max-Age=0" } else { "" },
        );
        (
            SET_COOKIE,
            format!(
                "{}={value}; Path={}; HttpOnly; SameSite=Lax{secure}{end}",
                self.name(issuer),
                issuer.path(PATH)
            ),
        )
    }
}

/// Each of the portal's cookies has "keyward" in its name. One with no name can pass for any.
pub fn could_be_own_cookie(pair: &[u8]) -> bool {
    let name = pair.iter().position(|byte| *byte == b'=').map_or(&[][..], |at| pair[..at].trim_ascii());
    name.is_empty() || name.windows(7).any(|part| part.eq_ignore_ascii_case(b"keyward"))
}
