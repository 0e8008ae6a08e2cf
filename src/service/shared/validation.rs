//! A request's input, together with the field errors that were found while parsing it.
//!
//! An interface passes its field errors to the service instead of responding with them. Permission is thus
//! checked first, and errors that only the database can reveal are reported with the rest.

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

/// A request's fields and its validator. In `T`, a field that was omitted or invalid is None.
pub struct Input<T>(pub T, pub Validator);

/// Collects one request's field errors, and the names of the fields that the request changes.
pub struct Validator {
    mode: UpdateMode,
    field_errors: Vec<FieldError>,
    changed: Vec<&'static str>,
}

impl Validator {
    pub fn new(mode: UpdateMode, field_errors: Vec<FieldError>) -> Self {
        Self { mode, field_errors, changed: Vec::new() }
    }

    /// For a request that makes an object from another, where a field that is left out stays as it is there.
    pub fn into_patch(self) -> Self {
        Self { mode: UpdateMode::Patch, ..self }
    }

    pub fn reject(&mut self, key: impl Into<String>, code: Code, message: impl Display) {
        self.field_errors.push(FieldError::at(key, code, message));
    }

    /// Whether the field, or anything nested in it, has been rejected.
    pub fn has_error_for(&self, field: &str) -> bool {
        self.field_errors
            .iter()
            .filter_map(|field_error| field_error.key.as_deref())
            .any(|key| key.split(['[', '.']).next() == Some(field))
    }

    /// The field's new value: `given`, or `default` in a replace. None if rejected, or if a patch omits it.
    pub fn new_value<T>(&self, field: &str, given: Option<T>, default: T) -> Option<T> {
        given.or((self.mode == UpdateMode::Replace).then_some(default)).filter(|_| !self.has_error_for(field))
    }

    /// Sets `current` to `given`, or to `default` if a replace omits it. True if it changed.
    pub fn field<T: PartialEq>(
        &mut self,
        field: &'static str,
        given: Option<T>,
        default: T,
        current: &mut T,
    ) -> bool {
        self.set(field, self.new_value(field, given, default), current)
    }

    /// Like `field`, for a field that has no default. True if `current` changed.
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

    /// Rejects the field `key` with the message `otherwise`, if the object that it refers to was not found.
    pub fn resolved<T>(&mut self, key: impl Into<String>, found: Option<T>, otherwise: &str) -> Option<T> {
        if found.is_none() {
            self.reject(key, Code::UnknownReference, otherwise);
        }
        found
    }

    /// Rejects a change of id. A request may repeat the current id.
    pub fn keep_id<T: Text>(&mut self, given: Option<&T>, id: &T) {
        if given.is_some_and(|given| given.key() != id.key()) {
            self.reject("id", Code::Invalid, "cannot be changed");
        }
    }

    /// Returns the changed fields, or the field errors if there are any.
    pub fn finish(self) -> Result<Vec<&'static str>> {
        if self.field_errors.is_empty() { Ok(self.changed) } else { Err(Error::Refused(self.field_errors)) }
    }

    /// Rejects the field as required, unless it was sent and has already been rejected.
    pub fn missing(&mut self, field: &str) {
        if !self.has_error_for(field) {
            self.reject(field, Code::Required, "is required");
        }
    }

    /// Fails at once with all errors so far if the field is missing, since later checks depend on it.
    pub fn require<T>(&mut self, field: &str, given: Option<T>) -> Result<T> {
        given.ok_or_else(|| {
            self.missing(field);
            Error::Refused(std::mem::take(&mut self.field_errors))
        })
    }
}
