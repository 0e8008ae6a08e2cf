//! What a run did, or would do.

use std::fmt;

use secrecy::SecretString;

use crate::domain::audit::{Action, ObjectType};

#[derive(Default)]
pub struct Report {
    pub items: Vec<Item>,
    /// Entries that earlier runs applied and this file does not have. Their objects are left alone.
    pub absent: usize,
    pub generated: Vec<Generated>,
    pub warnings: Vec<String>,
}

impl Report {
    pub fn changes(&self) -> usize {
        self.items.iter().filter(|item| !item.is_drift()).count()
    }
}

/// A credential that Keyward generated because the file gave none.
pub struct Generated {
    pub label: String,
    /// Pairs of a catalog field's name and the generated value.
    pub fields: Vec<(&'static str, SecretString)>,
}

pub(super) enum Outcome {
    Done(Action),
    Drifted,
    StaysDeleted,
}

/// One line of the report. It names fields but never shows their values.
pub struct Item {
    outcome: Outcome,
    kind: ObjectType,
    label: String,
    fields: Vec<&'static str>,
}

impl Item {
    pub(super) fn new(outcome: Outcome, kind: ObjectType, label: &str, fields: Vec<&'static str>) -> Self {
        Self { outcome, kind, label: label.to_owned(), fields }
    }

    pub fn is_drift(&self) -> bool {
        !matches!(self.outcome, Outcome::Done(_))
    }
}

impl fmt::Display for Item {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let object = format!("{} {}", self.kind.to_string().replace('_', " "), self.label);
        let fields = self.fields.join(", ");
        match self.outcome {
            Outcome::Done(action) if fields.is_empty() => write!(f, "{action} {object}"),
            Outcome::Done(action) => write!(f, "{action} {object}: {fields}"),
            Outcome::Drifted => {
                write!(f, "drift  {object}: {fields} changed since it was applied, and left so")
            }
            Outcome::StaysDeleted => write!(f, "drift  {object}: deleted since it was applied, and left so"),
        }
    }
}
