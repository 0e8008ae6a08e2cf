//! Making or updating an API from an OpenAPI file.

use bytes::Bytes;
use serde_json::value::RawValue;

use super::edit::{ApiEdit, ResourceEdit, ScopeEdit};
use super::{ApiService, commit, find_managed};
use crate::domain::accounts::{AccessMode, Actor, Module, Role};
use crate::domain::apis::{Api, ApiSettings, ApiSlug, ScopeName, ScopeSettings};
use crate::domain::audit::AuditObject;
use crate::domain::values::{RowId, Settings, Text};
use crate::formats::openapi::Description;
use crate::service::shared::{
    Code, Error, FieldError, Input, Result, UpdateMode, Validator, VisibleApi, WithRelated, authorize,
    check_module,
};

pub struct Imported {
    pub api: WithRelated<VisibleApi>,
    pub is_new: bool,
    /// The parts of the file that Keyward can only approximate.
    pub warnings: Vec<String>,
}

impl ApiService {
    /// The file's paths and scopes replace the API's. What the file cannot say stays: endpoints,
    /// status, profiles, and the roles and approval of the scopes that keep their names.
    pub async fn import_openapi(&self, actor: &Actor, slug: ApiSlug, file: Bytes) -> Result<Imported> {
        check_module(actor, Some(Module::Apis), AccessMode::Change)?;
        let parsed = self.file_parsers.run(move || Description::parse(&file)).await?;

        let mut tx = authorize::begin(&self.store, actor).await?;
        let mut validator = Validator::new(UpdateMode::Patch, Vec::new());
        let mut api = match tx.api_named(&slug).await? {
            Some(_) => find_managed(&tx, actor, &slug).await?,
            None => self.new_api(&tx, actor, slug, &mut validator).await?,
        };
        let refuse = |flaws: Vec<(String, String)>| {
            let object = |(key, message): (String, _)| FieldError {
                code: Code::Invalid,
                key: Some(key).filter(|key| !key.is_empty()),
                message,
            };
            Error::Refused(flaws.into_iter().map(object).collect())
        };
        let description = parsed.map_err(refuse)?;
        let is_new = !api.id.is_saved();
        let mut warnings = description.warnings.clone();
        let edit = to_edit(actor, &api, &description, &mut warnings)?;
        self.save(&mut tx, actor, Input(edit, validator), &mut api).await?;
        if tx.openapi_file(api.id).await?.is_none_or(|old| old.get() != description.json) {
            tx.save_openapi_file(api.id, description.json).await?;
            tx.audit(AuditObject::api(&api).updated(&["openapi"]));
        }
        Ok(Imported { api: commit(tx, actor, &api).await?, is_new, warnings })
    }

    /// The API's OpenAPI file as JSON. Only managers may read it, since its `servers` may name the backends.
    pub async fn openapi_file(&self, actor: &Actor, slug: &ApiSlug) -> Result<Box<RawValue>> {
        let view = authorize::begin_read(&self.store, actor, Module::Apis).await?;
        let api = find_managed(&view, actor, slug).await?;
        view.openapi_file(api.id).await?.ok_or_else(|| Error::not_found("OpenAPI file"))
    }
}

fn to_edit(
    actor: &Actor,
    api: &Api,
    description: &Description,
    warnings: &mut Vec<String>,
) -> Result<ApiEdit> {
    // Unless the actor is a publisher, new scope names get the API's own prefix.
    let rename = |name: &ScopeName| {
        if actor.has_role(&Role::publisher()) || name.has_prefix_of(&api.slug) || api.scope(name).is_some() {
            return Ok(name.clone());
        }
        format!("gk_{}_{name}", api.slug).parse().map_err(|reason| {
            Error::new(Code::Invalid, format!("the scope {name}, with its prefix, {reason}"))
        })
    };
    let mut scopes = Vec::new();
    for (name, text) in &description.scopes {
        let new_name: ScopeName = rename(name)?;
        if new_name != *name {
            warnings.push(format!(
                "the scope {name} is named {new_name}, since only a publisher chooses scope names"
            ));
        }
        let mut settings = api.scope(&new_name).map(ScopeSettings::of).unwrap_or_default();
        if !text.as_str().is_empty() {
            settings.description = Some(text.clone());
        }
        scopes.push(ScopeEdit { name: Some(new_name), settings });
    }
    let mut resources = Vec::new();
    for resource in description.resources.iter() {
        let scope = resource.scope.as_ref().map(rename).transpose()?;
        resources.push(ResourceEdit {
            method: Some(resource.method),
            path: Some(resource.path.clone()),
            scope: Some(scope),
        });
    }
    Ok(ApiEdit {
        name: description.title.clone(),
        settings: ApiSettings {
            version: description.version.clone(),
            documentation: description
                .documentation
                .clone()
                .filter(|_| api.documentation.as_str().is_empty()),
            ..ApiSettings::default()
        },
        scopes: Some(scopes),
        resources: Some(resources),
        ..ApiEdit::default()
    })
}
