//! The transit company's keys.

use axum::extract::Request;
use axum::http::StatusCode;
use serde::Deserialize;
use serde_json::Value;
use utoipa::ToSchema;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use super::extract::BasicAuth;
use super::response::{
    Failure, KEY_WITHOUT_API, NO_DEFAULT_PROFILE, Nothing, OrSpecError, Reply, ok, ok_off_thread,
};
use crate::compat::Id;
use crate::domain::apis::ApiSlug;
use crate::domain::values::Secret;
use crate::formats::key_api::{KEY_EXISTS, KeyView, Malformed, Project, Wrapper, checked_if_given};
use crate::http::App;
use crate::http::shared::Authenticated;
use crate::service::projects::keys::{KeyCreation, KeyEdit};
use crate::service::shared::Code;

pub fn routes() -> OpenApiRouter<App> {
    OpenApiRouter::new()
        .routes(routes!(list_keys, create_key))
        .routes(routes!(read_key, update_key, delete_key))
}

#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "PascalCase")]
#[schema(as = TrafiklabNewKey)]
struct NewKey {
    note: Option<String>,
    project: Project,
}

/// What is left out stays as it is.
#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "PascalCase")]
#[schema(as = TrafiklabKeyUpdate)]
struct KeyUpdate {
    note: Option<String>,
    /// The id of one of the same API's profiles, or else its name.
    profile: Option<String>,
    /// An id alone, as it is read, is ignored.
    #[schema(value_type = Option<Project>)]
    project: Option<Value>,
}

impl KeyUpdate {
    fn into_edit(self) -> Result<KeyEdit, Malformed> {
        let project = self
            .project
            .filter(|project| !project.is_string())
            .map(serde_path_to_error::deserialize::<_, Project>);
        let project =
            project.transpose().map_err(|error| Malformed(format!("Project: {:.300}", error.to_string())))?;
        Ok(KeyEdit {
            note: checked_if_given("Note", self.note)?,
            profile: checked_if_given("Profile", self.profile.filter(|profile| !profile.is_empty()))?,
            project: project.map(Project::into_edit).transpose()?.unwrap_or_default(),
        })
    }
}

/// Get all keys for an API.
#[utoipa::path(get, path = "/apis/{api}/keys", responses((status = OK, description = "The keys.", body = inline(Wrapper<Vec<KeyView>>))))]
async fn list_keys(auth: Authenticated<BasicAuth>, Id(slug): Id<ApiSlug>) -> Reply {
    let keys = auth.services().projects.list_keys(&auth.actor, &slug).await?;
    ok_off_thread(|| Vec::from_iter(keys.into_iter().map(KeyView::from))).await
}

/// Create a project's key for an API, on the default profile.
#[utoipa::path(
    post,
    path = "/apis/{api}/keys",
    request_body = NewKey,
    responses((status = OK, description = "The new key.", body = Wrapper<KeyView>)),
)]
async fn create_key(auth: Authenticated<BasicAuth>, Id(slug): Id<ApiSlug>, request: Request) -> Reply {
    auth.services()
        .apis
        .require_manager_of(&auth.actor, &slug)
        .await
        .or_spec_error(Code::NotFound, KEY_WITHOUT_API)?;
    let NewKey { note, project } = auth.body(request).await?;
    let note = checked_if_given("Note", note)?.unwrap_or_default();
    let project = project.into_edit()?;
    match auth
        .services()
        .projects
        .create_key(&auth.actor, &slug, note, project)
        .await
        .or_spec_error(Code::WrongState, NO_DEFAULT_PROFILE)?
    {
        KeyCreation::New(key) => ok(KeyView::from(key)),
        KeyCreation::Exists(key) => {
            Err(Failure::new(StatusCode::BAD_REQUEST, format!("{KEY_EXISTS}\"{}\"", key.expose())))
        }
    }
}

/// Get a key.
#[utoipa::path(get, path = "/keys/{key}", responses((status = OK, description = "The key.", body = Wrapper<KeyView>)))]
async fn read_key(auth: Authenticated<BasicAuth>, Id(unverified_key): Id<String>) -> Reply {
    ok(KeyView::from(auth.services().projects.get_key(&auth.actor, &unverified_key).await?))
}

/// Update a key's note or profile, or its project. This never makes it active again.
#[utoipa::path(put, path = "/keys/{key}", request_body = KeyUpdate, responses((status = OK, description = "The key.", body = Wrapper<KeyView>)))]
async fn update_key(
    auth: Authenticated<BasicAuth>,
    Id(unverified_key): Id<String>,
    request: Request,
) -> Reply {
    let edit = auth.body::<KeyUpdate>(request).await?.into_edit()?;
    ok(KeyView::from(auth.services().projects.update_key(&auth.actor, &unverified_key, edit).await?))
}

/// Erase a key with its note and usage, and its project once that has no other key.
#[utoipa::path(delete, path = "/keys/{key}", responses((status = OK, description = "It is gone.", body = Wrapper<Nothing>)))]
async fn delete_key(auth: Authenticated<BasicAuth>, Id(unverified_key): Id<String>) -> Reply {
    auth.services().projects.delete_key(&auth.actor, &unverified_key).await?;
    ok(Nothing {})
}
