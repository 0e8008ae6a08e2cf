//! Writes the catalogue as a catalog file, without secrets.

use std::collections::{BTreeSet, HashMap};

use serde::Serialize;
use serde_json::{Value, json};

use crate::crypto;
use crate::domain::accounts::{Account, ApiKey, Organization, OrganizationSlug, Username};
use crate::domain::apis::{
    Api, ApiGroup, ApiSettings, Profile, ProfileGroup, ProfileSettings, Scope, ScopeGroup, ScopeSettings,
    UrlStatus,
};
use crate::domain::applications::{Application, ApplicationGroup, ApplicationSettings, KeyType};
use crate::domain::subscriptions::{Approval, Party, Subscription};
use crate::domain::values::{AccountId, ApiId, OrganizationId, Setting, SettingVisitor, Settings, VisitAll};

pub struct Snapshot {
    pub organizations: Vec<Organization>,
    pub accounts: Vec<Account>,
    pub apis: Vec<Api>,
    pub applications: Vec<Application>,
    pub api_keys: Vec<ApiKey>,
    /// For each API, the parties that are still blocked through an ended subscription.
    pub blocked: HashMap<ApiId, BTreeSet<Party>>,
}

/// A table's fields, in the order in which they are written.
type Fields = Vec<(&'static str, Field)>;

enum Field {
    Plain(Value),
    /// For a list whose default is not empty.
    EmptyList,
    /// Written one table per line, so that changing one table changes one line in a diff.
    Tables(Vec<Fields>),
}

fn plain(value: impl Serialize) -> Field {
    Field::Plain(json!(value))
}

/// A flag that defaults to false, and so is written only when true.
fn flag(is_set: bool) -> Field {
    plain(is_set.then_some(true))
}

/// The settings of one group. Those at their default are left out, unless marked as always exported.
fn settings<'a, S: VisitAll<Export<'a, S>>>(
    object: &'a S::Object,
    default: &'a S::Object,
    group: S::Group,
) -> Fields {
    let mut export = Export { object, default, group, fields: Vec::new() };
    S::visit_all(&mut export);
    export.fields
}

struct Export<'a, S: Settings> {
    object: &'a S::Object,
    default: &'a S::Object,
    group: S::Group,
    fields: Fields,
}

impl<S: Settings, T: Serialize + PartialEq> SettingVisitor<S, T> for Export<'_, S> {
    fn visit(&mut self, Setting { name, presentation, value, .. }: Setting<S, T>) {
        if presentation.group == self.group
            && (presentation.is_always_exported || value(self.object) != value(self.default))
        {
            let value = json!(value(self.object));
            self.fields.push((name, if value == json!([]) { Field::EmptyList } else { Field::Plain(value) }));
        }
    }
}

struct Names<'a> {
    organizations: HashMap<OrganizationId, &'a OrganizationSlug>,
    accounts: HashMap<AccountId, &'a Username>,
    apis: HashMap<ApiId, &'a Api>,
}

impl Snapshot {
    pub fn applications_left_out(&self) -> usize {
        self.applications.iter().filter(|application| !is_exportable(application)).count()
    }

    pub fn to_toml(&self) -> Result<String, toml::ser::Error> {
        let names = Names {
            organizations: self
                .organizations
                .iter()
                .map(|organization| (organization.id, &organization.slug))
                .collect(),
            accounts: self.accounts.iter().map(|account| (account.id, &account.username)).collect(),
            apis: self.apis.iter().map(|api| (api.id, api)).collect(),
        };
        let organization =
            |found: &Organization| vec![("id", plain(&found.slug)), ("name", plain(&found.name))];
        let api_key = |key: &ApiKey| {
            vec![("name", plain(&key.name)), ("owner", names.account(key.owner)), ("kind", plain(key.kind))]
        };
        let owned = self.applications.iter().filter(|application| is_exportable(application));
        let lists: [(_, Vec<_>); 5] = [
            ("organizations", self.organizations.iter().map(organization).collect()),
            ("accounts", self.accounts.iter().map(|account| names.account_entry(account)).collect()),
            ("apis", self.apis.iter().map(|api| names.api_entry(api, self.blocked.get(&api.id))).collect()),
            ("applications", owned.map(|application| names.application_entry(application)).collect()),
            ("api_keys", self.api_keys.iter().map(api_key).collect()),
        ];
        let mut body = String::new();
        for (list, entries) in lists {
            for fields in entries {
                body += &format!("\n[[{list}]]\n{}\n", assignments(fields)?.join("\n"));
            }
        }
        Ok(format!(
            "# Written by `keyward export`. It holds no secret.\nexport_id = \"{}\"\n{body}",
            crypto::checksum(&body)
        ))
    }
}

