//! Making or updating an API from an OpenAPI file.

use std::sync::{Arc, Weak};

use bytes::Bytes;

use super::edit::{ApiEdit, ResourceEdit, ScopeEdit};
use super::{ApiService, commit, find_managed};
use crate::domain::accounts::{AccessMode, Actor, Module, Role};
use crate::domain::apis::{
    Api, ApiSettings, ApiSlug, ApiSummary, ImportOptions, OpenApiFile, PublicOperations, ScopeListMeaning,
    ScopeSettings,
};
use crate::domain::audit::AuditObject;
use crate::domain::values::{ApiId, Name, RowId, Settings, Text};
use crate::formats::openapi::{
    self, DescribedScope, Description, FileReview, ImportProblem, Naming, Suggestions, Upload, Warning,
};
use crate::service::shared::{
    Code, Error, FieldError, Input, Result, UpdateMode, Validator, VisibleApi, WithRelated, authorize,
    check_module,
};
use crate::store::Tx;

#[derive(Default)]
pub struct ImportRequest {
    pub scope_lists: Option<ScopeListMeaning>,
    pub public: Option<PublicOperations>,
    /// The path of the main file in a zip.
    pub root: Option<Name>,
}

impl ImportRequest {
    fn options(&self, otherwise: ImportOptions) -> ImportOptions {
        ImportOptions {
            scope_lists: self.scope_lists.unwrap_or(otherwise.scope_lists),
            public: self.public.unwrap_or(otherwise.public),
        }
    }
}

pub struct Imported {
    pub api: WithRelated<VisibleApi>,
    pub is_new: bool,
    pub warnings: Vec<String>,
    pub suggestions: Suggestions,
}

/// A review holds for as long as the API that it was made of is the cached one.
pub type CachedReview = (Weak<Api>, Arc<FileReview>);

impl ApiService {
    /// The file's paths and scopes replace the API's. What the file does not say stays: endpoints, status,
    /// profiles, and the roles and approval of the scopes that keep their names.
    pub async fn import_openapi(
        &self,
        actor: &Actor,
        slug: ApiSlug,
        bytes: Bytes,
        request: ImportRequest,
    ) -> Result<Imported> {
        check_module(actor, Some(Module::Apis), AccessMode::Change)?;
        let max_bytes = self.max_file_bytes;
        let parse = move || {
            let upload = Upload { bytes: &bytes, root: request.root.as_ref().map(Text::as_str), max_bytes };
            Description::parse(&upload, request.options(ImportOptions::default()))
        };
        let parsed = self.file_parsers.run(parse).await?;

        let tx = authorize::begin(&self.store, actor).await?;
        let mut validator = Validator::new(UpdateMode::Patch, Vec::new());
        let api = match tx.api_named(&slug).await? {
            Some(_) => find_managed(&tx, actor, &slug).await?,
            None => self.new_api(&tx, actor, slug, &mut validator).await?,
        };
        let (mut description, file) = parsed.map_err(refusal)?;
        description.name_scopes_for(&api, naming(actor, Naming::AsWritten));
        let texts = text_edit(&api, &mut description);
        self.save_import(tx, actor, api, Input(texts, validator), description, file).await
    }

    /// Reads the stored file again, with the options that it was read with unless `request` has others.
    /// Only the API's scopes and resources change.
    pub async fn import_again(
        &self,
        actor: &Actor,
        slug: &ApiSlug,
        request: ImportRequest,
    ) -> Result<Imported> {
        check_module(actor, Some(Module::Apis), AccessMode::Change)?;
        let stored = self.openapi_file(actor, slug).await?;
        let file = OpenApiFile { options: request.options(stored.options), ..stored };
        let (parsed, file) = self.file_parsers.run(move || (Description::of_stored(&file), file)).await?;

        let tx = authorize::begin(&self.store, actor).await?;
        let api = find_managed(&tx, actor, slug).await?;
        if tx.openapi_file(api.id).await?.is_none_or(|now| now.json != file.json) {
            return Err(Error::new(Code::WrongState, "another file has just been imported"));
        }
        let mut description = parsed.map_err(refusal)?;
        description.name_scopes_for(&api, naming(actor, Naming::AsBefore));
        let input = Input(ApiEdit::default(), Validator::new(UpdateMode::Patch, Vec::new()));
        self.save_import(tx, actor, api, input, description, file).await
    }

