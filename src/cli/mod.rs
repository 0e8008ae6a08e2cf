//! The command line: parse the arguments, call a service, print the result.

mod commands;
mod flags;
mod logging;

use std::ffi::OsString;
use std::io::{self, Write};
use std::path::PathBuf;
use std::process::ExitCode;

use clap::{CommandFactory, FromArgMatches, Parser, Subcommand};
use tokio::runtime::Builder;

pub use self::commands::serve;
use self::commands::{
    accounts, apply, backup, credentials, doctor, export, master_key, migrate_database, signing_keys, token,
};
use self::flags::{config, settings, storage};
use crate::service::cores;

/// An OAuth2 client-credentials token service and API key manager.
///
/// Every flag can also be given as a KEYWARD_* variable, or as a key in the --config file.
#[derive(Parser)]
#[command(name = "keyward", version, max_term_width = 110)]
pub struct Cli {
    /// A TOML file of settings. Flags and variables win over it
    #[arg(long, global = true, value_name = "FILE")]
    config: Option<PathBuf>,
    #[command(subcommand)]
    pub command: Command,
}

#[derive(Subcommand)]
pub enum Command {
    /// Run the server
    Serve(Box<settings::Settings>),
    /// Load a catalog of accounts, APIs, applications and keys
    Apply(apply::Arguments),
    /// Print the catalogue in the format that `apply` reads, without secrets
    Export(storage::StorageFlags),
    /// Make an account, or set its password
    Accounts(accounts::Arguments),
    /// Show an application's consumer keys and secrets
    Credentials(credentials::Arguments),
    /// Fetch an access token from any token URL, and print it
    Token(token::Arguments),
    /// List, rotate or retire the keys that sign JWTs
    SigningKeys(signing_keys::Arguments),
    /// Work with the key that protects the database's secrets
    #[command(subcommand)]
    MasterKey(master_key::Action),
    /// Copy an SQLite database, also while the server runs
    Backup(backup::Arguments),
    /// Bring a backup back. Whatever was revoked since comes back too
    Restore(backup::Arguments),
    /// Move an instance from SQLite to PostgreSQL
    MigrateDatabase(migrate_database::Arguments),
    /// Check what `serve` would need with the same settings, and say how to fix what is wrong
    Doctor(Box<settings::Settings>),
    /// Print a shell's completions
    Completions { shell: clap_complete::Shell },
}

/// Runs the command that the process was started with.
pub fn main() -> ExitCode {
    let Err(error) = parse(&std::env::args_os().collect::<Vec<_>>()).and_then(|cli| run(cli.command)) else {
        return ExitCode::SUCCESS;
    };
    match error.downcast::<clap::Error>() {
        Ok(usage) => usage.exit(),
        Err(error) => {
            for line in format!("{error:#}").lines() {
                let _ = writeln!(io::stderr(), "error: {line}");
            }
            ExitCode::FAILURE
        }
    }
}

pub fn parse(arguments: &[OsString]) -> anyhow::Result<Cli> {
    let command = config::with_variables(Cli::command());
    let command = config::with_config_file(command, arguments)?;
    Ok(Cli::from_arg_matches(&command.try_get_matches_from(arguments)?)?)
}

fn run(command: Command) -> anyhow::Result<()> {
    let _log = logging::start(match &command {
        Command::Serve(settings) => settings.log,
        _ => logging::Options::default(),
    })?;
    // With one core there is no work to share, and the single-threaded scheduler proxies a fifth more calls.
    let mut runtime = if cores() == 1 { Builder::new_current_thread() } else { Builder::new_multi_thread() };
    runtime.enable_all().build()?.block_on(async {
        match command {
            Command::Serve(settings) => serve::run(&settings).await,
            Command::Apply(arguments) => apply::run(arguments).await,
            Command::Export(storage) => export::run(&storage).await,
            Command::Accounts(arguments) => accounts::run(arguments).await,
            Command::Credentials(arguments) => credentials::run(arguments).await,
            Command::Token(arguments) => token::run(arguments).await,
            Command::SigningKeys(arguments) => signing_keys::run(arguments).await,
            Command::MasterKey(action) => master_key::run(action).await,
            Command::Backup(arguments) => backup::back_up(arguments).await,
            Command::Restore(arguments) => backup::restore(arguments).await,
            Command::MigrateDatabase(arguments) => migrate_database::run(arguments).await,
            Command::Doctor(settings) => doctor::run(&settings).await,
            Command::Completions { shell } => {
                let mut script = Vec::new();
                clap_complete::generate(shell, &mut Cli::command(), "keyward", &mut script);
                print(String::from_utf8(script)?.trim_end())
            }
        }
    })
}

/// Prints a line to standard output. A broken pipe, as after `| head`, is not an error.
fn print(text: impl std::fmt::Display) -> anyhow::Result<()> {
    match writeln!(io::stdout(), "{text}") {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => Err(error.into()),
        _ => Ok(()),
    }
}

/// An empty variable counts as unset, since that is what templates leave behind.
fn variable(name: &str) -> Option<zeroize::Zeroizing<String>> {
    std::env::var_os(name)
        .map(|value| value.to_string_lossy().into_owned().into())
        .filter(|value: &zeroize::Zeroizing<String>| !value.is_empty())
}
