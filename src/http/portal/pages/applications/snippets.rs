//! Code that gets a token and calls one of an application's APIs.

use askama::Template;
use axum::Router;
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};

use super::{application, application_page, application_url};
use crate::domain::apis::{Api, ApiSlug, Method, ScopeName};
use crate::domain::values::{Issuer, Text};
use crate::http::App;
use crate::http::portal::page_error::Reply;
use crate::http::portal::request::PortalRequest;
use crate::http::portal::routing::get;
use crate::http::portal::ui::*;

/// What is left cannot end a string, or mean anything to a shell.
const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC
    .remove(b'/')
    .remove(b'-')
    .remove(b'_')
    .remove(b'.')
    .remove(b'~')
    .remove(b'%')
    .remove(b':');

pub fn routes() -> Router<App> {
    Router::new().route("/applications/{application}/code", get(snippets))
}

/// An API's managers choose these, and a developer pastes them into a shell.
struct Example {
    token_url: String,
    method: Method,
    url: String,
    scopes: Vec<String>,
}

impl Example {
    fn of(api: &Api, issuer: &Issuer) -> Self {
        let resource = api.resources.iter().min_by_key(|resource| {
            (resource.method.as_str() != "GET", resource.access.is_public(), resource.access.scopes().count())
        });
        let path = resource.map_or("/", |resource| resource.path.as_str()).replace(['{', '}', '*'], "");
        let is_plain =
            |scope: &String| utf8_percent_encode(scope, ESCAPED).eq([scope.as_str()]) && !scope.contains('%');
        let scopes = resource
            .and_then(|resource| resource.access.security())
            .map(|security| security.nearest_alternative(|_| false));
        let plain =
            |name: &ScopeName| Some(name.to_string()).filter(is_plain).unwrap_or_else(|| "SCOPE".to_owned());
        Self {
            token_url: issuer.url("/token"),
            method: resource
                .map_or_else(|| Text::stored("GET".to_owned()), |resource| resource.method.clone()),
            url: format!("{}{}", api.url(issuer), utf8_percent_encode(&path, ESCAPED)),
            scopes: scopes.into_iter().flatten().map(plain).collect(),
        }
    }
}

macro_rules! languages {
    ($($name:ident = $label:literal, $path:literal;)*) => {
        $(
            #[derive(Template)]
            #[template(path = $path, escape = "none")]
            struct $name<'a> {
                example: &'a Example,
            }
        )*

        fn in_each_language(example: &Example) -> Vec<(&'static str, String)> {
            vec![$(($label, $name { example }.render().unwrap_or_default())),*]
        }
    };
}

languages! {
    Curl = "curl", "snippets/curl.txt";
    Python = "Python", "snippets/python.txt";
    Java = "Java (Spring Security)", "snippets/java.txt";
    Rust = "Rust", "snippets/rust.txt";
}

#[derive(Template)]
#[template(path = "pages/snippets.html")]
struct Snippets {
    snippets: Vec<(&'static str, String)>,
}

async fn snippets(request: PortalRequest) -> Reply {
    let application = application(&request).await?;
    let page = application_page(&request, &application);
    let apis = request.services().applications.subscribed_apis(request.actor()?, application.id).await?;
    let wanted = request.query::<ApiSlug>("api")?;
    let Some(api) = apis
        .iter()
        .find(|api| Some(&api.slug) == wanted.as_ref())
        .or(apis.iter().min_by_key(|api| application.subscription(api.id).map(|found| found.status)))
    else {
        return page
            .with(empty(
                "Nothing to call yet",
                "Subscribe to an API, and code that calls it appears here.",
                Some(link("./", "Browse the APIs").primary()),
            ))
            .show();
    };
    let choice = Field::select("api", "API")
        .options(apis.iter().map(|api| (&api.slug, format!("{} {}", api.name, api.version))))
        .value(&api.slug);
    let choice = (apis.len() > 1)
        .then(|| Form::query(application_url(application.id, "/code"), "Show").field(choice).on(&request));
    let lead = "Put the keys from the Production or the Sandbox tab in the variables CONSUMER_KEY and CONSUMER_SECRET.";
    let snippets = Snippets { snippets: in_each_language(&Example::of(api, request.issuer())) };
    let is_plain =
        !application.require_dpop && application.key_pairs.iter().all(|pair| !pair.secrets.is_empty());
    let warning = (!is_plain).then(|| caution("This code is for a secret and a plain token. For signing keys or DPoP, use an OAuth2 library that has private_key_jwt and DPoP."));
    page.with(warning.unwrap_or_default())
        .with(card(format!("Call {}", api.name)).lead(lead).with(choice.unwrap_or_default()).with(snippets))
        .show()
}
