//! One file for each subcommand.

pub mod accounts;
pub mod apply;
pub mod backup;
pub mod credentials;
mod demo;
pub mod doctor;
pub mod export;
pub mod master_key;
pub mod migrate_database;
pub mod serve;
pub mod signing_keys;
pub mod token;
