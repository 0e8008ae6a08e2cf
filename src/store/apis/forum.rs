//! Posts and ratings.

use std::collections::HashMap;

use keyward_entity::{post, rating};
use sea_orm::{ColumnTrait, EntityTrait, NotSet, PaginatorTrait, QueryFilter, QueryOrder, QuerySelect, Set};

use crate::domain::apis::{Post, Rating, Stars};
use crate::domain::values::{AccountId, ApiId, Page, PageRequest, PostId, RowId, Text, Timestamp};
use crate::store::engine::{listing, rows};
use crate::store::{Result, Tx, View};

impl View<'_> {
    pub async fn post(&self, api: ApiId, id: PostId) -> Result<Option<Post>> {
        Ok(post::Entity::find_by_id(id.0).one(&self.db).await?.map(read).filter(|post| post.api == api))
    }

    /// Newest first.
    pub async fn page_of_questions(&self, api: ApiId, page: &PageRequest) -> Result<Page<Post>> {
        let select = post::Entity::find()
            .filter(post::Column::ApiId.eq(api.0))
            .filter(post::Column::QuestionId.is_null());
        Ok(listing::page_of_rows(&self.db, select.order_by_desc(post::Column::Id), page).await?.map(read))
    }

    /// Oldest first.
    pub async fn page_of_replies(&self, question: PostId, page: &PageRequest) -> Result<Page<Post>> {
        let select = post::Entity::find().filter(post::Column::QuestionId.eq(question.0));
        Ok(listing::page_of_rows(&self.db, select.order_by_asc(post::Column::Id), page).await?.map(read))
    }

    /// Pass at most one page of questions: the query is not chunked.
    pub async fn count_replies(&self, questions: &[PostId]) -> Result<HashMap<PostId, u64>> {
        let question = post::Column::QuestionId;
        let select = post::Entity::find().filter(question.is_in(rows::raw(questions))).group_by(question);
        let found: Vec<(i64, i64)> = select
            .select_only()
            .column(question)
            .expr(listing::row_count())
            .into_tuple()
            .all(&self.db)
            .await?;
        found.into_iter().map(|(id, count)| Ok((PostId(id), rows::convert(count)?))).collect()
    }

    pub async fn count_posts_since(&self, author: AccountId, since: Timestamp) -> Result<u64> {
        let select = post::Entity::find().filter(post::Column::AuthorId.eq(author.0));
        Ok(select.filter(post::Column::CreatedAt.gt(since.0)).count(&self.db).await?)
    }

    /// Pass at most one page of APIs: the query is not chunked.
    pub async fn ratings(&self, apis: &[ApiId]) -> Result<HashMap<ApiId, Rating>> {
        let api = rating::Column::ApiId;
        let select = rating::Entity::find().filter(api.is_in(rows::raw(apis))).group_by(api).select_only();
        let select = select.column(api).expr(listing::row_count()).expr(listing::sum(rating::Column::Stars));
        let found: Vec<(i64, i64, i64)> = select.into_tuple().all(&self.db).await?;
        let read = |(id, votes, stars)| {
            Ok((ApiId(id), Rating { votes: rows::convert(votes)?, stars: rows::convert(stars)? }))
        };
        found.into_iter().map(read).collect()
    }

    pub async fn stars_given(&self, api: ApiId, by: AccountId) -> Result<Option<Stars>> {
        let row = rating::Entity::find_by_id((api.0, by.0)).one(&self.db).await?;
        row.map(|row| rows::convert(row.stars)).transpose()
    }
}

fn read(row: post::Model) -> Post {
    Post {
        id: PostId(row.id),
        api: ApiId(row.api_id),
        question: row.question_id.map(PostId),
        author: AccountId(row.author_id),
        text: Text::stored(row.text),
        created_at: Timestamp(row.created_at),
    }
}

impl Tx<'_> {
    pub async fn add_post(&self, post: &mut Post) -> Result<()> {
        let row = post::ActiveModel {
            id: NotSet,
            api_id: Set(post.api.0),
            question_id: Set(post.question.map(RowId::get)),
            author_id: Set(post.author.0),
            text: Set(post.text.to_string()),
            created_at: Set(post.created_at.0),
        };
        rows::save(&self.db, &mut post.id, row).await
    }

    /// Deleting a question also deletes its replies.
    pub async fn delete_post(&self, id: PostId) -> Result<()> {
        rows::delete_in::<post::Entity>(&self.db, post::Column::Id, &[id.0]).await
    }

    pub async fn give_stars(&self, api: ApiId, by: AccountId, stars: Option<Stars>) -> Result<()> {
        rating::Entity::delete_by_id((api.0, by.0)).exec(&self.db).await?;
        let row = |stars: Stars| rating::ActiveModel {
            api_id: Set(api.0),
            account_id: Set(by.0),
            stars: Set(stars.count().into()),
        };
        rows::insert_all(&self.db, stars.map(row)).await
    }
}
