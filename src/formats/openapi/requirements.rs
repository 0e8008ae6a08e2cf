//! What a file's `security` asks of a Keyward credential.
//!
//! A credential stands for the file's OAuth schemes. An alternative that needs another scheme opens nothing to
//! it, unless the operation has no better alternative.

use std::collections::HashMap;

use serde_json::Value;

use super::references::is_elsewhere;
use super::scopes::{DescribedScope, Scopes};
use super::{Findings, Object, Operation, SpecVersion, Warning, members, scalar};
use crate::domain::apis::{
    Access, ImportOptions, MAX_ALTERNATIVES, MAX_REQUIRED_SCOPES, PublicOperations, ScopeListMeaning,
    Security,
};

const MAX_SCHEMES: usize = 100;

#[derive(Clone, Copy, PartialEq, Eq)]
enum SchemeKind {
    OAuth,
    /// HTTP's bearer scheme. With a list of roles it stands for a token that has them.
    Bearer,
    /// Defined in a file that was not sent. Whatever it is, a caller needs the scopes that are listed for it.
    Elsewhere,
    Other,
}

/// How well a Keyward credential stands for an alternative. Only an operation's best alternatives count.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Fit {
    OtherSchemesOnly,
    /// It names scopes or an OAuth scheme, and needs another scheme too.
    Partly,
    Token,
    NoCredential,
}

#[derive(Clone)]
struct Requirement {
    fit: Fit,
    security: Security,
}

/// A place in the file, and what is wrong there.
type Fault = (String, String);

pub(super) struct Requirements<'a> {
    root: &'a Value,
    options: ImportOptions,
    /// A scheme that cannot be read refuses the file only if an operation names it.
    schemes: Result<HashMap<&'a str, Result<SchemeKind, String>>, Fault>,
    scopes: Scopes,
    /// By the address of the list, which many operations may share. None if it was refused.
    read: HashMap<*const Value, Option<Requirement>>,
    /// The address of each operation whose members' names have been checked.
    checked: HashMap<*const Value, bool>,
}

impl<'a> Requirements<'a> {
    pub fn new(
        root: &'a Value,
        spec_version: SpecVersion,
        options: ImportOptions,
        findings: &mut Findings,
    ) -> Self {
        let mut scopes = Scopes::default();
        let schemes = read_schemes(root, spec_version, &mut scopes, findings);
        scopes.declare_wso2_scopes(root, findings);
        check_spelling("", root, findings);
        Self { root, options, schemes, scopes, read: HashMap::new(), checked: HashMap::new() }
    }

    pub fn into_scopes(self, findings: &mut Findings) -> Vec<DescribedScope> {
        self.scopes.finish(findings)
    }

    /// None if the file is refused.
    pub fn of(&mut self, operation: &Operation<'a>, findings: &mut Findings) -> Option<Access> {
        let Operation { place, object, .. } = operation;
        for layer in object.layers() {
            let is_sound = *self
                .checked
                .entry(layer)
                .or_insert_with(|| check_spelling(&format!("{place}."), layer, findings));
            is_sound.then_some(())?;
        }
        let mut lists =
            Vec::from_iter(object.all("security").map(|list| (format!("{place}.security"), list)));
        if lists.is_empty() && !self.root["security"].is_null() {
            lists.push(("security".to_owned(), &self.root["security"]));
        }
        let mut all = Vec::new();
        for (place, list) in lists {
            if !self.read.contains_key(&std::ptr::from_ref(list)) {
                let read = self
                    .read_list(&place, list, findings)
                    .map_err(|(place, message)| findings.refuse(&place, message));
                self.read.insert(list, read.ok());
            }
            all.push(self.read.get(&std::ptr::from_ref(list))?.clone()?);
        }
        let mut security = self
            .wso2_scope(operation, findings)
            .map_err(|(place, message)| findings.refuse(&place, message))
            .ok()?;
        for requirement in &all {
            security =
                security.and(&requirement.security).map_err(|reason| findings.refuse(place, reason)).ok()?;
        }

        let is_open_at_wso2 =
            object.get("x-auth-type").as_str().is_some_and(|kind| kind.eq_ignore_ascii_case("none"));
        let is_open =
            is_open_at_wso2 || (!all.is_empty() && all.iter().all(|it| it.fit == Fit::NoCredential));
        if security.is_empty() {
            match (is_open, self.options.public) {
                (true, PublicOperations::Open) => return Some(Access::Public),
                (true, PublicOperations::Subscribers) => {
                    findings.warnings.add(Warning::KeptFromPublic, operation)
                }
                (false, _) if all.iter().any(|it| it.fit == Fit::OtherSchemesOnly) => {
                    findings.warnings.add(Warning::OtherSchemeOnly, operation);
                }
                (false, _) => {}
            }
        }
        Some(Access::Subscriber(security))
    }

