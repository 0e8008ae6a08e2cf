//! The extractor for a request that must carry a management credential.

use std::marker::PhantomData;

use axum::extract::FromRequestParts;
use axum::http::request::Parts;
use axum::response::IntoResponse;

use super::{ErrorList, authorization};
use crate::domain::accounts::Actor;
use crate::domain::audit::Channel;
use crate::domain::values::Issuer;
use crate::http::App;
use crate::service::Services;
use crate::service::accounts::sessions::ManagementCredential;
use crate::service::shared::{Code, Error};

/// How one interface's requests carry their credential, and how it words a refusal.
pub trait AuthScheme {
    type Rejection: IntoResponse;

    fn authenticate(
        parts: &mut Parts,
        app: &App,
    ) -> impl Future<Output = Result<Actor, Self::Rejection>> + Send;
}

/// Put it first among a handler's arguments, so that no body is read before its sender is known.
pub struct Authenticated<S = SessionOrKey> {
    pub app: App,
    pub actor: Actor,
    scheme: PhantomData<fn() -> S>,
}

impl<S> Authenticated<S> {
    pub fn services(&self) -> &Services {
        &self.app.services
    }

    pub fn issuer(&self) -> &Issuer {
        &self.app.services.issuer
    }
}

impl<S: AuthScheme> FromRequestParts<App> for Authenticated<S> {
    type Rejection = S::Rejection;

    async fn from_request_parts(parts: &mut Parts, app: &App) -> Result<Self, S::Rejection> {
        Ok(Self { actor: S::authenticate(parts, app).await?, app: app.clone(), scheme: PhantomData })
    }
}

/// The management API's scheme: a session token or a management key.
pub struct SessionOrKey;

impl AuthScheme for SessionOrKey {
    type Rejection = ErrorList;

    async fn authenticate(parts: &mut Parts, app: &App) -> Result<Actor, ErrorList> {
        let sent = |scheme| {
            authorization::credentials(&parts.headers, scheme)
                .map(|sent| sent.map(String::from_utf8_lossy))
                .map_err(ErrorList::malformed)
        };
        let session = sent("Bearer")?;
        let key = sent("Token")?;
        let presented = session
            .as_deref()
            .map(ManagementCredential::Session)
            .or(key.as_deref().map(ManagementCredential::ManagementKey));
        let message = "send Authorization: Bearer <session token>, or Authorization: Token <management key>";
        let presented = presented.ok_or_else(|| Error::new(Code::Unauthenticated, message))?;
        Ok(app.services.sessions.authenticate(presented, Channel::Management).await?)
    }
}
