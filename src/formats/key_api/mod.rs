//! The Trafiklab Key API's JSON, which Keyward both serves and calls.

mod lenient;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

pub use self::lenient::read;
use crate::domain::apis::{ApiSlug, Limit, Profile};
use crate::domain::projects::{ProjectEdit, ProjectKey, project};
use crate::domain::values::{Invalid, LIST_ITEMS, Secret, Timestamps};

pub const COMPANY_PREFIX: &str = "/trafiklab/v1/apikeys";
pub const PORTAL_PREFIX: &str = "/system/v1/apikeys";

/// The start of an error message, which continues with the existing key in quotes.
pub const KEY_EXISTS: &str = "A key already exists for the project. Key: ";

/// Stands for "no limit", which the format cannot otherwise express.
const NO_LIMIT: i64 = i32::MAX as i64;

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "PascalCase")]
#[schema(as = TrafiklabAnswer)]
pub struct Wrapper<T> {
    /// The HTTP status.
    pub status_code: u16,
    /// Empty unless it is an error.
    pub message: String,
    /// In milliseconds.
    pub execution_time: u64,
    pub response_data: T,
}

/// Which attribute is wrong, and how.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct Malformed(pub String);

pub fn checked<T: std::str::FromStr<Err = Invalid>>(attribute: &str, text: &str) -> Result<T, Malformed> {
    text.parse().map_err(|reason| Malformed(format!("{attribute} {reason}")))
}

pub fn checked_if_given<T: std::str::FromStr<Err = Invalid>>(
    attribute: &str,
    text: Option<String>,
) -> Result<Option<T>, Malformed> {
    text.map(|text| checked(attribute, &text)).transpose()
}

#[derive(Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "PascalCase")]
#[schema(as = TrafiklabRateLimit)]
pub struct RateLimit {
    /// Calls in any 30 days. 2147483647 is no limit.
    #[schema(minimum = 0, maximum = 2147483647)]
    month: i64,
    /// Calls in any 60 seconds. 2147483647 is no limit.
    #[schema(minimum = 0, maximum = 2147483647)]
    minute: i64,
}

impl RateLimit {
    pub fn minute_and_month(&self) -> Result<(Option<Limit>, Option<Limit>), Malformed> {
        let limit = |name, calls: i64| match calls {
            NO_LIMIT => Ok(None),
            _ => calls
                .try_into()
                .map(Some)
                .map_err(|_| Malformed(format!("RateLimit.{name} must be from 0 to {NO_LIMIT}"))),
        };
        Ok((limit("Minute", self.minute)?, limit("Month", self.month)?))
    }
}

#[derive(Default, Serialize, Deserialize, ToSchema)]
#[serde(default, rename_all = "PascalCase")]
#[schema(as = TrafiklabDates)]
pub struct Dates {
    #[schema(example = "2013-09-19T11:29:17.828Z")]
    created_date: String,
    #[schema(example = "2013-09-19T11:29:17.828Z")]
    updated_date: String,
}

impl From<Timestamps> for Dates {
    fn from(timestamps: Timestamps) -> Self {
        Self {
            created_date: timestamps.created_at.with_millis(),
            updated_date: timestamps.updated_at.with_millis(),
        }
    }
}

#[derive(Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "PascalCase")]
#[schema(as = TrafiklabProfile)]
pub struct ProfileView {
    pub id: String,
    pub name: String,
    #[serde(default)]
    api: String,
    pub rate_limit: RateLimit,
    #[serde(default)]
    pub default: bool,
    #[serde(flatten)]
    dates: Dates,
}

impl ProfileView {
    pub fn new(api: &ApiSlug, profile: &Profile) -> Self {
        let calls = |limit: Option<Limit>| limit.map_or(NO_LIMIT, i64::from);
        Self {
            id: profile.id.to_string(),
            name: profile.name.to_string(),
            api: api.to_string(),
            rate_limit: RateLimit { month: calls(profile.month), minute: calls(profile.minute) },
            default: profile.is_default,
            dates: profile.timestamps.into(),
        }
    }
}

#[derive(Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "PascalCase")]
#[schema(as = TrafiklabKey)]
pub struct KeyView {
    pub key: String,
    #[serde(default)]
    pub note: String,
    #[serde(default)]
    api: String,
    /// Its id. Empty while the API has no profile.
    pub profile: String,
    /// Its id.
    #[serde(default, deserialize_with = "lenient::text_or_id")]
    pub project: String,
    #[serde(flatten)]
    dates: Dates,
    pub active: bool,
}

impl From<ProjectKey> for KeyView {
    fn from(key: ProjectKey) -> Self {
        Self {
            key: key.secret.expose().to_owned(),
            note: key.note.to_string(),
            api: key.api.to_string(),
            profile: key.profile.map(|id| id.to_string()).unwrap_or_default(),
            project: key.project.to_string(),
            dates: key.timestamps.into(),
            active: key.is_active,
        }
    }
}

/// In a request, what is left out stays as it is. A new key's project needs its `Id` and `Name`.
#[derive(Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "PascalCase")]
#[schema(as = TrafiklabProject)]
pub struct Project {
    #[schema(example = "23134")]
    id: Option<String>,
    name: Option<String>,
    /// Any of Test, Ongoing, Launched and Terminated.
    status: Option<Vec<String>>,
    short_description: Option<String>,
    long_description: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    users: Option<Vec<User>>,
}

#[derive(Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "PascalCase")]
#[schema(as = TrafiklabUserId)]
pub struct User {
    id: String,
}

#[derive(Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "PascalCase")]
#[schema(as = TrafiklabProjects)]
pub struct Projects {
    pub projects: Vec<Project>,
}

impl From<project::Project> for Project {
    fn from(project: project::Project) -> Self {
        Self {
            id: Some(project.id.to_string()),
            name: Some(project.name.to_string()),
            status: Some(project.status.iter().map(ToString::to_string).collect()),
            short_description: Some(project.short_description.to_string()),
            long_description: Some(project.long_description.to_string()),
            users: Some(project.users.iter().map(|id| User { id: id.to_string() }).collect()),
        }
    }
}

impl Project {
    pub fn without_users(self) -> Self {
        Self { users: None, ..self }
    }

    /// Keeps only the id and users, so that an invalid description cannot block the erasure of a user.
    pub fn without_details(self) -> Self {
        Self { name: None, status: None, short_description: None, long_description: None, ..self }
    }

    pub fn into_edit(self) -> Result<ProjectEdit, Malformed> {
        let users = self.users.map(|users| users.into_iter().map(|user| user.id).collect());
        Ok(ProjectEdit {
            id: checked_if_given("Project.Id", self.id)?,
            name: checked_if_given("Project.Name", self.name)?,
            status: self.status.map(|list| distinct("Project.Status", list)).transpose()?,
            short_description: checked_if_given("Project.ShortDescription", self.short_description)?,
            long_description: checked_if_given("Project.LongDescription", self.long_description)?,
            users: users.map(|list| distinct("Project.Users", list)).transpose()?,
        })
    }
}

fn distinct<T: std::str::FromStr<Err = Invalid> + PartialEq>(
    attribute: &str,
    list: Vec<String>,
) -> Result<Vec<T>, Malformed> {
    if list.len() > LIST_ITEMS {
        return Err(Malformed(format!("{attribute} may have at most {LIST_ITEMS} items")));
    }
    let mut items = Vec::new();
    for text in list {
        let item = checked(&format!("each of {attribute}"), &text)?;
        if !items.contains(&item) {
            items.push(item);
        }
    }
    Ok(items)
}
