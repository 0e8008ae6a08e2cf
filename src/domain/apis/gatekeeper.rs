//! An API in Dataporten's terms.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::api::{Api, ApiSlug, BaseUrl};
use super::scope::{Scope, ScopeName};
use crate::domain::gateway::host::GatewayDomain;
use crate::domain::values::issuer::{UrlParts, base_url};
use crate::domain::values::limits::LIST_ITEMS;
use crate::domain::values::text::{
    Description, Invalid, Text, choice_type, ensure, identifier, label, prose, text_type,
};

/// A gatekeeper by one of these ids would be hidden by a route.
pub const SHADOWED_IDS: [&str; 2] = ["owners", "orgs"];

/// An API that has this label is in the list that anyone may read.
pub const PUBLIC_LABEL: &str = "public";

text_type!(GatekeeperId, |raw| {
    let is_plain = raw.bytes().all(|byte| byte.is_ascii_lowercase() || byte.is_ascii_digit() || byte == b'-');
    let fits = is_plain && (3..=15).contains(&raw.len()) && raw.starts_with(|c: char| c.is_ascii_lowercase());
    ensure(fits, "must be 3 to 15 lower-case letters, digits and hyphens, and begin with a letter")?;
    Ok(raw.to_owned())
});

impl From<GatekeeperId> for ApiSlug {
    fn from(id: GatekeeperId) -> Self {
        Self::stored(id.0)
    }
}

text_type!(HostUrl, |raw| {
    let url = base_url(raw)?;
    ensure(UrlParts::of(&url).path.is_empty(), "must not have a path")?;
    Ok(url)
});

impl From<HostUrl> for BaseUrl {
    fn from(url: HostUrl) -> Self {
        Self::stored(url.0)
    }
}

choice_type!(
    /// What a Basic password was called. The specification has a misprint.
    TrustSpelling { Usual = "usual", Plural = "plural" }
);

/// What a Dataporten client wrote beyond what takes effect, and expects to read back.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Wording {
    pub scopedef: Option<ScopeDefinition>,
    /// Set if the upstream credential came as `trust`. Only then is its secret shown again.
    pub trust: Option<TrustSpelling>,
    /// Whether `descr` came as `""`, and not as null.
    #[serde(default)]
    pub has_descr: bool,
    /// Whether `expose` came as `{}`, and not as null.
    #[serde(default)]
    pub has_expose: bool,
}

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

    /// The API's scopes with these for its `gk_` ones. One that stays keeps its roles and approvals.
    pub fn scopes_for(&self, api: &Api) -> Vec<Scope> {
        let scope = |name: ScopeName, description, needs_approval| Scope {
            description,
            needs_approval,
            ..api.scope(&name).cloned().unwrap_or(Scope { name, ..Scope::default() })
        };
        // The subscription is what is approved, so its own scope needs nothing more.
        let main = scope(ScopeName::of_gatekeeper(&api.slug, None), self.description(), false);
        let subscopes = self.subscopes().map(|(name, subscope)| {
            scope(
                ScopeName::of_gatekeeper(&api.slug, Some(name)),
                subscope.description(),
                subscope.needs_approval(),
            )
        });
        let others = api.scopes.iter().filter(|other| !other.name.is_gatekeepers(&api.slug)).cloned();
        let mut scopes: Vec<_> = others.chain([main]).chain(subscopes).collect();
        scopes.sort_by_key(|scope| (scope.id == Default::default(), scope.id));
        scopes
    }

    /// What holds today, in the words that were last sent as far as those are still true.
    pub fn of(api: &Api) -> Option<Self> {
        let mut definition = api.wording.scopedef.clone().unwrap_or_default();
        let main = api.scope(&ScopeName::of_gatekeeper(&api.slug, None));
        definition
            .correct(&main.map(|scope| scope.description.clone()).unwrap_or_default(), api.needs_approval);
        let (mut worded, mut actual) = (definition.subscopes.clone().unwrap_or_default(), BTreeMap::new());
        for (name, scope) in api.scopes.iter().filter_map(|scope| Some((scope.name.subscope()?, scope))) {
            let mut subscope = worded.remove(name).unwrap_or_default();
            subscope.correct(&scope.description, scope.needs_approval);
            actual.insert(name.to_owned(), subscope);
        }
        if definition.subscopes.is_some() || !actual.is_empty() {
            definition.subscopes = Some(actual);
        }
        (api.wording.scopedef.is_some() || definition != Self::default()).then_some(definition)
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

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use serde_json::json;

    use super::*;

    #[test]
    fn a_host_is_in_the_domain_by_whole_labels() {
        let domain: GatewayDomain = "GK.example".parse().unwrap();
        assert_eq!(domain.subdomain("Foo.gk.EXAMPLE.:8443").as_deref(), Some("foo"));
        assert!(
            ["gk.example", "foogk.example", "foo.gk.example.org", "[::1]:80"]
                .iter()
                .all(|host| domain.subdomain(host).is_none())
        );
    }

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
            (api.scopes, api.needs_approval, api.wording.scopedef) = (sent.scopes_for(&api), sent.needs_approval(), Some(sent.clone()));
            prop_assert!(api.faults().is_empty());
            prop_assert_eq!(ScopeDefinition::of(&api), Some(sent));
        }
    }
}
