//! What `keyward apply` remembers of each entry that it has applied.

use std::collections::BTreeMap;

use keyward_entity::catalog_entry::{ActiveModel, Column, Entity};
use sea_orm::sea_query::OnConflict;
use sea_orm::{ColumnTrait, EntityTrait, QueryFilter, Set};

use super::engine::rows;
use super::{Result, Tx, View};
use crate::domain::audit::ObjectType;
use crate::domain::values::{Text, choice_type};

choice_type!(
    /// Each source has its own record of applied entries, so that none removes what another wrote.
    CatalogSource { File = "file", Export = "export", Demo = "demo" }
);

/// The path that identifies a catalog entry: its parent's names, then its own, in lower case.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct EntryName(String);

impl EntryName {
    pub fn of(name: &impl Text) -> Self {
        Self::default().and(&name.key())
    }

    /// Appends a name. Names contain no line breaks, so only an entry's ancestors are prefixes of its path.
    pub fn and(&self, name: &str) -> Self {
        Self(format!("{}{name}\n", self.0))
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }

    /// The rest of the path after `parent`. None if the entry is not under `parent`.
    pub fn name_under(&self, parent: &Self) -> Option<&str> {
        self.0.strip_prefix(&parent.0).map(|name| name.trim_end_matches('\n'))
    }
}

pub type EntryKey = (ObjectType, EntryName);

/// The stated fields, by name. A secret appears as a digest.
pub type AppliedFields = BTreeMap<String, serde_json::Value>;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct AppliedEntry {
    pub object_id: i64,
    pub written: AppliedFields,
}

impl View<'_> {
    pub async fn catalog_memory(&self, source: CatalogSource) -> Result<BTreeMap<EntryKey, AppliedEntry>> {
        let mut memory = BTreeMap::new();
        for row in Entity::find().filter(Column::Source.eq(source.to_string())).all(&self.db).await? {
            let remembered =
                AppliedEntry { object_id: row.object_id, written: rows::from_json(&row.written)? };
            memory.insert((rows::parse(&row.kind)?, EntryName(row.identity)), remembered);
        }
        Ok(memory)
    }
}

impl Tx<'_> {
    /// An update of None deletes the entry's record.
    pub async fn update_catalog_memory(
        &mut self,
        source: CatalogSource,
        updates: Vec<(EntryKey, Option<AppliedEntry>)>,
    ) -> Result<()> {
        for chunk in updates.chunks(rows::CHUNK) {
            let mut upserts = Vec::new();
            for ((kind, EntryName(identity)), remembered) in chunk {
                let source = source.to_string();
                let kind = kind.to_string();
                let identity = identity.clone();
                match remembered {
                    Some(remembered) => upserts.push(ActiveModel {
                        source: Set(source),
                        kind: Set(kind),
                        identity: Set(identity),
                        object_id: Set(remembered.object_id),
                        written: Set(rows::to_json(&remembered.written)?),
                    }),
                    None => _ = Entity::delete_by_id((source, kind, identity)).exec(&self.db).await?,
                }
            }
            let mut overwrite = OnConflict::columns([Column::Source, Column::Kind, Column::Identity]);
            overwrite.update_columns([Column::ObjectId, Column::Written]);
            Entity::insert_many(upserts).on_conflict(overwrite).exec_without_returning(&self.db).await?;
        }
        Ok(())
    }
}