    fn wso2_scope(&mut self, operation: &Operation<'a>, findings: &mut Findings) -> Result<Security, Fault> {
        let place = format!("{}.x-scope", operation.place);
        let mut names = Vec::new();
        for value in operation.object.all("x-scope") {
            let written =
                scalar(value).ok_or_else(|| (place.clone(), "must be the name of a scope".to_owned()))?;
            if !written.trim().is_empty() {
                names.extend(self.scopes.use_scope(&written, false, findings));
            }
        }
        Security::new([names]).map_err(|reason| (place, reason.to_string()))
    }

    fn read_list(
        &mut self,
        place: &str,
        list: &'a Value,
        findings: &mut Findings,
    ) -> Result<Requirement, Fault> {
        let fault = |message: String| (place.to_owned(), message);
        let list = Object::at(self.root, list).map_err(fault)?.value();
        let list = list
            .as_array()
            .ok_or_else(|| fault("must be a list of alternatives, such as [{oauth: [read]}]".to_owned()))?;
        if list.len() > MAX_ALTERNATIVES {
            return Err(fault(format!("may have at most {MAX_ALTERNATIVES} alternatives")));
        }
        let mut alternatives = Vec::new();
        for (index, alternative) in list.iter().enumerate() {
            alternatives.push(self.read_alternative(&format!("{place}[{index}]"), alternative, findings)?);
        }
        let fit = alternatives.iter().map(|alternative| alternative.fit).max().unwrap_or(Fit::NoCredential);
        alternatives.retain(|alternative| alternative.fit == fit);
        let security = Security::any_of(alternatives.iter().map(|alternative| &alternative.security));
        Ok(Requirement { fit, security: security.map_err(|reason| fault(reason.to_string()))? })
    }

    fn read_alternative(
        &mut self,
        place: &str,
        alternative: &'a Value,
        findings: &mut Findings,
    ) -> Result<Requirement, Fault> {
        let alternative =
            Object::at(self.root, alternative).map_err(|message| (place.to_owned(), message))?;
        if !alternative.value().is_object() {
            return Err((place.to_owned(), "must be an object, such as {oauth: [read]}".to_owned()));
        }
        let mut security = Security::default();
        let mut fits = Vec::new();
        for (scheme, list) in alternative.members() {
            let fault = |message: String| (format!("{place}.{scheme:.100}"), message);
            let kind = match self.schemes.as_ref().map_err(Clone::clone)?.get(scheme.as_str()) {
                Some(kind) => kind
                    .clone()
                    .map_err(|message| fault(format!("names a security scheme that {message}")))?,
                None => {
                    return Err(fault(format!(
                        "is not a security scheme of the file{}",
                        self.near_scheme(scheme)
                    )));
                }
            };
            let written: Option<Vec<_>> = match list {
                Value::Array(names) if names.len() <= MAX_REQUIRED_SCOPES => {
                    names.iter().map(scalar).collect()
                }

                _ => None,
            };
            let written = written.ok_or_else(|| {
                fault(format!("must be a list of at most {MAX_REQUIRED_SCOPES} scopes, such as [read]"))
            })?;
            if kind == SchemeKind::Elsewhere {
                findings.warnings.add(Warning::SchemeElsewhere, scheme);
            }
            fits.push(match (kind, written.is_empty()) {
                (SchemeKind::OAuth, _) | (SchemeKind::Bearer, false) => Fit::Token,
                (SchemeKind::Other | SchemeKind::Elsewhere, false) => Fit::Partly,
                (_, true) => Fit::OtherSchemesOnly,
            });
            let names = Vec::from_iter(
                written.iter().map(|name| self.scopes.use_scope(name, kind == SchemeKind::OAuth, findings)),
            );
            let of_scheme = match self.options.scope_lists {
                ScopeListMeaning::All => Security::new([names.into_iter().flatten().collect()]),
                ScopeListMeaning::Any => Security::new(names.into_iter().map(Vec::from_iter)),
            };
            security =
                of_scheme.and_then(|more| security.and(&more)).map_err(|reason| fault(reason.to_string()))?;
        }
        let fit = match (fits.iter().min(), fits.iter().max()) {
            (Some(worst), Some(best)) if worst == best => *best,
            (Some(_), _) => Fit::Partly,
            (None, _) => Fit::NoCredential,
        };
        Ok(Requirement { fit, security })
    }

