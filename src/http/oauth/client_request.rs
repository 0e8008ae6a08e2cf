//! What `/token`, `/revoke` and `/introspect` all begin with: a form, from a known client.

use axum::extract::{FromRequest, Request};
use axum::http::HeaderMap;

use super::OAuthError;
use super::error::Code;
use super::form::{self, Form, FromForm};
use crate::domain::text::Secret;
use crate::http::address::client_address;
use crate::http::authorization::{self, Basic, Malformed};
use crate::http::{App, body};
use crate::service::clients::{Client, Credentials};

pub struct ClientRequest<T>(pub Client, pub T);

impl<T: FromForm> FromRequest<App> for ClientRequest<T> {
    type Rejection = OAuthError;

    async fn from_request(request: Request, app: &App) -> Result<Self, OAuthError> {
        let address = client_address(request.extensions(), request.headers(), &app.options.trusted_proxies);
        let (head, body) = request.into_parts();
        let body = body::read(body, app.options.form_limits).await?;
        form::check_query(head.uri.query())?;
        form::check_media_type(&head.headers)?;
        let mut form = Form::parse(&body)?;
        let readings = credentials(&head.headers, &mut form)?;
        let client = app.tokens.authenticate(&readings, address.into()).await?;
        Ok(Self(client, T::from_form(&mut form)?))
    }
}

fn credentials(headers: &HeaderMap, form: &mut Form) -> Result<Vec<Credentials>, OAuthError> {
    let basic = authorization::basic(headers).map_err(|fault| match fault {
        Malformed::Repeated => OAuthError::invalid_request(fault),
        Malformed::NotBase64 | Malformed::NoColon => OAuthError::new(Code::InvalidClient, fault),
    })?;
    match (basic, form.take("client_id"), form.take("client_secret")) {
        (Some(_), _, Some(_)) => Err(OAuthError::invalid_request(
            "there is both a Basic header and a client_secret; send the secret in one way",
        )),
        (Some(basic), client_id, None) => {
            let mut readings = readings(&basic);
            readings.retain(|reading| client_id.as_ref().is_none_or(|id| *id == reading.unverified_key));
            if readings.is_empty() {
                return Err(OAuthError::invalid_request(
                    "client_id differs from the one in the Basic header",
                ));
            }
            Ok(readings)
        }
        (None, Some(key), Some(secret)) => {
            Ok(vec![Credentials { unverified_key: key, unverified_secret: Secret::new(secret) }])
        }
        (None, ..) => Err(OAuthError::new(
            Code::InvalidClient,
            "send the consumer key and secret in a Basic header, or as client_id and client_secret",
        )),
    }
}

/// RFC 6749 §2.3.1 has both halves form-encoded before base64. Many clients skip that step.
fn readings(basic: &Basic) -> Vec<Credentials> {
    let read = |decode: fn(&[u8]) -> String| Credentials {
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
                let readings = credentials(&headers, &mut Form::parse(b"").unwrap()).unwrap();
                prop_assert!(readings.iter().any(|read| read.unverified_key == key && read.unverified_secret.expose() == secret));
            }
        }
    }
}
