//! The outcome of checking one part of an installation.

use std::fmt::Display;

use super::choice_type;

choice_type!(Severity { Fine = "ok", Warning = "warning", Problem = "problem" });

pub struct Finding {
    pub severity: Severity,
    pub what: String,
    /// How to fix the problem.
    pub advice: Option<String>,
}

impl Finding {
    pub fn fine(what: impl Display) -> Self {
        Self { severity: Severity::Fine, what: what.to_string(), advice: None }
    }

    pub fn warning(what: impl Display, advice: impl Display) -> Self {
        Self { severity: Severity::Warning, what: what.to_string(), advice: Some(advice.to_string()) }
    }

    /// Something that stops Keyward, or a part of it, from working.
    pub fn problem(what: impl Display, advice: impl Display) -> Self {
        Self { severity: Severity::Problem, ..Self::warning(what, advice) }
    }
}
