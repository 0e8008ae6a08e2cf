//! Checked values that every feature uses: text, time, ids, URLs and paging.

pub mod digest;
pub mod encoding;
pub mod finding;
pub mod id;
pub mod issuer;
pub mod limits;
pub mod network;
pub mod normal_url;
pub mod page;
pub mod settings;
pub mod stored;
pub mod text;
pub mod throttle;
pub mod time;
pub mod time_span;
