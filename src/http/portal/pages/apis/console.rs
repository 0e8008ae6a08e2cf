//! The API Console: Swagger UI, with an application's test token filled in.

use askama::Template;
use axum::Router;
use axum::http::header::{CACHE_CONTROL, CONTENT_TYPE, X_CONTENT_TYPE_OPTIONS};
use axum::response::IntoResponse;

use super::overview::{api_page, api_url, sign_in_to, visible_listing};
use crate::domain::apis::Api;
use crate::domain::applications::{Application, KeyType};
use crate::domain::subscriptions::{Subscription, SubscriptionStatus};
use crate::domain::values::{ApplicationId, Secret, Text};
use crate::http::App;
use crate::http::portal::page_error::{PageError, Reply};
use crate::http::portal::pages::applications::tokens::{NO_TEST_TOKEN, confirm_replacement, describe};
use crate::http::portal::pages::applications::{Picker, keys_url};
use crate::http::portal::request::PortalRequest;
use crate::http::portal::routing::{get, post};
use crate::http::portal::ui::*;
use crate::service::applications::trust_edit::TrustEdit;
use crate::service::tokens::application_tokens::TestToken;

pub fn routes() -> Router<App> {
    Router::new()
        .route("/apis/{api}/console", get(console))
        .route("/apis/{api}/console/token", post(generate))
        .route("/apis/{api}/openapi.json", get(document))
}

#[derive(Template)]
#[template(path = "pages/console.html")]
struct Console<'a> {
    api: &'a Api,
    /// The API's path at the gateway. The token goes nowhere else.
    base: String,
    choice: Html,
    credential: Html,
}

#[derive(Template)]
#[template(path = "pages/console_token.html")]
struct TokenField<'a> {
    token: &'a str,
    note: String,
}

async fn console(request: PortalRequest) -> Reply {
    let listing = visible_listing(&request).await?;
    let api = &listing.api;
    let (choice, credential) = credentials(&request, api).await?;
    let mut page = Page { has_console: true, ..api_page(&request, &listing) };
    if api.endpoints.is_empty() && api.builtin.is_none() {
        page = page.with(caution(match &api.public_url {
            Some(url) => format!("This API is served at {url}, and the console sends your token to no other host. Copy the token, and call it from your own machine."),
            None => "This API has no endpoint yet, so calls to it will be refused.".to_owned(),
        }));
    }
    page.with(Console { api, base: request.issuer().path(api.context.as_str()), choice, credential }).show()
}

/// The choice of application and keys, and what follows from it.
async fn credentials(request: &PortalRequest, api: &Api) -> Result<(Html, Html), PageError> {
    if request.viewer().is_none() {
        let public = api
            .resources
            .has_public()
            .then(|| paragraph("The resources that need no credential work without signing in."));
        return Ok((
            public.into_iter().chain([sign_in_to(request, "make calls")]).collect(),
            Html::default(),
        ));
    }
    let picker = Picker::load(request).await?;
    let (subscribed, _) = picker.split(api.id);
    let wanted = request.query::<ApplicationId>("application")?;
    let key_type = request.query("keys")?.unwrap_or(KeyType::Production);
    let Some((application, subscription)) =
        subscribed.iter().find(|(found, _)| Some(found.id) == wanted).or(subscribed.last())
    else {
        let subscribe = link(api_url(&api.slug, ""), "Subscribe").primary();
        return Ok((
            picker.search(request),
            empty(
                "No application subscribes to this API yet",
                "Subscribe with one, and its token is filled in here.",
                Some(subscribe),
            ),
        ));
    };
    let form = Form::query(api_url(&api.slug, "/console"), "Use").fields([
        Field::select("application", "Application")
            .options(subscribed.iter().map(|(found, _)| (found.id, &found.name)))
            .value(application.id),
        Field::select("keys", "Keys").choices::<KeyType>().value(key_type),
    ]);
    let choice = [
        picker.search(request),
        form.hidden("q", request.url.parameter("q").unwrap_or_default()).on(request),
    ];
    Ok((choice.into_iter().collect(), credential(request, api, application, subscription, key_type).await?))
}

async fn credential(
    request: &PortalRequest,
    api: &Api,
    application: &Application,
    subscription: &Subscription,
    key_type: KeyType,
) -> Result<Html, PageError> {
    if application.require_dpop {
        return Ok(caution(NO_TEST_TOKEN));
    }
    let status = subscription.status.for_key(key_type);
    let warning = (status != SubscriptionStatus::Active)
        .then(|| caution(format!("This subscription is {status}, so its calls will be refused.")));
    let generate = |label| {
        let form = Form::button(api_url(&api.slug, "/console/token"), label);
        form.hidden("application", application.id).hidden("keys", key_type)
    };
    let content = match request
        .services()
        .application_tokens
        .test_token(request.actor()?, application.id, key_type)
        .await?
    {
        Some(shown) => {
            let field = TokenField {
                token: shown.text.as_ref().map_or("", Secret::expose),
                note: describe(&shown.token),
            };
            let more = link(keys_url(application.id, key_type), "Choose its scopes and validity");
            [field.into(), row([generate("Regenerate").on(request), more.into()])]
        }
        None => {
            let keys =
                if application.key_pair(key_type).is_some() { "" } else { " Its keys are generated too." };
            [
                paragraph(format!("{} has no live {key_type} test token.{keys}", application.name)),
                generate("Generate a test token").primary().on(request),
            ]
        }
    };
    Ok(warning.into_iter().chain(content).collect())
}

/// The token gets every scope of this API that it can.
async fn generate(request: PortalRequest) -> Reply {
    let actor = request.actor()?;
    let api = visible_listing(&request).await?.api;
    let mut form = request.form_reader();
    let id = form.required("application");
    let key_type = form.required("keys");
    let (id, key_type) = form.finish(id.zip(key_type))?;
    let back = request.form_page().with("application", id).with("keys", key_type);
    confirm_replacement(&request, id, key_type, &back).await?;
    if request.services().applications.get(actor, id).await?.into_value().key_pair(key_type).is_none() {
        request
            .services()
            .key_pairs
            .generate(actor, id, key_type, request.form_reader().input(TrustEdit::default()))
            .await?;
    }
    let scopes = request
        .services()
        .application_tokens
        .grantable_scopes(actor, id, key_type)
        .await?
        .into_iter()
        .filter(|(of, _)| *of == api.id);
    let scopes = scopes
        .map(|(_, scope)| scope.name)
        .take(request.app().services.tokens.policy().scope_limits.count)
        .collect();
    let requested = TestToken { key_type: Some(key_type), scopes: Some(scopes), ..TestToken::default() };
    request
        .services()
        .application_tokens
        .create_test_token(actor, id, request.form_reader().input(requested))
        .await?;
    request.redirect_with_notice(&back, "The token is filled in. Open a resource below, and choose Execute.")
}

async fn document(request: PortalRequest) -> Reply {
    let document =
        request.services().apis.console_document(request.viewer(), &request.path_param("api")?).await?;
    Ok((
        [
            (CONTENT_TYPE, "application/json"),
            (CACHE_CONTROL, "no-store"),
            (X_CONTENT_TYPE_OPTIONS, "nosniff"),
        ],
        document,
    )
        .into_response())
}
