//! Reading the fields of one TOML table.

use std::cell::RefCell;
use std::fmt::Display;

use toml::Spanned;
use toml::de::{DeTable, DeValue};

use super::{FromToml, Problem, TomlFile};

/// Where a table and its fields are, so that a later check can point at them.
#[derive(Clone, Debug)]
pub struct Location {
    path: String,
    line: usize,
    field_lines: Vec<(String, usize)>,
}

impl Location {
    pub(super) fn new(path: String, line: usize) -> Self {
        Self { path, line, field_lines: Vec::new() }
    }

    pub fn line(&self) -> usize {
        self.line
    }

    /// Uses the field's line, or the table's own line if the field is absent.
    pub fn problem(&self, field: &str, reason: impl Display) -> Problem {
        let line =
            self.field_lines.iter().find(|(name, _)| name == field).map_or(self.line, |(_, line)| *line);
        Problem { line, field: self.path_to(field), reason: reason.to_string() }
    }

    fn path_to(&self, field: &str) -> String {
        format!("{}.{field}", self.path).trim_matches('.').to_owned()
    }
}

/// A field that is absent or wrong reads as None. A wrong one is also reported.
pub struct Table<'a> {
    file: &'a TomlFile,
    problems: &'a RefCell<Vec<Problem>>,
    table: &'a DeTable<'a>,
    location: Location,
    known: Vec<String>,
}

impl<'a> Table<'a> {
    pub(super) fn read<T>(
        file: &'a TomlFile,
        problems: &'a RefCell<Vec<Problem>>,
        table: &'a DeTable<'a>,
        location: Location,
        read: impl FnOnce(&mut Table<'_>) -> T,
    ) -> T {
        let mut table = Self { file, problems, table, location, known: Vec::new() };
        let value = read(&mut table);
        table.report_unknown_fields();
        value
    }

    /// The result has line numbers only for the fields that have been read so far.
    pub fn location(&self) -> Location {
        self.location.clone()
    }

    pub fn report(&self, problem: Problem) {
        self.problems.borrow_mut().push(problem);
    }

    pub fn optional<T: FromToml>(&mut self, name: &str) -> Option<T> {
        let value = self.take(name)?;
        T::from_toml(value.get_ref()).map_err(|reason| self.report(self.location.problem(name, reason))).ok()
    }

    pub fn required<T: FromToml>(&mut self, name: &str) -> Option<T> {
        if !self.table.keys().any(|key| is_spelling_of(key.get_ref(), name)) {
            self.report(self.location.problem(name, "is required"));
        }
        self.optional(name)
    }

    pub fn list<T: FromToml>(&mut self, name: &str, max: usize) -> Option<Vec<T>> {
        self.items(name, max, |value, _| T::from_toml(value).map(Some).map_err(|reason| reason.to_string()))
    }

    pub fn table<T>(&mut self, name: &str, read: impl FnOnce(&mut Table<'_>) -> Option<T>) -> Option<T> {
        let value = self.take(name)?;
        let Some(table) = value.get_ref().as_table() else {
            self.report(self.location.problem(name, "must be a table, in curly brackets"));
            return None;
        };
        let location = Location::new(self.location.path_to(name), self.file.line_at(value.span().start));
        Table::read(self.file, self.problems, table, location, read)
    }

    pub fn tables<T>(
        &mut self,
        name: &str,
        max: usize,
        read: impl Fn(&mut Table<'_>) -> Option<T>,
    ) -> Option<Vec<T>> {
        let file = self.file;
        let problems = self.problems;
        self.items(name, max, |value, location| {
            let table = value.as_table().ok_or("must be a table, such as { name = \"example\" }")?;
            Ok(Table::read(file, problems, table, location.clone(), &read))
        })
    }

    fn items<T>(
        &mut self,
        name: &str,
        max: usize,
        read: impl Fn(&'a DeValue<'a>, &Location) -> Result<Option<T>, String>,
    ) -> Option<Vec<T>> {
        let refusal = match self.take(name)?.get_ref() {
            DeValue::Array(items) if items.len() <= max => {
                let read_item = |(index, item): (usize, &'a Spanned<DeValue<'a>>)| {
                    let location = Location::new(
                        format!("{}[{index}]", self.location.path_to(name)),
                        self.file.line_at(item.span().start),
                    );
                    read(item.get_ref(), &location)
                        .map_err(|reason| {
                            self.report(Problem { line: location.line, field: location.path, reason })
                        })
                        .ok()?
                };
                return Some(items.iter().enumerate().filter_map(read_item).collect());
            }
            DeValue::Array(_) => format!("may have at most {max} items"),
            DeValue::Table(_) if self.location.path.is_empty() => {
                format!("must be a list: write [[{name}]], with double brackets")
            }
            _ => "must be a list, in square brackets".to_owned(),
        };
        self.report(self.location.problem(name, refusal));
        None
    }

    fn take(&mut self, name: &str) -> Option<&'a Spanned<DeValue<'a>>> {
        self.known.push(name.to_owned());
        let mut spellings = self.table.iter().filter(|(key, _)| is_spelling_of(key.get_ref(), name));
        let (key, value) = spellings.next()?;
        self.location.field_lines.push((name.to_owned(), self.file.line_at(key.span().start)));
        if spellings.next().is_some() {
            self.report(self.location.problem(name, "is given twice, in different spellings"));
        }
        Some(value)
    }

    fn report_unknown_fields(&self) {
        for key in
            self.table.keys().filter(|key| !self.known.iter().any(|name| is_spelling_of(key.get_ref(), name)))
        {
            let typed: String = key.get_ref().chars().take(64).flat_map(char::escape_debug).collect();
            let likeness = |name: &&String| strsim::jaro_winkler(name, &typed.to_lowercase());
            let reason = match self
                .known
                .iter()
                .filter(|name| likeness(name) > 0.8)
                .max_by(|a, b| likeness(a).total_cmp(&likeness(b)))
            {
                Some(name) => format!("unknown field; did you mean \"{name}\"?"),
                None => format!("unknown field; the fields here are {}", self.known.join(", ")),
            };
            self.report(Problem {
                line: self.file.line_at(key.span().start),
                field: self.location.path_to(&typed),
                reason,
            });
        }
    }
}

/// Letter case does not matter, and a hyphen is as good as an underscore.
fn is_spelling_of(typed: &str, name: &str) -> bool {
    let plain = |byte: u8| if byte == b'-' { b'_' } else { byte.to_ascii_lowercase() };
    typed.bytes().map(plain).eq(name.bytes())
}
