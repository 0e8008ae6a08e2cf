//! APIs, with their scopes and profiles.

use std::collections::{BTreeSet, HashMap, HashSet};

use super::CatalogRun;
use super::merge::{Merge, NameResolver};
use crate::domain::accounts::{Rank, Username};
use crate::domain::apis::{
    Api, ApiPart, ApiStatus, Profile, PublicUrlClaim, RuleViolation, Scope, UrlStatus, conflicts,
};
use crate::domain::applications::KeyType;
use crate::domain::audit::{AuditObject, ObjectType};
use crate::domain::subscriptions::{Block, Party};
use crate::domain::values::{Secret, SetterKind, Text};
use crate::formats::catalog::ApiEntry;
use crate::formats::toml_file::Problem;
use crate::store::Result;
use crate::store::catalog::EntryName;

/// An API with the file's changes merged in. No draft is saved until all are checked against each other.
struct Draft<'a> {
    entry: &'a ApiEntry,
    api: Api,
    merge: Merge<'a>,
    /// Each merge is paired with the index of its scope or profile in `api`.
    scopes: Vec<(Merge<'a>, usize)>,
    profiles: Vec<(Merge<'a>, usize)>,
    has_removed_part: bool,
    blocked: BTreeSet<Party>,
}

impl Draft<'_> {
    fn needs_saving(&self) -> bool {
        self.merge.needs_saving()
            || self.has_removed_part
            || self.scopes.iter().chain(&self.profiles).any(|(merge, _)| merge.needs_saving())
    }

    fn locate(&self, RuleViolation { part, reason }: RuleViolation) -> Problem {
        let entry = self.entry;
        let (location, field, fallback) = match part {
            ApiPart::Context => (None, "", "context"),
            ApiPart::Version => (None, "", "version"),
            ApiPart::VersionOf => (None, "", "version_of"),
            ApiPart::DefaultVersion => (None, "", "default_version"),
            ApiPart::Profiles => (None, "", "profiles"),
            ApiPart::Protocol => (None, "", "protocol"),
            ApiPart::Scope(name) => (
                entry.scopes.iter().find(|scope| scope.name == name).map(|scope| &scope.location),
                "name",
                "scopes",
            ),
            ApiPart::Resource(index) => {
                let resource = self.api.resources.iter().nth(index);
                let as_stated =
                    entry.resources.as_ref().and_then(|stated| stated.iter().nth(index)) == resource;
                let field = resource.map_or("scope", |resource| resource.access.field());
                (entry.resource_locations.get(index).filter(|_| as_stated), field, "resources")
            }
        };
        location.map_or_else(
            || entry.location.problem(fallback, &reason),
            |location| location.problem(field, &reason),
        )
    }
}

