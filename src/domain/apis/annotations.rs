//! Values that an interface stores with an API for its own use. No rule of Keyward's reads them.

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Annotations(pub Map<String, Value>);

/// A change to one annotation.
pub struct Annotation {
    /// The field name to record in the audit trail.
    pub field: &'static str,
    pub key: &'static str,
    /// None removes the annotation.
    pub value: Option<Value>,
}

impl Annotations {
    pub fn has(&self, key: &str) -> bool {
        self.0.get(key).is_some_and(|value| !value.is_null())
    }
    /// Returns whether the value changed. A stored null or false is the same as no annotation.
    pub fn set(&mut self, key: &str, value: Option<Value>) -> bool {
        let old = self.0.remove(key).filter(|old| !matches!(old, Value::Null | Value::Bool(false)));
        let has_changed = old != value;
        self.0.extend(value.map(|value| (key.to_owned(), value)));
        has_changed
    }
}
