//! An API's rate-limit profiles.

use serde::Serialize;
use utoipa::ToSchema;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use super::envelope::{Linked, Links, Many, One, Reply, Times, many, no_content};
use crate::domain::apis::api::ApiSlug;
use crate::domain::apis::profile::{Profile, SharedBy};
use crate::domain::values::id::ProfileId;
use crate::http::App;
use crate::http::shared::extract::{Body, Call, Id, Ids, List, Paging};
use crate::http::shared::fields::{Fields, Visit, bodies};
use crate::service::apis::profiles::{LastProfile, ProfileEdit};

pub fn routes() -> OpenApiRouter<App> {
    OpenApiRouter::new().routes(routes!(list_profiles, create_profile)).routes(routes!(
        read_profile,
        update_profile,
        delete_profile
    ))
}

bodies!(ProfileEdit = "ProfileInput");

impl Fields for ProfileEdit {
    const READ_ONLY: &[&str] = &["id", "api", "created_at", "updated_at"];

    fn fields(&mut self, visit: &mut impl Visit) {
        visit.required("name", &mut self.name, "Unique within the API.");
        visit.optional("minute", &mut self.minute, "Calls in any minute. Null is no limit.");
        visit.optional("month", &mut self.month, "Calls in any 30 days. Null is no limit.");
        visit.optional("shared_by", &mut self.shared_by, "`subscription` by default. With `owner`, all of an account's or organization's applications share one count.");
        visit.optional(
            "default",
            &mut self.default,
            "True makes it the API's one default. Left out, it stays.",
        );
        visit.optional("needs_approval", &mut self.needs_approval, "");
    }
}

#[derive(Serialize, ToSchema)]
#[schema(as = Profile)]
struct ProfileView {
    id: i64,
    api: String,
    name: String,
    minute: Option<i64>,
    month: Option<i64>,
    shared_by: SharedBy,
    default: bool,
    needs_approval: bool,
    #[serde(flatten)]
    times: Times,
}

impl ProfileView {
    fn new(api: &ApiSlug, profile: Profile) -> Self {
        Self {
            id: profile.id.0,
            api: api.to_string(),
            name: profile.name.to_string(),
            minute: profile.minute.map(i64::from),
            month: profile.month.map(i64::from),
            shared_by: profile.shared_by,
            default: profile.is_default,
            needs_approval: profile.needs_approval,
            times: profile.stamps.into(),
        }
    }
}

impl Linked for ProfileView {
    fn links(&self) -> Links {
        Links(
            format!("/apis/{}/profiles/{}", self.api, self.id),
            vec![("api", format!("/apis/{}", self.api))],
        )
    }
}

/// List an API's profiles.
#[utoipa::path(get, path = "/apis/{api}/profiles", params(Paging), responses((status = OK, body = Many<ProfileView>)))]
async fn list_profiles(call: Call, Id(api): Id<ApiSlug>, List(page, ()): List) -> Reply {
    many(call.profiles(&call.actor, &api, &page).await?.map(|profile| ProfileView::new(&api, profile)), &page)
}

/// Add a profile. An API's first becomes its default, and its subscribers get it.
#[utoipa::path(post, path = "/apis/{api}/profiles", request_body = ProfileEdit, responses((status = CREATED, body = One<ProfileView>)))]
async fn create_profile(call: Call, Id(api): Id<ApiSlug>, Body(input): Body<ProfileEdit>) -> Reply {
    call.created(ProfileView::new(&api, call.create_profile(&call.actor, &api, input).await?))
}

/// Read a profile.
#[utoipa::path(get, path = "/apis/{api}/profiles/{profile}", responses((status = OK, body = One<ProfileView>)))]
async fn read_profile(call: Call, Ids(api, id): Ids<ApiSlug, ProfileId>) -> Reply {
    call.one(ProfileView::new(&api, call.profile(&call.actor, &api, id).await?))
}

/// Change a profile.
#[utoipa::path(method(put, patch), path = "/apis/{api}/profiles/{profile}", request_body = ProfileEdit, responses((status = OK, body = One<ProfileView>)))]
async fn update_profile(
    call: Call,
    Ids(api, id): Ids<ApiSlug, ProfileId>,
    Body(input): Body<ProfileEdit>,
) -> Reply {
    call.one(ProfileView::new(&api, call.update_profile(&call.actor, &api, id, input).await?))
}

/// Delete a profile that no subscription has.
#[utoipa::path(delete, path = "/apis/{api}/profiles/{profile}", responses((status = NO_CONTENT)))]
async fn delete_profile(call: Call, Ids(api, id): Ids<ApiSlug, ProfileId>) -> Reply {
    call.delete_profile(&call.actor, &api, id, LastProfile::MayGo).await?;
    no_content()
}
