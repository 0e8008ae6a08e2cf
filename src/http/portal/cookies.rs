//! The portal's cookies.

use axum::http::header::{COOKIE, SET_COOKIE};
use axum::http::{HeaderMap, HeaderName};

use super::PATH;
use crate::domain::values::Issuer;

#[derive(Clone, Copy)]
pub enum Cookie {
    Session,
    /// Binds form tokens to the browser of a user who is not signed in.
    Guest,
    /// A message about a completed change, for the next page to show.
    Notice,
}

impl Cookie {
    fn name(self, issuer: &Issuer) -> String {
        let name = match self {
            Self::Session => "session",
            Self::Guest => "guest",
            Self::Notice => "notice",
        };
        // A browser accepts a cookie with the `__Secure-` prefix only from an https page.
        format!("{}keyward_{name}", if issuer.is_https() { "__Secure-" } else { "" })
    }

    /// None if the cookie is missing or sent twice. A duplicate was set by another host of the domain.
    pub fn read(self, issuer: &Issuer, headers: &HeaderMap) -> Option<String> {
        let name = self.name(issuer);
        let lines = headers.get_all(COOKIE).iter().map(|line| String::from_utf8_lossy(line.as_bytes()));
        let mut own =
            lines.flat_map(cookie::Cookie::split_parse).flatten().filter(|found| found.name() == name);
        own.next()
            .filter(|only| !only.value().is_empty() && own.next().is_none())
            .map(|only| only.value().to_owned())
    }

    /// The header that sets the cookie until the browser closes. An empty value removes the cookie.
    pub fn set(self, issuer: &Issuer, value: &str) -> (HeaderName, String) {
        let pair = cookie::Cookie::new(self.name(issuer), value);
        let secure = if issuer.is_https() { "; Secure" } else { "" };
        let expiry = if value.is_empty() { "; Max-Age=0" } else { "" };
        // The crate's builder would put the attributes in another order than released versions do.
        (SET_COOKIE, format!("{pair}; Path={}; HttpOnly; SameSite=Lax{secure}{expiry}", issuer.path(PATH)))
    }
}

/// Every portal cookie has "keyward" in its name. A cookie with no name could imitate any of them.
pub fn could_be_own_cookie(pair: &[u8]) -> bool {
    let name = pair.iter().position(|byte| *byte == b'=').map_or(&[][..], |at| pair[..at].trim_ascii());
    name.is_empty() || name.windows(7).any(|part| part.eq_ignore_ascii_case(b"keyward"))
}
