//! How much of a caller's identity an API's backend is told.

use serde::{Deserialize, Serialize};

use crate::domain::values::{Invalid, LIST_ITEMS, ensure, label, text_type};

text_type!(
    /// Another system's id for an account, prefixed with its type: `feide:kari@example.org`.
    SecondaryId,
    |raw| {
        let id = label(raw, 254)?;
        let has_both = id.split_once(':').is_some_and(|(kind, value)| !kind.is_empty() && !value.is_empty());
        ensure(has_both && !id.contains(','), "must be a type, a colon and a value, with no comma")?;
        Ok(id)
    }
);

/// The backend is sent only the parts that are set to true. An API with no `Exposure` hides nothing.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Exposure {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub clientid: Option<bool>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub userid: Option<bool>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub scopes: Option<bool>,
    /// Stored for compatibility, and has no effect.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub groups: Option<bool>,
    #[serde(alias = "userid-sec", skip_serializing_if = "Option::is_none")]
    pub userid_sec: Option<SecondaryExposure>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(untagged, expecting = "userid_sec must be true, false or a list of types")]
pub enum SecondaryExposure {
    All(bool),
    OfTypes(Vec<String>),
}

impl SecondaryExposure {
    pub fn of_types(types: Vec<String>) -> Result<Self, Invalid> {
        ensure(types.len() <= LIST_ITEMS, format!("may list at most {LIST_ITEMS} types"))?;
        types.iter().map(|kind| label(kind, 64)).collect::<Result<_, _>>().map(Self::OfTypes)
    }
}

impl Exposure {
    pub fn checked(mut self) -> Result<Self, Invalid> {
        if let Some(SecondaryExposure::OfTypes(types)) = self.userid_sec {
            self.userid_sec = Some(SecondaryExposure::of_types(types)?);
        }
        Ok(self)
    }

    pub fn shows_secondary(&self, id: &SecondaryId) -> bool {
        match &self.userid_sec {
            Some(SecondaryExposure::OfTypes(types)) => {
                types.iter().any(|kind| id.0.split(':').next() == Some(kind))
            }
            other => *other == Some(SecondaryExposure::All(true)),
        }
    }
}
