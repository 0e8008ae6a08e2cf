//! Types and rules. Nothing here knows about HTTP or the database, or does any I/O.

pub mod access;
pub mod account;
pub mod admission;
pub mod api;
pub mod api_key;
pub mod application;
pub mod assertion;
pub mod audit;
pub mod calls;
pub mod context;
pub mod cors;
pub mod custom_claims;
pub mod denial;
pub mod dpop;
pub mod encoding;
pub mod entitlements;
pub mod exposure;
pub mod finding;
pub mod forum;
pub mod gatekeeper;
pub mod header_name;
pub mod id;
pub mod issuer;
pub mod limits;
pub mod network;
pub mod normal_url;
pub mod page;
pub mod project;
pub mod public_key;
pub mod public_url;
pub mod quota;
pub mod remote;
pub mod request_path;
pub mod resource;
pub mod routing;
pub mod scope;
pub mod sign_in;
pub mod signing;
pub mod statistics;
pub mod target;
pub mod text;
pub mod throttle;
pub mod time;
pub mod time_span;
pub mod token;
pub mod trust;
pub mod upstream;
pub mod usage;
pub mod validity;

/// Property tests run from a fixed seed, so that a failure repeats.
#[cfg(test)]
pub fn seeded() -> proptest::test_runner::Config {
    proptest::test_runner::Config {
        rng_seed: proptest::test_runner::RngSeed::Fixed(6749),
        failure_persistence: None,
        ..Default::default()
    }
}
