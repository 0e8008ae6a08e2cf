//! `/clientadm`, and the lists of clients under `/apigkadm`.

use axum::extract::Request;
use axum::http::StatusCode;
use axum::http::header::LOCATION;
use axum::response::IntoResponse;
use axum::routing::get;
use axum::{Json, Router};
use serde::Serialize;
use utoipa::ToSchema;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use super::Message;
use super::extract::{Owner, Query, Selection, SessionOnly};
use crate::compat::Id;
use crate::compat::common::body;
use crate::domain::accounts::OrganizationSlug;
use crate::domain::apis::ScopeName;
use crate::domain::applications::{ApplicationSettings, KeyType, RedirectUri};
use crate::domain::values::{AccountId, ApplicationId, Description, Name, Secret, Timestamp};
use crate::http::App;
use crate::http::shared::{Authenticated, FieldVisitor, Fields, bodies};
use crate::service::apis::by_owner::OwnerFilter;
use crate::service::applications::ApplicationEdit;
use crate::service::applications::with_scopes::{ApplicationWithScopes, EditWithScopes};
use crate::service::shared::{Input, Ownership, Related};

pub fn routes() -> OpenApiRouter<App> {
    OpenApiRouter::new()
        .routes(routes!(list_clients, create_client))
        .routes(routes!(read_client, update_client, delete_client))
        .routes(routes!(grant_scopes))
        .routes(routes!(list_owners_clients))
        .routes(routes!(list_organizations_clients))
}

pub fn other_spellings() -> Router<App> {
    Router::new()
        .route("/clientadm/clients", get(list_clients).post(create_client))
        .route("/apigkadm/apigks/owners/{owner}/clients", get(list_owners_clients))
        .route("/apigkadm/apigks/orgs/{organization}/clients", get(list_organizations_clients))
}

#[derive(Default)]
struct ClientInput<const IS_NEW: bool> {
    name: Option<Name>,
    descr: Option<Option<Description>>,
    organization: Option<Option<OrganizationSlug>>,
    redirect_uri: Option<Option<Vec<RedirectUri>>>,
    scopes_requested: Option<Option<Vec<ScopeName>>>,
    scopes: Option<Option<Vec<ScopeName>>>,
}

type NewClient = ClientInput<true>;
type ClientUpdate = ClientInput<false>;

#[derive(Default)]
struct Grants {
    add: Option<Option<Vec<ScopeName>>>,
    remove: Option<Option<Vec<ScopeName>>>,
}

bodies!(
    NewClient = "DataportenNewClient",
    ClientUpdate = "DataportenClientUpdate",
    Grants = "DataportenGrants"
);

impl<const IS_NEW: bool> Fields for ClientInput<IS_NEW> {
    const IGNORES_UNKNOWN: bool = true;

    fn fields(&mut self, visit: &mut impl FieldVisitor) {
        visit.field("name", IS_NEW, &mut self.name, "Unique among the owner's clients.");
        visit.optional("descr", &mut self.descr, "");
        visit.optional("redirect_uri", &mut self.redirect_uri, "Kept, and without effect.");
        visit.optional(
            "scopes_requested",
            &mut self.scopes_requested,
            "In place of the earlier requests. What is granted stays.",
        );
        if IS_NEW {
            visit.optional("organization", &mut self.organization, "One that you belong to.");
        } else {
            visit.optional("scopes", &mut self.scopes, "The granted scopes to keep. It cannot add any.");
        }
    }
}

fn into_edit<const IS_NEW: bool>(
    Input(sent, validator): Input<ClientInput<IS_NEW>>,
) -> Input<EditWithScopes> {
    let application = ApplicationEdit {
        name: sent.name,
        settings: ApplicationSettings {
            description: sent.descr.map(Option::unwrap_or_default),
            ..ApplicationSettings::default()
        },
        ownership: Ownership { owner: None, organization: sent.organization },
        redirect_uris: sent.redirect_uri.map(Option::unwrap_or_default),
        ..ApplicationEdit::default()
    };
    Input(
        EditWithScopes {
            application,
            requested: sent.scopes_requested.flatten(),
            kept: sent.scopes.flatten(),
        },
        validator,
    )
}

