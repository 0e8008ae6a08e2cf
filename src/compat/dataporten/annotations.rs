//! What a Dataporten client wrote beyond what takes effect, and expects to read back.

use serde::Deserialize;
use serde_json::json;

use super::scope_definition::ScopeDefinition;
use crate::domain::apis::{Annotation, Api};
use crate::domain::values::choice_type;

choice_type!(
    /// What a Basic password was called. The specification has a misprint.
    TrustSpelling { Usual = "usual", Plural = "plural" }
);

/// The API's annotations, as this dialect writes them.
#[derive(Default, Deserialize)]
#[serde(default)]
pub struct AsSent {
    pub scopedef: Option<ScopeDefinition>,
    pub trust: Option<TrustSpelling>,
    /// Whether `descr` came as `""`, and not as null.
    pub has_descr: bool,
    /// Whether `expose` came as `{}`, and not as null.
    pub has_expose: bool,
}

impl AsSent {
    pub fn of(api: &Api) -> Self {
        Self::deserialize(&api.annotations.0).unwrap_or_default()
    }
}

pub fn scopedef(sent: &Option<ScopeDefinition>) -> Annotation {
    Annotation { field: "scopedef", key: "scopedef", value: sent.as_ref().map(|sent| json!(sent)) }
}

pub fn trust(spelling: TrustSpelling) -> Annotation {
    Annotation { field: "trust", key: "trust", value: Some(json!(spelling)) }
}

pub fn descr(is_empty: bool) -> Annotation {
    Annotation { field: "descr", key: "has_descr", value: is_empty.then(|| true.into()) }
}

pub fn expose(is_empty: bool) -> Annotation {
    Annotation { field: "expose", key: "has_expose", value: is_empty.then(|| true.into()) }
}
