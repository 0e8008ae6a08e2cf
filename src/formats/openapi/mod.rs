//! What Keyward takes from an OpenAPI 2 or 3 file: its operations, and what a caller needs for each.
//!
//! A part that bears on who may call is enforced, or refuses the file. No other part can refuse it.
//! Nothing is fetched.

mod archive;
pub mod console;
mod document;
mod findings;
mod info;
mod operations;
mod references;
mod requirements;
mod review;
mod scope_names;
mod scopes;

use std::collections::HashMap;

use serde_json::Value;

use self::findings::Findings;
pub use self::findings::{ImportProblem, Warning, Warnings};
pub use self::info::{Info, Suggestions};
use self::operations::Operation;
use self::references::Object;
use self::requirements::Requirements;
pub use self::review::{FileReview, review};
pub use self::scope_names::Naming;
pub use self::scopes::DescribedScope;
use crate::domain::apis::{ImportOptions, OpenApiFile, Resource, Resources};
use crate::domain::values::RESOURCES;

pub struct Upload<'a> {
    /// JSON, YAML, or a zip of such files.
    pub bytes: &'a [u8],
    /// The path of the main file in a zip.
    pub root: Option<&'a str>,
    /// The most that is unpacked from a zip.
    pub max_bytes: usize,
}

pub struct Description {
    pub info: Info,
    pub suggestions: Suggestions,
    pub scopes: Vec<DescribedScope>,
    pub resources: Vec<Resource>,
    pub warnings: Warnings,
}

impl Description {
    pub fn parse(
        upload: &Upload<'_>,
        options: ImportOptions,
    ) -> Result<(Self, OpenApiFile), Vec<ImportProblem>> {
        let root = if archive::is_zip(upload.bytes) {
            archive::bundle(upload)
        } else {
            document::parse(upload.bytes, document::max_values(upload.max_bytes))
        };
        let root = root.map_err(|message| vec![ImportProblem::of_file(message)])?;
        Ok((Self::read(&root, options)?, OpenApiFile { json: root.to_string(), options }))
    }

    pub fn of_stored(file: &OpenApiFile) -> Result<Self, Vec<ImportProblem>> {
        let root = serde_json::from_str(&file.json).map_err(|error| vec![ImportProblem::of_file(error)])?;
        Self::read(&root, file.options)
    }

    fn read(root: &Value, options: ImportOptions) -> Result<Self, Vec<ImportProblem>> {
        let Some(spec_version) = SpecVersion::of(root) else {
            let message = "the file is not OpenAPI 2 or 3: it needs `swagger: \"2.0\"` or `openapi: 3.x.y`";
            return Err(vec![ImportProblem::of_file(message)]);
        };
        let mut findings = Findings::default();
        let info = Info::read(root, &mut findings.warnings);
        let operations = operations::list(root, &mut findings);
        // An API without resources lets every path through, so a file with no operations is refused.
        if findings.problems.is_empty() && !(1..=RESOURCES).contains(&operations.len()) {
            findings.refuse("paths", format!("must have from 1 to {RESOURCES} operations"));
        }
        if !findings.problems.is_empty() {
            return Err(findings.problems);
        }
        let mut requirements = Requirements::new(root, spec_version, options, &mut findings);
        let resources = to_resources(&operations, &mut requirements, &mut findings);
        let scopes = requirements.into_scopes(&mut findings);
        if !findings.problems.is_empty() {
            return Err(findings.problems);
        }
        Ok(Self {
            info,
            suggestions: Suggestions::read(root, spec_version),
            scopes,
            resources,
            warnings: findings.warnings,
        })
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum SpecVersion {
    Swagger2,
    OpenApi3,
}

impl SpecVersion {
    fn of(root: &Value) -> Option<Self> {
        let major = |field: &str| Some(scalar(&root[field])?.trim().split('.').next()?.to_owned());
        match (major("openapi").as_deref(), major("swagger").as_deref()) {
            (Some("3"), _) => Some(Self::OpenApi3),
            (None, Some("2")) => Some(Self::Swagger2),
            _ => None,
        }
    }
}

/// Operations that no call can tell apart become one resource, which needs what each of them needs.
fn to_resources<'a>(
    operations: &[Operation<'a>],
    requirements: &mut Requirements<'a>,
    findings: &mut Findings,
) -> Vec<Resource> {
    let mut resources: Vec<Resource> = Vec::new();
    let mut by_shape = HashMap::new();
    for operation in operations {
        let Some(access) = requirements.of(operation, findings) else { continue };
        let index = *by_shape.entry((&operation.method, operation.path.shape())).or_insert(resources.len());
        match resources.get_mut(index) {
            None => resources.push(Resource::new(operation.method.clone(), operation.path.clone(), access)),
            Some(earlier) => {
                findings.warnings.add(Warning::SameOperation, operation);
                match earlier.access.and(&access) {
                    Ok(both) => earlier.access = both,
                    Err(reason) => findings.refuse(&operation.place, reason),
                }
            }
        }
    }
    let mut checked = Resources::default();
    for resource in &resources {
        if let Err(reason) = checked.push(resource.clone()) {
            findings.refuse(&format!("paths.{}", resource.path), reason);
        }
    }
    resources
}

/// YAML reads `swagger: 2.0` as a number.
fn scalar(value: &Value) -> Option<String> {
    value.as_str().map(str::to_owned).or_else(|| value.as_number().map(ToString::to_string))
}

fn members(value: &Value) -> impl Iterator<Item = (&String, &Value)> {
    value.as_object().into_iter().flatten()
}

fn items(value: &Value) -> impl Iterator<Item = &Value> {
    value.as_array().into_iter().flatten()
}

#[cfg(test)]
mod tests;
