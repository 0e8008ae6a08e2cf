//! The chain of a version 1 certificate, which rustls cannot read.
//!
//! It can only end at an authority that the operator has named, since no public one issues such certificates.

use rustls::CertificateError;
use rustls::pki_types::{CertificateDer, UnixTime};
use x509_parser::prelude::{ParsedExtension, X509Certificate};

use super::verifier::parse;

const MAX_INTERMEDIATES: u32 = 6;

pub fn check_dates(certificate: &X509Certificate<'_>, now: UnixTime) -> Result<(), CertificateError> {
    let validity = certificate.validity();
    match now.as_secs().cast_signed() {
        now if now < validity.not_before.timestamp() => Err(CertificateError::NotValidYet),
        now if now > validity.not_after.timestamp() => Err(CertificateError::Expired),
        _ => Ok(()),
    }
}

pub fn check_chain(
    certificate: &X509Certificate<'_>,
    intermediates: &[CertificateDer<'_>],
    anchors: &[CertificateDer<'_>],
    now: UnixTime,
) -> Result<(), CertificateError> {
    let intermediates = intermediates.iter().map(parse).collect::<Result<Vec<_>, _>>()?;
    let anchors = Vec::from_iter(anchors.iter().filter_map(|anchor| parse(anchor).ok()));
    let mut child = certificate;
    for below in 0..=MAX_INTERMEDIATES {
        check_dates(child, now)?;
        let has_signed = |parent: &&X509Certificate<'_>| {
            parent.subject().as_raw() == child.issuer().as_raw()
                && has_no_limit_on(parent, below)
                && child.verify_signature(Some(parent.public_key())).is_ok()
        };
        if anchors.iter().any(|anchor| has_signed(&anchor)) {
            return Ok(());
        }
        let parent = intermediates.iter().filter(|parent| parent.is_ca()).find(has_signed);
        child = parent.ok_or(CertificateError::UnknownIssuer)?;
    }
    Err(CertificateError::UnknownIssuer)
}

/// Whether `parent` may have `below` intermediates under it, and has no constraint that goes unchecked here.
fn has_no_limit_on(parent: &X509Certificate<'_>, below: u32) -> bool {
    parent.extensions().iter().all(|extension| match extension.parsed_extension() {
        ParsedExtension::BasicConstraints(basic) => {
            basic.ca && basic.path_len_constraint.is_none_or(|most| below <= most)
        }
        ParsedExtension::KeyUsage(usage) => usage.key_cert_sign(),
        ParsedExtension::ExtendedKeyUsage(usage) => usage.server_auth,
        ParsedExtension::NameConstraints(_) | ParsedExtension::ParseError { .. } => false,
        _ => !extension.critical,
    })
}
