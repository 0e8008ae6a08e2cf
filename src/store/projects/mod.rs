//! Projects, and subscription keys as a portal sees them.

mod remotes;
pub mod sync_jobs;

use std::collections::{BTreeMap, BTreeSet};

use keyward_entity::{account, api, api_key, application, project, project_user, subscription};
use sea_orm::sea_query::{Expr, ExprTrait};
use sea_orm::{
    ColumnTrait, Condition, EntityTrait, JoinType, NotSet, QueryFilter, QueryOrder, QuerySelect,
    RelationTrait, Select, Set,
};

use crate::crypto::vault::{DigestKind, SealedFor};
use crate::domain::accounts::Authority;
use crate::domain::apis::ApiSummary;
use crate::domain::projects::{Project, ProjectId, ProjectKey, ProjectOwner, UserId};
use crate::domain::subscriptions::SubscriptionStatus;
use crate::domain::values::{ApiId, ApplicationId, Choice, ProfileId, RowId, SubscriptionId, Text};
use crate::store::engine::listing;
use crate::store::engine::rows::{self, Children};
use crate::store::{Result, Tx, View};

fn is_project_in(project_owner: ProjectOwner) -> Condition {
    let (owner, organization) = project_owner.owner_and_organization();
    let is = |column: application::Column, id: Option<i64>| id.map_or(column.is_null(), |id| column.eq(id));
    Condition::all()
        .add(application::Column::ProjectId.is_not_null())
        .add(is(application::Column::OwnerId, owner.map(RowId::get)))
        .add(is(application::Column::OrganizationId, organization.map(RowId::get)))
}

/// The application's project id, or null unless the project belongs to one of the API's project owners.
fn portal_project_id(api: &ApiSummary) -> Expr {
    let in_a_realm = ProjectOwner::all_of(api).map(is_project_in).fold(Condition::any(), Condition::add);
    Expr::case(in_a_realm, application::Column::ProjectId.into_expr()).into()
}

fn current_subscriptions() -> Select<subscription::Entity> {
    subscription::Entity::find().filter(subscription::Column::EndedAt.is_null())
}

