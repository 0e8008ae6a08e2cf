//! The rows of an API's resources.

use keyward_entity::resource::{ActiveModel, Column, Model};
use sea_orm::{NotSet, Set};

use crate::domain::apis::{Access, Api, Resource, Resources, Security};
use crate::domain::values::Text;
use crate::store::engine::rows;
use crate::store::{Result, Tx};

pub(super) fn read_all(found: impl Iterator<Item = Model>) -> Result<Resources> {
    Ok(Resources::stored(found.map(read).collect::<Result<Vec<_>>>()?))
}

fn read(row: Model) -> Result<Resource> {
    let access = match row.scope {
        // A scope's name has no quote.
        Some(json) if json.contains('"') => {
            let names = |names: Vec<String>| names.into_iter().map(Text::stored).collect();
            Access::Subscriber(Security::stored(
                rows::from_json::<Vec<_>>(&json)?.into_iter().map(names).collect(),
            ))
        }
        Some(name) => Access::Subscriber(Security::of(Text::stored(name))),
        None if row.is_public => Access::Public,
        None => Access::default(),
    };
    let resource = Resource::new(Text::stored(row.method), Text::stored(row.path), access);
    Ok(if row.is_legacy { resource.with_legacy_meaning() } else { resource })
}

impl Tx<'_> {
    pub(super) async fn save_resources(&self, api: &Api) -> Result<()> {
        let row = |resource: &Resource| {
            let alternatives = resource.access.long_form().map(rows::to_json).transpose()?;
            Ok(ActiveModel {
                id: NotSet,
                api_id: Set(api.id.0),
                method: Set(resource.method.to_string()),
                path: Set(resource.written_path().to_string()),
                scope: Set(resource.access.only_scope().map(ToString::to_string).or(alternatives)),
                is_public: Set(resource.access.is_public()),
                is_legacy: Set(resource.legacy_path.is_some()),
            })
        };
        let all = api.resources.iter().map(row).collect::<Result<_>>()?;
        rows::replace(&self.db, Column::ApiId, api.id.0, all).await
    }
}
