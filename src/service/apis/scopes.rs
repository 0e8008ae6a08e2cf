//! Changing one of an API's scopes, and leaving the others as they are.

use super::edit::{ApiEdit, ScopeEdit};
use super::{ApiService, find_managed};
use crate::domain::accounts::{Actor, Module};
use crate::domain::apis::{ApiSlug, Scope, ScopeName, ScopeSettings};
use crate::domain::tokens::OutdatedJwts;
use crate::domain::values::{LIST_ITEMS, Settings};
use crate::service::shared::{Code, Error, Input, Result, authorize};

impl ApiService {
    /// Replaces the scope `old` with `new`. With no `old` it adds a scope, and with no `new` it deletes one.
    pub async fn replace_scope(
        &self,
        actor: &Actor,
        slug: &ApiSlug,
        old: Option<&ScopeName>,
        Input(new, mut validator): Input<Option<ScopeEdit>>,
    ) -> Result<OutdatedJwts> {
        let mut tx = authorize::begin_write(&self.store, actor, Module::Apis).await?;
        let mut api = find_managed(&tx, actor, slug).await?;
        let place = match old {
            Some(name) => api.scopes.iter().position(|scope| scope.name == *name).map(|at| at..at + 1),
            None => Some(api.scopes.len()..api.scopes.len()),
        };
        let mut scopes: Vec<_> = api.scopes.iter().map(unchanged).collect();
        if new.is_none()
            && api.resources.iter().any(|resource| resource.access.scopes().any(|name| Some(name) == old))
        {
            return Err(Error::new(
                Code::InUse,
                "some of the API's resources need this scope; change them first",
            ));
        }
        scopes.splice(place.ok_or_else(|| Error::not_found("scope"))?, new);
        if scopes.len() > LIST_ITEMS {
            validator.reject(
                "name",
                Code::LimitReached,
                format!("is one too many: an API may have at most {LIST_ITEMS} scopes"),
            );
        }
        let outdated = self
            .save(
                &mut tx,
                actor,
                Input(ApiEdit { scopes: Some(scopes), ..ApiEdit::default() }, validator),
                &mut api,
            )
            .await?;
        tx.commit().await?;
        Ok(outdated)
    }
}

fn unchanged(scope: &Scope) -> ScopeEdit {
    ScopeEdit { name: Some(scope.name.clone()), settings: ScopeSettings::of(scope) }
}