    async fn save_import(
        &self,
        mut tx: Tx<'_>,
        actor: &Actor,
        mut api: Api,
        Input(edit, validator): Input<ApiEdit>,
        description: Description,
        file: OpenApiFile,
    ) -> Result<Imported> {
        let is_new = !api.id.is_saved();
        let edit = ApiEdit {
            scopes: Some(description.scopes.into_iter().map(|scope| scope_edit(&api, scope)).collect()),
            resources: Some(description.resources.into_iter().map(ResourceEdit::from).collect()),
            is_import: true,
            ..edit
        };
        let outdated = self.save(&mut tx, actor, Input(edit, validator), &mut api).await?;
        if tx.openapi_file(api.id).await?.is_none_or(|old| old != file) {
            tx.save_openapi_file(api.id, file).await?;
            tx.audit(AuditObject::api(&api).updated(&["openapi"]));
        }
        Ok(Imported {
            api: commit(tx, actor, &api, outdated).await?,
            is_new,
            warnings: description.warnings.lines(),
            suggestions: description.suggestions,
        })
    }

    /// Only managers may read the file, since its `servers` may name the backends.
    pub async fn openapi_file(&self, actor: &Actor, slug: &ApiSlug) -> Result<OpenApiFile> {
        let view = authorize::begin_read(&self.store, actor, Module::Apis).await?;
        let api = find_managed(&view, actor, slug).await?;
        view.openapi_file(api.id).await?.ok_or_else(|| Error::not_found("OpenAPI file"))
    }

    /// Empty if the API has no file.
    pub async fn review_file(&self, actor: &Actor, slug: &ApiSlug) -> Result<Arc<FileReview>> {
        let view = authorize::begin_read(&self.store, actor, Module::Apis).await?;
        let id = find_managed(&view, actor, slug).await?.id;
        drop(view);
        self.review(id).await
    }

    /// The APIs that the actor manages whose files ask for more than is enforced.
    pub async fn list_unenforced(&self, actor: &Actor) -> Result<Vec<(ApiSummary, Arc<FileReview>)>> {
        let view = authorize::begin_read(&self.store, actor, Module::Apis).await?;
        let with_files = view.apis_with_openapi_files().await?;
        let mut apis = view.api_summaries().await?;
        drop(view);
        apis.retain(|api| actor.authority.manages_api(api) && with_files.binary_search(&api.id).is_ok());
        let mut found = Vec::new();
        for api in apis {
            let review = self.review(api.id).await?;
            if !review.unenforced.is_empty() {
                found.push((api, review));
            }
        }
        Ok(found)
    }

    async fn review(&self, id: ApiId) -> Result<Arc<FileReview>> {
        let Some(api) = self.store.api(id).await? else { return Ok(Arc::default()) };
        let version = Arc::downgrade(&api);
        if let Some((_, review)) = self.file_reviews.get(&id).filter(|(of, _)| of.ptr_eq(&version)) {
            return Ok(review);
        }
        let _turn = self.stored_file_lock.lock().await;
        let Some(file) = self.store.view().await?.openapi_file(id).await? else { return Ok(Arc::default()) };
        let review = Arc::new(self.file_parsers.run(move || openapi::review(&api, &file)).await?);
        self.file_reviews.insert(id, (version, review.clone()));
        Ok(review)
    }
}

fn naming(actor: &Actor, for_publishers: Naming) -> Naming {
    if actor.has_role(&Role::publisher()) { for_publishers } else { Naming::Prefixed }
}

fn refusal(problems: Vec<ImportProblem>) -> Error {
    let field_error =
        |ImportProblem { place, message }| FieldError { code: Code::Invalid, key: place, message };
    Error::Refused(problems.into_iter().map(field_error).collect())
}

fn text_edit(api: &Api, Description { info, warnings, .. }: &mut Description) -> ApiEdit {
    let mut version = info.version.take();
    let clashing = version.take_if(|version| {
        api.other_versions.iter().any(|other| other.version.key() == version.key())
            || (api.is_default_version && api.context.without_version(version) != api.default_context())
    });
    if clashing.is_some() {
        warnings.add(Warning::VersionKept, format!("version {}", api.version));
    }
    let documentation = info.documentation.take().filter(|_| api.documentation.as_str().is_empty());
    ApiEdit {
        name: info.title.take(),
        settings: ApiSettings { version, documentation, ..ApiSettings::default() },
        ..ApiEdit::default()
    }
}

fn scope_edit(api: &Api, DescribedScope { name, description, roles }: DescribedScope) -> ScopeEdit {
    let mut settings = api.scope(&name).map(ScopeSettings::of).unwrap_or_default();
    if !description.as_str().is_empty() {
        settings.description = Some(description);
    }
    if !roles.is_empty() {
        settings.roles = Some(roles);
    }
    ScopeEdit { name: Some(name), settings }
}
