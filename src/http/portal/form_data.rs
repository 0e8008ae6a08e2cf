//! A form as the browser sent it, and reading typed values out of it.

use std::str::FromStr;

use axum::extract::Request;
use axum::http::StatusCode;
use bytes::Bytes;

use super::page_error::PageError;
use crate::domain::values::{Invalid, LIST_ITEMS};
use crate::http::BodyLimits;
use crate::http::shared::{body, multipart, urlencoded};
use crate::service::shared::{Code, Error, FieldError, Input, UpdateMode, Validator};

/// Enough for one checkbox for each of an API's scopes.
const MAX_FIELDS: usize = 2 * LIST_ITEMS;

/// The field name of a form's only file upload.
pub const FILE: &str = "file";

#[derive(Default)]
pub struct FormData {
    pub fields: Vec<(String, String)>,
    file: Bytes,
}

impl FormData {
    pub async fn read(
        http_request: Request,
        limits: BodyLimits,
        upload_limits: BodyLimits,
    ) -> Result<Self, PageError> {
        let refuse = |status, reason: &dyn std::fmt::Display| {
            PageError::notice(status, &format!("The form was not taken: {reason}."))
        };
        let too_many =
            || refuse(StatusCode::PAYLOAD_TOO_LARGE, &format!("it has more than {MAX_FIELDS} fields"));
        let boundary = multipart::boundary(http_request.headers());
        let body =
            body::read(http_request.into_body(), if boundary.is_some() { upload_limits } else { limits })
                .await;
        let body = body.map_err(|error| refuse(error.status(), &error))?;
        let mut sent = Self::default();
        if let Some(boundary) = boundary {
            let parts = multipart::parts(body, boundary, MAX_FIELDS + 1).await;
            for (name, content) in
                parts.ok_or_else(|| refuse(StatusCode::BAD_REQUEST, &body::BodyError::Broken))?
            {
                match name.as_str() {
                    FILE => sent.file = content,
                    _ => sent.fields.push((name, String::from_utf8_lossy(&content).into_owned())),
                }
            }
        } else if body.split(|byte| *byte == b'&').filter(|field| !field.is_empty()).nth(MAX_FIELDS).is_some()
        {
            return Err(too_many());
        } else {
            sent.fields = urlencoded::parse(&body);
        }
        if sent.fields.len() > MAX_FIELDS {
            return Err(too_many());
        }
        Ok(sent)
    }

    pub fn all<'a>(&'a self, name: &str) -> impl Iterator<Item = &'a str> {
        self.fields.iter().filter(move |(found, _)| found == name).map(|(_, value)| value.as_str())
    }

    pub fn value(&self, name: &str) -> Option<&str> {
        self.all(name).next()
    }

    /// A field's items: the ticked checkboxes, or the non-blank lines of a text area.
    pub fn items<'a>(&'a self, name: &str) -> impl Iterator<Item = &'a str> {
        self.all(name).flat_map(str::lines).map(str::trim).filter(|line| !line.is_empty())
    }
}

/// Parses form fields and collects their errors. Methods return None for a missing or rejected field.
pub struct FormReader<'a> {
    sent: &'a FormData,
    field_errors: Vec<FieldError>,
}

impl<'a> FormReader<'a> {
    pub fn new(sent: &'a FormData) -> Self {
        Self { sent, field_errors: Vec::new() }
    }

    pub fn reject(&mut self, name: impl Into<String>, message: impl std::fmt::Display) {
        self.field_errors.push(FieldError::at(name, Code::Invalid, message));
    }

    /// Parses the field even if it is blank, for types that allow empty text.
    pub fn text<T: FromStr<Err = Invalid>>(&mut self, name: &str) -> Option<T> {
        self.sent.value(name)?.parse().map_err(|reason| self.reject(name, reason)).ok()
    }

    /// A blank field is Some(None).
    pub fn clearable<T: FromStr<Err = Invalid>>(&mut self, name: &str) -> Option<Option<T>> {
        if self.sent.value(name)?.trim().is_empty() { Some(None) } else { self.text(name).map(Some) }
    }

    pub fn optional<T: FromStr<Err = Invalid>>(&mut self, name: &str) -> Option<T> {
        self.clearable(name).flatten()
    }

    pub fn required<T: FromStr<Err = Invalid>>(&mut self, name: &str) -> Option<T> {
        if self.sent.value(name).is_none_or(str::is_empty) {
            self.field_errors.push(FieldError::at(name, Code::Required, "is required"));
            return None;
        }
        self.text(name)
    }

    /// For a new secret, which is typed again in the field `again`.
    pub fn repeated<T: FromStr<Err = Invalid>>(&mut self, name: &str) -> Option<T> {
        let value = self.required(name)?;
        if self.sent.value(name) != self.sent.value("again") {
            self.reject("again", "differs from the first");
        }
        Some(value)
    }

    /// Whether a checkbox is ticked. A browser does not send an unticked one.
    pub fn flag(&self, name: &str) -> bool {
        self.sent.value(name).is_some()
    }

    pub fn list<T: FromStr<Err = Invalid>>(&mut self, name: &str) -> Option<Vec<T>> {
        self.list_of(name, LIST_ITEMS, str::parse)
    }

    pub fn list_of<T>(
        &mut self,
        name: &str,
        max: usize,
        parse: impl Fn(&str) -> Result<T, Invalid>,
    ) -> Option<Vec<T>> {
        if self.sent.items(name).nth(max).is_some() {
            self.reject(name, format!("may have at most {max} lines"));
            return None;
        }
        let items = self.sent.items(name).enumerate();
        let read = Vec::from_iter(items.map(|(index, item)| {
            parse(item).map_err(|reason| self.reject(format!("{name}[{index}]"), reason)).ok()
        }));
        read.into_iter().collect()
    }

    pub fn file(&mut self) -> Option<Bytes> {
        if self.sent.file.is_empty() {
            self.field_errors.push(FieldError::at(
                FILE,
                Code::Required,
                "is required, and must not be empty",
            ));
        }
        Some(self.sent.file.clone()).filter(|file| !file.is_empty())
    }

    /// Builds a service's input as a patch, so that fields that the form lacks keep their values.
    pub fn input<T>(self, fields: T) -> Input<T> {
        Input(fields, Validator::new(UpdateMode::Patch, self.field_errors))
    }

    /// Like `input`, but fails at once on a field error, so that an invalid form gets no confirmation page.
    pub fn checked<T>(self, fields: T) -> Result<Input<T>, PageError> {
        let sent = self.sent;
        self.finish(Some(Self::new(sent).input(fields)))
    }

    /// For a service that takes plain values. `values` may be None only if a field has been rejected.
    pub fn finish<T>(self, values: Option<T>) -> Result<T, PageError> {
        values
            .filter(|_| self.field_errors.is_empty())
            .ok_or_else(|| Error::Refused(self.field_errors).into())
    }
}