    fn near_scheme(&self, written: &str) -> String {
        let near = self
            .schemes
            .iter()
            .flat_map(HashMap::keys)
            .filter(|name| name.eq_ignore_ascii_case(written))
            .min();
        near.map(|name| format!(", which has \"{name}\"")).unwrap_or_default()
    }
}

/// A misspelt `security` would otherwise leave its operations open. False if there is one.
fn check_spelling(prefix: &str, object: &Value, findings: &mut Findings) -> bool {
    let is_misspelt = |name: &str| {
        let is_near =
            |right: &str| name != right && strsim::osa_distance(&name.to_ascii_lowercase(), right) <= 1;
        name.len() < 12
            && (is_near("security") || (name != "x-scope" && name.eq_ignore_ascii_case("x-scope")))
    };
    let misspelt = members(object).map(|(name, _)| name).find(|name| is_misspelt(name));
    misspelt
        .inspect(|name| {
            findings.refuse(&format!("{prefix}{name}"), "looks like a misspelling of security or x-scope")
        })
        .is_none()
}

fn read_schemes<'a>(
    root: &'a Value,
    spec_version: SpecVersion,
    scopes: &mut Scopes,
    findings: &mut Findings,
) -> Result<HashMap<&'a str, Result<SchemeKind, String>>, Fault> {
    let (place, list) = match spec_version {
        SpecVersion::Swagger2 => ("securityDefinitions", &root["securityDefinitions"]),
        SpecVersion::OpenApi3 => {
            let components = Object::at(root, &root["components"])
                .map_err(|message| ("components".to_owned(), message))?;
            ("components.securitySchemes", components.get("securitySchemes"))
        }
    };
    let list = Object::at(root, list).map_err(|message| (place.to_owned(), message))?;
    if list.members().count() > MAX_SCHEMES {
        return Err((place.to_owned(), format!("may have at most {MAX_SCHEMES} security schemes")));
    }
    let mut schemes = HashMap::new();
    for (name, scheme) in list.members() {
        if is_elsewhere(scheme) {
            schemes.entry(name.as_str()).or_insert(Ok(SchemeKind::Elsewhere));
            continue;
        }
        let kind = Object::at(root, scheme).and_then(|scheme| {
            let is = |field, wanted: &str| {
                scheme.get(field).as_str().is_some_and(|text| text.eq_ignore_ascii_case(wanted))
            };
            if is("type", "oauth2") || is("type", "openIdConnect") {
                scopes.declare_those_of(root, &format!("{place}.{name:.100}"), &scheme, findings)?;
                return Ok(SchemeKind::OAuth);
            }
            if is("type", "http") && is("scheme", "bearer") {
                return Ok(SchemeKind::Bearer);
            }
            let is_known = ["http", "basic", "apiKey", "mutualTLS"].iter().any(|kind| is("type", kind));
            is_known.then_some(SchemeKind::Other).ok_or_else(|| "has no type that OpenAPI knows".to_owned())
        });
        schemes.entry(name.as_str()).or_insert(kind);
    }
    Ok(schemes)
}
