//! Projects, and the other systems that Keyward keeps them in step with.

pub mod project;
pub mod remote;
pub mod sync;
