//! Reading an OpenAPI file into plain data, whether it is JSON or YAML, and following its references.

use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::Value;

use crate::domain::values::encoding;

/// Limits YAML alias expansion to what the largest allowed file could hold without aliases.
const MAX_NODES: usize = 1_000_000;
const MAX_TEXT_BYTES: usize = 16 << 20;
const MAX_REFERENCE_HOPS: usize = 16;

pub fn parse(bytes: &[u8]) -> Result<Value, String> {
    let text = encoding::decode(bytes).map_err(|error| format!("line {}: {error}", error.line))?;
    if !text.trim_start().starts_with('{') {
        return parse_yaml(&text);
    }
    // Fall back to YAML, whose flow style also starts with a brace.
    serde_json::from_str(&text)
        .or_else(|error| parse_yaml(&text).map_err(|_| format!("the file is not valid JSON: {error}")))
}

fn parse_yaml(text: &str) -> Result<Value, String> {
    #[derive(Deserialize)]
    struct Head {
        info: Info,
    }

    #[derive(Deserialize)]
    struct Info {
        version: String,
    }

    let mut root: Value = from_yaml(text)?;
    // As a number, `version: 1.10` would lose its last digit.
    if root["info"]["version"].is_number() {
        root["info"]["version"] = from_yaml::<Head>(text)?.info.version.into();
    }
    Ok(root)
}

fn from_yaml<T: DeserializeOwned>(text: &str) -> Result<T, String> {
    let options = serde_saphyr::options! {
        budget: serde_saphyr::budget! { max_nodes: MAX_NODES, max_events: 2 * MAX_NODES, max_total_scalar_bytes: MAX_TEXT_BYTES, enforce_alias_anchor_ratio: false },
        alias_limits: serde_saphyr::alias_limits! { max_total_replayed_events: MAX_NODES / 4 },
        strict_booleans: true,
        with_snippet: false,
    };
    serde_saphyr::from_str_with_options(text, options)
        .map_err(|error| format!("the file is not valid YAML, or its aliases expand too far: {error}"))
}

/// Collects up to 20 `$ref`s that point outside the file, each with its location.
pub fn remote_references(value: &Value, place: &mut Vec<String>, found: &mut Vec<(String, String)>) {
    let mut descend = |name: String, child: &Value, found: &mut Vec<_>| {
        if child.is_object() || child.is_array() {
            place.push(name);
            remote_references(child, place, found);
            place.pop();
        }
    };
    match value {
        Value::Array(items) => {
            items.iter().enumerate().for_each(|(index, item)| descend(index.to_string(), item, found))
        }
        Value::Object(members) => {
            members.iter().for_each(|(name, member)| descend(name.clone(), member, found))
        }
        _ => {}
    }
    if let Some(target) = value["$ref"].as_str().filter(|target| !target.starts_with('#') && found.len() < 20)
    {
        found.push((place.join("."), target.to_owned()));
    }
}

/// Follows `$ref`s from `value`. None if a reference is dangling, circular or nested too deeply.
pub fn resolve<'a>(root: &'a Value, mut value: &'a Value) -> Option<&'a Value> {
    for _ in 0..MAX_REFERENCE_HOPS {
        let Some(target) = value["$ref"].as_str() else { return Some(value) };
        value = root
            .pointer(&percent_encoding::percent_decode_str(target.strip_prefix('#')?).decode_utf8().ok()?)?;
    }
    None
}
