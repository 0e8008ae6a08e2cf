//! An API's forum, and its rating.

use askama::Template;
use axum::Router;

use super::overview::{api_page, api_url, sign_in_to, visible_listing};
use crate::domain::apis::{ApiSlug, Post};
use crate::domain::values::{PageRequest, PostId};
use crate::http::App;
use crate::http::portal::page_error::{PageError, Reply};
use crate::http::portal::pages::ROWS;
use crate::http::portal::portal_url::PortalUrl;
use crate::http::portal::request::PortalRequest;
use crate::http::portal::routing::{confirmed, get_and_post, post};
use crate::http::portal::ui::{self, *};
use crate::service::apis::forum::{NOT_YOURS_TO_REMOVE, PostDetails};
use crate::service::shared::Error;

pub fn routes() -> Router<App> {
    Router::new()
        .route("/apis/{api}/forum", get_and_post(forum, add_question))
        .route("/apis/{api}/forum/{post}", get_and_post(thread, reply))
        .route("/apis/{api}/forum/{post}/remove", confirmed(remove))
        .route("/apis/{api}/rating", post(rate))
}

fn thread_url(api: &ApiSlug, post: PostId) -> PortalUrl {
    api_url(api, &format!("/forum/{post}"))
}

#[derive(Template)]
#[template(path = "pages/post.html")]
struct PostCard<'a> {
    api: &'a ApiSlug,
    shown: &'a PostDetails,
    links_to_thread: bool,
}

fn post_form(request: &PortalRequest, title: &str, label: &str, submit: &str, purpose: &str) -> Html {
    let field = Field::prose("text", label)
        .required()
        .hint("Plain text, which everyone who sees the API can read. Leave out keys and tokens.");
    let form =
        request.viewer().map(|_| Form::new(request.url.without_query(), submit).field(field).on(request));
    card(title).with(form.unwrap_or_else(|| sign_in_to(request, purpose))).html()
}

async fn forum(request: PortalRequest) -> Reply {
    let listing = visible_listing(&request).await?;
    let paging = request.paging(ROWS)?;
    let api = &listing.api.slug;
    let questions = request.services().forum.list_questions(request.viewer(), api, &paging).await?;
    let mut list = Vec::from_iter(
        questions.items.iter().map(|shown| PostCard { api, shown, links_to_thread: true }.into()),
    );
    if list.is_empty() {
        list.push(no_match(&request).unwrap_or_else(|| {
            empty(
                "No questions yet",
                "Ask the first one. The API's managers and its other users can reply.",
                None,
            )
        }));
    }
    list.push(pager(&request, &paging, questions.total));
    let aside = [
        post_form(&request, "Ask a question", "Question", "Post the question", "ask"),
        rating_card(&request, api).await?,
    ];
    api_page(&request, &listing)
        .with(element("div", "columns", [element("div", "stack", list), element("div", "stack", aside)]))
        .show()
}

async fn rating_card(request: &PortalRequest, api: &ApiSlug) -> Result<Html, PageError> {
    let Some(actor) = request.viewer() else { return Ok(Html::default()) };
    let own = request.services().forum.own_stars(actor, api).await?;
    let action = api_url(api, "/rating");
    let options = (1..=5).map(|stars| (stars, wording::count(stars, "star", "stars")));
    let field = Field::radios("stars", "Your rating")
        .options(options)
        .values(own.map(|stars| stars.count()))
        .required();
    let withdraw = own.map(|_| Form::button(&action, "Take mine back").on(request));
    Ok(withdraw
        .into_iter()
        .fold(card("Rating"), Card::action)
        .with(Form::new(&action, "Rate").plain().field(field).on(request))
        .html())
}

async fn thread(request: PortalRequest) -> Reply {
    let listing = visible_listing(&request).await?;
    let paging = request.paging(ROWS)?;
    let api = &listing.api.slug;
    let (question, replies) =
        request.services().forum.thread(request.viewer(), api, request.path_param("post")?, &paging).await?;
    if let Some(id) = question.post.question {
        return Ok(request.redirect(&thread_url(api, id)));
    }
    let show = |shown| Html::from(PostCard { api, shown, links_to_thread: false });
    let below = [
        pager(&request, &paging, replies.total),
        post_form(&request, "Reply", "Your reply", "Post the reply", "reply"),
    ];
    api_page(&request, &listing)
        .with(element("p", "parent", [link(api_url(api, "/forum"), "All questions").into()]))
        .with(show(&question))
        .with(element("div", "stack replies", replies.items.iter().map(show).chain(below)))
        .show()
}

async fn add(request: &PortalRequest, question: Option<PostId>) -> Result<ApiSlug, PageError> {
    let api = request.path_param("api")?;
    let mut form = request.form_reader();
    let text = form.required("text");
    request.services().forum.add_post(request.actor()?, &api, question, form.input(text)).await?;
    Ok(api)
}

async fn add_question(request: PortalRequest) -> Reply {
    request.redirect_with_notice(&api_url(&add(&request, None).await?, "/forum"), "Your question is posted.")
}

async fn reply(request: PortalRequest) -> Reply {
    let id = request.path_param("post")?;
    let api = add(&request, Some(id)).await?;
    let (question, _) =
        request.services().forum.thread(request.viewer(), &api, id, &PageRequest::first(1)).await?;
    request.redirect_with_notice(
        &thread_url(&api, id).with("page", question.replies.div_ceil(ROWS.into())),
        "Your reply is posted.",
    )
}

async fn remove(request: PortalRequest) -> Reply {
    let actor = request.actor()?;
    let api = request.path_param("api")?;
    let (PostDetails { post: Post { id, question, text, .. }, replies, may_be_removed, .. }, _) = request
        .services()
        .forum
        .thread(Some(actor), &api, request.path_param("post")?, &PageRequest::first(1))
        .await?;
    if !may_be_removed {
        return Err(Error::forbidden(NOT_YOURS_TO_REMOVE).into());
    }
    let back = question.map_or_else(|| api_url(&api, "/forum"), |question| thread_url(&api, question));
    let with = if replies > 0 {
        format!(", with {}", wording::count(replies, "reply", "replies"))
    } else {
        String::new()
    };
    let consequence = &format!("“{text:.200}” will be gone for everyone{with}.");
    Confirmation { title: "Remove this post?", consequence, yes: "Remove the post", back: &back }
        .require(&request)?;
    request.services().forum.remove_post(actor, &api, id).await?;
    request.redirect_with_notice(&back, "The post is removed.")
}

async fn rate(request: PortalRequest) -> Reply {
    let api = request.path_param("api")?;
    let mut form = request.form_reader();
    let stars = form.optional("stars");
    request.services().forum.rate(request.actor()?, &api, form.input(stars)).await?;
    request.redirect_with_notice(
        &api_url(&api, "/forum"),
        if stars.is_some() { "Thank you for your rating." } else { "Your rating is taken back." },
    )
}
