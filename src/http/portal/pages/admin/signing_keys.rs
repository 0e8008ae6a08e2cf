//! The keys that sign tokens.

use axum::Router;

use super::admin_page;
use crate::domain::tokens::{Algorithm, KeyState, Kid};
use crate::domain::values::Choice;
use crate::http::App;
use crate::http::portal::page_error::Reply;
use crate::http::portal::portal_url::PortalUrl;
use crate::http::portal::request::PortalRequest;
use crate::http::portal::routing::{confirmed, get_and_post};
use crate::http::portal::ui::*;
use crate::service::KeyStatus;
use crate::service::shared::Error;
use crate::service::tokens::signing_key_admin::KeyRotation;

const LIST: &str = "admin/signing-keys";

pub fn routes() -> Router<App> {
    Router::new()
        .route("/admin/signing-keys", get_and_post(list, rotate))
        .route("/admin/signing-keys/{kid}/retire", confirmed(retire))
}

async fn list(request: PortalRequest) -> Reply {
    let keys = request.services().signing_keys.list(request.actor()?)?;
    let rows = keys.iter().rev().map(|KeyStatus { key, state }| {
        let retire =
            key.is_published().then(|| link(format!("{LIST}/{}/retire", key.kid), "Retire").danger());
        [
            captioned(code(&key.kid), key.algorithm),
            badge(*state),
            time(key.starts_at()),
            retire.unwrap_or_default(),
        ]
    });
    let algorithms = Algorithm::ALL.iter().map(|algorithm| (algorithm, algorithm));
    let form = Form::new(LIST, "Rotate").fields([
        Field::select("algorithm", "Algorithm")
            .options(algorithms)
            .values(keys.last().map(|newest| newest.key.algorithm)),
        Field::flag("at_once", "Sign with it at once", false)
            .hint("Otherwise it is published first, so that validators have it in time."),
    ]);
    admin_page(&request)?
        .with(Table::new(["Key", "State", "Signs from", ""], rows))
        .with(
            card("Rotate")
                .lead("A new key takes over the signing. The tokens of the old one go on working.")
                .with(form.on(&request)),
        )
        .show()
}

async fn rotate(request: PortalRequest) -> Reply {
    let actor = request.actor()?;
    let back = PortalUrl::new(LIST);
    let mut form = request.form_reader();
    let rotation = KeyRotation { algorithm: form.optional("algorithm"), at_once: form.flag("at_once") };
    if rotation.at_once {
        let consequence = "Validators that have cached the published keys refuse new tokens until they fetch the keys again.";
        Confirmation { title: "Sign with a new key at once?", consequence, yes: "Rotate now", back: &back }
            .require(&request)?;
    }
    request.services().signing_keys.rotate(actor, form.input(rotation)).await?;
    request.redirect_with_notice(&back, "The new key is published.")
}

async fn retire(request: PortalRequest) -> Reply {
    let actor = request.actor()?;
    let kid: Kid = request.path_param("kid")?;
    let back = PortalUrl::new(LIST);
    let found = request
        .services()
        .signing_keys
        .list(actor)?
        .into_iter()
        .find(|found| found.key.kid == kid)
        .ok_or_else(|| Error::not_found("signing key"))?;
    let successor = if found.state == KeyState::Active { " Another key takes over the signing." } else { "" };
    let consequence = &format!(
        "Every token that it signed is refused from this moment, and their clients must get new ones.{successor}"
    );
    Confirmation { title: "Retire this signing key?", consequence, yes: "Retire the key", back: &back }
        .require(&request)?;
    request.services().signing_keys.retire(actor, &kid).await?;
    request.redirect_with_notice(&back, "The key is retired.")
}
