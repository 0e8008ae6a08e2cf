//! Projects, and the other systems that Keyward keeps them in step with.

pub mod project;
mod remote;
mod sync;

pub use self::project::*;
pub use self::remote::*;
pub use self::sync::*;
