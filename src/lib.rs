//! Keyward: an OAuth2 client-credentials token service and API key manager.
//!
//! Its interfaces are the command line and HTTP. This library exists for the binary and its tests.

mod cli;
mod compat;
mod crypto;
mod domain;
mod formats;
mod http;
mod outbound;
mod service;
mod store;
#[cfg(feature = "test-harness")]
#[doc(hidden)]
pub mod test_harness;

pub use cli::main;
