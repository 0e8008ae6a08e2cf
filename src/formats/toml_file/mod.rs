//! Reads TOML files that people write, and reports every mistake in one with its line and field.
//!
//! No message repeats a value, since the value may be a secret in the wrong place.

mod table;
mod value;

use std::cell::RefCell;
use std::fmt;
use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use toml::de::DeTable;
use zeroize::Zeroizing;

pub use self::table::{Location, Table};
pub use self::value::{FromToml, OrFalse, Scalars, Sensitive};
use crate::domain::values::encoding;

const MAX_BYTES: u64 = 64 << 20;
const MAX_PROBLEMS_SHOWN: usize = 50;

#[derive(Debug)]
pub struct Problem {
    line: usize,
    /// Such as `apis[0].scopes[1].name`. Empty if the mistake is in no field.
    field: String,
    reason: String,
}

#[derive(Debug, thiserror::Error)]
pub enum FileError {
    #[error("cannot read {0}: {1}")]
    Unreadable(String, io::Error),
    #[error("{0} is larger than {max} MiB", max = MAX_BYTES >> 20)]
    TooLarge(String),
    #[error(transparent)]
    Mistakes(#[from] FileProblems),
}

/// The problems in one file, displayed one per line as `file:line:` so that editors can jump to them.
#[derive(Debug, thiserror::Error)]
pub struct FileProblems {
    file: String,
    problems: Vec<Problem>,
}

impl FileProblems {
    pub fn new(file: &str, mut problems: Vec<Problem>) -> Self {
        problems.sort_by_key(|problem| problem.line);
        Self { file: file.to_owned(), problems }
    }
}

impl fmt::Display for FileProblems {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (index, Problem { line, field, reason }) in
            self.problems.iter().take(MAX_PROBLEMS_SHOWN).enumerate()
        {
            let before = if index == 0 { "" } else { "\n" };
            let between = if field.is_empty() { "" } else { ": " };
            write!(f, "{before}{}:{line}: {field}{between}{reason}", self.file)?;
        }
        match self.problems.len().saturating_sub(MAX_PROBLEMS_SHOWN) {
            0 => Ok(()),
            more => write!(f, "\n{}: and {more} more", self.file),
        }
    }
}

pub struct TomlFile {
    pub name: String,
    text: Zeroizing<String>,
    line_starts: Vec<usize>,
}

impl TomlFile {
    pub fn open(path: &Path) -> Result<Self, FileError> {
        let name = path.display().to_string();
        let mut bytes = Zeroizing::new(Vec::new());
        let read = File::open(path).and_then(|file| file.take(MAX_BYTES + 1).read_to_end(&mut bytes));
        if read.map_err(|error| FileError::Unreadable(name.clone(), error))? as u64 > MAX_BYTES {
            return Err(FileError::TooLarge(name));
        }
        match encoding::decode(&bytes) {
            Ok(text) => Ok(Self::new(name, text)),
            Err(error) => Err(FileProblems::new(
                &name,
                vec![Problem { line: error.line, field: String::new(), reason: error.to_string() }],
            )
            .into()),
        }
    }

    pub fn new(name: String, text: String) -> Self {
        let line_starts = [0].into_iter().chain(text.match_indices('\n').map(|(at, _)| at + 1)).collect();
        Self { name, text: Zeroizing::new(text), line_starts }
    }

    /// Any field that the `read` closure does not ask for is reported as unknown.
    pub fn read<T>(&self, read: impl FnOnce(&mut Table<'_>) -> T) -> Result<T, FileProblems> {
        let root = DeTable::parse(&self.text)
            .map_err(|error| FileProblems::new(&self.name, vec![self.syntax_problem(&error)]))?;
        let problems = RefCell::default();
        let value = Table::read(self, &problems, root.get_ref(), Location::new(String::new(), 1), read);
        let problems = problems.into_inner();
        if problems.is_empty() { Ok(value) } else { Err(FileProblems::new(&self.name, problems)) }
    }

    fn line_at(&self, offset: usize) -> usize {
        self.line_starts.partition_point(|start| *start <= offset)
    }

    fn syntax_problem(&self, error: &toml::de::Error) -> Problem {
        let line = self.line_at(error.span().map_or(0, |span| span.start));
        let key =
            self.text.lines().nth(line - 1).and_then(|text| text.split_once(" =")).map(|(key, _)| key.trim());
        let field = key.filter(|key| {
            key.len() <= 40 && key.bytes().all(|byte| byte.is_ascii_lowercase() || byte == b'_')
        });
        Problem {
            line,
            field: field.unwrap_or_default().to_owned(),
            reason: format!("not valid TOML: {}", error.message()),
        }
    }
}
