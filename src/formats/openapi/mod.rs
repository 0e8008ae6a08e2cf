//! What Keyward takes from an OpenAPI 2 or 3 file: its paths and its OAuth scopes. Nothing is fetched.

pub mod console;
mod document;

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::fmt::Display;
use std::str::FromStr;

use percent_encoding::{AsciiSet, CONTROLS, utf8_percent_encode};
use serde_json::Value;

use crate::domain::apis::{Method, PathTemplate, Resource, Resources, ScopeName, Version};
use crate::domain::values::{Choice, Invalid, LIST_ITEMS, Markdown, Name, RESOURCES, Text, text};

const ESCAPED_IN_PATHS: &AsciiSet = &CONTROLS.add(b' ');

/// The most security schemes in a file, and the most requirements or scopes in an operation. References let
/// many operations share one long list, so without a limit the work would be quadratic.
const SECURITY_ITEMS: usize = 100;

/// The place in the file, which may be empty, and what is wrong there.
pub type ImportProblem = (String, String);

#[derive(Default)]
pub struct Description {
    pub title: Option<Name>,
    pub version: Option<Version>,
    pub documentation: Option<Markdown>,
    pub scopes: BTreeMap<ScopeName, text::Description>,
    pub resources: Resources,
    pub warnings: Vec<String>,
    /// The whole file, converted to JSON.
    pub json: String,
}

impl Description {
    pub fn parse(bytes: &[u8]) -> Result<Self, Vec<ImportProblem>> {
        let whole = |message: &str| vec![(String::new(), message.to_owned())];
        let root = document::parse(bytes).map_err(|message| whole(&message))?;
        let major = |field: &str| {
            scalar(&root[field]).and_then(|version| version.split('.').next().map(str::to_owned))
        };
        let schemes = match (major("openapi").as_deref(), major("swagger").as_deref()) {
            (Some("3"), _) => &root["components"]["securitySchemes"],
            (None, Some("2")) => &root["securityDefinitions"],
            _ => {
                return Err(whole(
                    "the file is not OpenAPI 2 or 3: it needs `swagger: \"2.0\"` or `openapi: 3.x.y`",
                ));
            }
        };
        let mut remote = Vec::new();
        document::remote_references(&root, &mut Vec::new(), &mut remote);
        if !remote.is_empty() {
            let refuse = |(place, target): ImportProblem| {
                (
                    place,
                    format!(
                        "refers to \"{target:.200}\", outside the file. Keyward fetches nothing: bundle it into one file"
                    ),
                )
            };
            return Err(remote.into_iter().map(refuse).collect());
        }

        let mut reader =
            Reader { root: &root, found: Self::default(), oauth_schemes: BTreeSet::new(), flaws: Vec::new() };
        reader.read_info();
        reader.read_schemes(schemes);
        reader.read_paths();
        if reader.flaws.is_empty() {
            Ok(Self { json: root.to_string(), ..reader.found })
        } else {
            Err(reader.flaws)
        }
    }
}

/// YAML reads `swagger: 2.0` as a number.
fn scalar(value: &Value) -> Option<String> {
    value.as_str().map(str::to_owned).or_else(|| value.as_number().map(ToString::to_string))
}

fn members(value: &Value) -> impl Iterator<Item = (&String, &Value)> {
    value.as_object().into_iter().flatten()
}

struct Reader<'a> {
    root: &'a Value,
    found: Description,
    oauth_schemes: BTreeSet<&'a str>,
    flaws: Vec<ImportProblem>,
}

impl<'a> Reader<'a> {
    fn flaw(&mut self, place: &str, message: impl Display) {
        self.flaws.push((format!("{place:.600}"), message.to_string()));
    }

    fn parse<T: FromStr<Err = Invalid>>(&mut self, place: &str, text: &str) -> Option<T> {
        text.parse().map_err(|reason| self.flaw(place, reason)).ok()
    }

