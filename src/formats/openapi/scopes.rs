//! The scopes that a file declares or uses.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use serde_json::Value;

use super::info::fitted;
use super::scope_names::unused;
use super::{Findings, Object, Warning, items, members};
use crate::domain::accounts::Roles;
use crate::domain::apis::{DEFAULT_SCOPES, ScopeName};
use crate::domain::values::{Description, Invalid, LIST_ITEMS, Text};

const MAX_FLOWS: usize = 20;

/// WSO2's roles for each scope, beside a list of scopes.
const BINDINGS: &str = "x-scopes-bindings";

#[derive(Default)]
pub struct DescribedScope {
    pub name: ScopeName,
    pub description: Description,
    /// Empty if the file names none.
    pub roles: Roles,
}

#[derive(Default)]
pub(super) struct Scopes {
    /// By the name as it is written.
    all: BTreeMap<String, DescribedScope>,
    taken: BTreeSet<ScopeName>,
    declared: BTreeSet<String>,
    /// Roles may be bound to a scope before anything has named it.
    roles: HashMap<String, Roles>,
    is_overfull: bool,
}

impl Scopes {
    /// The error is worded to follow the scheme's name.
    pub fn declare_those_of(
        &mut self,
        root: &Value,
        place: &str,
        scheme: &Object<'_>,
        findings: &mut Findings,
    ) -> Result<(), String> {
        let mut flows = vec![scheme.clone()];
        for (_, flow) in Object::at(root, scheme.get("flows"))?.members().take(MAX_FLOWS) {
            flows.push(Object::at(root, flow)?);
        }
        for flow in flows {
            for (name, text) in
                members(Object::or_null(root, flow.get("scopes")).value()).take(LIST_ITEMS + 3)
            {
                self.declare(name, text, findings);
            }
            for bindings in flow.all(BINDINGS) {
                let bindings = Object::at(root, bindings)?;
                if !bindings.value().is_object() {
                    findings.refuse(
                        &format!("{place}.{BINDINGS}"),
                        "must be an object, such as {write: \"admin,editor\"}",
                    );
                }
                for (name, roles) in bindings.members().take(LIST_ITEMS + 3) {
                    self.bind(&format!("{place}.{BINDINGS}"), name, roles, findings);
                }
            }
        }
        Ok(())
    }

    /// WSO2 API Manager 2 lists them apart from the security schemes.
    pub fn declare_wso2_scopes(&mut self, root: &Value, findings: &mut Findings) {
        for scope in items(&root["x-wso2-security"]["apim"]["x-wso2-scopes"]).take(LIST_ITEMS + 3) {
            if let Some(name) = scope["key"].as_str() {
                self.declare(name, &scope["description"], findings);
                self.bind("x-wso2-scopes", name, &scope["roles"], findings);
            }
        }
    }

    fn declare(&mut self, written: &str, text: &Value, findings: &mut Findings) {
        if let Some(scope) = self.add(written, findings) {
            if scope.description.as_str().is_empty() {
                let name = format!("the description of {}", scope.name);
                scope.description = fitted(text.as_str().unwrap_or_default(), &name, &mut findings.warnings)
                    .unwrap_or_default();
            }
            self.declared.insert(written.to_owned());
        }
    }

    fn bind(&mut self, place: &str, written: &str, roles: &Value, findings: &mut Findings) {
        let names: Option<Vec<_>> = match roles {
            Value::Null => Some(Vec::new()),
            Value::String(text) => Some(text.split(',').take(LIST_ITEMS + 1).collect()),
            Value::Array(names) => names.iter().take(LIST_ITEMS + 1).map(Value::as_str).collect(),
            _ => None,
        };
        let names = names.filter(|names| names.len() <= LIST_ITEMS);
        let roles = names.ok_or(Invalid::new("must be roles, with commas between")).and_then(|names| {
            names
                .iter()
                .filter(|name| !name.trim().is_empty())
                .map(|name| name.parse())
                .collect::<Result<Roles, _>>()
        });
        let place = format!("{place}.{written:.200}");
        match (roles, self.roles.get(written)) {
            (Err(reason), _) => findings.refuse(&place, reason),
            (Ok(roles), _) if roles.is_empty() => {}
            (Ok(_), _) if DEFAULT_SCOPES.contains(&written) => {
                findings.refuse(&place, "cannot have roles, since every token has that scope")
            }
            (Ok(roles), Some(earlier)) if roles != *earlier => {
                findings.refuse(&place, "has other roles elsewhere in the file")
            }
            (Ok(roles), _) => _ = self.roles.insert(written.to_owned(), roles),
        }
    }

    /// None for a name that stands for no scope. `should_be_declared` is false for a scheme that cannot declare any.
    pub fn use_scope(
        &mut self,
        written: &str,
        should_be_declared: bool,
        findings: &mut Findings,
    ) -> Option<ScopeName> {
        let is_new = !self.all.contains_key(written);
        let name = self.add(written, findings)?.name.clone();
        if is_new {
            let likeness = |other: &&String| {
                strsim::normalized_damerau_levenshtein(&short_key(other), &short_key(written))
            };
            let near = self
                .declared
                .iter()
                .map(|other| (likeness(&other), other))
                .max_by(|a, b| a.0.total_cmp(&b.0));
            match near.filter(|(likeness, _)| *likeness >= 0.7) {
                Some((_, near)) => {
                    findings.warnings.add(Warning::UndeclaredScope, format!("{name} (did you mean {near}?)"))
                }
                None if should_be_declared => findings.warnings.add(Warning::UndeclaredScope, &name),
                None => {}
            }
        }
        Some(name)
    }

    /// Every token has `default`, which WSO2's files name.
    fn add(&mut self, written: &str, findings: &mut Findings) -> Option<&mut DescribedScope> {
        if DEFAULT_SCOPES.contains(&written) {
            return None;
        }
        if !self.all.contains_key(written) {
            self.is_overfull |= self.all.len() >= LIST_ITEMS;
            if self.is_overfull {
                return None;
            }
            let name = unused(&carriable(written), |name| self.taken.contains(name));
            if name.as_str() != written {
                findings.warnings.add(Warning::RenamedScope, format!("\"{written:.140}\" to {name}"));
            }
            self.taken.insert(name.clone());
            self.all.insert(written.to_owned(), DescribedScope { name, ..DescribedScope::default() });
        }
        self.all.get_mut(written)
    }

    pub fn finish(mut self, findings: &mut Findings) -> Vec<DescribedScope> {
        if self.is_overfull {
            findings.refuse("scopes", format!("are too many: an API may have at most {LIST_ITEMS} scopes"));
        }
        let with_roles = |(written, scope)| DescribedScope {
            roles: self.roles.remove(&written).unwrap_or_default(),
            ..scope
        };
        self.all.into_iter().map(with_roles).collect()
    }
}

/// The end of the name, which is where two names that are URLs differ.
fn short_key(name: &str) -> String {
    name.chars().rev().take(24).flat_map(char::to_lowercase).collect()
}

/// The nearest name that a token can carry, and that an API may define.
fn carriable(written: &str) -> String {
    let is_allowed = |c: char| c.is_ascii_graphic() && !matches!(c, '"' | '\\');
    let name =
        String::from_iter(written.trim().chars().take(200).map(|c| if is_allowed(c) { c } else { '_' }));
    if name.is_empty() || ScopeName::stored(name.clone()).is_reserved() {
        format!("scope_{name}")
    } else {
        name
    }
}
