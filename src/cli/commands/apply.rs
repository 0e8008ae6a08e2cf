//! `keyward apply`.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use clap::Args;
use secrecy::ExposeSecret;

use crate::cli::flags::storage::StorageFlags;
use crate::cli::print;
use crate::domain::values::{Clock, SystemClock};
use crate::formats::catalog::Catalog;
use crate::formats::toml_file::TomlFile;
use crate::http::OWN_ROUTES;
use crate::service::{ApplyMode, CatalogSource, OpenError, OpenMode, Operator, Report};

#[derive(Args)]
pub struct Arguments {
    /// The catalog, in TOML
    file: PathBuf,
    /// List what would change, and change nothing
    #[arg(long)]
    dry_run: bool,
    #[command(flatten)]
    storage: StorageFlags,
}

pub fn read(path: &Path) -> anyhow::Result<Catalog> {
    Ok(Catalog::read(&TomlFile::open(path)?)?)
}

pub async fn run(arguments: Arguments) -> anyhow::Result<()> {
    let catalog = read(&arguments.file)?;
    let commit = if arguments.dry_run { ApplyMode::DryRun } else { ApplyMode::Commit };
    let operator = open(&arguments.storage, &catalog, commit).await?;
    let report = operator.apply(&catalog, CatalogSource::File, commit, OWN_ROUTES).await;
    if commit == ApplyMode::Commit && report.as_ref().is_ok_and(|report| report.changes() > 0) {
        operator.let_servers_catch_up().await;
    }
    operator.close().await;
    print_report(&report?, commit)
}

/// Opens the database. A dry run neither creates nor upgrades it.
async fn open(storage: &StorageFlags, catalog: &Catalog, commit: ApplyMode) -> anyhow::Result<Operator> {
    if commit == ApplyMode::Commit {
        return open_or_create(storage, Some(catalog), false, Arc::new(SystemClock)).await;
    }
    match storage.open(OpenMode::AsItIs).await {
        Err(error) if matches!(error.downcast_ref(), Some(OpenError::NoDatabase(_))) => {
            storage.open(OpenMode::Scratch).await
        }
        opened => opened,
    }
}

/// Creates a new database only after the catalog has applied to an empty one in memory, so that a mistake in
/// the catalog leaves no database or master key behind.
pub async fn open_or_create(
    storage: &StorageFlags,
    catalog: Option<&Catalog>,
    follows_demo: bool,
    clock: Arc<dyn Clock>,
) -> anyhow::Result<Operator> {
    let storage = storage.storage()?;
    if let Some(catalog) = catalog {
        match Operator::open(storage.clone(), OpenMode::Existing, clock.clone()).await {
            Err(OpenError::NoDatabase(_)) => {}
            opened => return Ok(opened?),
        }
        let trial = Operator::open(storage.clone(), OpenMode::Scratch, clock.clone()).await?;
        if follows_demo {
            trial
                .apply(
                    &Catalog::demo(&trial.demo_password())?,
                    CatalogSource::Demo,
                    ApplyMode::Commit,
                    OWN_ROUTES,
                )
                .await?;
        }
        trial.apply(catalog, CatalogSource::File, ApplyMode::DryRun, OWN_ROUTES).await?;
        trial.close().await;
    }
    Ok(Operator::open(storage, OpenMode::Create, clock).await?)
}

fn print_report(report: &Report, commit: ApplyMode) -> anyhow::Result<()> {
    report.warnings.iter().for_each(|warning| eprintln!("warning: {warning}"));
    report.items.iter().try_for_each(print)?;
    for generated in &report.generated {
        print(format_args!("\nGenerated {}:", generated.label))?;
        for (field, value) in &generated.fields {
            print(format_args!("  {field} = \"{}\"", value.expose_secret()))?;
        }
    }
    if !report.generated.is_empty() {
        print("")?;
    }
    if report.absent > 0 {
        print(format_args!(
            "Left alone, since they were applied before but are not in this file: {}.",
            count(report.absent, "object")
        ))?;
    }
    match (report.changes(), commit) {
        (0, _) => print("No changes."),
        (changes, ApplyMode::Commit) => print(format_args!("Made {}.", count(changes, "change"))),
        (changes, ApplyMode::DryRun) => {
            print(format_args!("Dry run: would make {}.", count(changes, "change")))
        }
    }
}

fn count(number: usize, noun: &str) -> String {
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}
