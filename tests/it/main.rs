//! Keyward's behaviour, through real HTTP and a real database.

// clippy.toml exempts only the tests themselves, and not their helpers.
#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic)]

mod apply;
mod apply_again;
mod apply_mistakes;
mod authority;
mod backup;
mod client_auth;
mod cluster;
mod compression;
mod connections;
mod dataporten;
mod demo;
mod descriptions;
mod djam;
mod doctor;
mod durability;
mod faults;
mod formats;
mod gateway;
mod hello;
mod https;
mod introspection;
mod limits;
mod manage;
mod master_key;
mod metadata;
mod metrics;
mod model;
mod operations;
mod other_clients;
mod package;
mod portal;
mod purge;
mod reuse;
mod revocation;
mod scopes;
mod services;
mod settings;
mod shared_scope_names;
mod signed;
mod signing_keys;
mod support;
mod token_command;
mod traffic;
mod trafiklab;
mod upgrade;
mod validity;
mod versions;
