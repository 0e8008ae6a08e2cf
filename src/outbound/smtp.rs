//! Handing mail to an SMTP server.

use std::str::FromStr;
use std::time::Duration;

use lettre::Message;
use lettre::message::Mailbox;
use lettre::transport::smtp::authentication::{Credentials, DEFAULT_MECHANISMS};
use lettre::transport::smtp::client::{AsyncSmtpConnection, Certificate, TlsParameters};
use lettre::transport::smtp::commands::{Mail, Rset};
use lettre::transport::smtp::extension::ClientId;
use lettre::transport::smtp::{Error, SMTP_PORT, SUBMISSION_PORT, SUBMISSIONS_PORT};
use percent_encoding::percent_decode_str;
use url::{Host, Url};

use super::host_of;
use crate::crypto::trust::Authorities;
use crate::domain::values::{Invalid, Issuer, Text, ensure};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(8);

#[derive(Clone, Copy, PartialEq, Eq)]
enum Encryption {
    None,
    /// STARTTLS, if the server offers it.
    IfOffered,
    StartTls,
    /// TLS from the first byte.
    Implicit,
}

/// It may hold a password, so it has no `Debug`.
#[derive(Clone)]
pub struct SmtpUrl {
    host: String,
    port: u16,
    encryption: Encryption,
    credentials: Option<Credentials>,
    /// The URL's path.
    own_name: Option<String>,
}

impl FromStr for SmtpUrl {
    type Err = Invalid;

    fn from_str(raw: &str) -> Result<Self, Invalid> {
        const EXPECTED: &str =
            "must be smtps://user:password@host, smtp://host:587?tls=required or smtp://host:25";
        let url = Url::parse(raw.trim()).map_err(|_| Invalid::new(EXPECTED))?;
        let (encryption, default_port) = match (url.scheme(), url.query()) {
            ("smtps", None) => (Encryption::Implicit, SUBMISSIONS_PORT),
            ("smtp", Some("tls=required")) => (Encryption::StartTls, SUBMISSION_PORT),
            ("smtp", Some("tls=opportunistic")) => (Encryption::IfOffered, SUBMISSION_PORT),
            ("smtp", None) if url.password().is_some() => (Encryption::IfOffered, SMTP_PORT),
            ("smtp", None | Some("tls=off")) => (Encryption::None, SMTP_PORT),
            _ => return Err(Invalid::new(EXPECTED)),
        };
        ensure(url.has_host(), EXPECTED)?;
        let decode = |text| percent_decode_str(text).decode_utf8_lossy().into_owned();
        Ok(Self {
            host: host_of(&url),
            port: url.port().unwrap_or(default_port),
            encryption,
            credentials: url
                .password()
                .map(|password| Credentials::new(decode(url.username()), decode(password))),
            own_name: Some(url.path().trim_matches('/')).filter(|name| !name.is_empty()).map(str::to_owned),
        })
    }
}

pub struct SmtpServer {
    url: SmtpUrl,
    own_name: ClientId,
    authorities: Vec<Certificate>,
}

/// A connection that has signed in.
pub struct SmtpSession {
    connection: AsyncSmtpConnection,
    pub sent_password_in_the_clear: bool,
}

impl SmtpServer {
    pub fn new(
        url: SmtpUrl,
        sender: &Mailbox,
        issuer: &Issuer,
        authorities: &Authorities,
    ) -> Result<Self, Error> {
        // Relays refuse a greeting with an address or a bare host name.
        let issuers_domain = Url::parse(issuer.as_str()).ok().and_then(|url| match url.host()? {
            Host::Domain(name) if name.contains('.') => Some(name.to_owned()),
            _ => None,
        });
        let own_name =
            url.own_name.clone().or(issuers_domain).unwrap_or_else(|| sender.email.domain().to_owned());
        let authorities = authorities.certificates().iter().map(|der| Certificate::from_der(der.to_vec()));
        Ok(Self {
            url,
            own_name: ClientId::Domain(own_name),
            authorities: authorities.collect::<Result<_, _>>()?,
        })
    }

    /// Made when needed, since a host that uses no TLS may have no authorities installed.
    fn tls(&self) -> Result<TlsParameters, Error> {
        let builder = TlsParameters::builder(self.url.host.clone());
        self.authorities
            .iter()
            .cloned()
            .fold(builder, |builder, it| builder.add_root_certificate(it))
            .build_rustls()
    }

    pub async fn connect(&self) -> Result<SmtpSession, Error> {
        let SmtpUrl { host, port, encryption, credentials, .. } = &self.url;
        let implicit = (*encryption == Encryption::Implicit).then(|| self.tls()).transpose()?;
        let mut connection = AsyncSmtpConnection::connect_tokio1(
            (host.as_str(), *port),
            Some(CONNECT_TIMEOUT),
            &self.own_name,
            implicit,
            None,
        )
        .await?;
        if *encryption == Encryption::StartTls
            || (*encryption == Encryption::IfOffered && connection.can_starttls())
        {
            connection.starttls(self.tls()?, &self.own_name).await?;
        }
        let sent_password_in_the_clear = credentials.is_some() && !connection.is_encrypted();
        if let Some(credentials) = credentials {
            connection.auth(DEFAULT_MECHANISMS, credentials).await?;
        }
        Ok(SmtpSession { connection, sent_password_in_the_clear })
    }
}

impl SmtpSession {
    pub async fn send(&mut self, message: &Message) -> Result<(), Error> {
        self.connection.send(message.envelope(), &message.formatted()).await.map(drop)
    }

    /// Begins a mail and takes it back, which shows whether the server accepts mail from this sender.
    pub async fn try_sender(&mut self, sender: &Mailbox) -> Result<(), Error> {
        self.connection.command(Mail::new(Some(sender.email.clone()), Vec::new())).await?;
        self.connection.command(Rset).await.map(drop)
    }

    pub async fn close(mut self) {
        let _ = tokio::time::timeout(Duration::from_secs(1), self.connection.quit()).await;
    }
}
