//! A gatekeeper's `scopedef`, which defines the API's `gk_` scopes.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::annotations::AsSent;
use crate::domain::apis::{Api, PrefixedScope, ScopeName};
use crate::domain::values::{Description, Invalid, LIST_ITEMS, ensure, identifier, prose};
use crate::http::shared::{components, scalars, structure};

/// At the top it stands for the subscription and `gk_<id>`, and below that for `gk_<id>_<name>`.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct ScopeDefinition {
    #[serde(skip_serializing_if = "Option::is_none")]
    title: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    descr: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    policy: Option<Policy>,
    #[serde(skip_serializing_if = "Option::is_none")]
    subscopes: Option<BTreeMap<String, ScopeDefinition>>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
struct Policy {
    #[serde(skip_serializing_if = "Option::is_none")]
    auto: Option<bool>,
}

impl ScopeDefinition {
    pub fn checked(self) -> Result<Self, Invalid> {
        let named = |part: &str, reason: Invalid| Invalid::new(format!("has a {part} that {reason}"));
        ensure(
            self.subscopes().count() < LIST_ITEMS,
            format!("may have at most {} subscopes", LIST_ITEMS - 1),
        )?;
        for (name, subscope) in self.subscopes() {
            let plain = identifier(name, 60, "-_.:").map_err(|reason| named("subscope's name", reason))?;
            ensure(
                plain == *name && subscope.subscopes().count() == 0,
                "has a subscope with spaces or subscopes of its own",
            )?;
        }
        for part in self.subscopes().map(|(_, subscope)| subscope).chain([&self]) {
            prose(part.title.as_deref().unwrap_or_default(), 200).map_err(|reason| named("title", reason))?;
            part.descr
                .as_deref()
                .unwrap_or_default()
                .parse::<Description>()
                .map_err(|reason| named("descr", reason))?;
        }
        Ok(self)
    }

    fn subscopes(&self) -> impl Iterator<Item = (&String, &Self)> {
        self.subscopes.iter().flatten()
    }

    pub fn needs_approval(&self) -> bool {
        self.policy.and_then(|policy| policy.auto) != Some(true)
    }

    fn description(&self) -> Description {
        self.descr.as_deref().and_then(|text| text.parse().ok()).unwrap_or_default()
    }

    pub fn scopes(&self) -> Vec<PrefixedScope> {
        // The subscription is what is approved, so its own scope needs nothing more.
        let main = PrefixedScope { suffix: None, description: self.description(), needs_approval: false };
        let subscopes = self.subscopes().map(|(name, subscope)| PrefixedScope {
            suffix: Some(name.clone()),
            description: subscope.description(),
            needs_approval: subscope.needs_approval(),
        });
        [main].into_iter().chain(subscopes).collect()
    }

    /// What holds today, in the words that were last sent as far as those are still true.
    pub fn of(api: &Api) -> Option<Self> {
        let sent = AsSent::of(api).scopedef;
        let mut definition = sent.clone().unwrap_or_default();
        let main = api.scope(&ScopeName::prefixed(&api.slug, None));
        definition
            .correct(&main.map(|scope| scope.description.clone()).unwrap_or_default(), api.needs_approval);
        let mut worded = definition.subscopes.clone().unwrap_or_default();
        let mut actual = BTreeMap::new();
        for (name, scope) in api.scopes.iter().filter_map(|scope| Some((scope.name.subscope()?, scope))) {
            let mut subscope = worded.remove(name).unwrap_or_default();
            subscope.correct(&scope.description, scope.needs_approval);
            actual.insert(name.to_owned(), subscope);
        }
        if definition.subscopes.is_some() || !actual.is_empty() {
            definition.subscopes = Some(actual);
        }
        (sent.is_some() || definition != Self::default()).then_some(definition)
    }

    fn correct(&mut self, description: &Description, needs_approval: bool) {
        if self.description() != *description {
            self.descr = Some(description.to_string());
        }
        if self.needs_approval() != needs_approval {
            self.policy = Some(Policy { auto: Some(!needs_approval) });
        }
    }
}

scalars!(scope_definition, scope_definition_schema() => ScopeDefinition);
components!(ScopeDefinition);

/// Serde would read an array as a struct's fields in order, and so `"policy": [true]` as a grant.
fn scope_definition(value: &Value) -> Result<ScopeDefinition, Invalid> {
    let subscopes = value["subscopes"].as_object().into_iter().flat_map(|subscopes| subscopes.values());
    for part in subscopes.chain([value]) {
        ensure(
            part.is_object() && !part["policy"].is_array(),
            "must be an object, as must each policy and subscope",
        )?;
    }
    structure(value).and_then(ScopeDefinition::checked)
}

fn scope_definition_schema() -> Value {
    let text = json!({"type": "string"});
    let policy = json!({"type": "object", "properties": {"auto": {"type": "boolean"}}});
    let subscope = json!({"type": "object", "properties": {"title": text, "descr": text, "policy": policy}});
    let mut schema = subscope.clone();
    schema["properties"]["subscopes"] = json!({"type": "object", "additionalProperties": subscope});
    schema
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn part() -> impl Strategy<Value = serde_json::Value> {
        let text = || prop::option::of("[ aå]{0,3}");
        (text(), text(), prop::option::of(prop::option::of(any::<bool>())))
            .prop_map(|(title, descr, auto)| json!({"title": title, "descr": descr, "policy": auto.map(|auto| json!({"auto": auto}))}))
    }

    proptest! {
        #![proptest_config(crate::domain::seeded())]

        #[test]
        fn a_definition_reads_back_as_it_was_written(mut sent in part(), subscopes in prop::option::of(prop::collection::btree_map("[a_]{1,3}", part(), 0..4))) {
            sent["subscopes"] = json!(subscopes);
            let sent = serde_json::from_value::<ScopeDefinition>(sent).unwrap().checked().unwrap();
            let mut api = Api::new("foo".parse().unwrap());
            api.scopes = api.scopes_with_prefixed(sent.scopes());
            api.needs_approval = sent.needs_approval();
            api.annotations.set("scopedef", Some(json!(sent)));
            prop_assert!(api.violations(crate::http::OWN_ROUTES).is_empty());
            prop_assert_eq!(ScopeDefinition::of(&api), Some(sent));
        }
    }
}
