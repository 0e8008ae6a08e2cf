//! Queries and form bodies, as lists of names and values in which a name may repeat.

pub type Pairs = Vec<(String, String)>;

/// Any bytes are a list of pairs, so this cannot fail.
pub fn parse(encoded: impl AsRef<[u8]>) -> Pairs {
    serde_urlencoded::from_bytes(encoded.as_ref()).unwrap_or_default()
}

pub fn write(pairs: &Pairs) -> String {
    serde_urlencoded::to_string(pairs).unwrap_or_default()
}