impl CatalogRun<'_> {
    pub(super) async fn apis(&mut self, entries: &[ApiEntry]) -> Result<()> {
        for api in self.tx.all_apis().await? {
            self.apis.insert(EntryName::of(&api.slug), api.id, api);
        }
        let blocks = self.tx.blocks_of_ended_subscriptions().await?;
        let mut drafts: Vec<_> = entries.iter().filter_map(|entry| self.draft(entry, &blocks)).collect();
        self.check(&mut drafts);
        if !self.problems.is_empty() {
            return Ok(());
        }
        for Draft { api, .. } in &drafts {
            let outdated = self.tx.count_outdated_jwts(api.id, &api.new_scope_names()).await?;
            self.report
                .warnings
                .extend(outdated.warning().map(|warning| format!("the API {}: {warning}", api.slug)));
        }
        let mut changed: Vec<_> =
            drafts.iter_mut().filter(|draft| draft.needs_saving()).map(|draft| &mut draft.api).collect();
        self.tx.save_apis(&mut changed).await?;
        self.warn_of_shared_urls(&drafts).await?;
        for Draft { entry, api, merge, scopes, profiles, blocked, .. } in drafts {
            self.save_blocks(api.id, &blocked, &blocks).await?;
            self.finish(merge, AuditObject::api(&api));
            scopes.into_iter().for_each(|(merge, index)| {
                self.finish(merge, AuditObject::of_api(ObjectType::Scope, api.scopes[index].id, api.id))
            });
            profiles.into_iter().for_each(|(merge, index)| {
                self.finish(merge, AuditObject::of_api(ObjectType::Profile, api.profiles[index].id, api.id))
            });
            self.apis.insert(EntryName::of(&entry.id), api.id, api);
        }
        self.report.absent +=
            self.last_applied.count_absent(ObjectType::Api, |id| self.apis.objects.contains_key(&id));
        Ok(())
    }

    /// Other interfaces reject a URL that is taken. This only warns, so that existing catalogs still apply.
    async fn warn_of_shared_urls(&mut self, drafts: &[Draft<'_>]) -> Result<()> {
        let changed = drafts.iter().filter(|draft| draft.needs_saving()).map(|draft| &draft.api);
        let changed = Vec::from_iter(changed.filter_map(|api| Some((api, api.public_url.as_ref()?))));
        if changed.is_empty() {
            return Ok(());
        }
        let mut holders = HashMap::<_, Vec<_>>::new();
        for claim in self.tx.public_url_claims().await?.into_iter().filter(PublicUrlClaim::is_exclusive) {
            holders.entry(claim.url.for_conflict_check()).or_default().push(claim);
        }
        holders.remove(&None);
        for (api, url) in changed {
            let mut claims = holders.get(&url.for_conflict_check()).into_iter().flatten();
            if let Some(other) = claims.find(|other| other.api != api.id) {
                let warning = format!("the API {} has the public_url of the API {}", api.slug, other.slug);
                self.report.warnings.push(warning);
            }
        }
        Ok(())
    }

    fn check(&mut self, drafts: &mut [Draft<'_>]) {
        for draft in drafts.iter_mut() {
            self.problems.append(&mut draft.merge.problems);
            self.problems.extend(
                draft.api.violations(self.reserved_paths).into_iter().map(|fault| draft.locate(fault)),
            );
        }
        let drafted: HashSet<_> = drafts.iter().map(|draft| draft.api.id).collect();
        let others = self.apis.objects.values().filter(|api| !drafted.contains(&api.id));
        let all: Vec<_> = drafts.iter().map(|draft| &draft.api).chain(others).map(Api::summary).collect();
        for (index, fault) in conflicts(&all) {
            // Making a first version a later one breaks the `version_of` of its versions, which may be unchanged.
            let at_fault = match fault.part {
                ApiPart::VersionOf => drafts
                    .iter()
                    .position(|draft| Some(&draft.api.slug) == all[index].version_of.as_ref())
                    .filter(|first| drafts[*first].needs_saving()),
                _ => None,
            };
            let changed = drafts.get(index).filter(|draft| draft.needs_saving());
            self.problems
                .extend(changed.or(at_fault.map(|first| &drafts[first])).map(|draft| draft.locate(fault)));
        }
    }

    fn draft<'a>(&mut self, entry: &'a ApiEntry, blocks: &[Block]) -> Option<Draft<'a>> {
        let mut merge = self.last_applied.open(
            ObjectType::Api,
            EntryName::of(&entry.id),
            entry.id.to_string(),
            &entry.location,
        );
        let found = self.apis.of_entry(&merge).cloned();
        if !self.begin(&mut merge, found.is_some()) {
            return None;
        }
        let api = found.unwrap_or_else(|| Api::new(entry.id.clone()));
        let blocked = self.merge_blocks(&mut merge, entry, api.id, blocks);
        let mut draft = Draft {
            entry,
            api,
            merge,
            blocked,
            scopes: Vec::new(),
            profiles: Vec::new(),
            has_removed_part: false,
        };
        self.merge_api(&mut draft);
        self.merge_scopes(&mut draft);
        self.merge_profiles(&mut draft);
        Some(draft)
    }

    fn merge_api(&self, Draft { entry, api, merge, .. }: &mut Draft<'_>) {
        let default = Api::new(api.slug.clone());
        merge.field("name", entry.name.as_ref(), default.name.clone(), &mut api.name);
        merge.settings(&entry.settings, &default, api);
        merge_status(merge, entry, api);
        merge.field("context", entry.context.as_ref(), default.context, &mut api.context);
        merge.optional("version_of", entry.version_of.as_ref(), &mut api.version_of);
        merge.field("default_version", entry.default_version.as_ref(), false, &mut api.is_default_version);
        let resources = entry.resources.clone().unwrap_or_default().keeping_legacy_paths_of(&api.resources);
        if merge.should_write("resources", entry.resources.as_ref(), api.resources == resources) {
            api.resources = resources;
        }
        merge_public_url(merge, entry, api);
        merge.optional("builtin", entry.builtin.as_ref(), &mut api.builtin);
        let upstream = &entry.upstream_credential;
        let memo = upstream
            .as_ref()
            .map(|upstream| (&upstream.scheme, self.remembered_digest(merge, upstream.secret.expose())));
        if merge.should_write("upstream_credential", memo, api.upstream_credential == *upstream) {
            api.upstream_credential = upstream.clone();
            api.upstream_secret_is_readable = false;
        }
        self.merge_remote(merge, "provider", &entry.provider, &mut api.provider);
        merge.optional("expose", entry.expose.as_ref(), &mut api.exposure);
        merge.optional("labels", entry.labels.as_ref(), &mut api.labels);
        merge.reference(
            "organization",
            entry.organization.as_ref(),
            None,
            &mut api.organization,
            self.organizations.names(),
        );

        let mut owner = Some(api.owner);
        let accounts =
            NameResolver("account", |name: &Username| self.accounts.get(name).map(|account| account.id));
        merge.reference("owner", Some(&entry.owner), None, &mut owner, accounts);
        api.owner = owner.unwrap_or(api.owner);

        let endpoints = [
            ("endpoints", KeyType::Production, &entry.endpoints),
            ("sandbox_endpoints", KeyType::Sandbox, &entry.sandbox_endpoints),
        ];
        for (field, key_type, stated) in endpoints {
            let mut urls = api.endpoint_urls(key_type);
            merge.field(field, stated.as_ref(), Vec::new(), &mut urls);
            api.set_endpoints(key_type, urls, SetterKind::Operator, None);
        }
    }

    fn merge_scopes(&mut self, draft: &mut Draft<'_>) {
        let api = &mut draft.api;
        let parent = draft.merge.identity();
        let mut opened = Vec::new();
        for entry in &draft.entry.scopes {
            let label = format!("{} of {}", entry.name, api.slug);
            opened.push((
                entry,
                self.last_applied.open(
                    ObjectType::Scope,
                    parent.and(entry.name.as_str()),
                    label,
                    &entry.location,
                ),
            ));
        }
        for (_, id) in self.last_applied.withdraw(ObjectType::Scope, parent) {
            for scope in api.scopes.extract_if(.., |scope| scope.id.0 == id) {
                self.record(
                    AuditObject::of_api(ObjectType::Scope, scope.id, api.id).deleted(),
                    &format!("{} of {}", scope.name, api.slug),
                );
                draft.has_removed_part = true;
            }
        }
        for (entry, mut merge) in opened {
            let found = api.scopes.iter().position(|scope| scope.name == entry.name);
            if !self.begin(&mut merge, found.is_some()) {
                continue;
            }
            let index = found.unwrap_or_else(|| {
                push(&mut api.scopes, Scope { name: entry.name.clone(), ..Default::default() })
            });
            let scope = &mut api.scopes[index];
            merge.settings(&entry.settings, &Scope::default(), scope);
            draft.scopes.push((merge, index));
        }
    }

    fn merge_profiles(&mut self, draft: &mut Draft<'_>) {
        let api = &mut draft.api;
        let parent = draft.merge.identity();
        let mut opened = Vec::new();
        for entry in &draft.entry.profiles {
            let label = format!("{} of {}", entry.name, api.slug);
            opened.push((
                entry,
                self.last_applied.open(
                    ObjectType::Profile,
                    parent.and(&entry.name.key()),
                    label,
                    &entry.location,
                ),
            ));
        }
        for (_, id) in self.last_applied.withdraw(ObjectType::Profile, parent) {
            for profile in api.profiles.extract_if(.., |profile| profile.id.0 == id) {
                self.record(
                    AuditObject::of_api(ObjectType::Profile, profile.id, api.id).deleted(),
                    &format!("{} of {}", profile.name, api.slug),
                );
                draft.has_removed_part = true;
            }
        }
        let mut default = None;
        for (entry, mut merge) in opened {
            let is_it = |profile: &Profile| {
                merge
                    .object_id
                    .map_or_else(|| profile.name.key() == entry.name.key(), |id| profile.id.0 == id)
            };
            let found = api.profiles.iter().position(is_it);
            if !self.begin(&mut merge, found.is_some()) {
                continue;
            }
            let index = found.unwrap_or_else(|| {
                push(&mut api.profiles, Profile { name: entry.name.clone(), ..Default::default() })
            });
            let profile = &mut api.profiles[index];
            merge.name("name", &entry.name, &mut profile.name);
            merge.settings(&entry.settings, &Profile::default(), profile);
            // The default changes only when the file names another.
            if merge.should_write(
                "default",
                entry.default.then_some(true),
                profile.is_default || !entry.default,
            ) {
                default = Some(index);
            }
            draft.profiles.push((merge, index));
        }
        if let Some(index) = default.or_else(|| api.default_profile().is_none().then_some(0)) {
            api.set_default_profile(index);
        }
    }
}

