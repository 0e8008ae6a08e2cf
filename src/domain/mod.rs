//! Types and rules. Nothing here knows about HTTP or the database, or does any I/O.

pub mod accounts;
pub mod apis;
pub mod applications;
pub mod audit;
pub mod gateway;
pub mod projects;
pub mod subscriptions;
pub mod tokens;
pub mod usage;
pub mod values;

/// Property tests run from a fixed seed, so that a failure repeats.
#[cfg(test)]
pub fn seeded() -> proptest::test_runner::Config {
    proptest::test_runner::Config {
        rng_seed: proptest::test_runner::RngSeed::Fixed(6749),
        failure_persistence: None,
        ..Default::default()
    }
}
