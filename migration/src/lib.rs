//! The schema, for SQLite and PostgreSQL. Internal to Keyward: not a stable interface.
//!
//! A released migration never changes. Add a new one to the end of the list instead.

mod helpers;
mod m0001_initial;
mod m0002_gateway;
mod m0003_projects;
mod m0004_gatekeepers;
mod m0005_portal;
mod m0006_cluster;
mod m0007_count_journal;
mod m0008_signed_clients;
mod m0009_standing_decisions;
mod m0010_readable_secrets;
mod m0011_requirements_and_versions;
mod m0012_traffic;

use sea_orm_migration::MigrationTrait;
pub use sea_orm_migration::MigratorTrait;

pub struct Migrator;

impl MigratorTrait for Migrator {
    fn migrations() -> Vec<Box<dyn MigrationTrait>> {
        vec![
            Box::new(m0001_initial::Migration),
            Box::new(m0002_gateway::Migration),
            Box::new(m0003_projects::Migration),
            Box::new(m0004_gatekeepers::Migration),
            Box::new(m0005_portal::Migration),
            Box::new(m0006_cluster::Migration),
            Box::new(m0007_count_journal::Migration),
            Box::new(m0008_signed_clients::Migration),
            Box::new(m0009_standing_decisions::Migration),
            Box::new(m0010_readable_secrets::Migration),
            Box::new(m0011_requirements_and_versions::Migration),
            Box::new(m0012_traffic::Migration),
        ]
    }
}

/// Oldest first.
pub fn names() -> Vec<String> {
    Migrator::migrations().iter().map(|migration| migration.name().to_owned()).collect()
}