/// A catalog identifies an application by owner and name, which do not identify a portal's project.
fn is_exportable(application: &Application) -> bool {
    application.owner.is_some() && application.project_id.is_none()
}

/// Empty values are left out, since empty is their default.
fn assignments(fields: Fields) -> Result<Vec<String>, toml::ser::Error> {
    let mut lines = Vec::new();
    for (name, field) in fields {
        match field {
            Field::Plain(value) if value.is_null() || value == "" || value == json!([]) => {}
            Field::Plain(value) => lines.push(format!("{name} = {}", toml::Value::try_from(value)?)),
            Field::EmptyList => lines.push(format!("{name} = []")),
            Field::Tables(tables) if tables.is_empty() => {}
            Field::Tables(tables) => {
                let rows = tables
                    .into_iter()
                    .map(|table| Ok(format!("  {{ {} }},\n", assignments(table)?.join(", "))));
                lines.push(format!("{name} = [\n{}]", rows.collect::<Result<String, toml::ser::Error>>()?));
            }
        }
    }
    Ok(lines)
}

impl Names<'_> {
    fn account(&self, id: Option<AccountId>) -> Field {
        plain(id.and_then(|id| self.accounts.get(&id)))
    }

    fn organization(&self, id: Option<OrganizationId>) -> Field {
        plain(id.and_then(|id| self.organizations.get(&id)))
    }

    fn account_entry(&self, account: &Account) -> Fields {
        let slugs =
            |ids: &BTreeSet<_>| plain(Vec::from_iter(ids.iter().filter_map(|id| self.organizations.get(id))));
        vec![
            ("username", plain(&account.username)),
            ("display_name", plain(&account.display_name)),
            ("email", plain(&account.email)),
            ("secondary_ids", plain(&account.secondary_ids)),
            ("disabled", flag(account.disabled)),
            ("roles", plain(&account.roles)),
            ("member_of", slugs(&account.member_of)),
            ("admin_of", slugs(&account.admin_of)),
        ]
    }

    fn api_entry(&self, api: &Api, blocked: Option<&BTreeSet<Party>>) -> Fields {
        let mut blocked_accounts = Vec::new();
        let mut blocked_organizations = Vec::new();
        for party in blocked.into_iter().flatten() {
            match party {
                Party::Account(id) => blocked_accounts.extend(self.accounts.get(id).copied()),
                Party::Organization(id) => blocked_organizations.extend(self.organizations.get(id).copied()),
                Party::Project(_) => {}
            }
        }
        // An `Inherited` URL is exported like a confirmed one, so it still works once the file is applied.
        let is_unconfirmed = api.public_url.is_some() && api.public_url_status == UrlStatus::Unconfirmed;
        let scopes = api.scopes.iter().map(|scope| {
            let mut fields = vec![("name", plain(&scope.name))];
            fields.extend(settings::<ScopeSettings>(scope, &Scope::default(), ScopeGroup::General));
            fields
        });
        let resources = api.resources.iter().map(|resource| {
            vec![
                ("method", plain(&resource.method)),
                ("path", plain(&resource.path)),
                ("scope", plain(resource.access.only_scope())),
                ("security", plain(resource.access.long_form())),
                ("public", flag(resource.access.is_public())),
            ]
        });
        let profiles = api.profiles.iter().map(|profile| {
            let group = |group| settings::<ProfileSettings>(profile, &Profile::default(), group);
            let mut fields = vec![("name", plain(&profile.name))];
            fields.extend(group(ProfileGroup::Limits));
            fields.push(("default", flag(profile.is_default)));
            fields.extend(group(ProfileGroup::Access));
            fields
        });
        let default = Api::new(api.slug.clone());
        let group = |group| settings::<ApiSettings>(api, &default, group);
        let mut fields = vec![("id", plain(&api.slug)), ("name", plain(&api.name))];
        fields.extend(group(ApiGroup::General));
        fields.extend([
            ("owner", self.account(Some(api.owner))),
            ("organization", self.organization(api.organization)),
            ("status", plain(api.status)),
            ("context", plain(&api.context)),
            ("public_url", plain(&api.public_url)),
            ("public_url_confirmed", plain(is_unconfirmed.then_some(false))),
            ("builtin", plain(api.builtin)),
        ]);
        fields.extend([
            ("version_of", plain(&api.version_of)),
            ("default_version", flag(api.is_default_version)),
        ]);
        fields.extend(group(ApiGroup::Versions));
        fields.extend(group(ApiGroup::Access));
        fields.extend([
            ("endpoints", plain(api.endpoint_urls(KeyType::Production))),
            ("sandbox_endpoints", plain(api.endpoint_urls(KeyType::Sandbox))),
        ]);
        fields.extend(group(ApiGroup::Backend));
        fields.extend(group(ApiGroup::Gateway));
        fields.extend([
            ("blocked_accounts", plain(blocked_accounts)),
            ("blocked_organizations", plain(blocked_organizations)),
            ("expose", plain(&api.exposure)),
            ("labels", plain(&api.labels)),
        ]);
        fields.extend(group(ApiGroup::Tls));
        fields.extend([
            ("scopes", Field::Tables(scopes.collect())),
            ("resources", Field::Tables(resources.collect())),
            ("profiles", Field::Tables(profiles.collect())),
        ]);
        fields.extend(group(ApiGroup::Documentation));
        fields
    }

    fn application_entry(&self, application: &Application) -> Fields {
        let subscriptions = application.subscriptions.iter().filter(|subscription| subscription.is_current());
        let keys = application.key_pairs.iter().map(|pair| {
            let trust = pair.trust();
            vec![
                ("type", plain(pair.key_type)),
                ("consumer_key", plain(&pair.consumer_key)),
                ("public_keys", plain(trust.public_keys)),
                ("jwks_uri", plain(trust.jwks_uri)),
                ("workload", plain(trust.workload)),
            ]
        });
        let default = Application::new(AccountId::default(), application.name.clone());
        let mut fields = vec![
            ("name", plain(&application.name)),
            ("owner", self.account(application.owner)),
            ("organization", self.organization(application.organization)),
        ];
        for group in [ApplicationGroup::General, ApplicationGroup::Tokens] {
            fields.extend(settings::<ApplicationSettings>(application, &default, group));
        }
        fields.extend([
            ("claims", plain(Some(&application.claims).filter(|claims| !claims.is_empty()))),
            (
                "introspects",
                plain(Vec::from_iter(
                    application.introspects.iter().filter_map(|id| Some(&self.apis.get(id)?.slug)),
                )),
            ),
            (
                "subscriptions",
                Field::Tables(
                    subscriptions.filter_map(|subscription| self.subscription_entry(subscription)).collect(),
                ),
            ),
            (
                "keys",
                if application.key_pairs.is_empty() {
                    Field::EmptyList
                } else {
                    Field::Tables(keys.collect())
                },
            ),
        ]);
        fields
    }

    fn subscription_entry(&self, subscription: &Subscription) -> Option<Fields> {
        let api = self.apis.get(&subscription.api)?;
        let scopes = |status: Approval| {
            let listed =
                api.scopes.iter().filter(|scope| subscription.approvals.get(&scope.id) == Some(&status));
            plain(Vec::from_iter(listed.map(|scope| &scope.name)))
        };
        Some(vec![
            ("api", plain(&api.slug)),
            (
                "profile",
                plain(subscription.profile.and_then(|id| api.profile(id)).map(|profile| &profile.name)),
            ),
            ("status", plain(subscription.status)),
            ("approved_scopes", scopes(Approval::Approved)),
            ("rejected_scopes", scopes(Approval::Rejected)),
        ])
    }
}
