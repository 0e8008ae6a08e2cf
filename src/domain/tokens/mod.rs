//! Access tokens, and the proofs and keys around them.

pub mod assertion;
pub mod dpop;
pub mod signing;
pub mod target;
pub mod token;
pub mod validity;
