//! An API's rate-limit profiles.

use serde::Serialize;
use utoipa::ToSchema;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use crate::domain::apis::{ApiSlug, Profile, ProfileSettings};
use crate::domain::values::ProfileId;
use crate::http::App;
use crate::http::manage::envelope::{
    ItemResponse, Linked, Links, PageResponse, Reply, Times, created, item_response, no_content,
    page_response,
};
use crate::http::manage::settings::{self, HasSettings, WithSettings};
use crate::http::shared::{Authenticated, Body, FieldVisitor, Fields, Id, Ids, List, Paging, bodies};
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

    fn fields(&mut self, visit: &mut impl FieldVisitor) {
        visit.required("name", &mut self.name, "Unique within the API.");
        settings::fields(&mut self.settings, visit);
        visit.optional(
            "default",
            &mut self.default,
            "True makes it the API's one default. Left out, it stays.",
        );
    }
}

type ProfileView = WithSettings<ProfileFields>;

#[derive(Serialize, ToSchema)]
#[schema(as = Profile)]
struct ProfileFields {
    id: i64,
    api: String,
    name: String,
    default: bool,
    #[serde(flatten)]
    times: Times,
}

impl HasSettings for ProfileFields {
    type Settings = ProfileSettings;
}

impl ProfileView {
    fn new(api: &ApiSlug, profile: Profile) -> Self {
        let fields = ProfileFields {
            id: profile.id.0,
            api: api.to_string(),
            name: profile.name.to_string(),
            default: profile.is_default,
            times: profile.timestamps.into(),
        };
        Self::of(fields, &profile, true)
    }
}

impl Linked for ProfileView {
    fn links(&self) -> Links {
        Links(
            format!("/apis/{}/profiles/{}", self.fields.api, self.fields.id),
            vec![("api", format!("/apis/{}", self.fields.api))],
        )
    }
}

/// List an API's profiles.
#[utoipa::path(get, path = "/apis/{api}/profiles", params(Paging), responses((status = OK, body = PageResponse<ProfileView>)))]
async fn list_profiles(auth: Authenticated, Id(api): Id<ApiSlug>, List(page, ()): List) -> Reply {
    page_response(
        auth.services()
            .profiles
            .list(&auth.actor, &api, &page)
            .await?
            .map(|profile| ProfileView::new(&api, profile)),
        &page,
    )
}

/// Add a profile. An API's first becomes its default, and its subscribers get it.
#[utoipa::path(post, path = "/apis/{api}/profiles", request_body = ProfileEdit, responses((status = CREATED, body = ItemResponse<ProfileView>)))]
async fn create_profile(auth: Authenticated, Id(api): Id<ApiSlug>, Body(input): Body<ProfileEdit>) -> Reply {
    created(&auth, ProfileView::new(&api, auth.services().profiles.create(&auth.actor, &api, input).await?))
}

/// Read a profile.
#[utoipa::path(get, path = "/apis/{api}/profiles/{profile}", responses((status = OK, body = ItemResponse<ProfileView>)))]
async fn read_profile(auth: Authenticated, Ids(api, id): Ids<ApiSlug, ProfileId>) -> Reply {
    item_response(&auth, ProfileView::new(&api, auth.services().profiles.get(&auth.actor, &api, id).await?))
}

/// Change a profile.
#[utoipa::path(method(put, patch), path = "/apis/{api}/profiles/{profile}", request_body = ProfileEdit, responses((status = OK, body = ItemResponse<ProfileView>)))]
async fn update_profile(
    auth: Authenticated,
    Ids(api, id): Ids<ApiSlug, ProfileId>,
    Body(input): Body<ProfileEdit>,
) -> Reply {
    item_response(
        &auth,
        ProfileView::new(&api, auth.services().profiles.update(&auth.actor, &api, id, input).await?),
    )
}

/// Delete a profile that no subscription has.
#[utoipa::path(delete, path = "/apis/{api}/profiles/{profile}", responses((status = NO_CONTENT)))]
async fn delete_profile(auth: Authenticated, Ids(api, id): Ids<ApiSlug, ProfileId>) -> Reply {
    auth.services().profiles.delete(&auth.actor, &api, id, LastProfile::MayGo).await?;
    no_content()
}
