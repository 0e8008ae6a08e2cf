//! An application's Production and Sandbox tabs, and its key pairs.

use axum::Router;

use super::{application, application_page, keys_url, tokens, trust};
use crate::domain::applications::KeyType;
use crate::domain::values::{ApplicationId, Secret, Text};
use crate::http::App;
use crate::http::portal::page_error::{PageError, Reply};
use crate::http::portal::portal_url::PortalUrl;
use crate::http::portal::request::PortalRequest;
use crate::http::portal::routing::{confirmed, get, get_and_post, post};
use crate::http::portal::ui::*;
use crate::service::applications::key_pairs::{KeyPairDetails, Rotation};
use crate::service::applications::trust_edit::TrustEdit;
use crate::service::shared::Input;

pub fn routes() -> Router<App> {
    Router::new()
        .route("/applications/{application}/keys/{type}", get(keys))
        .route("/applications/{application}/keys/{type}/generate", post(generate))
        .route("/applications/{application}/keys/{type}/rotate", get_and_post(rotate_page, rotate))
        .route("/applications/{application}/keys/{type}/end-overlap", confirmed(end_overlap))
        .route("/applications/{application}/keys/{type}/delete", confirmed(delete))
}

/// The key pair that the path names, and its tab.
pub async fn named(request: &PortalRequest) -> Result<(ApplicationId, KeyType, PortalUrl), PageError> {
    let id = application(request).await?.id;
    let key_type = request.path_param("type")?;
    Ok((id, key_type, keys_url(id, key_type)))
}

async fn keys(request: PortalRequest) -> Reply {
    let application = application(&request).await?;
    let key_type: KeyType = request.path_param("type")?;
    let page = application_page(&request, &application);
    let here = keys_url(application.id, key_type);
    if application.key_pair(key_type).is_none() {
        let advice = match key_type {
            KeyType::Production => {
                "Generate a consumer key and secret. Your program trades them for access tokens."
            }
            KeyType::Sandbox => {
                "Generate them if an API has a sandbox. Their tokens go there, and never to production."
            }
        };
        let generate = Form::button(format!("{here}/generate"), "Generate keys").primary();
        let ways = row([
            generate.on(&request),
            link(format!("{here}/signing"), "Use signing keys instead").button(),
        ]);
        return page.with(empty(format!("No {key_type} keys yet"), advice, Some(ways))).show();
    }
    let pair = request.services().key_pairs.get(request.actor()?, application.id, key_type).await?;
    page.with(pair_card(&pair, &here))
        .with(tokens::test_token_card(&request, &application, key_type).await?)
        .with(tokens::live_tokens_card(&request, application.id, key_type).await?)
        .show()
}

fn pair_card(pair: &KeyPairDetails, here: &PortalUrl) -> Card {
    let previous = pair.previous.as_ref().map(|(stored, value)| {
        let used = stored.last_used_at.map_or_else(
            || "It has not been used.".to_owned(),
            |at| format!("It was last used on {}.", wording::time(at)),
        );
        let note =
            muted(format!("It works until {}. {used}", wording::time(stored.ends_at.unwrap_or_default())));
        [
            secret("the previous secret", value.expose()),
            element("p", "caption", [note, link(format!("{here}/end-overlap"), "End it now").into()]),
        ]
        .into_iter()
        .collect()
    });
    let mut keys = card(format!("{} keys", wording::label(pair.key_type)));
    if pair.current.is_some() {
        keys = keys.action(link(format!("{here}/rotate"), "Rotate the secret").button());
    }
    keys = keys.action(link(format!("{here}/signing"), "Signing keys").button());
    if pair.current.is_some() && !pair.trust.is_empty() {
        keys = keys.action(link(format!("{here}/delete-secret"), "Delete the secret").danger());
    }
    let current = pair.current.as_ref().map(|(_, value)| secret("the consumer secret", value.expose()));
    keys.action(link(format!("{here}/delete"), "Delete the keys").danger()).with(facts([
        ("Consumer key", secret("the consumer key", pair.consumer_key.as_str())),
        ("Consumer secret", current.unwrap_or_else(|| muted("None. Your program signs instead."))),
        ("Previous secret", previous.unwrap_or_default()),
        ("Trusts", trust::summary(&pair.trust)),
    ]))
}

async fn generate(request: PortalRequest) -> Reply {
    let (id, key_type, back) = named(&request).await?;
    request
        .services()
        .key_pairs
        .generate(request.actor()?, id, key_type, request.form_reader().input(TrustEdit::default()))
        .await?;
    request.redirect_with_notice(&back, "The keys are generated.")
}

/// It stands for the question: nothing is rotated but from this page.
pub fn rotation_page(request: &PortalRequest, what: &str, consequence: &str, back: &PortalUrl) -> Reply {
    let overlaps = [
        ("01:00:00", "In an hour"),
        ("1.00:00:00", "In a day"),
        ("7.00:00:00", "In a week"),
        ("30.00:00:00", "In 30 days"),
        ("00:00:00", "At once"),
    ];
    let field = Field::select("overlap", &format!("The old {what} stops working"))
        .options(overlaps)
        .value("1.00:00:00")
        .hint("Until then both work, so that your programs can change over.")
        .warning("00:00:00", "Every program that has the old one is refused from this moment.");
    let form = Form::new(&request.url, format!("Rotate the {what}")).field(field).danger().cancel(back);
    Page::dialog(format!("Rotate the {what}?"))
        .with(card("").with(paragraph(consequence)).with(form.on(request)))
        .show()
}

pub fn rotation(request: &PortalRequest) -> Input<Rotation> {
    let mut form = request.form_reader();
    let overlap = form.required("overlap");
    form.input(Rotation { overlap })
}

async fn rotate_page(request: PortalRequest) -> Reply {
    let (id, key_type, back) = named(&request).await?;
    let overlaps = request.services().key_pairs.get(request.actor()?, id, key_type).await?.previous.is_some();
    let earlier = if overlaps { " The previous secret, from the last rotation, stops at once." } else { "" };
    let consequence = format!(
        "You get a new consumer secret. When the old one stops working, so does every token that was got with it.{earlier}"
    );
    rotation_page(&request, "secret", &consequence, &back)
}

async fn rotate(request: PortalRequest) -> Reply {
    let (id, key_type, back) = named(&request).await?;
    request.services().key_pairs.rotate_secret(request.actor()?, id, key_type, rotation(&request)).await?;
    request.redirect_with_notice(&back, "The secret is rotated. Give the new one to your programs.")
}

async fn end_overlap(request: PortalRequest) -> Reply {
    let (id, key_type, back) = named(&request).await?;
    let consequence =
        "The previous secret stops working at once, and so does every token that was got with it.";
    Confirmation { title: "End the previous secret?", consequence, yes: "End it now", back: &back }
        .require(&request)?;
    request.services().key_pairs.end_previous_secret(request.actor()?, id, key_type).await?;
    request.redirect_with_notice(&back, "The previous secret has ended.")
}

async fn delete(request: PortalRequest) -> Reply {
    let (id, key_type, back) = named(&request).await?;
    let consequence = "The consumer key, its secret and all of their tokens stop working at once. New keys will be different ones.";
    Confirmation {
        title: &format!("Delete the {key_type} keys?"),
        consequence,
        yes: "Delete the keys",
        back: &back,
    }
    .require(&request)?;
    request.services().key_pairs.delete(request.actor()?, id, key_type).await?;
    request.redirect_with_notice(&back, "The keys are deleted.")
}
