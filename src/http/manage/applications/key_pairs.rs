//! An application's key pairs.

use serde::Serialize;
use utoipa::ToSchema;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use crate::domain::applications::{ConsumerSecret, KeyType, StoredSecret, Workload};
use crate::domain::values::{ApplicationId, Secret, Timestamp};
use crate::http::App;
use crate::http::manage::envelope::{
    ItemResponse, Linked, Links, Reply, created, item_response, no_content, texts,
};
use crate::http::shared::{Authenticated, Body, FieldVisitor, Fields, Ids, bodies};
use crate::service::applications::key_pairs::{KeyPairDetails, Rotation};
use crate::service::applications::trust_edit::{TrustEdit, WorkloadEdit};

type Pair = Ids<ApplicationId, KeyType>;

pub fn routes() -> OpenApiRouter<App> {
    OpenApiRouter::new()
        .routes(routes!(read_key_pair, generate_key_pair, update_key_pair, delete_key_pair))
        .routes(routes!(delete_secret))
        .routes(routes!(rotate_secret))
        .routes(routes!(end_previous_secret))
}

bodies!(Rotation = "Rotation", TrustEdit = "KeyPairInput");

impl Fields for TrustEdit {
    const READ_ONLY: &[&str] = &[
        "application_id",
        "key_type",
        "consumer_key",
        "consumer_secret",
        "created_at",
        "expires_at",
        "last_used_at",
        "previous",
    ];

    fn fields(&mut self, visit: &mut impl FieldVisitor) {
        visit.optional(
            "public_keys",
            &mut self.public_keys,
            "At most 10 keys that may sign its assertions, each a PEM or a JWK.",
        );
        visit.optional("jwks_uri", &mut self.jwks_uri, "Where those keys are published instead.");
        visit.optional(
            "workload",
            &mut self.workload,
            "An outside issuer whose tokens stand for it. Only an administrator sets one.",
        );
    }
}

impl Fields for WorkloadEdit {
    fn fields(&mut self, visit: &mut impl FieldVisitor) {
        visit.required("issuer", &mut self.issuer, "The exact `iss` of its tokens.");
        visit.required("subject", &mut self.subject, "Their exact `sub`.");
        visit.optional(
            "public_keys",
            &mut self.public_keys,
            "The issuer's keys. By default they are found by OpenID discovery.",
        );
        visit.optional("jwks_uri", &mut self.jwks_uri, "Where they are published instead.");
    }
}

