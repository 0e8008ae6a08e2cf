//! What refuses a file, and what its publisher should know about how it was read.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::Display;

const MAX_PROBLEMS: usize = 20;

/// How many cases a warning names. The rest are counted.
const EXAMPLES: usize = 5;

#[derive(Debug)]
pub struct ImportProblem {
    /// Such as `paths./pets.get.security`. None if it is the whole file.
    pub place: Option<String>,
    pub message: String,
}

impl ImportProblem {
    pub(super) fn of_file(message: impl Display) -> Self {
        Self { place: None, message: message.to_string() }
    }
}

impl Display for ImportProblem {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.place.iter().try_for_each(|place| write!(f, "{place} "))?;
        f.write_str(&self.message)
    }
}

#[derive(Default)]
pub(super) struct Findings {
    pub problems: Vec<ImportProblem>,
    pub warnings: Warnings,
}

impl Findings {
    pub fn refuse(&mut self, place: &str, message: impl Display) {
        if self.problems.len() < MAX_PROBLEMS {
            self.problems
                .push(ImportProblem { place: Some(excerpt(place, 600)), message: excerpt(message, 600) });
        }
    }
}

/// The file's own text, made short and safe for a terminal.
fn excerpt(text: impl Display, max: usize) -> String {
    text.to_string().chars().take(max).map(|c| if c.is_control() { ' ' } else { c }).collect()
}

/// In the order in which they are shown.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Warning {
    KeptFromPublic,
    OtherSchemeOnly,
    SchemeElsewhere,
    UndeclaredScope,
    RenamedScope,
    PrefixedScope,
    SameOperation,
    NeverForwarded,
    UnknownMember,
    Shortened,
    VersionKept,
    LacksScope,
    LacksRoles,
    MatchesMore,
    NowRefused,
}

impl Warning {
    fn sentence(self) -> &'static str {
        match self {
            Self::KeptFromPublic => {
                "The file asks for no credential here. Any subscriber may call, and nobody else. To let everyone call, choose that in the portal's form, or import with public=open"
            }
            Self::OtherSchemeOnly => {
                "The file asks here for a password, a key, a bearer token or a certificate, and for no scope. Keyward checks only its own credentials, so any subscriber may call"
            }
            Self::SchemeElsewhere => {
                "These security schemes are defined in another file. Callers need the scopes that the operations list. To read the scopes' descriptions and roles too, send all the files as one zip"
            }
            Self::UndeclaredScope => "These scopes are used but not declared, so each became a new scope",
            Self::RenamedScope => {
                "These scopes were renamed, since a token cannot carry the name or Keyward reserves it"
            }
            Self::PrefixedScope => "These scopes were renamed, since only a publisher chooses scope names",
            Self::SameOperation => {
                "No call can tell these from another operation, so a caller needs what both need"
            }
            Self::NeverForwarded => "These were left out, since the gateway never passes on their method",
            Self::UnknownMember => "These are not operations that OpenAPI knows, and were left out",
            Self::Shortened => "These texts were too long, and were shortened",
            Self::VersionKept => {
                "The file's version would clash with another version or move the default context, so the API keeps its own"
            }
            Self::LacksScope => "These let in callers that the file keeps out",
            Self::LacksRoles => "The file limits these scopes to roles, and the API does not",
            Self::MatchesMore => "These match more paths than the file says",
            Self::NowRefused => "The file has a part that is not understood, and so is not enforced",
        }
    }
}

/// One line for each kind, however many cases it has.
#[derive(Default)]
pub struct Warnings(BTreeMap<Warning, BTreeSet<String>>);

impl Warnings {
    pub fn add(&mut self, kind: Warning, case: impl Display) {
        self.0.entry(kind).or_default().insert(excerpt(case, 300));
    }

    pub fn lines(&self) -> Vec<String> {
        let line = |(kind, cases): (&Warning, &BTreeSet<String>)| {
            let named = Vec::from_iter(cases.iter().take(EXAMPLES).map(String::as_str)).join(", ");
            match cases.len().saturating_sub(EXAMPLES) {
                0 => format!("{}: {named}.", kind.sentence()),
                more => format!("{}: {named}, and {more} more.", kind.sentence()),
            }
        };
        self.0.iter().map(line).collect()
    }
}
