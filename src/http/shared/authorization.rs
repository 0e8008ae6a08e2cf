//! The Authorization header, and the DPoP header that may go with it.

use axum::http::header::AUTHORIZATION;
use axum::http::{HeaderMap, HeaderName};
use base64::Engine;
use base64::alphabet::STANDARD;
use base64::engine::{DecodePaddingMode, GeneralPurpose, GeneralPurposeConfig};
use zeroize::Zeroizing;

use crate::domain::values::{Invalid, ensure};

const DPOP: HeaderName = HeaderName::from_static("dpop");

const BASE64: GeneralPurpose = GeneralPurpose::new(
    &STANDARD,
    GeneralPurposeConfig::new().with_decode_padding_mode(DecodePaddingMode::Indifferent),
);

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum Malformed {
    #[error("the Authorization header is sent more than once")]
    Repeated,
    #[error("the Basic credentials are not base64")]
    NotBase64,
    #[error("the Basic credentials have no colon between the key and the secret")]
    NoColon,
}

/// The Authorization header's value after `scheme`. None if there is no header, or it has another scheme.
pub fn credentials<'a>(headers: &'a HeaderMap, scheme: &str) -> Result<Option<&'a [u8]>, Malformed> {
    let mut lines = headers.get_all(AUTHORIZATION).into_iter();
    let Some(line) = lines.next() else { return Ok(None) };
    if lines.next().is_some() {
        return Err(Malformed::Repeated);
    }
    let rest = line
        .as_bytes()
        .split_at_checked(scheme.len())
        .filter(|(name, _)| name.eq_ignore_ascii_case(scheme.as_bytes()));
    Ok(rest
        .map(|(_, rest)| rest)
        .filter(|rest| rest.first().is_none_or(u8::is_ascii_whitespace))
        .map(<[u8]>::trim_ascii))
}

pub fn proof(headers: &HeaderMap) -> Option<Result<&str, Invalid>> {
    let mut lines = headers.get_all(DPOP).into_iter();
    let line = lines.next()?;
    Some(ensure(lines.next().is_none(), "is sent more than once").map(|()| line.to_str().unwrap_or_default()))
}

/// The two halves of a Basic header, as they were sent.
pub struct Basic {
    pub user: Vec<u8>,
    pub password: Zeroizing<Vec<u8>>,
}

pub fn basic(headers: &HeaderMap) -> Result<Option<Basic>, Malformed> {
    let Some(encoded) = credentials(headers, "Basic")? else { return Ok(None) };
    let decoded = Zeroizing::new(BASE64.decode(encoded).map_err(|_| Malformed::NotBase64)?);
    let colon = decoded.iter().position(|byte| *byte == b':').ok_or(Malformed::NoColon)?;
    // `echo key:secret | base64` adds a line end, and no secret can hold one.
    let mut password = &decoded[colon + 1..];
    while let [rest @ .., b'\r' | b'\n'] = password {
        password = rest;
    }
    Ok(Some(Basic { user: decoded[..colon].to_vec(), password: Zeroizing::new(password.to_vec()) }))
}
