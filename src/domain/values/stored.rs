//! Reading text back from JSON that Keyward stored. It is not checked again, so that a rule which becomes
//! stricter never makes old data unreadable.

use std::collections::{BTreeMap, BTreeSet};

use serde::de::DeserializeOwned;
use serde::{Deserialize, Deserializer};

use super::Text;

pub trait Stored {
    /// The same shape, with plain strings.
    type Raw: DeserializeOwned;

    fn from_raw(raw: Self::Raw) -> Self;
}

/// For `#[serde(deserialize_with = "stored::unchecked")]`.
pub fn unchecked<'de, D: Deserializer<'de>, T: Stored>(deserializer: D) -> Result<T, D::Error> {
    T::Raw::deserialize(deserializer).map(T::from_raw)
}

impl<T: Text> Stored for T {
    type Raw = String;

    fn from_raw(raw: String) -> Self {
        Self::stored(raw)
    }
}

impl<T: Stored> Stored for Option<T> {
    type Raw = Option<T::Raw>;

    fn from_raw(raw: Self::Raw) -> Self {
        raw.map(T::from_raw)
    }
}

impl<T: Stored + Ord> Stored for BTreeSet<T> {
    type Raw = Vec<T::Raw>;

    fn from_raw(raw: Self::Raw) -> Self {
        raw.into_iter().map(T::from_raw).collect()
    }
}

impl<K: DeserializeOwned + Ord, T: Stored> Stored for BTreeMap<K, T> {
    type Raw = BTreeMap<K, T::Raw>;

    fn from_raw(raw: Self::Raw) -> Self {
        raw.into_iter().map(|(key, value)| (key, T::from_raw(value))).collect()
    }
}
