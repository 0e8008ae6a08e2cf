//! An application's consumer keys and secrets.

use serde::Serialize;
use utoipa::ToSchema;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use super::envelope::{Linked, Links, One, Reply, no_content};
use super::extract::{Body, Call, Ids};
use super::fields::{Fields, Visit, bodies};
use crate::domain::application::{ConsumerSecret, KeyType, StoredSecret};
use crate::domain::id::ApplicationId;
use crate::domain::text::Secret;
use crate::domain::time::Timestamp;
use crate::http::App;
use crate::service::management::key_pairs::{Rotation, ShownPair};

type Pair = Ids<ApplicationId, KeyType>;

pub fn routes() -> OpenApiRouter<App> {
    OpenApiRouter::new()
        .routes(routes!(read_key_pair, generate_key_pair, delete_key_pair))
        .routes(routes!(rotate_secret))
        .routes(routes!(end_previous_secret))
}

bodies!(Rotation = "Rotation");

impl Fields for Rotation {
    fn fields(&mut self, visit: &mut impl Visit) {
        visit.optional(
            "overlap",
            &mut self.overlap,
            "How long the old one goes on working, at most 90 days. Left out, it ends at once.",
        );
    }
}

#[derive(Serialize, ToSchema)]
#[schema(as = KeyPair)]
struct KeyPairView {
    application_id: i64,
    key_type: KeyType,
    consumer_key: String,
    #[serde(flatten)]
    current: SecretView,
    /// The secret before a rotation, while it still works.
    previous: Option<SecretView>,
}

#[derive(Serialize, ToSchema)]
#[schema(as = ConsumerSecret)]
struct SecretView {
    consumer_secret: String,
    created_at: Timestamp,
    expires_at: Option<Timestamp>,
    /// Exact to about a minute.
    last_used_at: Option<Timestamp>,
}

impl KeyPairView {
    fn new(application: ApplicationId, pair: ShownPair) -> Self {
        let secret = |(stored, secret): (StoredSecret, ConsumerSecret)| SecretView {
            consumer_secret: secret.expose().to_owned(),
            created_at: stored.created_at,
            expires_at: stored.ends_at,
            last_used_at: stored.last_used_at,
        };
        Self {
            application_id: application.0,
            key_type: pair.key_type,
            consumer_key: pair.consumer_key.to_string(),
            current: secret(pair.current),
            previous: pair.previous.map(secret),
        }
    }
}

impl Linked for KeyPairView {
    fn links(&self) -> Links {
        let application = format!("/applications/{}", self.application_id);
        Links(format!("{application}/keys/{}", self.key_type), vec![("application", application)])
    }
}

/// Show a key pair, with its secret.
#[utoipa::path(get, path = "/applications/{application}/keys/{key_type}", responses((status = OK, body = One<KeyPairView>)))]
async fn read_key_pair(call: Call, Ids(id, key_type): Pair) -> Reply {
    call.one(KeyPairView::new(id, call.key_pair(&call.actor, id, key_type).await?))
}

/// Generate a key pair.
#[utoipa::path(post, path = "/applications/{application}/keys/{key_type}", responses((status = CREATED, body = One<KeyPairView>)))]
async fn generate_key_pair(call: Call, Ids(id, key_type): Pair) -> Reply {
    call.created(KeyPairView::new(id, call.generate_key_pair(&call.actor, id, key_type).await?))
}

/// Delete a key pair. Its tokens end at once.
#[utoipa::path(delete, path = "/applications/{application}/keys/{key_type}", responses((status = NO_CONTENT)))]
async fn delete_key_pair(call: Call, Ids(id, key_type): Pair) -> Reply {
    call.delete_key_pair(&call.actor, id, key_type).await?;
    no_content()
}

/// Replace the secret. The old one's tokens end when it does.
#[utoipa::path(post, path = "/applications/{application}/keys/{key_type}/rotate", request_body = Rotation, responses((status = OK, body = One<KeyPairView>)))]
async fn rotate_secret(call: Call, Ids(id, key_type): Pair, Body(input): Body<Rotation>) -> Reply {
    call.one(KeyPairView::new(id, call.rotate_secret(&call.actor, id, key_type, input).await?))
}

/// End a rotation's overlap early.
#[utoipa::path(delete, path = "/applications/{application}/keys/{key_type}/previous", responses((status = NO_CONTENT)))]
async fn end_previous_secret(call: Call, Ids(id, key_type): Pair) -> Reply {
    call.end_previous_secret(&call.actor, id, key_type).await?;
    no_content()
}
