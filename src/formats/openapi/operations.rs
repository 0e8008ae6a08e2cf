//! A file's operations, each with its method and its path.

use std::collections::HashMap;
use std::fmt;

use percent_encoding::{AsciiSet, CONTROLS, utf8_percent_encode};
use serde_json::Value;

use super::{Findings, Object, Warning};
use crate::domain::apis::{Method, PathTemplate};
use crate::domain::values::{Invalid, RESOURCES, Text};

/// The members of a path item that are operations. `query` is from OpenAPI 3.2.
pub const METHODS: [&str; 9] = ["get", "head", "post", "put", "patch", "delete", "options", "query", "trace"];

pub const ADDITIONAL: &str = "additionalOperations";

/// AWS's operation for each method that the path does not list.
const ANY_METHOD: &str = "x-amazon-apigateway-any-method";

/// Azure lists the paths that differ only in their query under the second name.
const PATH_LISTS: [&str; 2] = ["paths", "x-ms-paths"];

const OTHER_MEMBERS: [&str; 4] = ["summary", "description", "servers", "parameters"];

const ESCAPED: &AsciiSet = &CONTROLS.add(b' ').add(b'\\').add(b'*').add(b'{').add(b'}');

pub struct Operation<'a> {
    pub place: String,
    pub method: Method,
    pub path: PathTemplate,
    pub object: Object<'a>,
}

impl fmt::Display for Operation<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {}", self.method, self.path)
    }
}

/// Stops once there are more than an API may have.
pub(super) fn list<'a>(root: &'a Value, findings: &mut Findings) -> Vec<Operation<'a>> {
    let mut operations = Vec::new();
    // References can make many paths share one large item, so each is read once.
    let mut read = HashMap::<*const Value, Vec<(Method, Object<'a>)>>::new();
    for list in PATH_LISTS {
        let Some(paths) = object(root, list, &root[list], findings) else { continue };
        for (written, item) in paths.members().filter(|(name, _)| !name.starts_with("x-")) {
            let place = format!("{list}.{written:.600}");
            let Some(item) = object(root, &place, item, findings) else { continue };
            let mut listed = Vec::new();
            for layer in item.layers() {
                let of_layer = read.entry(layer).or_insert_with(|| methods(root, &place, layer, findings));
                listed.extend(of_layer.iter().cloned());
            }
            if listed.is_empty() {
                continue;
            }
            match template(written) {
                Ok(path) => operations.extend(listed.into_iter().map(|(method, object)| Operation {
                    place: format!("{place}.{}", method.key()),
                    method,
                    path: path.clone(),
                    object,
                })),
                Err(reason) => findings.refuse(&place, reason),
            }
            if operations.len() > RESOURCES {
                return operations;
            }
        }
    }
    operations
}

/// Null counts as an empty object, since that is how YAML reads a name with nothing after it.
fn object<'a>(root: &'a Value, place: &str, value: &'a Value, findings: &mut Findings) -> Option<Object<'a>> {
    let found = Object::at(root, value).and_then(|found| match found.value() {
        Value::Object(_) | Value::Null => Ok(found),
        _ => Err("must be an object".to_owned()),
    });
    found.map_err(|message| findings.refuse(place, message)).ok()
}

fn methods<'a>(
    root: &'a Value,
    place: &str,
    item: &'a Value,
    findings: &mut Findings,
) -> Vec<(Method, Object<'a>)> {
    let mut named: Vec<(&str, &Value)> = Vec::new();
    for (name, member) in super::members(item) {
        match name.to_ascii_lowercase().as_str() {
            method if METHODS.contains(&method) => named.push((name, member)),
            "additionaloperations" => {
                let more = object(root, &format!("{place}.{name}"), member, findings);
                named.extend(
                    more.iter().flat_map(Object::members).map(|(name, member)| (name.as_str(), member)),
                );
            }
            "security" | "x-scope" if !member.is_null() => {
                findings.refuse(
                    &format!("{place}.{name}"),
                    "cannot stand in a path; move it into each operation",
                );
            }
            other if other.starts_with("x-") || other == "$ref" || OTHER_MEMBERS.contains(&other) => {}
            _ => findings.warnings.add(Warning::UnknownMember, format!("{place}.{name:.100}")),
        }
    }
    if let Some(any) = item.get(ANY_METHOD) {
        let is_listed = |method: &&str| named.iter().any(|(name, _)| name.eq_ignore_ascii_case(method));
        let rest = Vec::from_iter(Method::COMMON.into_iter().filter(|method| !is_listed(method)));
        named.extend(rest.into_iter().map(|method| (method, any)));
    }
    let mut found = Vec::new();
    for (name, operation) in named.into_iter().take(RESOURCES + 1) {
        let place = format!("{place}.{name:.100}");
        match name.parse() {
            Ok(method) => {
                found.extend(object(root, &place, operation, findings).map(|object| (method, object)))
            }
            Err(_) if !Method::may_be_forwarded(name) => {
                findings.warnings.add(Warning::NeverForwarded, place)
            }
            Err(reason) => findings.refuse(&place, reason),
        }
    }
    found
}

/// Drops a fragment or a query, which no path has, and percent-encodes what a template cannot hold.
pub fn template(written: &str) -> Result<PathTemplate, Invalid> {
    let mut rest = written.trim().split(['#', '?']).next().unwrap_or_default();
    // `{?filter}` is a query too.
    rest = rest.strip_suffix('{').unwrap_or(rest);
    let wildcard = if rest.ends_with("/*") { "*" } else { "" };
    rest = &rest[..rest.len() - wildcard.len()];

    let mut path = String::from(if rest.starts_with('/') { "" } else { "/" });
    while let Some((before, after)) = rest.split_once('{')
        && let Some((name, after)) = after.split_once('}')
    {
        let name = name.replace(|c: char| !c.is_ascii_graphic() || "{*/\\".contains(c), "_");
        path += &format!(
            "{}{{{}}}",
            utf8_percent_encode(before, ESCAPED),
            if name.is_empty() { "_" } else { &name }
        );
        rest = after;
    }
    format!("{path}{}{wildcard}", utf8_percent_encode(rest, ESCAPED)).parse()
}
