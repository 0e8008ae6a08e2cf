//! Fetching the keys that a client or an outside issuer publishes.

use std::time::Duration;

use http_body_util::{BodyExt, Empty};
use hyper::header::{ACCEPT, HOST, USER_AGENT};
use hyper::{Request, StatusCode};
use serde_json::Value;
use url::{Position, Url};

use super::{AnswerLimits, ExchangeError, HttpClient};
use crate::crypto::public_key::VerifyingKey;
use crate::domain::applications::{ExternalIssuer, KeySetLocation, KeySetUrl};
use crate::domain::values::{AllowedAddresses, Text, encoding};

const LIMITS: AnswerLimits = AnswerLimits { bytes: 256 << 10, time: Duration::from_secs(5) };
const MAX_PUBLISHED_KEYS: usize = 100;

#[derive(Debug, thiserror::Error)]
pub enum FetchError {
    #[error(transparent)]
    Exchange(#[from] ExchangeError),
    #[error("it answered {0}")]
    Refused(StatusCode),
    #[error("{0}")]
    Unusable(&'static str),
}

const BAD_URL: FetchError = FetchError::Unusable("its URL cannot be used");

/// Skips keys of other types or for other uses (RFC 7517 §5), and keys published with their private part.
pub async fn fetch(
    client: &HttpClient,
    publication: &KeySetLocation,
    destinations: &AllowedAddresses,
) -> Result<Vec<VerifyingKey>, FetchError> {
    let url = match publication {
        KeySetLocation::At(url) => url.clone(),
        KeySetLocation::DiscoveredFrom(issuer) => discover(client, issuer, destinations).await?,
    };
    let set = get(client, url.as_str(), destinations).await?;
    let keys = set["keys"].as_array().filter(|keys| keys.len() <= MAX_PUBLISHED_KEYS);
    let keys = keys.ok_or(FetchError::Unusable("its answer is not a JWK set of at most 100 keys"))?;
    Ok(keys.iter().filter_map(|jwk| VerifyingKey::from_jwk(jwk).ok()).map(|(key, _)| key).collect())
}

async fn discover(
    client: &HttpClient,
    issuer: &ExternalIssuer,
    destinations: &AllowedAddresses,
) -> Result<KeySetUrl, FetchError> {
    let url = format!("{}/.well-known/openid-configuration", issuer.as_str().trim_end_matches('/'));
    let document = get(client, &url, destinations).await?;
    if document["issuer"] != issuer.as_str() {
        return Err(FetchError::Unusable("its discovery document names another issuer"));
    }
    let is_https = |url: &str| Url::parse(url).is_ok_and(|url| url.scheme() == "https");
    let stated = document["jwks_uri"].as_str().filter(|stated| is_https(stated) || !is_https(&url));
    let unusable = FetchError::Unusable("its discovery document has no jwks_uri, or one that leaves HTTPS");
    stated.and_then(|stated| stated.parse().ok()).ok_or(unusable)
}

async fn get(client: &HttpClient, url: &str, destinations: &AllowedAddresses) -> Result<Value, FetchError> {
    let url = Url::parse(url).map_err(|_| BAD_URL)?;
    let request = Request::get(&url[Position::BeforePath..])
        .header(HOST, &url[Position::BeforeHost..Position::AfterPort])
        .header(ACCEPT, "application/json, application/jwk-set+json")
        .header(USER_AGENT, concat!("keyward/", env!("CARGO_PKG_VERSION")));
    let request = request.body(Empty::new().map_err(Into::into).boxed_unsync()).map_err(|_| BAD_URL)?;
    let (status, body) = client.exchange(&url[..Position::BeforePath], destinations, request, LIMITS).await?;
    if status != StatusCode::OK {
        return Err(FetchError::Refused(status));
    }
    let json = encoding::decode(&body).ok().and_then(|text| serde_json::from_str(&text).ok());
    json.ok_or(FetchError::Unusable("its answer is not JSON"))
}
