//! Naming an API's provider, or an organization's portal.

use crate::domain::accounts::access::Actor;
use crate::domain::accounts::account::Username;
use crate::domain::apis::api::BaseUrl;
use crate::domain::apis::upstream::UpstreamSecret;
use crate::domain::projects::remote::{Contact, Remote};
use crate::service::shared::error::Code;
use crate::service::shared::validation::Review;

#[derive(Default)]
pub struct RemoteEdit {
    pub url: Option<BaseUrl>,
    pub username: Option<Username>,
    pub password: Option<UpstreamSecret>,
}

impl Review {
    pub fn remote(
        &mut self,
        field: &'static str,
        given: Option<Option<RemoteEdit>>,
        actor: &Actor,
        current: &mut Option<Remote>,
    ) {
        let wanted = given.map(|edit| self.wanted_remote(field, edit?, actor, current.as_ref()));
        self.field(field, wanted, None, current);
    }

    /// No answer shows the password. It stays only with its own URL, or it could be read by moving that.
    fn wanted_remote(
        &mut self,
        field: &str,
        edit: RemoteEdit,
        actor: &Actor,
        old: Option<&Remote>,
    ) -> Option<Remote> {
        let (url, username, (standing, set_by)) = (edit.url?, edit.username?, actor.standing());
        let kept = old.filter(|old| (&old.contact.url, &old.contact.username) == (&url, &username));
        let Some(password) = edit.password.or_else(|| kept.map(|old| old.password.clone())) else {
            self.object(
                format!("{field}.password"),
                Code::Required,
                "is required, unless the rest stays as it is",
            );
            return None;
        };
        Some(Remote { contact: Contact { url, username, standing, set_by }, password }.replacing(old))
    }
}
