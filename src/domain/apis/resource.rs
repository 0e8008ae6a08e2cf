//! The methods and paths of an API.

use serde::ser::{Serialize, SerializeMap, Serializer};

use super::{Access, PathTemplate};
use crate::domain::values::{Text, ensure, identifier, label, text_type};

text_type!(
    /// An HTTP method, in upper case.
    Method,
    |raw| {
        let name = identifier(raw, 24, "-_")?.to_ascii_uppercase();
        ensure(Method::may_be_forwarded(&name), "must not be TRACE, TRACK or CONNECT, which are never passed on")?;
        Ok(name)
    }
);

impl Method {
    /// In the order in which they are listed.
    pub const COMMON: [&str; 7] = ["GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS"];

    pub fn common() -> impl Iterator<Item = Self> {
        Self::COMMON.iter().map(|name| Self((*name).to_owned()))
    }

    /// False for the methods that would echo the upstream credential to the caller, or open a tunnel.
    pub fn may_be_forwarded(name: &str) -> bool {
        !["TRACE", "TRACK", "CONNECT"].iter().any(|never| never.eq_ignore_ascii_case(name))
    }
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Resource {
    pub method: Method,
    pub path: PathTemplate,
    pub access: Access,
    /// The path as it was stored, if it ends in `{name+}` and dates from when that meant one segment.
    /// `path` then has `{name}`.
    pub legacy_path: Option<PathTemplate>,
}

text_type!(
    /// A resource's method and path, as in `GET /stops/{id}`.
    ResourceName,
    |raw| label(raw, 530)
);

impl Resource {
    pub fn new(method: Method, path: PathTemplate, access: Access) -> Self {
        Self { method, path, access, legacy_path: None }
    }

    /// For a resource that was stored when `{name+}` meant one segment.
    pub fn with_legacy_meaning(self) -> Self {
        match self.path.as_str().strip_suffix("+}").filter(|_| self.path.is_open_ended()) {
            Some(start) => {
                Self { path: Text::stored(format!("{start}}}")), legacy_path: Some(self.path), ..self }
            }
            None => self,
        }
    }

    /// The path as its publisher wrote it.
    pub fn written_path(&self) -> &PathTemplate {
        self.legacy_path.as_ref().unwrap_or(&self.path)
    }

    pub fn name(&self) -> ResourceName {
        ResourceName([self.method.as_str(), " ", self.written_path().as_str()].concat())
    }
}

/// The catalog compares this with what it applied last. So a resource that an earlier release could state
/// must be written as that release wrote it.
impl Serialize for Resource {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut fields = serializer.serialize_map(None)?;
        fields.serialize_entry("method", &self.method)?;
        fields.serialize_entry("path", self.written_path())?;
        fields.serialize_entry("scope", &self.access.only_scope())?;
        if let Some(security) = self.access.long_form() {
            fields.serialize_entry("security", security)?;
        }
        if self.access.is_public() {
            fields.serialize_entry("public", &true)?;
        }
        fields.end()
    }
}
