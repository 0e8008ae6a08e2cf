//! Organizations and their members.

use serde::Serialize;
use utoipa::ToSchema;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use super::envelope::{Linked, Links, Many, One, Reply, Times, created, many, no_content, one};
use super::remote::RemoteView;
use crate::domain::accounts::account::{Organization, OrganizationSlug};
use crate::domain::values::id::AccountId;
use crate::http::App;
use crate::http::shared::authenticated::Authenticated;
use crate::http::shared::extract::{Body, Id, Ids, List, Paging};
use crate::http::shared::fields::{Fields, Visit, bodies};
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

    fn fields(&mut self, visit: &mut impl Visit) {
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

    fn fields(&mut self, visit: &mut impl Visit) {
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
    fn new(auth: &Authenticated, Organization { id, slug, name, portal, stamps }: Organization) -> Self {
        let portal = auth.actor.reach.over_organization(id).map(|_| portal.as_ref().map(RemoteView::new));
        Self { id: slug.to_string(), name: name.to_string(), portal, times: stamps.into() }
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
#[utoipa::path(get, path = "/organizations", params(Paging), responses((status = OK, body = Many<OrganizationView>)))]
async fn list_organizations(auth: Authenticated, List(page, ()): List) -> Reply {
    many(
        auth.services()
            .organizations
            .list(&auth.actor, &page)
            .await?
            .map(|found| OrganizationView::new(&auth, found)),
        &page,
    )
}

/// Make an organization.
#[utoipa::path(post, path = "/organizations", request_body = OrganizationEdit, responses((status = CREATED, body = One<OrganizationView>)))]
async fn create_organization(auth: Authenticated, Body(input): Body<OrganizationEdit>) -> Reply {
    created(
        &auth,
        OrganizationView::new(&auth, auth.services().organizations.create(&auth.actor, input).await?),
    )
}

/// Read an organization.
#[utoipa::path(get, path = "/organizations/{organization}", responses((status = OK, body = One<OrganizationView>)))]
async fn read_organization(auth: Authenticated, Id(slug): Id<OrganizationSlug>) -> Reply {
    one(&auth, OrganizationView::new(&auth, auth.services().organizations.get(&auth.actor, &slug).await?))
}

/// Rename an organization.
#[utoipa::path(method(put, patch), path = "/organizations/{organization}", request_body = OrganizationEdit, responses((status = OK, body = One<OrganizationView>)))]
async fn update_organization(
    auth: Authenticated,
    Id(slug): Id<OrganizationSlug>,
    Body(input): Body<OrganizationEdit>,
) -> Reply {
    one(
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
#[utoipa::path(get, path = "/organizations/{organization}/members", params(Paging), responses((status = OK, body = Many<MemberView>)))]
async fn list_members(auth: Authenticated, Id(slug): Id<OrganizationSlug>, List(page, ()): List) -> Reply {
    many(
        auth.services()
            .organizations
            .list_members(&auth.actor, &slug, &page)
            .await?
            .map(|member| MemberView::new(&slug, member)),
        &page,
    )
}

/// Read a membership.
#[utoipa::path(get, path = "/organizations/{organization}/members/{account}", responses((status = OK, body = One<MemberView>)))]
async fn read_member(auth: Authenticated, Ids(slug, id): Ids<OrganizationSlug, AccountId>) -> Reply {
    one(
        &auth,
        MemberView::new(&slug, auth.services().organizations.get_member(&auth.actor, &slug, id).await?),
    )
}

/// Add a member, or change whether one is an administrator.
#[utoipa::path(put, path = "/organizations/{organization}/members/{account}", request_body = MemberEdit, responses((status = OK, body = One<MemberView>)))]
async fn set_member(
    auth: Authenticated,
    Ids(slug, id): Ids<OrganizationSlug, AccountId>,
    Body(input): Body<MemberEdit>,
) -> Reply {
    one(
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
