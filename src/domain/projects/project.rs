//! Projects: applications as a Trafiklab portal and a transit company tell each other of them.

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
    /// The portal's own id for a person. Nothing else is known of them.
    UserId,
    |raw| label(raw, 200)
);

text_type!(
    /// Another system's text, which it expects back exactly as it sent it.
    VerbatimText,
    |raw| {
        ensure(raw.chars().count() <= 100_000, "must have at most 100000 characters")?;
        let is_plain = !raw.contains(|c: char| c.is_control() && !matches!(c, '\r' | '\n' | '\t'));
        ensure(is_plain, "must not contain control characters")?;
        Ok(raw.to_owned())
    }
);

choice_type!(ProjectStatus { Test = "Test", Ongoing = "Ongoing", Launched = "Launched", Terminated = "Terminated" });

/// Whose a project is, and within which its id is unique.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum ProjectOwner {
    Organization(OrganizationId),
    Owner(AccountId),
}

impl ProjectOwner {
    /// Those that the API's projects can be in.
    pub fn all_of(api: &ApiSummary) -> impl Iterator<Item = Self> {
        api.organization.map(Self::Organization).into_iter().chain([Self::Owner(api.owner)])
    }

    /// Where a manager of the API makes projects. Naming an organization gives no say in its projects.
    pub fn for_manager(authority: &Authority, api: &ApiSummary) -> Self {
        let managed = api.organization.filter(|id| authority.rank_over_organization(*id).is_some());
        managed.map_or(Self::Owner(api.owner), Self::Organization)
    }

    /// As an application has them.
    pub fn owner_and_organization(self) -> (Option<AccountId>, Option<OrganizationId>) {
        match self {
            Self::Organization(organization) => (None, Some(organization)),
            Self::Owner(owner) => (Some(owner), None),
        }
    }

    pub fn new_application(self, id: ProjectId) -> Application {
        let (owner, organization) = self.owner_and_organization();
        Application { owner, organization, project_id: Some(id), token_reuse: true, ..Application::default() }
    }
}

/// An application as one API sees it.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Project {
    pub application: ApplicationId,
    /// Whether a portal made it, in one of the API's realms. Any other has an id of this instance's, with its
    /// owner's id for a user, and is not the portal's to change.
    pub is_portals: bool,
    /// Whether an earlier format stored it, and nobody who manages it has written it since. Any manager
    /// of an organization's API could then make the organization's projects.
    pub is_inherited: bool,
    pub id: ProjectId,
    pub name: Name,
    pub status: Vec<ProjectStatus>,
    pub short_description: Description,
    pub long_description: VerbatimText,
    pub users: Vec<UserId>,
}

/// What is None stays as it is.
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
    /// Leaves what any subscriber shows: its id and its name.
    pub fn hide_details(&mut self) {
        let Self { application, is_portals, id, name, .. } = std::mem::take(self);
        *self = Self { application, is_portals, id, name, ..Self::default() };
    }
    /// Gives the names of the fields that changed.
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

/// A subscription key, with what a portal is told of it.
pub struct ProjectKey {
    pub secret: ApiKeySecret,
    pub note: VerbatimText,
    pub api: ApiSlug,
    pub profile: Option<ProfileId>,
    pub project: ProjectId,
    pub is_active: bool,
    pub timestamps: Timestamps,
}
