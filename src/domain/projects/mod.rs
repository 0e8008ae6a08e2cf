//! Projects, and the remote systems that Keyward syncs them with.

pub mod project;
mod remote;
mod sync;

pub use self::project::*;
pub use self::remote::*;
pub use self::sync::*;
