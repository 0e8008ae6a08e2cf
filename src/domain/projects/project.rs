//! Projects: applications in the form that portals and providers exchange.

use crate::domain::accounts::{ApiKeySecret, Authority};
use crate::domain::apis::{ApiSlug, ApiSummary};
use crate::domain::applications::Application;
use crate::domain::values::{
    AccountId, ApplicationId, Description, Name, OrganizationId, ProfileId, Timestamps, choice_type, ensure,
    label, text_type,
};

text_type!(
    /// The portal's own id for a project. Compared exactly.
    ProjectId,
    |raw| label(raw, 200)
);

text_type!(
    /// The portal's own id for a person. Keyward stores nothing else about the person.
    UserId,
    |raw| label(raw, 200)
);

text_type!(
    /// Text from a remote system, stored unchanged because that system expects it back exactly as sent.
    VerbatimText,
    |raw| {
        ensure(raw.chars().count() <= 100_000, "must have at most 100000 characters")?;
        let is_plain = !raw.contains(|c: char| c.is_control() && !matches!(c, '\r' | '\n' | '\t'));
        ensure(is_plain, "must not contain control characters")?;
        Ok(raw.to_owned())
    }
);

choice_type!(ProjectStatus { Test = "Test", Ongoing = "Ongoing", Launched = "Launched", Terminated = "Terminated" });

/// The organization or account that owns a project. Project ids are unique per owner.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum ProjectOwner {
    Organization(OrganizationId),
    Owner(AccountId),
}

impl ProjectOwner {
    /// The possible owners of the API's projects: the API's organization, if any, and the API's owner.
    pub fn all_of(api: &ApiSummary) -> impl Iterator<Item = Self> {
        api.organization.map(Self::Organization).into_iter().chain([Self::Owner(api.owner)])
    }

    /// The owner of the projects that this manager creates: the API's organization only if the manager
    /// administers that organization, and otherwise the API's owner.
    pub fn for_manager(authority: &Authority, api: &ApiSummary) -> Self {
        let managed = api.organization.filter(|id| authority.rank_over_organization(*id).is_some());
        managed.map_or(Self::Owner(api.owner), Self::Organization)
    }

    /// The values for an application's `owner` and `organization` fields.
    pub fn owner_and_organization(self) -> (Option<AccountId>, Option<OrganizationId>) {
        match self {
            Self::Organization(organization) => (None, Some(organization)),
            Self::Owner(owner) => (Some(owner), None),
        }
    }

    pub fn new_application(self, id: ProjectId) -> Application {
        let (owner, organization) = self.owner_and_organization();
        Application { owner, organization, project_id: Some(id), ..Application::with_default_settings() }
    }
}

/// An application as one API sees it.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Project {
    pub application: ApplicationId,
    /// Whether a portal created the project under one of the API's project owners. If not, `id` is a local
    /// id, the only user is the owner's id, and the portal may not change the project.
    pub is_created_by_portal: bool,
    /// Whether the project was stored in an older format and none of its managers has saved it since. In that
    /// format, any manager of an organization's API could create the organization's projects.
    pub is_inherited: bool,
    pub id: ProjectId,
    pub name: Name,
    pub status: Vec<ProjectStatus>,
    pub short_description: Description,
    pub long_description: VerbatimText,
    pub users: Vec<UserId>,
}

/// A change to a project. A field that is None is left unchanged.
#[derive(Default)]
pub struct ProjectEdit {
    pub id: Option<ProjectId>,
    pub name: Option<Name>,
    pub status: Option<Vec<ProjectStatus>>,
    pub short_description: Option<Description>,
    pub long_description: Option<VerbatimText>,
    pub users: Option<Vec<UserId>>,
}

impl Project {
    /// Clears all but what is visible of any subscriber: the id and the name.
    pub fn hide_details(&mut self) {
        let Self { application, is_created_by_portal, id, name, .. } = std::mem::take(self);
        *self = Self { application, is_created_by_portal, id, name, ..Self::default() };
    }
    /// Returns the names of the fields that changed.
    pub fn edit(&mut self, edit: ProjectEdit) -> Vec<&'static str> {
        fn set<T: PartialEq>(given: Option<T>, current: &mut T) -> bool {
            given.filter(|given| given != current).map(|given| *current = given).is_some()
        }
        let fields = [
            ("name", set(edit.name, &mut self.name)),
            ("status", set(edit.status, &mut self.status)),
            ("description", set(edit.short_description, &mut self.short_description)),
            ("long_description", set(edit.long_description, &mut self.long_description)),
            ("users", set(edit.users, &mut self.users)),
        ];
        fields.into_iter().filter_map(|(field, changed)| changed.then_some(field)).collect()
    }
}

/// A subscription key, with the details that are sent to a portal.
pub struct ProjectKey {
    pub secret: ApiKeySecret,
    pub note: VerbatimText,
    pub api: ApiSlug,
    pub profile: Option<ProfileId>,
    pub project: ProjectId,
    pub is_active: bool,
    pub timestamps: Timestamps,
}
