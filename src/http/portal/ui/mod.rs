//! The parts that pages are made of. Each has its template in `templates/ui`.

pub mod chart;
mod form;
mod html;
mod list;
pub mod markdown;
mod page;
pub mod wording;

pub use self::form::{Confirmation, Field, Form};
pub use self::html::*;
pub use self::list::{Table, empty, no_match, pager, search_box};
pub use self::page::{LayoutContext, Page, Section};
