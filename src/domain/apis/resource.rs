//! The methods and paths of an API.

use serde::Serialize;

use super::ScopeName;
use crate::domain::gateway::Segment;
use crate::domain::values::{Choice, Text, choice_type, ensure, label, text_type};

choice_type!(Method {
    Get = "GET",
    Head = "HEAD",
    Post = "POST",
    Put = "PUT",
    Patch = "PATCH",
    Delete = "DELETE",
    Options = "OPTIONS",
});

text_type!(
    /// A path below the context. `{name}` matches one segment, and a trailing `/*` the rest of the path.
    PathTemplate,
    |raw| {
        let path = label(raw, 500)?;
        ensure(path.starts_with('/'), "must start with a slash")?;
        let plain = path.chars().all(|c| c.is_ascii_graphic() && !"?#\\".contains(c));
        ensure(plain, "must be a percent-encoded path, without a query")?;
        let fixed = path.strip_suffix("/*").unwrap_or(&path);
        ensure(!fixed.contains('*'), "may have * only as its whole last segment")?;
        ensure(path.matches('{').count() <= 20, "may have at most 20 parameters")?;
        let well_formed = fixed.split('/').all(|segment| !segment.contains(['{', '}']) || is_parameter(segment));
        ensure(well_formed, "may have a parameter only as a whole segment, as in /stops/{id}")?;
        Ok(path)
    }
);

fn is_parameter(segment: &str) -> bool {
    let name = segment.strip_prefix('{').and_then(|rest| rest.strip_suffix('}'));
    name.is_some_and(|name| !name.is_empty() && !name.contains(['{', '}']))
}

/// One segment of a template.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum TemplateSegment<'a> {
    Literal(&'a str),
    Parameter,
    Rest,
}

impl PathTemplate {
    pub fn parts(&self) -> impl Iterator<Item = TemplateSegment<'_>> {
        self.0.split('/').skip(1).map(|segment| match segment {
            "*" => TemplateSegment::Rest,
            _ if is_parameter(segment) => TemplateSegment::Parameter,
            _ => TemplateSegment::Literal(segment),
        })
    }

    pub fn is_open_ended(&self) -> bool {
        self.0.ends_with('*')
    }

    /// Letter case and a trailing slash are significant. `/files/*` matches `/files/`, and not `/files`.
    pub fn matches(&self, path: &[Segment<'_>]) -> bool {
        let mut segments = path.iter();
        for part in self.parts() {
            match (part, segments.next()) {
                (TemplateSegment::Rest, Some(_)) => return true,
                (TemplateSegment::Parameter, Some(segment)) if !segment.raw.is_empty() => {}
                (TemplateSegment::Literal(text), Some(segment)) if segment.equals_decoded(text) => {}
                _ => return false,
            }
        }
        segments.next().is_none()
    }
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
pub struct Resource {
    pub method: Method,
    pub path: PathTemplate,
    pub scope: Option<ScopeName>,
}

text_type!(
    /// A resource's method and path, as in `GET /stops/{id}`.
    ResourceName,
    |raw| label(raw, 510)
);

impl Resource {
    pub fn name(&self) -> ResourceName {
        ResourceName([self.method.as_str(), " ", self.path.as_str()].concat())
    }
}