impl View<'_> {
    /// The project id of an application that no portal created. Every instance numbers its applications
    /// from 1, so the id includes an instance tag. Otherwise two linked instances could mix up their keys.
    pub fn own_project_id(&self, application: ApplicationId) -> ProjectId {
        self.project_ids()(None, application.0)
    }

    fn project_ids(&self) -> impl Fn(Option<String>, i64) -> ProjectId + use<> {
        let mark = self.vault().digest(DigestKind::Instance, []).fingerprint().0 >> 32;
        move |portal_project_id, application| {
            Text::stored(portal_project_id.unwrap_or_else(|| format!("{application}-{mark:08x}")))
        }
    }

    pub async fn project_named(
        &self,
        api: &ApiSummary,
        project_owner: ProjectOwner,
        id: &ProjectId,
    ) -> Result<Option<Project>> {
        let select = application::Entity::find()
            .filter(is_project_in(project_owner))
            .filter(application::Column::ProjectId.eq(id.as_str()));
        Ok(self.read_projects(api, select).await?.pop())
    }

    pub async fn project(&self, api: &ApiSummary, application: ApplicationId) -> Result<Option<Project>> {
        let select =
            application::Entity::find_by_id(application.0).filter(application::Column::DeletedAt.is_null());
        Ok(self.read_projects(api, select).await?.pop())
    }

    /// Whether `authority` may see the details: it manages the project, or all APIs of an inherited project.
    pub async fn is_project_within(&self, authority: &Authority, project: &Project) -> Result<bool> {
        Ok(self.projects_beyond(authority, std::slice::from_ref(project)).await?.is_empty())
    }

    /// Removes the project details that `authority` may not see.
    pub async fn hide_details_beyond(&self, authority: &Authority, projects: &mut [Project]) -> Result<()> {
        let beyond = self.projects_beyond(authority, projects).await?;
        projects
            .iter_mut()
            .filter(|project| beyond.contains(&project.application.0))
            .for_each(Project::hide_details);
        Ok(())
    }

    async fn projects_beyond(&self, authority: &Authority, projects: &[Project]) -> Result<BTreeSet<i64>> {
        let portals =
            projects.iter().filter(|project| project.is_created_by_portal && !authority.is_everything());
        let mut beyond = BTreeSet::new();
        for chunk in
            Vec::from_iter(portals.filter(|project| project.application.is_saved())).chunks(rows::CHUNK)
        {
            let ids = || chunk.iter().map(|project| project.application.0);
            let managed =
                listing::applications_within(authority).filter(application::Column::Id.is_in(ids()));
            let managed: Vec<i64> =
                managed.select_only().column(application::Column::Id).into_tuple().all(&self.db).await?;
            let elsewhere =
                current_subscriptions().filter(subscription::Column::ApplicationId.is_in(ids())).filter(
                    subscription::Column::ApiId
                        .not_in_subquery(listing::ids(listing::apis_within(authority), api::Column::Id)),
                );
            let elsewhere: Vec<i64> = elsewhere
                .select_only()
                .column(subscription::Column::ApplicationId)
                .into_tuple()
                .all(&self.db)
                .await?;
            let managed = BTreeSet::from_iter(managed);
            let elsewhere = BTreeSet::from_iter(elsewhere);
            let is_within = |project: &Project| {
                managed.contains(&project.application.0)
                    || (project.is_inherited && !elsewhere.contains(&project.application.0))
            };
            beyond.extend(
                chunk.iter().filter(|project| !is_within(project)).map(|project| project.application.0),
            );
        }
        Ok(beyond)
    }

    pub async fn projects_using(&self, api: &ApiSummary) -> Result<Vec<Project>> {
        let subscribers = current_subscriptions().filter(subscription::Column::ApiId.eq(api.id.0));
        let subscribers = application::Column::Id
            .in_subquery(listing::ids(subscribers, subscription::Column::ApplicationId));
        self.read_projects(api, application::Entity::find().filter(subscribers)).await
    }

    /// The projects that use an API that `authority` manages, and list the user in details that it may see.
    pub async fn projects_of_user(&self, authority: &Authority, user: &UserId) -> Result<Vec<Project>> {
        let listed = project_user::Entity::find().filter(project_user::Column::UserId.eq(user.as_str()));
        let owned = application::Entity::find()
            .filter(application::Column::OwnerId.is_in(user.as_str().parse::<i64>().ok()));
        let theirs = Condition::any()
            .add(
                subscription::Column::ApplicationId
                    .in_subquery(listing::ids(listed, project_user::Column::ApplicationId)),
            )
            .add(
                subscription::Column::ApplicationId.in_subquery(listing::ids(owned, application::Column::Id)),
            );
        let within = subscription::Column::ApiId
            .in_subquery(listing::ids(listing::apis_within(authority), api::Column::Id));
        let uses = current_subscriptions().filter(theirs).filter(within).all(&self.db).await?;

        let apis: BTreeMap<_, _> = self.api_summaries().await?.into_iter().map(|api| (api.id, api)).collect();
        let uses: BTreeSet<_> =
            uses.iter().map(|row| (ApplicationId(row.application_id), ApiId(row.api_id))).collect();
        let mut projects = Vec::new();
        for (application, api) in uses {
            if let Some(api) = apis.get(&api) {
                projects.extend(self.project(api, application).await?);
            }
        }
        self.hide_details_beyond(authority, &mut projects).await?;
        projects.retain(|project| project.users.contains(user));
        projects.dedup();
        Ok(projects)
    }

    async fn read_projects(
        &self,
        api: &ApiSummary,
        select: Select<application::Entity>,
    ) -> Result<Vec<Project>> {
        use application::Column::{Description, Id, Name, OwnerId};
        let select = select
            .select_only()
            .columns([Id, Name, Description, OwnerId])
            .expr(portal_project_id(api))
            .order_by_asc(Id);
        type Line = (i64, String, String, Option<i64>, Option<String>);
        let found: Vec<Line> = select.into_tuple().all(&self.db).await?;
        let own: Vec<_> = found.iter().filter(|(.., id)| id.is_some()).map(|(id, ..)| *id).collect();
        let mut details =
            Children::load::<project::Entity>(&self.db, project::Relation::Application, &own).await?;
        let mut users =
            Children::load::<project_user::Entity>(&self.db, project_user::Relation::Application, &own)
                .await?;
        let project_id = self.project_ids();
        let read = |(application, name, description, owner, id): Line| {
            let mut project = Project {
                application: ApplicationId(application),
                is_created_by_portal: id.is_some(),
                id: project_id(id, application),
                name: Text::stored(name),
                short_description: Text::stored(description),
                users: Vec::from_iter(owner.map(|owner| Text::stored(owner.to_string()))),
                ..Project::default()
            };
            if let Some(row) = details.take(application).next() {
                project.status = rows::from_json(&row.status)?;
                project.is_inherited = row.is_inherited;
                project.long_description = Text::stored(row.long_description);
                project.users = users.take(application).map(|row| Text::stored(row.user_id)).collect();
            }
            Ok(project)
        };
        found.into_iter().map(read).collect()
    }

    /// All of the API's subscription keys, oldest first, or just those of the subscription `only`.
    pub async fn project_keys(
        &self,
        api: &ApiSummary,
        only: Option<SubscriptionId>,
    ) -> Result<Vec<ProjectKey>> {
        use api_key::Column as Key;
        use subscription::Column as Subscription;

        let disabled = listing::ids(
            account::Entity::find().filter(account::Column::Disabled.eq(true)),
            account::Column::Id,
        );
        let owner_is_enabled =
            application::Column::OwnerId.is_null().or(application::Column::OwnerId.not_in_subquery(disabled));
        let select = current_subscriptions()
            .join_rev(JoinType::InnerJoin, api_key::Relation::Subscription.def())
            .join(JoinType::InnerJoin, subscription::Relation::Application.def())
            .filter(Subscription::ApiId.eq(api.id.0))
            .filter(Condition::all().add_option(only.map(|id| Subscription::Id.eq(id.0))))
            .order_by_asc(Subscription::Id)
            .select_only()
            .columns([Key::Digest, Key::Sealed, Key::Note, Key::CreatedAt, Key::UpdatedAt])
            .expr_as(Subscription::UpdatedAt.into_expr(), "subscription_updated_at")
            .columns([Subscription::ProfileId, Subscription::ApplicationId])
            .expr(portal_project_id(api))
            .expr(
                Key::RevokedAt
                    .is_null()
                    .and(Subscription::Status.eq(SubscriptionStatus::Active.as_str()))
                    .and(owner_is_enabled),
            );
        type Line = (Vec<u8>, Vec<u8>, String, i64, i64, i64, Option<i64>, i64, Option<String>, bool);
        let lines: Vec<Line> = select.into_tuple().all(&self.db).await?;

        let mut keys = Vec::with_capacity(lines.len());
        let project_id = self.project_ids();
        for (
            digest,
            sealed,
            note,
            created,
            updated,
            subscription_updated,
            profile,
            application,
            id,
            is_active,
        ) in lines
        {
            // Yield at times, so that a long list does not hold up other requests on this thread.
            tokio::task::coop::consume_budget().await;
            keys.push(ProjectKey {
                secret: self.vault().open_secret(SealedFor::ApiKey(&rows::digest(&digest)?), &sealed)?,
                note: Text::stored(note),
                api: api.slug.clone(),
                profile: profile.map(ProfileId),
                project: project_id(id, application),
                is_active,
                timestamps: rows::timestamps(created, Ord::max(updated, subscription_updated)),
            });
        }
        Ok(keys)
    }

    /// The applications in `among` that a portal created, and that have no key left.
    pub async fn keyless_projects(&self, among: &[ApplicationId]) -> Result<Vec<ApplicationId>> {
        let mut found = Vec::new();
        for chunk in rows::raw(among).chunks(rows::CHUNK) {
            let with_key = current_subscriptions()
                .join_rev(JoinType::InnerJoin, api_key::Relation::Subscription.def())
                .filter(subscription::Column::ApplicationId.is_in(chunk.iter().copied()));
            let select = application::Entity::find()
                .filter(application::Column::Id.is_in(chunk.iter().copied()))
                .filter(application::Column::ProjectId.is_not_null())
                .filter(
                    application::Column::Id
                        .not_in_subquery(listing::ids(with_key, subscription::Column::ApplicationId)),
                );
            found.extend(select.all(&self.db).await?.iter().map(|row| ApplicationId(row.id)));
        }
        Ok(found)
    }
}

impl Tx<'_> {
    /// Saves a project that a portal created. `project_owner` is used only if the project is new.
    pub async fn save_project(&mut self, project_owner: ProjectOwner, project: &mut Project) -> Result<()> {
        let found = self.application(project.application).await?;
        if found.is_some() {
            self.note_erasure().await?;
        }
        let mut application = found.unwrap_or_else(|| project_owner.new_application(project.id.clone()));
        application.name = project.name.clone();
        application.description = project.short_description.clone();
        self.save_application(&mut application).await?;
        project.application = application.id;

        let id = application.id.0;
        let details = project::ActiveModel {
            application_id: Set(id),
            status: Set(rows::to_json(&project.status)?),
            long_description: Set(project.long_description.to_string()),
            is_inherited: Set(project.is_inherited),
        };
        rows::replace(&self.db, project::Column::ApplicationId, id, vec![details]).await?;
        let user = |user: &UserId| project_user::ActiveModel {
            id: NotSet,
            application_id: Set(id),
            user_id: Set(user.to_string()),
        };
        rows::replace(
            &self.db,
            project_user::Column::ApplicationId,
            id,
            project.users.iter().map(user).collect(),
        )
        .await
    }
}
