//! A key pair's test token, and its live tokens.

use axum::Router;

use super::key_pairs::named;
use crate::domain::applications::{Application, KeyType};
use crate::domain::tokens::{Token, Validity};
use crate::domain::values::{ApplicationId, Secret, Text};
use crate::http::App;
use crate::http::portal::form_settings::FOREVER_WARNING;
use crate::http::portal::page_error::{PageError, Reply};
use crate::http::portal::portal_url::PortalUrl;
use crate::http::portal::request::PortalRequest;
use crate::http::portal::routing::{confirmed, post};
use crate::http::portal::ui::*;
use crate::service::tokens::application_tokens::{TestToken, TokenFilter};

const TOKENS_SHOWN: u32 = 10;

pub const NO_TEST_TOKEN: &str = "This application requires DPoP, so only a program that holds a key can get its tokens. To try things out, use another application.";

pub fn routes() -> Router<App> {
    Router::new()
        .route("/applications/{application}/keys/{type}/test-token", post(generate))
        .route("/applications/{application}/keys/{type}/tokens/{token}/revoke", confirmed(revoke))
        .route("/applications/{application}/keys/{type}/revoke-tokens", confirmed(revoke_all))
}

fn validity(token: &Token) -> Validity {
    (token.expires_at.seconds() - token.issued_at.seconds()).try_into().unwrap_or_default()
}

pub fn describe(token: &Token) -> String {
    let life = match validity(token) {
        Validity::FOREVER => "It never expires".to_owned(),
        _ => format!("It expires on {}", wording::time(token.expires_at)),
    };
    format!("{life}. Its scopes are: {}.", token.scopes.to_string().replace(' ', ", "))
}

pub async fn test_token_card(
    request: &PortalRequest,
    application: &Application,
    key_type: KeyType,
) -> Result<Card, PageError> {
    if application.require_dpop {
        return Ok(card("Test access token").lead(NO_TEST_TOKEN));
    }
    let actor = request.actor()?;
    let current = request.services().application_tokens.test_token(actor, application.id, key_type).await?;
    let scopes =
        request.services().application_tokens.grantable_scopes(actor, application.id, key_type).await?;
    let token = current.as_ref().map(|shown| &shown.token);
    let options = scopes.iter().map(|(_, scope)| match scope.description.as_str() {
        "" => (&scope.name, scope.name.to_string()),
        description => (&scope.name, format!("{}: {description:.120}", scope.name)),
    });
    let hint = if scopes.is_empty() {
        "None of this application's APIs grants it a scope. The token works without one."
    } else {
        ""
    };
    let form = Form::new(
        format!("{}/test-token", request.url.without_query()),
        if token.is_some() { "Regenerate" } else { "Generate" },
    )
    .fields([
        Field::boxes("scopes", "Scopes")
            .options(options)
            .values(token.iter().flat_map(|token| token.scopes.iter()))
            .hint(hint),
        Field::line("validity", "Validity period")
            .required()
            .value(i64::from(token.map_or(application.token_validity, validity)))
            .hint("In seconds, or -1 for a token that never expires.")
            .warning("-1", FOREVER_WARNING),
    ]);
    let shown = current.as_ref().map(|shown| {
        let value = secret("the access token", shown.text.as_ref().map_or("", Secret::expose));
        facts([("Access token", captioned(value, describe(&shown.token)))])
    });
    let lead = "For trying things out. A program should get its own tokens, as the Code tab shows.";
    Ok(card("Generate a test access token").lead(lead).with(shown.unwrap_or_default()).with(form.on(request)))
}

pub async fn live_tokens_card(
    request: &PortalRequest,
    id: ApplicationId,
    key_type: KeyType,
) -> Result<Card, PageError> {
    let paging = request.paging(TOKENS_SHOWN)?;
    let here = request.url.without_query();
    let rows = request
        .services()
        .application_tokens
        .list(request.actor()?, id, &TokenFilter { key_type: Some(key_type) }, &paging)
        .await?
        .map(|shown| {
            let token = &shown.token;
            let tags = [
                shown.is_test.then(|| tag("Test token")),
                token.restrictions.key.as_ref().map(|_| tag("DPoP")),
            ];
            [
                row([time(token.issued_at)].into_iter().chain(tags.into_iter().flatten())),
                if validity(token) == Validity::FOREVER { text("Never") } else { time(token.expires_at) },
                code(&token.scopes),
                link(format!("{here}/tokens/{}/revoke", token.id), "Revoke").danger(),
            ]
        });
    let mut tokens = card("Live tokens");
    if rows.total > 1 {
        tokens = tokens.action(link(format!("{here}/revoke-tokens"), "Revoke all").danger());
    }
    let nothing = no_match(request).unwrap_or_else(|| {
        empty("No live tokens", "Generate a test token above, or let your program ask for one.", None)
    });
    Ok(tokens
        .with(Table::new(["Issued", "Expires", "Scopes", ""], rows.items).or(nothing))
        .with(pager(request, &paging, rows.total)))
}

/// Asks first if there is a live test token, since the next one ends it.
pub async fn confirm_replacement(
    request: &PortalRequest,
    id: ApplicationId,
    key_type: KeyType,
    back: &PortalUrl,
) -> Result<(), PageError> {
    if request.services().application_tokens.test_token(request.actor()?, id, key_type).await?.is_none() {
        return Ok(());
    }
    let consequence = "The present test token stops working at once. The tokens that your programs have got for themselves go on.";
    Confirmation { title: "Regenerate the test token?", consequence, yes: "Regenerate", back }
        .require(request)
}

async fn generate(request: PortalRequest) -> Reply {
    let (id, key_type, back) = named(&request).await?;
    let mut form = request.form_reader();
    let requested = TestToken {
        key_type: Some(key_type),
        scopes: form.list("scopes"),
        validity: form.required("validity"),
        replaces: None,
    };
    let input = form.checked(requested)?;
    confirm_replacement(&request, id, key_type, &back).await?;
    request.services().application_tokens.create_test_token(request.actor()?, id, input).await?;
    request.redirect_with_notice(&back, "The test token is generated.")
}

async fn revoke(request: PortalRequest) -> Reply {
    let (id, _, back) = named(&request).await?;
    let token = request
        .services()
        .application_tokens
        .get(request.actor()?, id, request.path_param("token")?)
        .await?
        .token;
    let consequence = &format!(
        "Calls with the token from {} are refused from this moment. A program that has the keys can get another.",
        wording::time(token.issued_at)
    );
    Confirmation { title: "Revoke this token?", consequence, yes: "Revoke the token", back: &back }
        .require(&request)?;
    request.services().application_tokens.revoke(request.actor()?, id, token.id).await?;
    request.redirect_with_notice(&back, "The token is revoked.")
}

async fn revoke_all(request: PortalRequest) -> Reply {
    let (id, key_type, back) = named(&request).await?;
    let consequence =
        "Calls with any of them are refused from this moment. Programs that have the keys can get new ones.";
    Confirmation {
        title: &format!("Revoke all {key_type} tokens?"),
        consequence,
        yes: "Revoke them all",
        back: &back,
    }
    .require(&request)?;
    request
        .services()
        .application_tokens
        .revoke_all(request.actor()?, id, &TokenFilter { key_type: Some(key_type) })
        .await?;
    request.redirect_with_notice(&back, "The tokens are revoked.")
}
