//! Following `$ref`s within one document.

use percent_encoding::percent_decode_str;
use serde_json::Value;

use super::members;

const MAX_HOPS: usize = 16;

/// Says why a file in a zip could not be read, beside each `$ref` to it.
pub const UNREADABLE: &str = "x-unreadable";

/// What a `$ref` to somewhere in the same document points at.
pub fn target<'a>(root: &'a Value, reference: &str) -> Option<&'a Value> {
    root.pointer(&percent_decode_str(reference.strip_prefix('#')?).decode_utf8().ok()?)
}

/// Whether the value stands for a part of a file that was not sent.
pub fn is_elsewhere(value: &Value) -> bool {
    value["$ref"].as_str().is_some_and(|reference| !reference.starts_with('#')) && value[UNREADABLE].is_null()
}

/// A value, followed by what its `$ref` leads to, and so on. Members may stand beside a `$ref`, so all are kept.
#[derive(Clone)]
pub struct Object<'a>(Vec<&'a Value>);

impl<'a> Object<'a> {
    /// The error is worded to follow the value's place.
    pub fn at(root: &'a Value, mut value: &'a Value) -> Result<Self, String> {
        let mut layers = vec![value];
        while let Some(reference) = value.get("$ref") {
            let reference = reference.as_str().ok_or("has a $ref that is not text")?;
            if !reference.starts_with('#') {
                return Err(match value[UNREADABLE].as_str() {
                    Some(cause) => format!("refers to \"{reference:.200}\": {cause}"),
                    None => format!(
                        "refers to \"{reference:.200}\", outside the file. Keyward fetches nothing: send all the files as one zip"
                    ),
                });
            }
            let next = target(root, reference).filter(|_| layers.len() <= MAX_HOPS);
            value = next.ok_or("has a $ref that leads nowhere")?;
            layers.push(value);
        }
        Ok(Self(layers))
    }

    /// For a part that is never enforced. It is null if it cannot be followed.
    pub fn or_null(root: &'a Value, value: &'a Value) -> Self {
        Self::at(root, value).unwrap_or(Self(vec![&Value::Null]))
    }

    pub fn layers(&self) -> impl Iterator<Item = &'a Value> {
        self.0.iter().copied()
    }

    /// Where the references end.
    pub fn value(&self) -> &'a Value {
        self.0.last().copied().unwrap_or(&Value::Null)
    }

    /// A name comes more than once if several layers have it.
    pub fn members(&self) -> impl Iterator<Item = (&'a String, &'a Value)> {
        self.0.iter().flat_map(|layer| members(layer)).filter(|(name, _)| *name != "$ref")
    }

    /// The member of this name in each layer that has it.
    pub fn all(&self, name: &str) -> impl Iterator<Item = &'a Value> {
        self.0.iter().filter_map(move |layer| layer.get(name)).filter(|member| !member.is_null())
    }

    pub fn get(&self, name: &str) -> &'a Value {
        self.all(name).next().unwrap_or(&Value::Null)
    }
}

/// Calls `visit` with each object that has a `$ref`, and returns how many values there are.
pub fn visit_all(value: &mut Value, visit: &mut impl FnMut(&mut Value)) -> usize {
    if value["$ref"].is_string() {
        visit(value);
    }
    1 + match value {
        Value::Array(items) => items.iter_mut().map(|item| visit_all(item, visit)).sum(),
        Value::Object(members) => members.values_mut().map(|member| visit_all(member, visit)).sum(),
        _ => 0,
    }
}
