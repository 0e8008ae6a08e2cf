//! Access tokens, and the proofs and keys around them.

pub mod assertion;
mod dpop;
mod signing;
mod target;
mod token;
mod validity;

pub use self::assertion::*;
pub use self::dpop::*;
pub use self::signing::*;
pub use self::target::*;
pub use self::token::*;
pub use self::validity::*;
