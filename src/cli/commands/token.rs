//! `keyward token`: a client for any OAuth2 token endpoint.

use std::time::Duration;

use anyhow::{anyhow, ensure};
use clap::Args;
use http_body_util::{BodyExt, Limited};
use oauth2::basic::{
    BasicErrorResponse, BasicRevocationErrorResponse, BasicTokenIntrospectionResponse, BasicTokenType,
};
use oauth2::{
    AccessToken, AuthType, ClientId, ClientSecret, HttpRequest, HttpResponse, RefreshToken,
    RequestTokenError, Scope, StandardRevocableToken, TokenResponse, TokenUrl,
};
use reqwest::redirect::Policy;
use serde::{Deserialize, Serialize};
use url::Url;

use crate::cli::flags::assertion::AssertionFlags;
use crate::cli::flags::secret_input;
use crate::cli::flags::trust::TrustFlags;
use crate::cli::print;
use crate::crypto::trust::Authorities;
use crate::domain::tokens::ASSERTION_TYPE;
use crate::domain::values::Secret;

const TIMEOUT: Duration = Duration::from_secs(30);
const MAX_BYTES: usize = 1 << 20;

#[derive(Args)]
#[command(
    after_help = "Without an assertion, the secret comes from KEYWARD_CLIENT_SECRET, or else from standard input."
)]
pub struct Arguments {
    /// The token endpoint, such as http://127.0.0.1:8080/token
    #[arg(long, value_name = "URL", value_parser = http_url)]
    token_url: Url,
    /// The consumer key
    #[arg(long, value_name = "KEY", required_unless_present = "assertion_file")]
    client_id: Option<String>,
    /// A scope to ask for. Repeat it, or separate several with spaces
    #[arg(long, value_name = "SCOPE")]
    scope: Vec<String>,
    /// The URL of an API to limit the token to. It may be repeated
    #[arg(long, value_name = "URL")]
    resource: Vec<String>,
    /// The same, by the API's id
    #[arg(long, value_name = "ID")]
    audience: Vec<String>,
    /// The seconds that the token should live, or -1 for ever
    #[arg(long, value_name = "SECONDS", allow_negative_numbers = true)]
    validity_period: Option<i64>,
    /// Send the key and secret in the body, for servers that do not take Basic
    #[arg(long)]
    secret_in_body: bool,
    #[command(flatten)]
    signing: AssertionFlags,
    #[command(flatten)]
    trust: TrustFlags,
}

type OAuthClient = oauth2::Client<
    BasicErrorResponse,
    Answer,
    BasicTokenIntrospectionResponse,
    StandardRevocableToken,
    BasicRevocationErrorResponse,
>;

pub async fn run(arguments: Arguments) -> anyhow::Result<()> {
    let transport = transport(&arguments.token_url, &arguments.trust.authorities()?)?;
    // An empty parameter counts as left out (RFC 6749 §3.2).
    let client_id = arguments.client_id.unwrap_or_default();
    let assertion = arguments.signing.assertion(&client_id, &arguments.token_url)?;
    let mut client = OAuthClient::new(ClientId::new(client_id))
        .set_auth_type(if arguments.secret_in_body { AuthType::RequestBody } else { AuthType::BasicAuth })
        .set_token_uri(TokenUrl::from_url(arguments.token_url));
    if assertion.is_none() {
        let secret = secret_input::read("secret", "KEYWARD_CLIENT_SECRET")?;
        client = client.set_client_secret(ClientSecret::new(secret.to_string()));
    }
    let mut request =
        client.exchange_client_credentials().add_scopes(arguments.scope.into_iter().map(Scope::new));
    if let Some(seconds) = arguments.validity_period {
        request = request.add_extra_param("validity_period", seconds.to_string());
    }
    if let Some(assertion) = &assertion {
        request = request
            .add_extra_param("client_assertion_type", ASSERTION_TYPE)
            .add_extra_param("client_assertion", assertion.expose());
    }
    for (name, values) in [("resource", &arguments.resource), ("audience", &arguments.audience)] {
        request = values.iter().fold(request, |request, value| request.add_extra_param(name, value));
    }
    let answer =
        request.request_async(&|request| send(&transport, request)).await.map_err(|error| match error {
            RequestTokenError::ServerResponse(refusal) => {
                anyhow!("the server refused: {}", refusal.to_string().escape_debug())
            }
            RequestTokenError::Request(error) => anyhow::Error::from(error),
            RequestTokenError::Parse(..) | RequestTokenError::Other(_) => {
                anyhow!("the server's answer is not an OAuth2 token response")
            }
        })?;
    let token = answer.access_token.secret();
    ensure!(
        !token.is_empty() && !token.contains(char::is_control),
        "the server's access_token is empty or not printable"
    );
    print(token)
}

fn http_url(raw: &str) -> Result<Url, &'static str> {
    Url::parse(raw)
        .ok()
        .filter(|url| matches!(url.scheme(), "http" | "https"))
        .ok_or("must be an http or https URL")
}

fn transport(url: &Url, authorities: &Authorities) -> reqwest::Result<reqwest::Client> {
    // A redirect would take the secret to somewhere that the user did not name.
    let builder = reqwest::Client::builder().redirect(Policy::none()).timeout(TIMEOUT);
    let builder = builder.user_agent(concat!("keyward/", env!("CARGO_PKG_VERSION")));
    let extra = authorities.certificates().iter().map(|der| reqwest::Certificate::from_der(der));
    let builder = builder.tls_certs_merge(extra.collect::<Result<Vec<_>, _>>()?);
    // Plain HTTP has to work on a host that has no certificates.
    if url.scheme() == "http" { builder.tls_certs_only([]) } else { builder }.build()
}

#[derive(Debug, thiserror::Error)]
enum SendError {
    #[error("cannot reach the server")]
    Unreachable(#[from] reqwest::Error),
    #[error("the server's answer is cut short, or larger than 1 MiB")]
    Body,
    #[error("the server answered {0}, and not with an OAuth2 error")]
    Status(reqwest::StatusCode),
}

async fn send(transport: &reqwest::Client, request: HttpRequest) -> Result<HttpResponse, SendError> {
    let response = transport.execute(request.try_into()?).await.map_err(reqwest::Error::without_url)?;
    let (head, body) = oauth2::http::Response::from(response).into_parts();
    let body = Limited::new(body, MAX_BYTES).collect().await.map_err(|_| SendError::Body)?.to_bytes();
    if !head.status.is_success() && serde_json::from_slice::<BasicErrorResponse>(&body).is_err() {
        return Err(SendError::Status(head.status));
    }
    Ok(HttpResponse::from_parts(head, body.into()))
}

/// A token response. Only the token is parsed, since servers disagree about the rest: some send `expires_in`
/// as a string, or `scope` as an array.
#[derive(Debug, Serialize, Deserialize)]
struct Answer {
    access_token: AccessToken,
}

impl TokenResponse for Answer {
    type TokenType = BasicTokenType;

    fn access_token(&self) -> &AccessToken {
        &self.access_token
    }

    fn token_type(&self) -> &BasicTokenType {
        &BasicTokenType::Bearer
    }

    fn expires_in(&self) -> Option<Duration> {
        None
    }

    fn refresh_token(&self) -> Option<&RefreshToken> {
        None
    }

    fn scopes(&self) -> Option<&Vec<Scope>> {
        None
    }
}
