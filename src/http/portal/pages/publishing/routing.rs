//! Where an API's calls go, and which are let through: its endpoints and its resources.

use axum::Router;

use super::import::{consent_field, file_field};
use super::{managed_listing, managed_page, managed_url, save};
use crate::domain::accounts::Role;
use crate::domain::apis::{ApiGroup, ApiSettings, Resource, UpstreamAuth, UpstreamScheme};
use crate::domain::applications::KeyType;
use crate::domain::values::{Invalid, RESOURCES};
use crate::http::App;
use crate::http::portal::form_data::FormReader;
use crate::http::portal::form_settings;
use crate::http::portal::page_error::Reply;
use crate::http::portal::request::PortalRequest;
use crate::http::portal::routing::get_and_post;
use crate::http::portal::ui::*;
use crate::service::apis::edit::{ApiEdit, ResourceEdit, UpstreamEdit};

const CONFIRMED: &str = "public_url_confirmed";
const KIND: &str = "upstream_credential.type";
const USERNAME: &str = "upstream_credential.username";
const HEADER: &str = "upstream_credential.header";
const SECRET: &str = "upstream_credential.secret";

/// How many of the resources that would stop are named.
const NAMED: usize = 5;

pub fn routes() -> Router<App> {
    Router::new()
        .route("/publishing/apis/{api}/endpoints", get_and_post(endpoints, save_endpoints))
        .route("/publishing/apis/{api}/resources", get_and_post(resources, save_resources))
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
        .fields(form_settings::fields::<ApiSettings>(api, ApiGroup::Gateway))
        .fields(form_settings::fields::<ApiSettings>(api, ApiGroup::Tls));
    managed_page(&request, &listing).with(card("Endpoints").with(form.on(&request))).show()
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
        settings: form_settings::read(&mut form, &[ApiGroup::Gateway, ApiGroup::Tls]),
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

fn line(resource: &Resource) -> String {
    resource.scope.iter().fold(resource.name().to_string(), |line, scope| format!("{line} {scope}"))
}

fn parse(line: &str) -> Result<Resource, Invalid> {
    let part = |name: &'static str| move |reason| Invalid::new(format!("the {name} {reason}"));
    let words: Vec<_> = line.split_whitespace().take(4).collect();
    let ([method, path] | [method, path, _]) = words[..] else {
        return Err(Invalid::new("must be a method, a path and perhaps a scope, with spaces between"));
    };
    let scope = words.get(2).map(|scope| scope.parse()).transpose().map_err(part("scope"))?;
    Ok(Resource {
        method: method.parse().map_err(part("method"))?,
        path: path.parse().map_err(part("path"))?,
        scope,
    })
}

async fn resources(request: PortalRequest) -> Reply {
    let listing = managed_listing(&request).await?;
    let at = |below| managed_url(&listing.api.slug, below);
    let lines = Vec::from_iter(listing.api.resources.iter().map(line));
    let field = Field::code("resources", "Resources", lines.len().clamp(6, 24) as u8 + 2).value(lines.join("\n")).hint(
        "One on each line: a method, a path and the scope that it needs, if any. For example GET /stops/{id}, or POST /files/* write. \
         With no lines, every call is passed on.",
    );
    let import = card("From an OpenAPI file").with(
        Form::new(at("/import"), "Replace them")
            .danger()
            .fields([file_field(&request), consent_field()])
            .on(&request),
    );
    let columns = [
        element("div", "card wide", [Form::new(at("/resources"), "Save").field(field).on(&request)]),
        element("div", "stack", [import.html()]),
    ];
    managed_page(&request, &listing).with(element("div", "columns", columns)).show()
}

async fn save_resources(request: PortalRequest) -> Reply {
    let api = managed_listing(&request).await?.api;
    let mut form = request.form_reader();
    let wanted = form.list_of("resources", RESOURCES, parse);
    let wanted = form.finish(wanted)?;
    let kept: std::collections::HashSet<_> = wanted.iter().map(line).collect();
    let lost = Vec::from_iter(api.resources.iter().map(line).filter(|old| !kept.contains(old)));
    let consequence = match (&lost[..], wanted.is_empty()) {
        ([], false) if api.resources.is_empty() => {
            "Calls to any other method or path than these are refused from this moment.".to_owned()
        }
        ([], _) => String::new(),
        (_, true) => {
            "With no resources, every call is passed on to the backend, and none needs a scope.".to_owned()
        }
        (lost, false) => format!(
            "Calls may be refused from this moment, since {} removed or changed: {}{}.",
            wording::count(lost.len() as u64, "line is", "lines are"),
            wording::listed(lost.iter().take(NAMED)),
            if lost.len() > NAMED { " and more" } else { "" }
        ),
    };
    if api.status.is_callable() && !consequence.is_empty() {
        Confirmation {
            title: "Save these resources?",
            consequence: &consequence,
            yes: "Save",
            back: &managed_url(&api.slug, "/resources"),
        }
        .require(&request)?;
    }
    let edit = |Resource { method, path, scope }| ResourceEdit {
        method: Some(method),
        path: Some(path),
        scope: Some(scope),
    };
    let edit = ApiEdit { resources: Some(wanted.into_iter().map(edit).collect()), ..ApiEdit::default() };
    save(&request, request.form_reader().input(edit), "/resources", "The resources are saved.").await
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::domain::seeded())]

        #[test]
        fn whatever_parses_reads_back_from_its_line(typed in r"(get|POST|x)[ \t]+/[a/*{}]{0,5}([ \t]+[a:]{1,2}){0,2}") {
            if let Ok(resource) = parse(&typed) {
                prop_assert_eq!(parse(&line(&resource)), Ok(resource));
            }
        }
    }
}
