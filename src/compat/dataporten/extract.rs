//! Who sends a request, and whose objects it asks for.

use axum::extract::FromRequestParts;
use axum::http::request::Parts;
use serde::Serialize;
use utoipa::ToSchema;

use super::Message;
use crate::domain::accounts::{Actor, OrganizationSlug};
use crate::domain::audit::Channel;
use crate::domain::values::AccountId;
use crate::http::App;
use crate::http::shared::{
    AuthScheme, Authenticated, ErrorList, FieldVisitor, Fields, authorization, queries,
};
use crate::service::accounts::sessions::ManagementCredential;
use crate::service::apis::by_owner::OwnerFilter;
use crate::service::shared::{Code, Error, Related};

/// Dataporten's calls take a session token only.
pub struct SessionOnly;

impl AuthScheme for SessionOnly {
    type Rejection = Message;

    async fn authenticate(parts: &mut Parts, app: &App) -> Result<Actor, Message> {
        let sent = authorization::credentials(&parts.headers, "Bearer").map_err(ErrorList::malformed)?;
        let sent = sent
            .ok_or_else(|| Error::new(Code::Unauthenticated, "send Authorization: Bearer <session token>"))?;
        let token = String::from_utf8_lossy(sent);
        Ok(app
            .services
            .sessions
            .authenticate(ManagementCredential::Session(&token), Channel::Dataporten)
            .await?)
    }
}

pub struct Query<T>(pub T);

impl<T: Fields> FromRequestParts<App> for Query<T> {
    type Rejection = Message;

    async fn from_request_parts(parts: &mut Parts, app: &App) -> Result<Self, Message> {
        Ok(Self(crate::http::shared::Query::from_request_parts(parts, app).await?.0))
    }
}

#[derive(Default)]
pub struct Selection {
    organization: Option<OrganizationSlug>,
    show_all: Option<bool>,
}

queries!(Selection);

impl Fields for Selection {
    const IGNORES_UNKNOWN: bool = true;

    fn fields(&mut self, visit: &mut impl FieldVisitor) {
        visit.optional(
            "organization",
            &mut self.organization,
            "That organization's, for its administrators.",
        );
        visit.optional("showAll", &mut self.show_all, "Everyone's, for an `admin`.");
    }
}

impl Selection {
    pub fn whose(self, auth: &Authenticated<SessionOnly>) -> OwnerFilter {
        match (self.organization, self.show_all) {
            (Some(slug), _) => OwnerFilter::Organization(slug),
            (None, Some(true)) => OwnerFilter::Everyones,
            (None, _) => OwnerFilter::Account(auth.actor.account.id),
        }
    }
}

/// All that anyone may know of an account.
#[derive(Serialize, ToSchema)]
#[schema(as = DataportenOwner)]
pub struct Owner {
    #[schema(example = "p:4")]
    id: String,
    /// Its display name, which may be empty.
    name: String,
}

impl Owner {
    pub fn new(id: AccountId, related: &Related) -> Self {
        Self {
            id: format!("p:{id}"),
            name: related.display_name(id).map(ToString::to_string).unwrap_or_default(),
        }
    }
}
