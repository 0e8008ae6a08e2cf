//! Checked values that every feature uses: text, time, ids, URLs and paging.

mod digest;
pub mod encoding;
mod erased;
mod finding;
mod id;
mod issuer;
mod limits;
pub mod network;
mod normal_url;
mod page;
mod seconds;
pub mod settings;
pub mod stored;
pub mod text;
mod throttle;
mod time;
mod time_span;

pub use self::digest::*;
pub use self::erased::*;
pub use self::finding::*;
pub use self::id::*;
pub use self::issuer::*;
pub use self::limits::*;
pub use self::network::*;
pub use self::normal_url::*;
pub use self::page::*;
pub use self::seconds::*;
pub use self::settings::*;
pub use self::text::*;
pub use self::throttle::*;
pub use self::time::*;
pub use self::time_span::*;