impl Fields for Rotation {
    fn fields(&mut self, visit: &mut impl FieldVisitor) {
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
    public_keys: Vec<String>,
    jwks_uri: Option<String>,
    workload: Option<WorkloadView>,
    #[serde(flatten)]
    current: SecretView,
    /// The secret before a rotation, while it still works.
    previous: Option<SecretView>,
}

#[derive(Serialize, ToSchema)]
#[schema(as = Workload)]
struct WorkloadView {
    issuer: String,
    subject: String,
    public_keys: Vec<String>,
    jwks_uri: Option<String>,
}

impl WorkloadView {
    fn new(workload: Workload) -> Self {
        Self {
            issuer: workload.issuer.to_string(),
            subject: workload.subject.to_string(),
            public_keys: texts(&workload.public_keys),
            jwks_uri: workload.jwks_uri.map(|url| url.to_string()),
        }
    }
}

/// All null for a key pair that only signs.
#[derive(Default, Serialize, ToSchema)]
#[schema(as = ConsumerSecret)]
struct SecretView {
    consumer_secret: Option<String>,
    created_at: Option<Timestamp>,
    expires_at: Option<Timestamp>,
    /// Exact to about a minute.
    last_used_at: Option<Timestamp>,
}

impl KeyPairView {
    fn new(application: ApplicationId, pair: KeyPairDetails) -> Self {
        let secret = |(stored, secret): (StoredSecret, ConsumerSecret)| SecretView {
            consumer_secret: Some(secret.expose().to_owned()),
            created_at: Some(stored.created_at),
            expires_at: stored.ends_at,
            last_used_at: stored.last_used_at,
        };
        Self {
            application_id: application.0,
            key_type: pair.key_type,
            consumer_key: pair.consumer_key.to_string(),
            public_keys: texts(&pair.trust.public_keys),
            jwks_uri: pair.trust.jwks_uri.map(|url| url.to_string()),
            workload: pair.trust.workload.map(WorkloadView::new),
            current: pair.current.map(secret).unwrap_or_default(),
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
#[utoipa::path(get, path = "/applications/{application}/keys/{key_type}", responses((status = OK, body = ItemResponse<KeyPairView>)))]
async fn read_key_pair(auth: Authenticated, Ids(id, key_type): Pair) -> Reply {
    item_response(
        &auth,
        KeyPairView::new(id, auth.services().key_pairs.get(&auth.actor, id, key_type).await?),
    )
}

/// Generate a key pair. One that is given keys or a workload to trust gets no secret.
#[utoipa::path(post, path = "/applications/{application}/keys/{key_type}", request_body = TrustEdit, responses((status = CREATED, body = ItemResponse<KeyPairView>)))]
async fn generate_key_pair(
    auth: Authenticated,
    Ids(id, key_type): Pair,
    Body(input): Body<TrustEdit>,
) -> Reply {
    created(
        &auth,
        KeyPairView::new(id, auth.services().key_pairs.generate(&auth.actor, id, key_type, input).await?),
    )
}

/// Change whose signatures a key pair takes. Tokens that were got with a removed key end at once.
#[utoipa::path(method(put, patch), path = "/applications/{application}/keys/{key_type}", request_body = TrustEdit, responses((status = OK, body = ItemResponse<KeyPairView>)))]
async fn update_key_pair(
    auth: Authenticated,
    Ids(id, key_type): Pair,
    Body(input): Body<TrustEdit>,
) -> Reply {
    item_response(
        &auth,
        KeyPairView::new(id, auth.services().key_pairs.set_trust(&auth.actor, id, key_type, input).await?),
    )
}

/// Delete the secret of a key pair whose client now signs. The secret's tokens end at once.
#[utoipa::path(delete, path = "/applications/{application}/keys/{key_type}/secret", responses((status = NO_CONTENT)))]
async fn delete_secret(auth: Authenticated, Ids(id, key_type): Pair) -> Reply {
    auth.services().key_pairs.delete_secret(&auth.actor, id, key_type).await?;
    no_content()
}

/// Delete a key pair. Its tokens end at once.
#[utoipa::path(delete, path = "/applications/{application}/keys/{key_type}", responses((status = NO_CONTENT)))]
async fn delete_key_pair(auth: Authenticated, Ids(id, key_type): Pair) -> Reply {
    auth.services().key_pairs.delete(&auth.actor, id, key_type).await?;
    no_content()
}

/// Replace the secret. The old one's tokens end when it does.
#[utoipa::path(post, path = "/applications/{application}/keys/{key_type}/rotate", request_body = Rotation, responses((status = OK, body = ItemResponse<KeyPairView>)))]
async fn rotate_secret(auth: Authenticated, Ids(id, key_type): Pair, Body(input): Body<Rotation>) -> Reply {
    item_response(
        &auth,
        KeyPairView::new(
            id,
            auth.services().key_pairs.rotate_secret(&auth.actor, id, key_type, input).await?,
        ),
    )
}

/// End a rotation's overlap early.
#[utoipa::path(delete, path = "/applications/{application}/keys/{key_type}/previous", responses((status = NO_CONTENT)))]
async fn end_previous_secret(auth: Authenticated, Ids(id, key_type): Pair) -> Reply {
    auth.services().key_pairs.end_previous_secret(&auth.actor, id, key_type).await?;
    no_content()
}
