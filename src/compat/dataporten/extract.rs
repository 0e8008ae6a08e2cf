//! Who sends a request, and whose objects it asks for.

use axum::extract::FromRequestParts;
use axum::http::request::Parts;
use serde::Serialize;
use utoipa::ToSchema;

use super::Message;
use crate::domain::accounts::access::Actor;
use crate::domain::accounts::account::OrganizationSlug;
use crate::domain::audit::Door;
use crate::domain::values::id::AccountId;
use crate::http::App;
use crate::http::shared::authenticated::{AuthScheme, Authenticated};
use crate::http::shared::authorization;
use crate::http::shared::errors::Errors;
use crate::http::shared::fields::{Fields, Visit, queries};
use crate::service::accounts::sessions::Presented;
use crate::service::apis::by_owner::Whose;
use crate::service::shared::error::{Code, Error};
use crate::service::shared::related::Related;

/// Dataporten's calls take a session token only.
pub struct SessionOnly;

impl AuthScheme for SessionOnly {
    type Rejection = Message;

    async fn authenticate(parts: &mut Parts, app: &App) -> Result<Actor, Message> {
        let sent = authorization::credentials(&parts.headers, "Bearer").map_err(Errors::malformed)?;
        let sent = sent
            .ok_or_else(|| Error::new(Code::Unauthenticated, "send Authorization: Bearer <session token>"))?;
        let token = String::from_utf8_lossy(sent);
        Ok(app.services.sessions.authenticate(Presented::Session(&token), Door::Dataporten).await?)
    }
}

pub struct Query<T>(pub T);

impl<T: Fields> FromRequestParts<App> for Query<T> {
    type Rejection = Message;

    async fn from_request_parts(parts: &mut Parts, app: &App) -> Result<Self, Message> {
        Ok(Self(crate::http::shared::extract::Query::from_request_parts(parts, app).await?.0))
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

    fn fields(&mut self, visit: &mut impl Visit) {
        visit.optional(
            "organization",
            &mut self.organization,
            "That organization's, for its administrators.",
        );
        visit.optional("showAll", &mut self.show_all, "Everyone's, for an `admin`.");
    }
}

impl Selection {
    pub fn whose(self, auth: &Authenticated<SessionOnly>) -> Whose {
        match (self.organization, self.show_all) {
            (Some(slug), _) => Whose::Organization(slug),
            (None, Some(true)) => Whose::Everyones,
            (None, _) => Whose::Account(auth.actor.account.id),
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
