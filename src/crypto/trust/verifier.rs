//! Verifies a server's certificate as OpenSSL's users expect.
//!
//! rustls by itself refuses what `openssl req` and `openssl x509` make by default: a version 1 certificate, a
//! self-signed one that is marked as an authority, and one whose only name is its common name.

use std::net::IpAddr;

use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::client::verify_server_cert_signed_by_trust_anchor;
use rustls::crypto::{WebPkiSupportedAlgorithms, verify_tls13_signature_with_raw_key};
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::server::ParsedCertificate;
use rustls::{CertificateError, DigitallySignedStruct, Error, RootCertStore, SignatureScheme};
use x509_parser::prelude::{FromDer, GeneralName, X509Certificate, X509Version};

use super::{Authorities, provider, system, version_1};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum NameCheck {
    Required,
    Skipped,
}

#[derive(Debug)]
enum Rule {
    /// The connection is encrypted, but the server is not authenticated.
    AnyCertificate,
    /// The named certificate itself, whatever its name and dates, or one for the host that it has signed.
    Pinned,
    Signed(NameCheck),
}

#[derive(Debug)]
pub struct Verifier {
    rule: Rule,
    named: Authorities,
    anchors: RootCertStore,
    algorithms: WebPkiSupportedAlgorithms,
}

impl Verifier {
    pub fn of_nothing() -> Self {
        Self::new(Rule::AnyCertificate, Authorities::default())
    }

    pub fn pinned_to(certificate: Authorities) -> Self {
        Self::new(Rule::Pinned, certificate)
    }

    pub fn trusting(named: Authorities, name_check: NameCheck) -> Self {
        Self::new(Rule::Signed(name_check), named)
    }

    pub fn and_the_system(mut self) -> Self {
        self.anchors.add_parsable_certificates(system());
        self
    }

    fn new(rule: Rule, named: Authorities) -> Self {
        let mut anchors = RootCertStore::empty();
        anchors.add_parsable_certificates(named.certificates().iter().cloned());
        Self { rule, named, anchors, algorithms: provider().signature_verification_algorithms }
    }
}

pub(super) fn parse<'a>(der: &'a CertificateDer<'_>) -> Result<X509Certificate<'a>, CertificateError> {
    X509Certificate::from_der(der).map(|(_, parsed)| parsed).map_err(|_| CertificateError::BadEncoding)
}

impl ServerCertVerifier for Verifier {
    fn verify_server_cert(
        &self,
        end_entity: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        host: &ServerName<'_>,
        _: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        let is_named = self.named.certificates().iter().any(|named| named == end_entity);
        let name_check = match self.rule {
            Rule::AnyCertificate => return Ok(ServerCertVerified::assertion()),
            Rule::Pinned if is_named => return Ok(ServerCertVerified::assertion()),
            Rule::Pinned => NameCheck::Required,
            Rule::Signed(name_check) => name_check,
        };
        let certificate = parse(end_entity)?;
        if is_named {
            version_1::check_dates(&certificate, now)?;
        } else if certificate.version() == X509Version::V1 {
            version_1::check_chain(&certificate, intermediates, self.named.certificates(), now)?;
        } else if certificate.subject() == certificate.issuer() && certificate.is_ca() {
            return Err(CertificateError::UnknownIssuer.into());
        } else {
            let parsed = ParsedCertificate::try_from(end_entity)?;
            verify_server_cert_signed_by_trust_anchor(
                &parsed,
                &self.anchors,
                intermediates,
                now,
                self.algorithms.all,
            )?;
        }
        if name_check == NameCheck::Required {
            check_name(&certificate, host)?;
        }
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        let certificate = parse(certificate)?;
        let key = &certificate.public_key().subject_public_key.data;
        // In TLS 1.2 a scheme does not name the curve, so it may stand for several algorithms.
        let of_scheme = self.algorithms.mapping.iter().filter(|(scheme, _)| *scheme == signed.scheme);
        let mut algorithms = of_scheme.flat_map(|(_, algorithms)| algorithms.iter());
        match algorithms.any(|algorithm| algorithm.verify_signature(key, message, signed.signature()).is_ok())
        {
            true => Ok(HandshakeSignatureValid::assertion()),
            false => Err(CertificateError::BadSignature.into()),
        }
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        let key = parse(certificate)?.tbs_certificate.subject_pki.raw;
        verify_tls13_signature_with_raw_key(message, &key.into(), signed, &self.algorithms)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.algorithms.supported_schemes()
    }
}

