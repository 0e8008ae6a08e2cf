//! The keys that sign tokens.

use axum::Router;
use axum::routing::get;

use super::admin_page;
use crate::domain::tokens::signing::{Algorithm, KeyState, Kid};
use crate::domain::values::text::Choice;
use crate::http::App;
use crate::http::portal::page_error::Reply;
use crate::http::portal::portal_url::Place;
use crate::http::portal::request::Visit;
use crate::http::portal::ui::*;
use crate::service::KeyStatus;
use crate::service::shared::error::Error;
use crate::service::tokens::signing_key_admin::KeyRotation;

const LIST: &str = "admin/signing-keys";

pub fn routes() -> Router<App> {
    Router::new()
        .route("/admin/signing-keys", get(list).post(rotate))
        .route("/admin/signing-keys/{kid}/retire", get(retire).post(retire))
}

async fn list(visit: Visit) -> Reply {
    let keys = visit.services().signing_keys.list(visit.me()?)?;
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
    admin_page(&visit)?
        .with(Table::new(["Key", "State", "Signs from", ""], rows))
        .with(
            card("Rotate")
                .lead("A new key takes over the signing. The tokens of the old one go on working.")
                .with(form.on(&visit)),
        )
        .show()
}

async fn rotate(visit: Visit) -> Reply {
    let (me, back, mut form) = (visit.me()?, Place::new(LIST), visit.reader());
    let rotation = KeyRotation { algorithm: form.optional("algorithm"), at_once: form.flag("at_once") };
    if rotation.at_once {
        let consequence = "Validators that have cached the published keys refuse new tokens until they fetch the keys again.";
        Question { title: "Sign with a new key at once?", consequence, yes: "Rotate now", back: &back }
            .ask(&visit)?;
    }
    visit.services().signing_keys.rotate(me, form.input(rotation)).await?;
    visit.done(&back, "The new key is published.")
}

async fn retire(visit: Visit) -> Reply {
    let (me, kid, back): (_, Kid, _) = (visit.me()?, visit.part("kid")?, Place::new(LIST));
    let found = visit
        .services()
        .signing_keys
        .list(me)?
        .into_iter()
        .find(|found| found.key.kid == kid)
        .ok_or_else(|| Error::not_found("signing key"))?;
    let successor = if found.state == KeyState::Active { " Another key takes over the signing." } else { "" };
    let consequence = &format!(
        "Every token that it signed is refused from this moment, and their clients must get new ones.{successor}"
    );
    Question { title: "Retire this signing key?", consequence, yes: "Retire the key", back: &back }
        .ask(&visit)?;
    visit.services().signing_keys.retire(me, &kid).await?;
    visit.done(&back, "The key is retired.")
}
