//! What a caller asks for, together with whatever was wrong in how it was written.
//!
//! A door hands over its objections instead of answering with them. So permission is checked first,
//! and the mistakes that only the database can show are reported with the rest.

use std::fmt::Display;

use super::{Code, Error, FieldError, Result};
use crate::domain::values::Text;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum UpdateMode {
    /// A field that is left out goes to its default.
    Replace,
    /// A field that is left out stays as it is.
    Patch,
}

/// In `T`, a field that was left out or was wrong is None.
pub struct Input<T>(pub T, pub Validator);

/// Gathers the objections to one request, and the names of the fields that it changes.
pub struct Validator {
    mode: UpdateMode,
    field_errors: Vec<FieldError>,
    changed: Vec<&'static str>,
}

impl Validator {
    pub fn new(mode: UpdateMode, field_errors: Vec<FieldError>) -> Self {
        Self { mode, field_errors, changed: Vec::new() }
    }

    pub fn reject(&mut self, key: impl Into<String>, code: Code, message: impl Display) {
        self.field_errors.push(FieldError::at(key, code, message));
    }

    /// Whether the field, or anything in it, has been objected to.
    pub fn has_error_for(&self, field: &str) -> bool {
        self.field_errors
            .iter()
            .filter_map(|field_error| field_error.key.as_deref())
            .any(|key| key.split(['[', '.']).next() == Some(field))
    }

    /// What the field is to become, if the request has a say in it.
    pub fn wanted<T>(&self, field: &str, given: Option<T>, default: T) -> Option<T> {
        given.or((self.mode == UpdateMode::Replace).then_some(default)).filter(|_| !self.has_error_for(field))
    }

    /// True if it changed.
    pub fn field<T: PartialEq>(
        &mut self,
        field: &'static str,
        given: Option<T>,
        default: T,
        current: &mut T,
    ) -> bool {
        self.set(field, self.wanted(field, given, default), current)
    }

    /// For a field that has no default. True if it changed.
    pub fn set<T: PartialEq>(&mut self, field: &'static str, given: Option<T>, current: &mut T) -> bool {
        let Some(value) = given.filter(|value| value != current) else { return false };
        *current = value;
        self.note_change(field);
        true
    }

    pub fn note_change(&mut self, field: &'static str) {
        if !self.changed.contains(&field) {
            self.changed.push(field);
        }
    }

    /// Objects if what a field refers to was not found.
    pub fn resolved<T>(&mut self, key: impl Into<String>, found: Option<T>, otherwise: &str) -> Option<T> {
        if found.is_none() {
            self.reject(key, Code::UnknownReference, otherwise);
        }
        found
    }

    /// An id may be sent back as it was read, and never changes.
    pub fn keep_id<T: Text>(&mut self, given: Option<&T>, id: &T) {
        if given.is_some_and(|given| given.key() != id.key()) {
            self.reject("id", Code::Invalid, "cannot be changed");
        }
    }

    /// Gives the fields that changed, unless there is any objection.
    pub fn finish(self) -> Result<Vec<&'static str>> {
        if self.field_errors.is_empty() { Ok(self.changed) } else { Err(Error::Refused(self.field_errors)) }
    }

    /// Objects that the field is absent, unless it was there and wrong.
    pub fn missing(&mut self, field: &str) {
        if !self.has_error_for(field) {
            self.reject(field, Code::Required, "is required");
        }
    }

    /// For a field without which nothing more can be checked.
    pub fn require<T>(&mut self, field: &str, given: Option<T>) -> Result<T> {
        given.ok_or_else(|| {
            self.missing(field);
            Error::Refused(std::mem::take(&mut self.field_errors))
        })
    }
}