    fn resolve(&mut self, place: &str, value: &'a Value) -> &'a Value {
        document::resolve(self.root, value).unwrap_or_else(|| {
            self.flaw(place, "has a $ref that leads nowhere");
            &Value::Null
        })
    }

    fn read_info(&mut self) {
        let text = |field| scalar(&self.root["info"][field]).filter(|text| !text.trim().is_empty());
        let title = text("title");
        let version = text("version");
        let description = text("description");
        self.found.title = title.and_then(|text| self.parse("info.title", &text));
        self.found.version = version.and_then(|text| self.parse("info.version", &text));
        self.found.documentation = description.and_then(|text| self.parse("info.description", &text));
    }

    fn read_schemes(&mut self, schemes: &'a Value) {
        if members(schemes).count() > SECURITY_ITEMS {
            return self.flaw("", format!("the file may have at most {SECURITY_ITEMS} security schemes"));
        }
        for (name, scheme) in members(schemes) {
            let place = format!("security scheme {name}");
            let scheme = self.resolve(&place, scheme);
            if scheme["type"] == "oauth2" || scheme["type"] == "openIdConnect" {
                self.oauth_schemes.insert(name);
                let flows =
                    members(&scheme["flows"]).take(SECURITY_ITEMS).map(|(_, flow)| flow).chain([scheme]);
                for (scope, text) in flows.flat_map(|flow| members(&flow["scopes"])).take(4 * LIST_ITEMS + 1)
                {
                    self.define_scope(&place, scope, text.as_str().unwrap_or_default());
                }
            }
        }
    }

    /// A reserved name, such as the `default` in WSO2's files, stands for no scope.
    fn define_scope(&mut self, place: &str, name: &str, text: &str) -> Option<ScopeName> {
        let name: ScopeName = name
            .parse()
            .map_err(|reason| self.flaw(place, format!("the scope \"{name:.200}\" {reason}")))
            .ok()?;
        if name.is_reserved() {
            return None;
        }
        if !self.found.scopes.contains_key(&name) && self.found.scopes.len() <= LIST_ITEMS {
            let description = self.parse(place, text).unwrap_or_default();
            self.found.scopes.insert(name.clone(), description);
            if self.found.scopes.len() > LIST_ITEMS {
                self.flaw(place, format!("an API may have at most {LIST_ITEMS} scopes"));
            }
        }
        Some(name)
    }

    fn read_paths(&mut self) {
        let mut operations = Vec::new();
        for (path, item) in members(&self.root["paths"]).filter(|(name, _)| !name.starts_with("x-")) {
            let item = self.resolve(&format!("paths.{path}"), item);
            let listed =
                Method::ALL.iter().map(|method| (path, *method, &item[method.as_str().to_lowercase()]));
            operations.extend(listed.filter(|(.., operation)| operation.is_object()));
        }
        // Refuse a file with no operations, because an API without resources lets every path through.
        if !(1..=RESOURCES).contains(&operations.len()) {
            return self.flaw("paths", format!("must have from 1 to {RESOURCES} operations"));
        }
        let inherited = self.scopes_asked("security", &self.root["security"]);
        let mut shapes = HashMap::new();
        for (path, method, operation) in operations {
            let place = format!("paths.{path}.{}", method.as_str().to_lowercase());
            let scope = self.scope_of(&place, operation, &inherited);
            let Some(path) = self.template(&place, path) else { continue };
            let shape: Vec<_> = path
                .as_str()
                .split('/')
                .map(|segment| if segment.starts_with('{') { "{}" } else { segment })
                .collect();
            match shapes.insert((method, shape.join("/")), scope.clone()) {
                Some(earlier) if earlier == scope => {}
                Some(_) => {
                    self.flaw(&place, "cannot be told apart from another path, which needs another scope")
                }
                None => self
                    .found
                    .resources
                    .push(Resource { method, path, scope })
                    .unwrap_or_else(|reason| self.flaw(&place, reason)),
            }
        }
    }

    fn scopes_asked(&mut self, place: &str, security: &'a Value) -> Vec<&'a str> {
        let some = |list: &'a Value| list.as_array().into_iter().flatten().take(SECURITY_ITEMS + 1);
        let requirements: Vec<_> = some(security).flat_map(members).take(SECURITY_ITEMS + 1).collect();
        let of_oauth = requirements.iter().filter(|(scheme, _)| self.oauth_schemes.contains(scheme.as_str()));
        let named: Vec<_> = of_oauth.flat_map(|(_, scopes)| some(scopes)).take(SECURITY_ITEMS + 1).collect();
        if [some(security).count(), requirements.len(), named.len()]
            .iter()
            .any(|count| *count > SECURITY_ITEMS)
        {
            self.flaw(place, format!("may name at most {SECURITY_ITEMS} requirements and scopes"));
        }
        let mut names: Vec<_> = named.into_iter().filter_map(Value::as_str).collect();
        names.retain(|name| !name.parse::<ScopeName>().is_ok_and(|name| name.is_reserved()));
        names.dedup();
        names
    }

    /// A resource has only one scope: WSO2's `x-scope` if present, or else the first under `security`.
    fn scope_of(&mut self, place: &str, operation: &'a Value, inherited: &[&'a str]) -> Option<ScopeName> {
        let asked = match (
            operation["x-scope"].as_str().filter(|name| !name.is_empty()),
            operation.get("security"),
        ) {
            (Some(name), _) => vec![name],
            (None, Some(security)) => self.scopes_asked(place, security),
            (None, None) => inherited.to_vec(),
        };
        let scope = self.define_scope(place, asked.first()?, "")?;
        if asked.len() > 1 {
            self.found
                .warnings
                .push(format!("{place} names several scopes, and will need only the first, {scope}"));
        }
        Some(scope)
    }

    /// A parameter stands for a whole segment, so `{name}.json` is widened to `{name}`.
    fn template(&mut self, place: &str, path: &str) -> Option<PathTemplate> {
        let widen = |segment: &str| {
            segment
                .split_once('{')
                .and_then(|(_, rest)| rest.split_once('}'))
                .map(|(name, _)| format!("{{{name}}}"))
        };
        let widened = path
            .split('/')
            .map(|segment| widen(segment).unwrap_or_else(|| segment.to_owned()))
            .collect::<Vec<_>>()
            .join("/");
        if widened != path {
            self.found.warnings.push(format!("{place} will match all of {widened}"));
        }
        self.parse(place, &utf8_percent_encode(&widened, ESCAPED_IN_PATHS).to_string())
    }
}
