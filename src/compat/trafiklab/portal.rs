//! The portal's half.

use axum::Router;
use axum::http::{StatusCode, Uri};
use axum::routing::get;
use serde::Serialize;
use utoipa::ToSchema;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use super::extract::BasicAuth;
use super::response::{
    FOREIGN_USER, Failure, KEY_OF_ANOTHER_API, Nothing, OrSpecError, REFRESH_FAILED, Reply, UNKNOWN_API,
    UNKNOWN_KEY, ok, ok_off_thread,
};
use crate::compat::Id;
use crate::domain::apis::ApiSlug;
use crate::domain::projects::UserId;
use crate::formats::key_api::{Project, Projects, Wrapper};
use crate::http::App;
use crate::http::shared::{Authenticated, urlencoded};
use crate::service::projects::Refresh;
use crate::service::shared::Code;

pub fn routes() -> OpenApiRouter<App> {
    OpenApiRouter::new()
        .routes(routes!(list_projects))
        .routes(routes!(read_user))
        .routes(routes!(list_contacts))
        .routes(routes!(refresh_key))
        .routes(routes!(refresh_profiles))
}

/// The specification has this path both with `apikey` and with `apikeys`.
pub fn other_spellings() -> Router<App> {
    Router::new()
        .route("/system/v1/apikeys/apis/{api}/projects", get(list_projects))
        .route("/system/v1/apikey/apis/{api}/Projects", get(list_projects))
        .route("/system/v1/apikey/apis/{api}/projects", get(list_projects))
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "PascalCase")]
#[schema(as = TrafiklabUser)]
struct UserView {
    user: Projects,
}

/// Get all projects for an API.
///
/// The path may also have `apikey` for `apikeys`, and `projects` in lower case.
#[utoipa::path(get, path = "/apis/{api}/Projects", responses((status = OK, description = "The projects.", body = Wrapper<Projects>)))]
async fn list_projects(auth: Authenticated<BasicAuth>, Id(slug): Id<ApiSlug>) -> Reply {
    let projects = auth.services().projects.list_for_api(&auth.actor, &slug).await?;
    ok_off_thread(|| Projects { projects: projects.into_iter().map(Project::from).collect() }).await
}

/// Get those of a user's projects that use your APIs.
#[utoipa::path(get, path = "/users/{user}", responses((status = OK, description = "The projects.", body = Wrapper<UserView>)))]
async fn read_user(auth: Authenticated<BasicAuth>, Id(user): Id<UserId>) -> Reply {
    let projects = auth
        .services()
        .projects
        .list_for_user(&auth.actor, &user)
        .await
        .or_spec_error(Code::Forbidden, FOREIGN_USER)?;
    ok(UserView {
        user: Projects {
            projects: projects.into_iter().map(|project| Project::from(project).without_users()).collect(),
        },
    })
}

/// The contact list, which is withdrawn. It always answers 410.
#[utoipa::path(get, path = "/apis/{api}/contacts")]
async fn list_contacts(_: Authenticated<BasicAuth>) -> Failure {
    Failure::new(StatusCode::GONE, "The contact list was withdrawn in version 1.12 of the Key API")
}

/// Have the portal fetch a key from the API's provider again.
#[utoipa::path(
    get,
    path = "/keys/{key}/refresh",
    params(("api" = Option<String>, Query, description = "The API that the key must belong to.")),
    responses((status = OK, description = "The portal's copy is up to date.", body = Wrapper<Nothing>)),
)]
async fn refresh_key(auth: Authenticated<BasicAuth>, Id(unverified_key): Id<String>, uri: Uri) -> Reply {
    let mut parameters = urlencoded::parse(uri.query().unwrap_or_default()).into_iter();
    let mut api = None;
    if let Some((_, slug)) =
        parameters.find(|(name, slug)| name.eq_ignore_ascii_case("api") && !slug.is_empty())
    {
        let slug = slug.parse().unwrap_or_default();
        api = Some(
            auth.services()
                .apis
                .require_manager_of(&auth.actor, &slug)
                .await
                .or_spec_error(Code::NotFound, UNKNOWN_API)?
                .id,
        );
    }
    let refresh = auth.services().projects.refresh_key(&auth.actor, &unverified_key, api).await;
    conclude(
        refresh
            .or_spec_error(Code::NotFound, UNKNOWN_KEY)
            .or_spec_error(Code::Invalid, KEY_OF_ANOTHER_API)?,
    )
}

/// Have the portal fetch an API's profiles from its provider again.
#[utoipa::path(
    get,
    path = "/apis/{api}/profiles/refresh",
    responses((status = OK, description = "The portal's copies are up to date.", body = Wrapper<Nothing>)),
)]
async fn refresh_profiles(auth: Authenticated<BasicAuth>, Id(slug): Id<ApiSlug>) -> Reply {
    conclude(
        auth.services()
            .projects
            .refresh_profiles(&auth.actor, &slug)
            .await
            .or_spec_error(Code::NotFound, UNKNOWN_API)?,
    )
}

fn conclude(refresh: Refresh) -> Reply {
    match refresh {
        Refresh::Done => ok(Nothing {}),
        Refresh::Failed => Err(REFRESH_FAILED.into()),
    }
}
