//! Reading JSON as the specification's examples and .NET's serializers write it.

use serde::de::DeserializeOwned;
use serde::{Deserialize, Deserializer};
use serde_json::Value;

use super::Malformed;
use crate::domain::values::encoding;

/// Every attribute that is read. Any other is ignored.
const ATTRIBUTES: [&str; 18] = [
    "Active",
    "Default",
    "Id",
    "Key",
    "LongDescription",
    "Message",
    "Minute",
    "Month",
    "Name",
    "Note",
    "Profile",
    "Project",
    "Projects",
    "RateLimit",
    "ResponseData",
    "ShortDescription",
    "Status",
    "Users",
];

/// Accepts a byte-order mark, trailing commas, names in any letter case, and null for an absent value.
pub fn read<T: DeserializeOwned>(bytes: &[u8]) -> Result<T, Malformed> {
    let text = encoding::decode(bytes).map_err(|_| Malformed("the body is not UTF-8".to_owned()))?;
    let value: Value = serde_json::from_str(&without_last_commas(&text))
        .map_err(|error| Malformed(format!("the body is not JSON: {error}")))?;
    if !value.is_object() {
        return Err(Malformed("the body must be a JSON object".to_owned()));
    }
    let value = tidy(value);
    // Without this check, serde would accept an array as a struct's fields in order.
    if let Some(name) = ["Project", "RateLimit"].iter().find(|name| value[name].is_array()) {
        return Err(Malformed(format!("{name} must be an object")));
    }
    serde_path_to_error::deserialize(value).map_err(|error| Malformed(format!("{:.300}", error.to_string())))
}

fn tidy(value: Value) -> Value {
    match value {
        Value::Array(items) => items.into_iter().map(tidy).collect(),
        Value::Object(members) => {
            let known = |(name, value): (String, Value)| {
                let name = ATTRIBUTES.iter().find(|known| known.eq_ignore_ascii_case(&name))?;
                (!value.is_null()).then(|| (*name, tidy(value)))
            };
            members.into_iter().filter_map(known).collect()
        }
        plain => plain,
    }
}

/// Replaces each trailing comma with a space, so that the columns in error messages stay correct.
fn without_last_commas(text: &str) -> String {
    let mut kept = String::with_capacity(text.len());
    let mut in_string = false;
    let mut escaped = false;
    let mut previous = ' ';
    let mut comma = None;
    for c in text.chars() {
        if in_string {
            in_string = escaped || c != '"';
            escaped = !escaped && c == '\\';
        } else if !c.is_ascii_whitespace() {
            if let (Some(at), '}' | ']') = (comma, c) {
                kept.replace_range(at..=at, " ");
            }
            comma = (c == ',' && !matches!(previous, '{' | '[' | ',')).then_some(kept.len());
            in_string = c == '"';
            previous = c;
        }
        kept.push(c);
    }
    kept
}

/// A key's `Project` is an id in a list, and may be the whole project in other answers.
pub fn text_or_id<'de, D: Deserializer<'de>>(deserializer: D) -> Result<String, D::Error> {
    let value = Value::deserialize(deserializer)?;
    Ok(value.get("Id").unwrap_or(&value).as_str().unwrap_or_default().to_owned())
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use serde_json::json;

    use super::*;

    #[test]
    fn only_a_comma_after_an_item_is_forgiven() {
        let text = "\u{feff}{\"name\": \",}\", \"USERS\": [{\"Id\": \"\\\\\",},\r\n], \"Note\": null, \"Other\": 1,}";
        assert_eq!(read::<Value>(text.as_bytes()).unwrap(), json!({"Name": ",}", "Users": [{"Id": "\\"}]}));
        for text in ["", "[]", "{,}", "{\"Id\": [,]}", "{\"Id\": 1,,}", "{\"Id\":,}", "{\"Id\": 1,"] {
            assert!(read::<Value>(text.as_bytes()).is_err(), "{text}");
        }
    }

    proptest! {
        #![proptest_config(crate::domain::seeded())]

        #[test]
        fn valid_json_is_left_as_it_is(texts in prop::collection::vec("[,\\]}\"\\\\ å]{0,6}", 0..4)) {
            let text = json!({"Status": texts, "Users": [{"Id": texts.concat()}]}).to_string();
            prop_assert_eq!(without_last_commas(&text), text);
        }
    }
}
