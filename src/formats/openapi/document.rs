//! Reading one file into plain data, whether it is JSON or YAML.

use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::Value;

use crate::domain::values::encoding;

/// A parsed value takes far more memory than its text, so their number is limited too. Real files have one
/// for about every 40 bytes.
pub fn max_values(max_bytes: usize) -> usize {
    (max_bytes / 32).max(1_000_000)
}

pub fn too_many_values(max_values: usize) -> String {
    format!("the description has more than {max_values} values; a larger --max-file-bytes allows more")
}

pub fn parse(bytes: &[u8], max_values: usize) -> Result<Value, String> {
    let text = encoding::decode(bytes).map_err(|error| format!("line {}: {error}", error.line))?;
    if !text.trim_start().starts_with(['{', '[']) {
        return parse_yaml(&text, max_values);
    }
    if count_json_values(&text) > max_values {
        return Err(too_many_values(max_values));
    }
    // Fall back to YAML, whose flow style also starts with a brace.
    serde_json::from_str(&text).or_else(|error| {
        parse_yaml(&text, max_values).map_err(|_| format!("the file is not valid JSON: {error}"))
    })
}

/// Every value but the first follows a comma or an opening bracket that is not in a string.
fn count_json_values(text: &str) -> usize {
    let mut bytes = text.bytes();
    let mut is_in_string = false;
    let mut count = 1;
    while let Some(byte) = bytes.next() {
        match (byte, is_in_string) {
            (b'"', _) => is_in_string = !is_in_string,
            (b'\\', true) => _ = bytes.next(),
            (b',' | b'{' | b'[', false) => count += 1,
            _ => {}
        }
    }
    count
}

fn parse_yaml(text: &str, max_values: usize) -> Result<Value, String> {
    #[derive(Deserialize)]
    struct Head {
        info: Info,
    }

    #[derive(Deserialize)]
    struct Info {
        version: String,
    }

    let mut root: Value = from_yaml(text, max_values)?;
    // As a number, `version: 1.10` would lose its last digit.
    if root["info"]["version"].is_number() {
        root["info"]["version"] = from_yaml::<Head>(text, max_values)?.info.version.into();
    }
    Ok(root)
}

fn from_yaml<T: DeserializeOwned>(text: &str, max_values: usize) -> Result<T, String> {
    // YAML counts each key as a node too.
    let nodes = 2 * max_values;
    let options = serde_saphyr::options! {
        budget: serde_saphyr::budget! { max_nodes: nodes, max_events: 2 * nodes, max_total_scalar_bytes: 32 * max_values, enforce_alias_anchor_ratio: false },
        alias_limits: serde_saphyr::alias_limits! { max_total_replayed_events: max_values / 4 },
        strict_booleans: true,
        with_snippet: false,
    };
    serde_saphyr::from_str_with_options(text, options)
        .map_err(|error| format!("the file is not valid YAML, or its aliases expand too far: {error}"))
}
