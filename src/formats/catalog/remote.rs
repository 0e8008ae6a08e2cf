//! An API's `provider`, and an organization's `portal`.

use crate::domain::projects::remote::{Contact, Remote};
use crate::domain::values::network::Standing;
use crate::formats::toml_file::{Sensitive, Table};

pub(super) fn read(table: &mut Table<'_>) -> Option<Remote> {
    let (url, username) = (table.required("url"), table.required("username"));
    let Sensitive(password) = table.required("password")?;
    Some(Remote {
        contact: Contact { url: url?, username: username?, standing: Standing::Operator, set_by: None },
        password,
    })
}
