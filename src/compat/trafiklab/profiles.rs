//! The transit company's profiles.

use axum::extract::Request;
use serde::Deserialize;
use utoipa::ToSchema;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use super::extract::BasicAuth;
use super::response::{
    DEFAULT_PROFILE_STAYS, Nothing, OrSpecError, PROFILE_EXISTS, PROFILE_IN_USE, PROFILE_WITHOUT_API, Reply,
    ok,
};
use crate::compat::Id;
use crate::domain::apis::{ApiSlug, ProfileSettings};
use crate::domain::values::ProfileId;
use crate::formats::key_api::{Malformed, ProfileView, RateLimit, Wrapper, checked};
use crate::http::App;
use crate::http::shared::Authenticated;
use crate::service::apis::profiles::{LastProfile, ProfileEdit};
use crate::service::shared::{Code, Input, UpdateMode, Validator};

pub fn routes() -> OpenApiRouter<App> {
    OpenApiRouter::new()
        .routes(routes!(list_profiles, create_profile))
        .routes(routes!(update_profile, delete_profile))
}

#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "PascalCase")]
#[schema(as = TrafiklabProfileInput)]
struct ProfileInput {
    #[schema(example = "Guldnivån")]
    name: String,
    rate_limit: RateLimit,
    /// True makes it the default in place of the old one. Left out, nothing changes.
    default: Option<bool>,
}

impl ProfileInput {
    fn into_input(self) -> Result<Input<ProfileEdit>, Malformed> {
        let name = checked("Name", &self.name)?;
        let (minute, month) = self.rate_limit.minute_and_month()?;
        let settings =
            ProfileSettings { minute: Some(minute), month: Some(month), ..ProfileSettings::default() };
        let edit = ProfileEdit { name: Some(name), default: self.default, settings };
        Ok(Input(edit, Validator::new(UpdateMode::Patch, Vec::new())))
    }
}

/// Get all profiles for an API.
#[utoipa::path(get, path = "/apis/{api}/profiles", responses((status = OK, description = "The profiles.", body = inline(Wrapper<Vec<ProfileView>>))))]
async fn list_profiles(auth: Authenticated<BasicAuth>, Id(slug): Id<ApiSlug>) -> Reply {
    let api = auth.services().apis.require_manager_of(&auth.actor, &slug).await?;
    ok(Vec::from_iter(api.profiles.iter().map(|profile| ProfileView::new(&api.slug, profile))))
}

/// Create a profile. An API's first one is its default.
#[utoipa::path(
    post,
    path = "/apis/{api}/profiles",
    request_body = ProfileInput,
    responses((status = OK, description = "The new profile.", body = Wrapper<ProfileView>)),
)]
async fn create_profile(auth: Authenticated<BasicAuth>, Id(slug): Id<ApiSlug>, request: Request) -> Reply {
    let api = auth
        .services()
        .apis
        .require_manager_of(&auth.actor, &slug)
        .await
        .or_spec_error(Code::NotFound, PROFILE_WITHOUT_API)?;
    let input = auth.body::<ProfileInput>(request).await?.into_input()?;
    let profile = auth
        .services()
        .profiles
        .create(&auth.actor, &slug, input)
        .await
        .or_spec_error(Code::Taken, PROFILE_EXISTS)?;
    ok(ProfileView::new(&api.slug, &profile))
}

/// Update a profile.
#[utoipa::path(
    put,
    path = "/profiles/{profile}",
    request_body = ProfileInput,
    responses((status = OK, description = "The profile.", body = Wrapper<ProfileView>)),
)]
async fn update_profile(auth: Authenticated<BasicAuth>, Id(id): Id<i64>, request: Request) -> Reply {
    let api = auth.services().profiles.api_of(&auth.actor, ProfileId(id)).await?;
    let input = auth.body::<ProfileInput>(request).await?.into_input()?;
    let profile = auth
        .services()
        .profiles
        .update(&auth.actor, &api.slug, ProfileId(id), input)
        .await
        .or_spec_error(Code::Taken, PROFILE_EXISTS)?;
    ok(ProfileView::new(&api.slug, &profile))
}

/// Delete a profile that is not the default, and has no keys.
#[utoipa::path(delete, path = "/profiles/{profile}", responses((status = OK, description = "It is gone.", body = Wrapper<Nothing>)))]
async fn delete_profile(auth: Authenticated<BasicAuth>, Id(id): Id<i64>) -> Reply {
    let api = auth.services().profiles.api_of(&auth.actor, ProfileId(id)).await?;
    let deleted =
        auth.services().profiles.delete(&auth.actor, &api.slug, ProfileId(id), LastProfile::Stays).await;
    deleted
        .or_spec_error(Code::WrongState, DEFAULT_PROFILE_STAYS)
        .or_spec_error(Code::InUse, PROFILE_IN_USE)?;
    ok(Nothing {})
}
