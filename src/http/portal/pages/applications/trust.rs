//! The public keys or the workload that a key pair trusts, in place of a secret.

use axum::Router;

use super::application;
use super::key_pairs::named;
use crate::domain::applications::{KeyPair, PublicKey, PublicKeys, Trust, Workload};
use crate::domain::values::Text;
use crate::http::App;
use crate::http::portal::form_data::FormReader;
use crate::http::portal::page_error::Reply;
use crate::http::portal::request::PortalRequest;
use crate::http::portal::routing::{confirmed, get_and_post};
use crate::http::portal::ui::*;
use crate::service::applications::trust_edit::{TrustEdit, WorkloadEdit};
use crate::service::shared::Input;

pub fn routes() -> Router<App> {
    Router::new()
        .route("/applications/{application}/keys/{type}/signing", get_and_post(edit, save))
        .route("/applications/{application}/keys/{type}/delete-secret", confirmed(delete_secret))
}

pub fn summary(trust: &Trust) -> Html {
    match trust {
        Trust { workload: Some(workload), .. } => {
            captioned(code(&workload.subject), format!("A workload of {}", workload.issuer))
        }
        Trust { jwks_uri: Some(url), .. } => captioned(code(url), "The keys that are published here"),
        Trust { public_keys, .. } if public_keys.is_empty() => Html::default(),
        Trust { public_keys, .. } => {
            text(wording::count(public_keys.len() as u64, "public key", "public keys"))
        }
    }
}

fn keys_field(name: &'static str, label: &str, keys: Option<&PublicKeys>) -> Field {
    Field::code(name, label, 6)
        .value(Vec::from_iter(keys.into_iter().flatten().map(|key| key.as_str().trim_end())).join("\n"))
}

fn workload_fields(workload: Option<&Workload>) -> [Field; 4] {
    [
        Field::line("workload.issuer", "Workload issuer")
            .values(workload.map(|workload| &workload.issuer))
            .hint("To trust a Kubernetes service account or a CI job instead: the exact iss of its tokens."),
        Field::line("workload.subject", "Workload subject")
            .values(workload.map(|workload| &workload.subject))
            .hint("Their exact sub, such as system:serviceaccount:shop:planner."),
        Field::line("workload.jwks_uri", "Issuer’s key set URL")
            .values(workload.and_then(|workload| workload.jwks_uri.as_ref()))
            .hint("Leave this and the next empty if the issuer has OpenID discovery."),
        keys_field(
            "workload.public_keys",
            "Issuer’s public keys",
            workload.map(|workload| &workload.public_keys),
        ),
    ]
}

async fn edit(request: PortalRequest) -> Reply {
    let application = application(&request).await?;
    let (_, key_type, back) = named(&request).await?;
    let pair = application.key_pair(key_type);
    let trust = pair.map(KeyPair::trust).unwrap_or_default();
    let mut fields = vec![
        keys_field("public_keys", "Public keys", Some(&trust.public_keys)).hint(
            "The keys that your program signs its assertions with, one after another, each as PEM or a JWK. Removing one ends the tokens that were got with it.",
        ),
        Field::line("jwks_uri", "Key set URL").values(&trust.jwks_uri).hint("Or where your program publishes them, as a JWK set."),
    ];
    if request.actor()?.is_admin() {
        fields.extend(workload_fields(trust.workload.as_ref()));
    } else if let Some(workload) = &trust.workload {
        fields.push(
            Field::flag("workload", &format!("Go on trusting the workload {}", workload.subject), true)
                .hint("Only an administrator can add it again."),
        );
    }
    let form = Form::new(&request.url, if pair.is_some() { "Save" } else { "Generate a consumer key" })
        .fields(fields)
        .cancel(&back);
    let title = format!("{} signing keys", wording::label(key_type));
    Page::form(Section::Applications, title, link(back, &application.name), form.on(&request)).show()
}

fn read_keys(request: &PortalRequest, form: &mut FormReader<'_>, name: &str) -> Option<Vec<PublicKey>> {
    let keys = PublicKey::each_in(request.form_data().value(name)?).into_iter().zip(1..);
    let parse = |(key, number): (&str, u32)| {
        key.parse()
            .map_err(|reason| form.reject(name, format!("cannot be saved: key {number} {reason}")))
            .ok()
    };
    // Every one is read, so that no private key goes unnoticed and is sent back.
    Vec::from_iter(keys.map(parse)).into_iter().collect()
}

fn read(request: &PortalRequest, is_admin: bool) -> Input<TrustEdit> {
    let mut form = request.form_reader();
    let is_filled =
        |(name, value): &(String, String)| name.starts_with("workload.") && !value.trim().is_empty();
    let workload = if request.form_data().fields.iter().any(is_filled) {
        Some(Some(WorkloadEdit {
            issuer: form.required("workload.issuer"),
            subject: form.required("workload.subject"),
            public_keys: read_keys(request, &mut form, "workload.public_keys"),
            jwks_uri: form.clearable("workload.jwks_uri"),
        }))
    } else {
        (is_admin || !form.flag("workload")).then_some(None)
    };
    let edit = TrustEdit {
        public_keys: read_keys(request, &mut form, "public_keys"),
        jwks_uri: form.clearable("jwks_uri"),
        workload,
    };
    form.input(edit)
}

async fn save(request: PortalRequest) -> Reply {
    let actor = request.actor()?;
    let (id, key_type, back) = named(&request).await?;
    let input = read(&request, actor.is_admin());
    match application(&request).await?.key_pair(key_type) {
        Some(_) => request.services().key_pairs.set_trust(actor, id, key_type, input).await?,
        None => request.services().key_pairs.generate(actor, id, key_type, input).await?,
    };
    request.redirect_with_notice(&back, "The keys are saved.")
}

async fn delete_secret(request: PortalRequest) -> Reply {
    let (id, key_type, back) = named(&request).await?;
    let consequence = "The secret stops working at once, and so does every token that was got with it. Programs that sign go on.";
    Confirmation { title: "Delete the secret?", consequence, yes: "Delete the secret", back: &back }
        .require(&request)?;
    request.services().key_pairs.delete_secret(request.actor()?, id, key_type).await?;
    request.redirect_with_notice(&back, "The secret is deleted.")
}