impl Fields for Grants {
    const IGNORES_UNKNOWN: bool = true;

    fn fields(&mut self, visit: &mut impl FieldVisitor) {
        visit.optional("scopes_add", &mut self.add, "");
        visit.optional("scopes_remove", &mut self.remove, "");
    }
}

/// What a gatekeeper's managers see of it.
#[derive(Serialize, ToSchema)]
#[schema(as = DataportenInterestedClient)]
struct Summary {
    /// The application's id.
    id: String,
    name: String,
    descr: String,
    /// Null where an organization alone owns it.
    owner: Option<Owner>,
    redirect_uri: Vec<String>,
    /// Granted.
    scopes: Vec<String>,
    /// Asked for, and not granted.
    scopes_requested: Vec<String>,
}

impl Summary {
    fn new(
        ApplicationWithScopes { application, scopes, .. }: ApplicationWithScopes,
        related: &Related,
    ) -> Self {
        let texts = |names: Vec<ScopeName>| names.iter().map(ToString::to_string).collect();
        Self {
            id: application.id.to_string(),
            name: application.name.to_string(),
            descr: application.description.to_string(),
            owner: application.owner.map(|id| Owner::new(id, related)),
            redirect_uri: application.redirect_uris.iter().map(ToString::to_string).collect(),
            scopes: texts(scopes.granted),
            scopes_requested: texts(scopes.requested),
        }
    }
}

#[derive(Serialize, ToSchema)]
#[schema(as = DataportenClient)]
struct ClientView {
    #[serde(flatten)]
    summary: Summary,
    organization: Option<String>,
    /// Its production consumer key, which for a client that was made here is its id.
    client_id: Option<String>,
    /// Not in a list.
    #[serde(skip_serializing_if = "Option::is_none")]
    client_secret: Option<String>,
    created: Timestamp,
    updated: Timestamp,
}

impl ClientView {
    fn new(client: ApplicationWithScopes, related: &Related) -> Self {
        let application = &client.application;
        Self {
            organization: application
                .organization
                .and_then(|id| related.organization(id))
                .map(ToString::to_string),
            client_id: application.key_pair(KeyType::Production).map(|pair| pair.consumer_key.to_string()),
            client_secret: client.secret.as_ref().map(|secret| secret.expose().to_owned()),
            created: application.timestamps.created_at.whole_second(),
            updated: application.timestamps.updated_at.whole_second(),
            summary: Summary::new(client, related),
        }
    }
}

/// List your personal clients, an organization's, or everyone's.
#[utoipa::path(get, path = "/clientadm/clients/", params(Selection), responses((status = OK, description = "The clients.", body = Vec<ClientView>)))]
async fn list_clients(
    auth: Authenticated<SessionOnly>,
    Query(selection): Query<Selection>,
) -> Result<Json<Vec<ClientView>>, Message> {
    Ok(Json(
        auth.services()
            .applications
            .list_with_scopes(&auth.actor, selection.whose(&auth))
            .await?
            .map_each(ClientView::new)
            .items,
    ))
}

/// Create a client, with a secret to get tokens by.
#[utoipa::path(post, path = "/clientadm/clients/", request_body = NewClient, responses((status = CREATED, description = "The new client.", body = ClientView)))]
async fn create_client(
    auth: Authenticated<SessionOnly>,
    request: Request,
) -> Result<impl IntoResponse, Message> {
    let input = into_edit::<true>(body(&auth.app, request).await?);
    let view =
        auth.services().applications.create_with_scopes(&auth.actor, input).await?.map(ClientView::new);
    Ok((
        StatusCode::CREATED,
        [(LOCATION, auth.issuer().url(&format!("/clientadm/clients/{}", view.summary.id)))],
        Json(view),
    ))
}

