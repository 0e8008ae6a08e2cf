//! Organizations and their members.

use serde::Serialize;
use utoipa::ToSchema;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use crate::domain::accounts::{Organization, OrganizationSlug};
use crate::domain::values::AccountId;
use crate::http::App;
use crate::http::manage::envelope::{
    ItemResponse, Linked, Links, PageResponse, Reply, Times, created, item_response, no_content,
    page_response,
};
use crate::http::manage::remote::RemoteView;
use crate::http::shared::{Authenticated, Body, FieldVisitor, Fields, Id, Ids, List, Paging, bodies};
use crate::service::accounts::organizations::{Member, MemberEdit, OrganizationEdit};

pub fn routes() -> OpenApiRouter<App> {
    OpenApiRouter::new()
        .routes(routes!(list_organizations, create_organization))
        .routes(routes!(read_organization, update_organization, delete_organization))
        .routes(routes!(list_members))
        .routes(routes!(read_member, set_member, remove_member))
}

bodies!(OrganizationEdit = "OrganizationInput", MemberEdit = "MemberInput");

impl Fields for OrganizationEdit {
    const READ_ONLY: &[&str] = &["created_at", "updated_at"];

    fn fields(&mut self, visit: &mut impl FieldVisitor) {
        visit.optional("id", &mut self.id, "Required for a new one, and never changes.");
        visit.required("name", &mut self.name, "");
        visit.optional(
            "portal",
            &mut self.portal,
            "The Trafiklab portal to tell of changes, and to pull projects from.",
        );
    }
}

impl Fields for MemberEdit {
    const READ_ONLY: &[&str] = &["organization", "account_id", "display_name", "username"];

    fn fields(&mut self, visit: &mut impl FieldVisitor) {
        visit.optional("admin", &mut self.admin, "Whether the member administers the organization.");
    }
}

#[derive(Serialize, ToSchema)]
#[schema(as = Organization)]
struct OrganizationView {
    id: String,
    name: String,
    /// Shown only to its administrators, and never with the password.
    #[serde(skip_serializing_if = "Option::is_none")]
    portal: Option<Option<RemoteView>>,
    #[serde(flatten)]
    times: Times,
}

impl OrganizationView {
    fn new(auth: &Authenticated, Organization { id, slug, name, portal, timestamps }: Organization) -> Self {
        let portal =
            auth.actor.authority.rank_over_organization(id).map(|_| portal.as_ref().map(RemoteView::new));
        Self { id: slug.to_string(), name: name.to_string(), portal, times: timestamps.into() }
    }
}

impl Linked for OrganizationView {
    fn links(&self) -> Links {
        Links(
            format!("/organizations/{}", self.id),
            vec![("applications", format!("/applications?organization={}", self.id))],
        )
        .below("members")
    }
}

#[derive(Serialize, ToSchema)]
#[schema(as = Member)]
struct MemberView {
    organization: String,
    account_id: i64,
    display_name: Option<String>,
    /// Shown only to an `admin`.
    username: Option<String>,
    admin: bool,
}

impl MemberView {
    fn new(organization: &OrganizationSlug, member: Member) -> Self {
        Self {
            organization: organization.to_string(),
            account_id: member.account.0,
            display_name: member.display_name.as_ref().map(ToString::to_string),
            username: member.username.as_ref().map(ToString::to_string),
            admin: member.is_admin,
        }
    }
}

impl Linked for MemberView {
    fn links(&self) -> Links {
        let organization = format!("/organizations/{}", self.organization);
        Links(format!("{organization}/members/{}", self.account_id), vec![("organization", organization)])
    }
}

/// List the organizations that you belong to.
#[utoipa::path(get, path = "/organizations", params(Paging), responses((status = OK, body = PageResponse<OrganizationView>)))]
async fn list_organizations(auth: Authenticated, List(page, ()): List) -> Reply {
    page_response(
        auth.services()
            .organizations
            .list(&auth.actor, &page)
            .await?
            .map(|found| OrganizationView::new(&auth, found)),
        &page,
    )
}

/// Make an organization.
#[utoipa::path(post, path = "/organizations", request_body = OrganizationEdit, responses((status = CREATED, body = ItemResponse<OrganizationView>)))]
async fn create_organization(auth: Authenticated, Body(input): Body<OrganizationEdit>) -> Reply {
    created(
        &auth,
        OrganizationView::new(&auth, auth.services().organizations.create(&auth.actor, input).await?),
    )
}

/// Read an organization.
#[utoipa::path(get, path = "/organizations/{organization}", responses((status = OK, body = ItemResponse<OrganizationView>)))]
async fn read_organization(auth: Authenticated, Id(slug): Id<OrganizationSlug>) -> Reply {
    item_response(
        &auth,
        OrganizationView::new(&auth, auth.services().organizations.get(&auth.actor, &slug).await?),
    )
}

/// Rename an organization.
#[utoipa::path(method(put, patch), path = "/organizations/{organization}", request_body = OrganizationEdit, responses((status = OK, body = ItemResponse<OrganizationView>)))]
async fn update_organization(
    auth: Authenticated,
    Id(slug): Id<OrganizationSlug>,
    Body(input): Body<OrganizationEdit>,
) -> Reply {
    item_response(
        &auth,
        OrganizationView::new(&auth, auth.services().organizations.update(&auth.actor, &slug, input).await?),
    )
}

/// Delete an organization that has no APIs or applications.
#[utoipa::path(delete, path = "/organizations/{organization}", responses((status = NO_CONTENT)))]
async fn delete_organization(auth: Authenticated, Id(slug): Id<OrganizationSlug>) -> Reply {
    auth.services().organizations.delete(&auth.actor, &slug).await?;
    no_content()
}

/// List an organization's members.
#[utoipa::path(get, path = "/organizations/{organization}/members", params(Paging), responses((status = OK, body = PageResponse<MemberView>)))]
async fn list_members(auth: Authenticated, Id(slug): Id<OrganizationSlug>, List(page, ()): List) -> Reply {
    page_response(
        auth.services()
            .organizations
            .list_members(&auth.actor, &slug, &page)
            .await?
            .map(|member| MemberView::new(&slug, member)),
        &page,
    )
}

/// Read a membership.
#[utoipa::path(get, path = "/organizations/{organization}/members/{account}", responses((status = OK, body = ItemResponse<MemberView>)))]
async fn read_member(auth: Authenticated, Ids(slug, id): Ids<OrganizationSlug, AccountId>) -> Reply {
    item_response(
        &auth,
        MemberView::new(&slug, auth.services().organizations.get_member(&auth.actor, &slug, id).await?),
    )
}

/// Add a member, or change whether one is an administrator.
#[utoipa::path(put, path = "/organizations/{organization}/members/{account}", request_body = MemberEdit, responses((status = OK, body = ItemResponse<MemberView>)))]
async fn set_member(
    auth: Authenticated,
    Ids(slug, id): Ids<OrganizationSlug, AccountId>,
    Body(input): Body<MemberEdit>,
) -> Reply {
    item_response(
        &auth,
        MemberView::new(
            &slug,
            auth.services().organizations.set_member(&auth.actor, &slug, id, input).await?,
        ),
    )
}

/// Remove a member, or leave.
#[utoipa::path(delete, path = "/organizations/{organization}/members/{account}", responses((status = NO_CONTENT)))]
async fn remove_member(auth: Authenticated, Ids(slug, id): Ids<OrganizationSlug, AccountId>) -> Reply {
    auth.services().organizations.remove_member(&auth.actor, &slug, id).await?;
    no_content()
}
