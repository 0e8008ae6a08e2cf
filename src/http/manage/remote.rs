//! An API's provider or an organization's portal, as it is sent and answered.

use serde::Serialize;
use utoipa::ToSchema;

use crate::domain::projects::RemoteSystem;
use crate::http::shared::{FieldVisitor, Fields};
use crate::service::projects::remote_edit::RemoteEdit;

impl Fields for RemoteEdit {
    fn fields(&mut self, visit: &mut impl FieldVisitor) {
        visit.required("url", &mut self.url, "What comes before `/trafiklab/v1` or `/system/v1`.");
        visit.required("username", &mut self.username, "");
        visit.optional(
            "password",
            &mut self.password,
            "It is never shown. Left out, it stays, if the rest does.",
        );
    }
}

#[derive(Serialize, ToSchema)]
#[schema(as = Remote)]
pub struct RemoteView {
    url: String,
    username: String,
}

impl RemoteView {
    pub fn new(RemoteSystem { contact, .. }: &RemoteSystem) -> Self {
        Self { url: contact.url.to_string(), username: contact.username.to_string() }
    }
}