/// Read a client.
#[utoipa::path(get, path = "/clientadm/clients/{client}", responses((status = OK, description = "The client.", body = ClientView)))]
async fn read_client(auth: Authenticated<SessionOnly>, Id(id): Id<i64>) -> Result<Json<ClientView>, Message> {
    Ok(Json(
        auth.services()
            .applications
            .get_with_scopes(&auth.actor, ApplicationId(id))
            .await?
            .map(ClientView::new),
    ))
}

/// Update a client. What is left out stays as it is.
#[utoipa::path(patch, path = "/clientadm/clients/{client}", request_body = ClientUpdate, responses((status = OK, description = "The client.", body = ClientView)))]
async fn update_client(
    auth: Authenticated<SessionOnly>,
    Id(id): Id<i64>,
    request: Request,
) -> Result<Json<ClientView>, Message> {
    let input = into_edit::<false>(body(&auth.app, request).await?);
    Ok(Json(
        auth.services()
            .applications
            .update_with_scopes(&auth.actor, ApplicationId(id), input)
            .await?
            .map(ClientView::new),
    ))
}

/// Delete a client.
#[utoipa::path(delete, path = "/clientadm/clients/{client}", responses((status = NO_CONTENT, description = "It is gone.")))]
async fn delete_client(auth: Authenticated<SessionOnly>, Id(id): Id<i64>) -> Result<StatusCode, Message> {
    auth.services().applications.delete_as_manager(&auth.actor, ApplicationId(id)).await?;
    Ok(StatusCode::NO_CONTENT)
}

/// Grant a client scopes of your gatekeepers, or take them away.
#[utoipa::path(patch, path = "/clientadm/clients/{client}/gkscopes", request_body = Grants, responses((status = OK, description = "The client.", body = Summary)))]
async fn grant_scopes(
    auth: Authenticated<SessionOnly>,
    Id(id): Id<i64>,
    request: Request,
) -> Result<Json<Summary>, Message> {
    let Input(Grants { add, remove }, validator) = body(&auth.app, request).await?;
    validator.finish()?;
    let [add, remove] = [add, remove].map(|names| names.flatten().unwrap_or_default());
    Ok(Json(
        auth.services()
            .applications
            .grant_scopes(&auth.actor, ApplicationId(id), &add, &remove)
            .await?
            .map(Summary::new),
    ))
}

/// List the clients that have or want a scope of an account's personal gatekeepers. `me` is your own.
#[utoipa::path(get, path = "/apigkadm/apigks/owners/{owner}/clients/", responses((status = OK, description = "The clients.", body = Vec<Summary>)))]
async fn list_owners_clients(
    auth: Authenticated<SessionOnly>,
    Id(owner): Id<String>,
) -> Result<Json<Vec<Summary>>, Message> {
    let id = match owner.as_str() {
        "me" => auth.actor.account.id,
        id => AccountId(id.strip_prefix("p:").unwrap_or(id).parse().unwrap_or_default()),
    };
    Ok(Json(
        auth.services()
            .applications
            .list_subscribers_with_scopes(&auth.actor, OwnerFilter::Account(id))
            .await?
            .map_each(Summary::new)
            .items,
    ))
}

/// List the clients that have or want a scope of an organization's gatekeepers.
#[utoipa::path(get, path = "/apigkadm/apigks/orgs/{organization}/clients/", responses((status = OK, description = "The clients.", body = Vec<Summary>)))]
async fn list_organizations_clients(
    auth: Authenticated<SessionOnly>,
    Id(slug): Id<OrganizationSlug>,
) -> Result<Json<Vec<Summary>>, Message> {
    Ok(Json(
        auth.services()
            .applications
            .list_subscribers_with_scopes(&auth.actor, OwnerFilter::Organization(slug))
            .await?
            .map_each(Summary::new)
            .items,
    ))
}
