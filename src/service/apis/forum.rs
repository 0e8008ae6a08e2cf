//! An API's forum and rating. Anyone who can see the API may read them, and may write if signed in.

use std::sync::Arc;

use super::find_visible;
use super::listings::{Viewer, find_listed, manages, view_for};
use crate::domain::accounts::Actor;
use crate::domain::apis::{Api, ApiSlug, POSTS_PER_HOUR, Post, PostText, Stars};
use crate::domain::audit::AuditObject;
use crate::domain::usage::HOUR;
use crate::domain::values::{Name, Page, PageRequest, PostId};
use crate::service::shared::{Code, Error, Input, NO_MODULE, Result, authorize};
use crate::store::{Store, View};

pub const NOT_YOURS_TO_REMOVE: &str = "only its author and the API's managers may remove a post";

pub struct PostDetails {
    pub post: Post,
    pub author: Option<Name>,
    pub replies: u64,
    pub may_be_removed: bool,
}

/// Manages APIs' forums and ratings.
pub struct ForumService {
    pub(in crate::service) store: Arc<Store>,
}

impl ForumService {
    pub async fn list_questions(
        &self,
        viewer: Viewer<'_>,
        slug: &ApiSlug,
        page: &PageRequest,
    ) -> Result<Page<PostDetails>> {
        let view = view_for(&self.store, viewer).await?;
        let api = find_listed(&view, viewer, slug).await?;
        let Page { items, total } = view.page_of_questions(api.id, page).await?;
        Ok(Page { items: show(&view, viewer, &api, items).await?, total })
    }

    /// The post, and its replies.
    pub async fn thread(
        &self,
        viewer: Viewer<'_>,
        slug: &ApiSlug,
        id: PostId,
        page: &PageRequest,
    ) -> Result<(PostDetails, Page<PostDetails>)> {
        let view = view_for(&self.store, viewer).await?;
        let api = find_listed(&view, viewer, slug).await?;
        let post = show(&view, viewer, &api, Vec::from_iter(view.post(api.id, id).await?))
            .await?
            .pop()
            .ok_or_else(missing)?;
        let Page { items, total } = view.page_of_replies(id, page).await?;
        Ok((post, Page { items: show(&view, viewer, &api, items).await?, total }))
    }

    /// Adds a reply to `question`, or a new question if that is None.
    pub async fn add_post(
        &self,
        actor: &Actor,
        slug: &ApiSlug,
        question: Option<PostId>,
        Input(text, mut validator): Input<Option<PostText>>,
    ) -> Result<PostId> {
        let tx = authorize::begin_write(&self.store, actor, NO_MODULE).await?;
        let api = find_visible(&tx, actor, slug).await?.id;
        let author = actor.account.id;
        if let Some(id) = question {
            tx.post(api, id).await?.filter(|post| post.question.is_none()).ok_or_else(missing)?;
        }
        let text = validator.require("text", text)?;
        validator.finish()?;
        if tx.count_posts_since(author, tx.now() - HOUR).await? >= POSTS_PER_HOUR {
            return Err(Error::new(
                Code::LimitReached,
                format!("an account may write at most {POSTS_PER_HOUR} posts in an hour"),
            ));
        }
        let mut post = Post { id: PostId::default(), api, question, author, text, created_at: tx.now() };
        tx.add_post(&mut post).await?;
        tx.commit().await?;
        Ok(post.id)
    }

    pub async fn remove_post(&self, actor: &Actor, slug: &ApiSlug, id: PostId) -> Result<()> {
        let mut tx = authorize::begin_write(&self.store, actor, NO_MODULE).await?;
        let api = find_visible(&tx, actor, slug).await?;
        if !may_remove(Some(actor), &api, &tx.post(api.id, id).await?.ok_or_else(missing)?) {
            return Err(Error::forbidden(NOT_YOURS_TO_REMOVE));
        }
        tx.delete_post(id).await?;
        tx.audit(AuditObject::api(&api).updated(&["forum"]));
        Ok(tx.commit().await?)
    }

    pub async fn own_stars(&self, actor: &Actor, slug: &ApiSlug) -> Result<Option<Stars>> {
        let view = authorize::begin_read(&self.store, actor, NO_MODULE).await?;
        Ok(view.stars_given(find_visible(&view, actor, slug).await?.id, actor.account.id).await?)
    }

    /// Replaces the account's rating of the API. With no stars, it removes the rating.
    pub async fn rate(
        &self,
        actor: &Actor,
        slug: &ApiSlug,
        Input(stars, validator): Input<Option<Stars>>,
    ) -> Result<()> {
        let tx = authorize::begin_write(&self.store, actor, NO_MODULE).await?;
        let api = find_visible(&tx, actor, slug).await?;
        validator.finish()?;
        tx.give_stars(api.id, actor.account.id, stars).await?;
        Ok(tx.commit().await?)
    }
}

fn missing() -> Error {
    Error::not_found("post")
}

fn may_remove(viewer: Viewer<'_>, api: &Api, post: &Post) -> bool {
    manages(viewer, &api.summary()) || viewer.is_some_and(|actor| actor.account.id == post.author)
}

async fn show(view: &View<'_>, viewer: Viewer<'_>, api: &Api, posts: Vec<Post>) -> Result<Vec<PostDetails>> {
    let (ids, authors): (Vec<_>, Vec<_>) = posts.iter().map(|post| (post.id, post.author)).unzip();
    let replies = view.count_replies(&ids).await?;
    let authors = view.display_names(&authors).await?;
    let show = |post: Post| PostDetails {
        author: authors.get(&post.author).cloned(),
        replies: replies.get(&post.id).copied().unwrap_or_default(),
        may_be_removed: may_remove(viewer, api, &post),
        post,
    };
    Ok(posts.into_iter().map(show).collect())
}
