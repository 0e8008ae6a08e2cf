//! The extractor that `/token`, `/revoke` and `/introspect` share: it reads the form and authenticates.

use axum::extract::{FromRequest, Request};
use axum::http::HeaderMap;
use axum::http::request::Parts;

use super::OAuthError;
use super::error::Code;
use super::form::{self, Form, FromForm};
use crate::domain::tokens::ASSERTION_TYPE;
use crate::domain::values::Secret;
use crate::http::App;
use crate::http::shared::{Basic, Malformed, authorization, body, client_address};
use crate::service::tokens::assertions::PresentedAssertion;
use crate::service::tokens::clients::{AuthenticatedClient, ClientCredentials};

pub struct ClientRequest<T>(pub AuthenticatedClient, pub T, pub HeaderMap);

impl<T: FromForm> FromRequest<App> for ClientRequest<T> {
    type Rejection = OAuthError;

    async fn from_request(request: Request, app: &App) -> Result<Self, OAuthError> {
        let address = client_address(request.extensions(), request.headers(), &app.options.trusted_proxies);
        let (head, body) = request.into_parts();
        let body = body::read(body, app.options.form_limits).await?;
        form::check_query(head.uri.query())?;
        form::check_media_type(&head.headers)?;
        let mut form = Form::parse(&body)?;
        let client = match assertion(&head, &mut form)? {
            Some(asserted) => {
                Box::pin(app.services.tokens.authenticate_signed(&asserted, address.into())).await?
            }
            None => {
                app.services
                    .tokens
                    .authenticate(&credentials(&head.headers, &mut form)?, address.into())
                    .await?
            }
        };
        Ok(Self(client, T::from_form(&mut form)?, head.headers))
    }
}

/// Reads the client assertion, if any. Sending a secret with it is `invalid_client` (RFC 7521 §4.2.1).
fn assertion(head: &Parts, form: &mut Form) -> Result<Option<PresentedAssertion>, OAuthError> {
    let refuse = |description: &str| Err(OAuthError::new(Code::InvalidClient, description));
    let assertion = match (form.take("client_assertion"), form.take("client_assertion_type")) {
        (None, None) => return Ok(None),
        (None, Some(_)) => return Err(OAuthError::missing("client_assertion")),
        (Some(_), None) => return Err(OAuthError::missing("client_assertion_type")),
        (Some(assertion), Some(kind)) if kind == ASSERTION_TYPE => assertion,
        (Some(_), Some(_)) => return refuse(&format!("the only client_assertion_type is {ASSERTION_TYPE}")),
    };
    if form.take("client_secret").is_some() || authorization::credentials(&head.headers, "Basic") != Ok(None)
    {
        return refuse("there is both a client_assertion and a secret; authenticate in one way");
    }
    Ok(Some(PresentedAssertion {
        unverified_key: form.take("client_id"),
        // An assertion that was read from a file may end with a newline.
        assertion: Secret::new(assertion.trim().to_owned()),
        endpoint: head.uri.path().to_owned(),
    }))
}

fn credentials(headers: &HeaderMap, form: &mut Form) -> Result<Vec<ClientCredentials>, OAuthError> {
    let basic = authorization::basic(headers).map_err(|fault| match fault {
        Malformed::Repeated => OAuthError::invalid_request(fault),
        Malformed::NotBase64 | Malformed::NoColon => OAuthError::new(Code::InvalidClient, fault),
    })?;
    match (basic, form.take("client_id"), form.take("client_secret")) {
        (Some(_), _, Some(_)) => Err(OAuthError::invalid_request(
            "there is both a Basic header and a client_secret; send the secret in one way",
        )),
        (Some(basic), client_id, None) => {
            let mut decodings = decodings(&basic);
            decodings.retain(|reading| client_id.as_ref().is_none_or(|id| *id == reading.unverified_key));
            if decodings.is_empty() {
                return Err(OAuthError::invalid_request(
                    "client_id differs from the one in the Basic header",
                ));
            }
            Ok(decodings)
        }
        (None, Some(key), Some(secret)) => {
            Ok(vec![ClientCredentials { unverified_key: key, unverified_secret: Secret::new(secret) }])
        }
        (None, ..) => Err(OAuthError::new(
            Code::InvalidClient,
            "send the consumer key and secret in a Basic header, or as client_id and client_secret, or send a client_assertion",
        )),
    }
}

/// The possible decodings of a Basic header. RFC 6749 §2.3.1 says to form-encode the key and the secret
/// before base64, but many clients skip that step.
fn decodings(basic: &Basic) -> Vec<ClientCredentials> {
    let read = |decode: fn(&[u8]) -> String| ClientCredentials {
        unverified_key: decode(&basic.user),
        unverified_secret: Secret::new(decode(&basic.password)),
    };
    let may_be_encoded =
        basic.user.iter().chain(basic.password.iter()).any(|byte| matches!(byte, b'%' | b'+'));
    if may_be_encoded { vec![read(form::form_decode), read(form::text)] } else { vec![read(form::text)] }
}

#[cfg(test)]
mod tests {
    use base64::prelude::{BASE64_STANDARD, Engine};
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::domain::seeded())]

        #[test]
        fn a_key_pair_is_among_the_readings_whether_encoded_or_not(key in "[!-9;-~]{1,8}", secret in "[%+:=&2Ba \u{e5}\u{20ac}]{1,12}") {
            let encode = |text: &str| url::form_urlencoded::byte_serialize(text.as_bytes()).collect::<String>();
            for sent in [format!("{key}:{secret}"), format!("{}:{}", encode(&key), encode(&secret))] {
                let header = format!("Basic {}", BASE64_STANDARD.encode(sent)).parse().unwrap();
                let headers = [(axum::http::header::AUTHORIZATION, header)].into_iter().collect();
                let decodings = credentials(&headers, &mut Form::parse(b"").unwrap()).unwrap();
                prop_assert!(decodings.iter().any(|read| read.unverified_key == key && read.unverified_secret.expose() == secret));
            }
        }
    }
}
