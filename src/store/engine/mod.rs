//! The storage infrastructure: databases, transactions, caches, the change feed, leases and Redis.

pub mod cache;
pub mod counter;
pub mod database;
mod erasure;
pub mod feed;
pub mod leases;
pub mod listing;
pub mod loader;
pub mod purge;
pub mod redis;
pub mod rows;
pub mod throttles;
pub mod transaction;
pub mod watchers;