/// The catalog sets the status with an administrator's rank.
fn merge_status(merge: &mut Merge<'_>, entry: &ApiEntry, api: &mut Api) {
    let mut status = api.status;
    merge.field("status", entry.status.as_ref(), ApiStatus::default(), &mut status);
    // Start a new API at `Created`, so that an unpublished status is not recorded as a withdrawal.
    if merge.creates {
        api.status = ApiStatus::Created;
    }
    if status != api.status
        && let Err(reason) = api.set_status(status, Rank::Admin)
    {
        merge.reject("status", reason);
    }
}

/// A URL that the file sets is confirmed, unless the file says otherwise.
fn merge_public_url(merge: &mut Merge<'_>, entry: &ApiEntry, api: &mut Api) {
    let before = api.public_url.clone();
    merge.optional("public_url", entry.public_url.as_ref(), &mut api.public_url);
    let wanted = UrlStatus::of(entry.public_url_confirmed.unwrap_or(true));
    if api.public_url != before {
        api.public_url_status = wanted;
    }
    // `public_url_confirmed` applies only to the file's URL, not to one that someone set in its place.
    let is_files_url = entry.public_url.is_some() && api.public_url == entry.public_url;
    if merge.should_write(
        "public_url_confirmed",
        entry.public_url_confirmed,
        !is_files_url || api.public_url_status == wanted,
    ) {
        api.public_url_status = wanted;
    }
}

fn push<T>(list: &mut Vec<T>, item: T) -> usize {
    list.push(item);
    list.len() - 1
}
