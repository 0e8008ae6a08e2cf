//! Derives each flag's KEYWARD_* variable and config file key from its name, so that every flag has both.

use std::collections::BTreeMap;
use std::error::Error;
use std::ffi::{OsStr, OsString};
use std::marker::PhantomData;
use std::path::{Path, PathBuf};
use std::str::FromStr;

use clap::builder::{BoolishValueParser, TypedValueParser};
use clap::error::ErrorKind;
use clap::{Arg, ArgAction, Command, ValueHint};

use crate::domain::values::Invalid;
use crate::formats::toml_file::{Scalars, Table, TomlFile};

type Values = BTreeMap<String, Vec<OsString>>;

/// The flag's key in the config file.
fn key(flag: &Arg) -> Option<String> {
    flag.get_long().map(|long| long.replace('-', "_"))
}

fn map_flags(command: Command, change: &impl Fn(Arg, &str) -> Arg) -> Command {
    let change_flag = |flag: Arg| match key(&flag) {
        Some(key) => change(flag, &key),
        None => flag,
    };
    command.mut_args(change_flag).mut_subcommands(|subcommand| map_flags(subcommand, change))
}

fn all_flags(command: &Command) -> BTreeMap<String, Arg> {
    let own = command.get_arguments().filter_map(|flag| Some((key(flag)?, flag.clone())));
    own.chain(command.get_subcommands().flat_map(all_flags)).collect()
}

pub fn with_variables(command: Command) -> Command {
    map_flags(command, &|mut flag, key| {
        if matches!(flag.get_action(), ArgAction::SetTrue) {
            flag = flag.value_parser(BoolishValueParser::new());
        }
        let name = format!("KEYWARD_{}", key.to_uppercase());
        let is_blank = std::env::var_os(&name).is_some() && crate::cli::variable(&name).is_none();
        if is_blank { flag } else { flag.env(name).hide_env_values(true) }
    })
}

/// Makes the config file's values the flags' defaults. Every command reads its own keys from the same file.
pub fn with_config_file(command: Command, arguments: &[OsString]) -> anyhow::Result<Command> {
    let first_look = command.clone().ignore_errors(true).try_get_matches_from(arguments)?;
    let Some(path) = first_look.get_one::<PathBuf>("config") else { return Ok(command) };
    let mut flags = all_flags(&command);
    flags.remove("config");
    let directory = path.parent().unwrap_or(Path::new(""));
    let values = TomlFile::open(path)?.read(|table| read_values(table, &flags, directory))?;
    Ok(map_flags(command, &|flag, key| match values.get(key) {
        Some(values) => {
            // The help must not show a database password.
            let hide = flag.get_action().takes_values();
            flag.default_values(values.clone()).hide_default_value(hide).required(false)
        }
        None => flag,
    }))
}

fn read_values(table: &mut Table<'_>, flags: &BTreeMap<String, Arg>, directory: &Path) -> Values {
    let mut all = Values::new();
    for (key, flag) in flags {
        let Some(Scalars(texts)) = table.optional(key) else { continue };
        if let Err(reason) = check(flag, &texts) {
            table.report(table.location().problem(key, reason));
        }
        let is_path = flag.get_value_hint() == ValueHint::AnyPath;
        all.insert(
            key.clone(),
            texts
                .into_iter()
                .map(|text| if is_path { directory.join(text).into() } else { text.into() })
                .collect(),
        );
    }
    all
}

/// Runs the flag's parser on a config file value early, so that an error can name the line.
fn check(flag: &Arg, texts: &[String]) -> Result<(), String> {
    if texts.len() != 1 && !matches!(flag.get_action(), ArgAction::Append) {
        return Err("takes one value, not a list".to_owned());
    }
    let alone = Arg::new("value").long("value").value_parser(flag.get_value_parser().clone());
    let alone = Command::new("keyward").arg(alone.value_delimiter(flag.get_value_delimiter()));
    let refusal = texts
        .iter()
        .find_map(|text| alone.clone().try_get_matches_from(["keyward", &format!("--value={text}")]).err());
    refusal.map_or(Ok(()), |error| {
        Err(match (error.source(), error.kind()) {
            (Some(reason), _) => reason.to_string(),
            (None, ErrorKind::InvalidValue) => "must not be empty".to_owned(),
            (None, _) => {
                error.to_string().lines().next().unwrap_or_default().trim_start_matches("error: ").to_owned()
            }
        })
    })
}

/// Parses a value that may hold a password. clap's own errors would repeat it.
#[derive(Clone)]
pub struct WithoutEcho<T>(&'static str, PhantomData<T>);

impl<T> WithoutEcho<T> {
    pub fn named(name: &'static str) -> Self {
        Self(name, PhantomData)
    }
}

impl<T: FromStr<Err = Invalid> + Clone + Send + Sync + 'static> TypedValueParser for WithoutEcho<T> {
    type Value = T;

    fn parse_ref(&self, _: &Command, _: Option<&Arg>, value: &OsStr) -> Result<T, clap::Error> {
        let parsed = value.to_string_lossy().parse();
        parsed
            .map_err(|reason| clap::Error::raw(ErrorKind::ValueValidation, format!("{} {reason}\n", self.0)))
    }
}

#[cfg(test)]
mod tests {
    use clap::CommandFactory;

    use super::*;
    use crate::cli::Cli;

    #[test]
    fn the_manual_has_every_flag_with_its_default() {
        let manual = include_str!("../../../docs/settings.md");
        let mut flags = all_flags(&Cli::command());
        for row in manual.lines().filter_map(|line| line.strip_prefix("| `--")) {
            let flag = flags.remove(&row.split(['`', ' ']).next().unwrap().replace('-', "_"));
            let flag = flag.unwrap_or_else(|| panic!("not a flag, or listed twice: {row}"));
            if let [default] = flag.get_default_values() {
                assert_eq!(row.split(" | ").nth(1).unwrap(), format!("`{}`", default.display()), "{row}");
            }
        }
        assert_eq!(flags.into_keys().collect::<Vec<_>>(), [""; 0], "missing from the manual");
    }
}
