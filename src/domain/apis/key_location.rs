//! The headers and query parameters in which an API takes a key.

use std::fmt;
use std::str::FromStr;

use serde::{Serialize, Serializer};

use crate::domain::gateway::header_name;
use crate::domain::values::{Invalid, ensure, identifier};

const MAX_LOCATIONS: usize = 16;

/// A real key is removed from these whatever the API lists. GeoServer's clients send `authkey`.
pub const DEFAULT_KEY_HEADER: &str = "X-API-Key";
pub const DEFAULT_KEY_PARAMETERS: [&str; 2] = ["key", "authkey"];

/// If listed, this parameter also takes an access token in a WebSocket's handshake.
pub const TOKEN_PARAMETER: &str = "access_token";

/// Headers that Keyward reads for another purpose, logs, or sends back.
const OTHER_USES: [&str; 6] = ["cookie", "dpop", "origin", "referer", "via", "x-request-id"];

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum KeyLocation {
    Header(String),
    Query(String),
}

impl FromStr for KeyLocation {
    type Err = Invalid;

    fn from_str(raw: &str) -> Result<Self, Invalid> {
        let (kind, name) = raw.split_once(':').unwrap_or_default();
        match kind.trim().to_ascii_lowercase().as_str() {
            "header" => {
                let name = identifier(name, 100, "-_")?;
                let has_other_use = header_name::is_removed_by_proxy(&name)
                    || header_name::is_reserved(&name)
                    || OTHER_USES.iter().any(|other| header_name::is_spelling_of(&name, other));
                ensure(!has_other_use, "is a header that Keyward uses for something else")?;
                Ok(Self::Header(name))
            }
            "query" => {
                let name = identifier(name, 100, "-_.$")?;
                ensure(!header_name::is_spelling_of(&name, "_method"), "is a method override")?;
                Ok(Self::Query(name))
            }
            _ => Err(Invalid::new("must be header:NAME or query:NAME, such as header:apikey")),
        }
    }
}

impl fmt::Display for KeyLocation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Header(name) => write!(f, "header:{name}"),
            Self::Query(name) => write!(f, "query:{name}"),
        }
    }
}

impl Serialize for KeyLocation {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

/// With none, the API takes only tokens.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct KeyLocations(Vec<KeyLocation>);

impl Default for KeyLocations {
    fn default() -> Self {
        let parameters = DEFAULT_KEY_PARAMETERS.map(|name| KeyLocation::Query(name.to_owned()));
        Self([KeyLocation::Header(DEFAULT_KEY_HEADER.to_owned())].into_iter().chain(parameters).collect())
    }
}

impl KeyLocations {
    pub fn checked(list: Vec<KeyLocation>) -> Result<Self, Invalid> {
        ensure(list.len() <= MAX_LOCATIONS, format!("may have at most {MAX_LOCATIONS} items"))?;
        Ok(Self(list))
    }

    /// Unchecked, so that a stricter rule never makes old data unreadable.
    pub fn stored(list: Vec<String>) -> Self {
        let read = |text: &String| match text.split_once(':').unwrap_or_default() {
            ("header", name) => KeyLocation::Header(name.to_owned()),
            (_, name) => KeyLocation::Query(name.to_owned()),
        };
        Self(list.iter().map(read).collect())
    }

    pub fn iter(&self) -> impl Iterator<Item = &KeyLocation> {
        self.0.iter()
    }

    pub fn headers(&self) -> impl Iterator<Item = &str> {
        self.0.iter().filter_map(|location| match location {
            KeyLocation::Header(name) => Some(name.as_str()),
            KeyLocation::Query(_) => None,
        })
    }

    pub fn has_parameter(&self, name: &str) -> bool {
        self.0.iter().any(|location| matches!(location, KeyLocation::Query(own) if own == name))
    }

    /// Such as `X-API-Key or ?key=`. None if there are none.
    pub fn in_words(&self) -> Option<String> {
        let word = |location: &KeyLocation| match location {
            KeyLocation::Header(name) => name.clone(),
            KeyLocation::Query(name) => format!("?{name}="),
        };
        (!self.0.is_empty()).then(|| Vec::from_iter(self.0.iter().map(word)).join(" or "))
    }
}
