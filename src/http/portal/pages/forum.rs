//! An API's forum, and its rating.

use askama::Template;
use axum::Router;
use axum::routing::{get, post};

use super::ROWS;
use super::api::{api_page, api_place, offer, sign_in_to};
use crate::domain::apis::api::ApiSlug;
use crate::domain::apis::forum::Post;
use crate::domain::values::id::PostId;
use crate::domain::values::page::PageRequest;
use crate::http::App;
use crate::http::portal::page_error::{Reply, Stop};
use crate::http::portal::portal_url::Place;
use crate::http::portal::request::Visit;
use crate::http::portal::ui::{self, *};
use crate::service::apis::forum::{NOT_YOURS_TO_REMOVE, ShownPost};
use crate::service::shared::error::Error;

pub fn routes() -> Router<App> {
    Router::new()
        .route("/apis/{api}/forum", get(forum).post(ask))
        .route("/apis/{api}/forum/{post}", get(thread).post(reply))
        .route("/apis/{api}/forum/{post}/remove", get(remove).post(remove))
        .route("/apis/{api}/rating", post(rate))
}

fn thread_place(api: &ApiSlug, post: PostId) -> Place {
    api_place(api, &format!("/forum/{post}"))
}

#[derive(Template)]
#[template(path = "pages/post.html")]
struct PostCard<'a> {
    api: &'a ApiSlug,
    shown: &'a ShownPost,
    links_to_thread: bool,
}

fn post_form(visit: &Visit, title: &str, label: &str, submit: &str, purpose: &str) -> Html {
    let field = Field::prose("text", label)
        .required()
        .hint("Plain text, which everyone who sees the API can read. Leave out keys and tokens.");
    let form = visit.viewer().map(|_| Form::new(visit.place.without_query(), submit).field(field).on(visit));
    card(title).with(form.unwrap_or_else(|| sign_in_to(visit, purpose))).html()
}

async fn forum(visit: Visit) -> Reply {
    let (offer, paging) = (offer(&visit).await?, visit.paging(ROWS)?);
    let api = &offer.api.slug;
    let questions = visit.services().forum.list_questions(visit.viewer(), api, &paging).await?;
    let mut list = Vec::from_iter(
        questions.items.iter().map(|shown| PostCard { api, shown, links_to_thread: true }.into()),
    );
    if list.is_empty() {
        list.push(no_match(&visit).unwrap_or_else(|| {
            empty(
                "No questions yet",
                "Ask the first one. The API's managers and its other users can reply.",
                None,
            )
        }));
    }
    list.push(pager(&visit, &paging, questions.total));
    let aside = [
        post_form(&visit, "Ask a question", "Question", "Post the question", "ask"),
        rating_card(&visit, api).await?,
    ];
    api_page(&visit, &offer)
        .with(element("div", "columns", [element("div", "stack", list), element("div", "stack", aside)]))
        .show()
}

async fn rating_card(visit: &Visit, api: &ApiSlug) -> Result<Html, Stop> {
    let Some(me) = visit.viewer() else { return Ok(Html::default()) };
    let (own, action) = (visit.services().forum.own_stars(me, api).await?, api_place(api, "/rating"));
    let options = (1..=5).map(|stars| (stars, wording::count(stars, "star", "stars")));
    let field = Field::radios("stars", "Your rating")
        .options(options)
        .values(own.map(|stars| stars.count()))
        .required();
    let withdraw = own.map(|_| Form::button(&action, "Take mine back").on(visit));
    Ok(withdraw
        .into_iter()
        .fold(card("Rating"), Card::action)
        .with(Form::new(&action, "Rate").plain().field(field).on(visit))
        .html())
}

async fn thread(visit: Visit) -> Reply {
    let (offer, paging) = (offer(&visit).await?, visit.paging(ROWS)?);
    let api = &offer.api.slug;
    let (question, replies) =
        visit.services().forum.thread(visit.viewer(), api, visit.part("post")?, &paging).await?;
    if let Some(id) = question.post.question {
        return Ok(visit.go(&thread_place(api, id)));
    }
    let show = |shown| Html::from(PostCard { api, shown, links_to_thread: false });
    let below = [
        pager(&visit, &paging, replies.total),
        post_form(&visit, "Reply", "Your reply", "Post the reply", "reply"),
    ];
    api_page(&visit, &offer)
        .with(element("p", "parent", [link(api_place(api, "/forum"), "All questions").into()]))
        .with(show(&question))
        .with(element("div", "stack replies", replies.items.iter().map(show).chain(below)))
        .show()
}

async fn add(visit: &Visit, question: Option<PostId>) -> Result<ApiSlug, Stop> {
    let (api, mut form) = (visit.part("api")?, visit.reader());
    let text = form.required("text");
    visit.services().forum.add_post(visit.me()?, &api, question, form.input(text)).await?;
    Ok(api)
}

async fn ask(visit: Visit) -> Reply {
    visit.done(&api_place(&add(&visit, None).await?, "/forum"), "Your question is posted.")
}

async fn reply(visit: Visit) -> Reply {
    let id = visit.part("post")?;
    let api = add(&visit, Some(id)).await?;
    let (question, _) =
        visit.services().forum.thread(visit.viewer(), &api, id, &PageRequest::first(1)).await?;
    visit.done(
        &thread_place(&api, id).with("page", question.replies.div_ceil(ROWS.into())),
        "Your reply is posted.",
    )
}

async fn remove(visit: Visit) -> Reply {
    let (me, api) = (visit.me()?, visit.part("api")?);
    let (ShownPost { post: Post { id, question, text, .. }, replies, may_be_removed, .. }, _) =
        visit.services().forum.thread(Some(me), &api, visit.part("post")?, &PageRequest::first(1)).await?;
    if !may_be_removed {
        return Err(Error::forbidden(NOT_YOURS_TO_REMOVE).into());
    }
    let back = question.map_or_else(|| api_place(&api, "/forum"), |question| thread_place(&api, question));
    let with = if replies > 0 {
        format!(", with {}", wording::count(replies, "reply", "replies"))
    } else {
        String::new()
    };
    let consequence = &format!("“{text:.200}” will be gone for everyone{with}.");
    Question { title: "Remove this post?", consequence, yes: "Remove the post", back: &back }.ask(&visit)?;
    visit.services().forum.remove_post(me, &api, id).await?;
    visit.done(&back, "The post is removed.")
}

async fn rate(visit: Visit) -> Reply {
    let (api, mut form) = (visit.part("api")?, visit.reader());
    let stars = form.optional("stars");
    visit.services().forum.rate(visit.me()?, &api, form.input(stars)).await?;
    visit.done(
        &api_place(&api, "/forum"),
        if stars.is_some() { "Thank you for your rating." } else { "Your rating is taken back." },
    )
}