/// As in libpq, the common name counts only if no alternative name is of the host's kind.
fn check_name(certificate: &X509Certificate<'_>, host: &ServerName<'_>) -> Result<(), CertificateError> {
    let extension = certificate.subject_alternative_name().map_err(|_| CertificateError::BadEncoding)?;
    let is_address = matches!(host, ServerName::IpAddress(_));
    let mut presented = Vec::new();
    let mut has_hosts_kind = false;
    for name in extension.iter().flat_map(|extension| &extension.value.general_names) {
        match name {
            GeneralName::DNSName(name) => {
                has_hosts_kind |= !is_address;
                presented.push((*name).to_owned());
            }
            GeneralName::IPAddress(bytes) => {
                has_hosts_kind |= is_address;
                let address = <[u8; 4]>::try_from(*bytes).map(IpAddr::from);
                let address = address.or_else(|_| <[u8; 16]>::try_from(*bytes).map(IpAddr::from));
                presented.extend(address.map(|address| address.to_string()));
            }
            _ => {}
        }
    }
    if !has_hosts_kind {
        let common_name = certificate.subject().iter_common_name().next();
        presented.extend(common_name.and_then(|name| name.as_str().ok()).map(str::to_owned));
    }
    let text = host.to_str();
    let covers_host = |name: &String| match (name.strip_prefix("*."), text.split_once('.')) {
        (Some(domain), Some((_, parent))) if !is_address => domain.eq_ignore_ascii_case(parent),
        _ => name.eq_ignore_ascii_case(&text),
    };
    if presented.iter().any(covers_host) {
        return Ok(());
    }
    let presented = presented.iter().map(|name| name.escape_debug().to_string()).collect();
    Err(CertificateError::NotValidForNameContext { expected: host.to_owned(), presented })
}

#[cfg(test)]
mod tests {
    use rcgen::{CertificateParams, DnType, KeyPair};

    use super::*;

    #[test]
    fn a_name_matches_as_in_libpq() {
        let cases: [(&[&str], &str, &str, bool); 10] = [
            (&[], "db.example.org", "DB.example.org", true),
            (&[], "*.example.org", "db.example.org", true),
            (&[], "*.example.org", "a.db.example.org", false),
            (&[], "*.example.org", "example.org", false),
            (&[], "*.0.0.1", "127.0.0.1", false),
            (&["other.example.org"], "db.example.org", "db.example.org", false),
            (&["other.example.org"], "10.0.0.1", "10.0.0.1", true),
            (&["10.0.0.2"], "10.0.0.1", "10.0.0.1", false),
            (&["10.0.0.2"], "db.example.org", "db.example.org", true),
            (&["a.example.org", "::1"], "", "0::1", true),
        ];
        for (alternatives, common_name, host, expected) in cases {
            let mut params =
                CertificateParams::new(Vec::from_iter(alternatives.iter().map(ToString::to_string))).unwrap();
            params.distinguished_name.push(DnType::CommonName, common_name);
            let made = params.self_signed(&KeyPair::generate().unwrap()).unwrap();
            let matches = check_name(&parse(made.der()).unwrap(), &host.try_into().unwrap()).is_ok();
            assert_eq!(matches, expected, "{alternatives:?} and {common_name} for {host}");
        }
    }
}
