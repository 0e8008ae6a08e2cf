//! An API's `provider`, and an organization's `portal`.

use crate::domain::projects::{RemoteLogin, RemoteSystem};
use crate::domain::values::SetterKind;
use crate::formats::toml_file::{Sensitive, Table};

pub(super) fn read(table: &mut Table<'_>) -> Option<RemoteSystem> {
    let url = table.required("url");
    let username = table.required("username");
    let Sensitive(password) = table.required("password")?;
    Some(RemoteSystem {
        contact: RemoteLogin {
            url: url?,
            username: username?,
            setter_kind: SetterKind::Operator,
            set_by: None,
        },
        password,
    })
}
