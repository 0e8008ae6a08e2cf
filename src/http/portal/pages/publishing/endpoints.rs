//! Where an API's calls go.

use axum::Router;

use super::{managed_listing, managed_page, managed_url, save};
use crate::domain::accounts::Role;
use crate::domain::apis::{Api, ApiGroup, ApiSettings, UpstreamAuth, UpstreamScheme};
use crate::domain::applications::KeyType;

use crate::http::App;
use crate::http::portal::form_data::FormReader;
use crate::http::portal::form_settings;
use crate::http::portal::page_error::{PageError, Reply};
use crate::http::portal::request::PortalRequest;
use crate::http::portal::routing::get_and_post;
use crate::http::portal::ui::*;
use crate::service::apis::edit::{ApiEdit, UpstreamEdit};

const CONFIRMED: &str = "public_url_confirmed";
const KIND: &str = "upstream_credential.type";
const USERNAME: &str = "upstream_credential.username";
const HEADER: &str = "upstream_credential.header";
const SECRET: &str = "upstream_credential.secret";

pub fn routes() -> Router<App> {
    Router::new().route("/publishing/apis/{api}/endpoints", get_and_post(endpoints, save_endpoints))
}

async fn endpoints(request: PortalRequest) -> Reply {
    let listing = managed_listing(&request).await?;
    let api = &listing.api;
    let (kind, username, header) = match api.upstream_credential.as_ref().map(|credential| &credential.scheme)
    {
        None => (None, None, None),
        Some(UpstreamScheme::Bearer) => (Some(UpstreamAuth::Bearer), None, None),
        Some(UpstreamScheme::Basic { username }) => (Some(UpstreamAuth::Basic), Some(username), None),
        Some(UpstreamScheme::Header { header }) => (Some(UpstreamAuth::Header), None, Some(header)),
    };
    let kinds = [
        (UpstreamAuth::Bearer, "A bearer token"),
        (UpstreamAuth::Basic, "A username and password"),
        (UpstreamAuth::Header, "A header of your choice"),
    ];
    let reach = if request.actor()?.is_admin() {
        ""
    } else {
        " They must be on public addresses, unless the operator has opened others to you."
    };
    let may_confirm = request.actor()?.has_role(&Role::publisher());
    let unconfirmed = if api.url_may_be_audience(request.issuer()) {
        ""
    } else {
        " No token can name it until a publisher or an administrator has confirmed it."
    };
    let form = Form::new(managed_url(&api.slug, "/endpoints"), "Save")
        .fields([
            Field::lines("endpoints", "Production endpoints", api.endpoint_urls(KeyType::Production))
                .hint(format!("One URL on each line. Several share the calls.{reach}")),
            Field::lines("sandbox_endpoints", "Sandbox endpoints", api.endpoint_urls(KeyType::Sandbox))
                .hint("For sandbox tokens, which are refused if there are none."),
            Field::select(KIND, "Credential for the backend")
                .options([("", "None")])
                .options(kinds)
                .values(kind),
            Field::line(USERNAME, "Username").values(username).only_if(KIND, UpstreamAuth::Basic),
            Field::line(HEADER, "Header name").values(header).only_if(KIND, UpstreamAuth::Header),
            Field::password(SECRET, "Secret", "new-password")
                .hint("It is never shown again. Leave it empty to keep it.")
                .only_if(KIND, "bearer basic header"),
            Field::line("public_url", "Public URL").values(&api.public_url).hint(format!(
                "Only if clients reach it through another gateway than this one.{unconfirmed}"
            )),
        ])
        .fields(may_confirm.then(|| {
            Field::flag(
                CONFIRMED,
                "I confirm that the public URL is this API's, so tokens may name it",
                api.is_url_confirmed().unwrap_or(true),
            )
        }))
        .fields(form_settings::fields::<ApiSettings>(api, ApiGroup::Backend))
        .fields(form_settings::fields::<ApiSettings>(api, ApiGroup::Gateway))
        .fields(form_settings::fields::<ApiSettings>(api, ApiGroup::Tls));
    managed_page(&request, &listing)
        .with(health(&request, api).await?)
        .with(card("Endpoints").with(form.on(&request)))
        .show()
}

async fn health(request: &PortalRequest, api: &Api) -> Result<Html, PageError> {
    if api.endpoints.is_empty() {
        return Ok(Html::default());
    }
    let endpoints = request.services().apis.endpoint_health(request.actor()?, &api.slug).await?;
    let rows = endpoints.into_iter().map(|(endpoint, health)| {
        [
            captioned(code(&endpoint.url), wording::label(endpoint.key_type)),
            badge(health.state),
            health.since.map(time).unwrap_or_default(),
            text(health.failure.as_deref().map(wording::sentence).unwrap_or_default()),
        ]
    });
    let lead = match api.health_check {
        Some(_) => "As this server sees them. An endpoint that is down gets no calls.",
        None => "Set a health check below, and an endpoint that is down gets no calls.",
    };
    Ok(card("Health").lead(lead).with(Table::new(["Endpoint", "State", "Since", "Last check"], rows)).html())
}

fn read_credential(form: &mut FormReader<'_>, kind: UpstreamAuth) -> UpstreamEdit {
    UpstreamEdit {
        kind: Some(kind),
        username: (kind == UpstreamAuth::Basic).then(|| form.optional(USERNAME)).flatten(),
        header: (kind == UpstreamAuth::Header).then(|| form.optional(HEADER)).flatten(),
        secret: form.optional(SECRET),
        is_readable: false,
    }
}

async fn save_endpoints(request: PortalRequest) -> Reply {
    let api = managed_listing(&request).await?.api;
    let mut form = request.form_reader();
    let edit = ApiEdit {
        endpoints: form.list("endpoints"),
        sandbox_endpoints: form.list("sandbox_endpoints"),
        upstream_credential: form
            .clearable(KIND)
            .map(|kind| kind.map(|kind| read_credential(&mut form, kind))),
        settings: form_settings::read(&mut form, &[ApiGroup::Backend, ApiGroup::Gateway, ApiGroup::Tls]),
        public_url: form.clearable("public_url"),
        public_url_confirmed: request
            .actor()?
            .has_role(&Role::publisher())
            .then(|| Some(form.flag(CONFIRMED))),
        ..ApiEdit::default()
    };
    let lists = [(KeyType::Production, &edit.endpoints), (KeyType::Sandbox, &edit.sandbox_endpoints)];
    let emptied = lists.iter().filter(|(key_type, urls)| {
        urls.as_ref().is_some_and(Vec::is_empty) && api.endpoints_for(*key_type).next().is_some()
    });
    let emptied = Vec::from_iter(emptied.map(|(key_type, _)| key_type.to_string())).join(" and ");
    let input = form.checked(edit)?;
    if api.status.is_callable() && !emptied.is_empty() {
        let consequence = &format!(
            "With no endpoint, all {emptied} calls through this gateway are refused from this moment."
        );
        Confirmation {
            title: "Remove the last endpoint?",
            consequence,
            yes: "Remove it",
            back: &managed_url(&api.slug, "/endpoints"),
        }
        .require(&request)?;
    }
    save(&request, input, "/endpoints", "The endpoints are saved.").await
}
