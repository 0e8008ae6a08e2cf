//! Summaries of APIs, and which APIs are versions of each other.

use std::collections::{BTreeSet, HashMap};

use keyward_entity::api::{ActiveModel, Column, Entity};
use sea_orm::{ColumnTrait, Condition, DerivePartialModel, EntityTrait, QueryFilter, QueryOrder, Set};

use crate::domain::apis::{Api, ApiSlug, ApiSummary};
use crate::domain::values::{AccountId, ApiId, OrganizationId, Text};
use crate::store::engine::feed::Change;
use crate::store::engine::rows;
use crate::store::{Result, Tx, View};

#[derive(DerivePartialModel)]
#[sea_orm(entity = "Entity")]
struct Row {
    id: i64,
    slug: String,
    name: String,
    owner_id: i64,
    organization_id: Option<i64>,
    status: String,
    version: String,
    version_of: Option<String>,
    context: String,
    default_context: Option<String>,
    public_url: Option<String>,
    visible_to: String,
}

fn read(row: Row) -> Result<ApiSummary> {
    Ok(ApiSummary {
        id: ApiId(row.id),
        slug: Text::stored(row.slug),
        name: Text::stored(row.name),
        owner: AccountId(row.owner_id),
        organization: row.organization_id.map(OrganizationId),
        status: rows::parse(&row.status)?,
        version: Text::stored(row.version),
        version_of: row.version_of.map(Text::stored),
        context: Text::stored(row.context),
        default_context: row.default_context.map(Text::stored),
        public_url: row.public_url.map(Text::stored),
        visible_to: rows::texts(&row.visible_to)?,
    })
}

impl View<'_> {
    /// Oldest first.
    pub async fn api_summaries(&self) -> Result<Vec<ApiSummary>> {
        self.summaries_where(Condition::all()).await
    }

    async fn summaries_where(&self, condition: Condition) -> Result<Vec<ApiSummary>> {
        let select = Entity::find().filter(condition).order_by_asc(Column::Id);
        select.into_partial_model().all(&self.db).await?.into_iter().map(read).collect()
    }

    /// Fills in each API's `other_versions`.
    pub(super) async fn load_other_versions(&self, apis: &mut [Api]) -> Result<()> {
        let firsts = Vec::from_iter(BTreeSet::from_iter(apis.iter().map(Api::first_version)));
        let mut versions = HashMap::<ApiSlug, Vec<_>>::new();
        for chunk in firsts.chunks(rows::CHUNK) {
            let is_version = Condition::any()
                .add(Column::SlugKey.is_in(chunk.iter().map(|slug| slug.key())))
                .add(Column::VersionOf.is_in(chunk.iter().map(|slug| slug.as_str())));
            for found in self.summaries_where(is_version).await? {
                versions.entry(found.first_version().clone()).or_default().push(found);
            }
        }
        for api in apis {
            let all = versions.get(api.first_version()).into_iter().flatten();
            api.other_versions = all.filter(|other| other.id != api.id).cloned().collect();
        }
        Ok(())
    }
}

impl Tx<'_> {
    /// A cached API has summaries of its other versions, so those change with it: the ones it had when it was
    /// loaded, and the ones it has now.
    pub(super) async fn mark_versions_changed(&mut self, apis: &[&mut Api]) -> Result<()> {
        let mut now = Vec::from_iter(
            apis.iter()
                .filter(|api| api.version_of.is_some())
                .map(|api| Api { version_of: api.version_of.clone(), ..Api::default() }),
        );
        self.load_other_versions(&mut now).await?;
        for other in apis.iter().map(|api| &**api).chain(&now).flat_map(|api| &api.other_versions) {
            self.mark_changed(Change::Api(other.id));
        }
        Ok(())
    }

    /// For an API that is being deleted. If it is the first version, the next oldest becomes the first.
    pub(super) async fn leave_versions(&mut self, api: &Api) -> Result<()> {
        for (index, other) in api.other_versions.iter().enumerate() {
            self.mark_changed(Change::Api(other.id));
            if api.version_of.is_none() {
                let first = (index > 0).then(|| api.other_versions[0].slug.to_string());
                let row = ActiveModel { id: Set(other.id.0), version_of: Set(first), ..Default::default() };
                Entity::update(row).exec(&self.db).await?;
            }
        }
        Ok(())
    }
}
