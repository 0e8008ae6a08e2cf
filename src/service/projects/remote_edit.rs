//! Naming an API's provider, or an organization's portal.

use crate::domain::accounts::{Actor, Username};
use crate::domain::apis::{BaseUrl, UpstreamSecret};
use crate::domain::projects::{RemoteLogin, RemoteSystem};
use crate::service::shared::{Code, Validator};

#[derive(Default)]
pub struct RemoteEdit {
    pub url: Option<BaseUrl>,
    pub username: Option<Username>,
    pub password: Option<UpstreamSecret>,
}

impl Validator {
    pub fn remote(
        &mut self,
        field: &'static str,
        given: Option<Option<RemoteEdit>>,
        actor: &Actor,
        current: &mut Option<RemoteSystem>,
    ) {
        let wanted = given.map(|edit| self.wanted_remote(field, edit?, actor, current.as_ref()));
        self.field(field, wanted, None, current);
    }

    /// Responses omit the password, so an edit without one keeps the old password. That needs an unchanged
    /// URL and username, or a manager could learn the password by pointing the URL at their own server.
    fn wanted_remote(
        &mut self,
        field: &str,
        edit: RemoteEdit,
        actor: &Actor,
        old: Option<&RemoteSystem>,
    ) -> Option<RemoteSystem> {
        let url = edit.url?;
        let username = edit.username?;
        let (setter_kind, set_by) = actor.url_setter();
        let kept = old.filter(|old| (&old.contact.url, &old.contact.username) == (&url, &username));
        let Some(password) = edit.password.or_else(|| kept.map(|old| old.password.clone())) else {
            self.reject(
                format!("{field}.password"),
                Code::Required,
                "is required, unless the rest stays as it is",
            );
            return None;
        };
        Some(
            RemoteSystem { contact: RemoteLogin { url, username, setter_kind, set_by }, password }
                .replacing(old),
        )
    }
}
