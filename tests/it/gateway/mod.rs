//! The gateway: the proxy, the checks, quotas and usage.

mod addresses;
mod admission;
pub mod backend;
mod checks;
mod headers;
mod keys;
mod other_gateways;
mod proxy;
pub mod public;
pub mod quotas;
mod settings;
mod streams;
pub mod tls;
mod usage;
mod verdicts;
mod withdrawals;
pub mod world;
