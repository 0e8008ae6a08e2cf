//! Why a PostgreSQL server cannot be used, and what to do about it.

use std::io;

use rustls::CertificateError;

#[derive(Debug, thiserror::Error)]
pub enum Unreachable {
    #[error("no server answers at that host and port: {0}")]
    NoServer(io::Error),
    #[error(
        "no server answers at that host and port in time, or a pooler there has no connection left in its pool_size"
    )]
    Silent,
    #[error("the server does not offer TLS; give it a certificate, or lower sslmode")]
    NoTls,
    #[error("{0:#}")]
    TlsFile(anyhow::Error),
    #[error(
        "the server's certificate is not signed by a trusted authority; name its authority's file as sslrootcert"
    )]
    UnknownIssuer,
    #[error("the server's certificate is refused: {0}")]
    Certificate(CertificateError),
    #[error("the TLS handshake failed: {0}")]
    Handshake(String),
    #[error("cannot open a Unix socket for TLS: {0}")]
    Tunnel(io::Error),
    #[error("{}", .0.as_database_error().map_or_else(|| .0.to_string(), |refusal| refusal.message().to_owned()))]
    Refused(sqlx::Error),
    #[error("it is a standby, and so takes no writes; name the primary too, as in postgres://a,b/database")]
    Standby,
    #[error("it takes no writes; turn default_transaction_read_only off, or name the primary")]
    ReadOnly,
    #[error(
        "it is a pooler in transaction mode, which would mix up Keyward's prepared statements and locks; \
         set pool_mode = session for this database, or connect to PostgreSQL directly"
    )]
    TransactionMode,
    #[error(
        "a second connection got no answer in time; give a pooler a pool_size of 14 connections for each Keyward server"
    )]
    NoSecondConnection,
}

impl Unreachable {
    /// Whether a failover or a restart may end it within seconds.
    pub fn may_pass(&self) -> bool {
        match self {
            Self::Refused(sqlx::Error::Database(error)) => error.is_transient_in_connect_phase(),
            _ => matches!(self, Self::NoServer(_) | Self::Silent | Self::Standby | Self::ReadOnly),
        }
    }

    /// Whether the server might take the connection with TLS if it was without, or the other way round.
    pub fn may_depend_on_tls(&self) -> bool {
        matches!(
            self,
            Self::NoTls | Self::UnknownIssuer | Self::Certificate(_) | Self::Handshake(_) | Self::Refused(_)
        )
    }
}

impl From<io::Error> for Unreachable {
    fn from(handshake: io::Error) -> Self {
        match handshake.get_ref().and_then(|cause| cause.downcast_ref()) {
            Some(rustls::Error::InvalidCertificate(CertificateError::UnknownIssuer)) => Self::UnknownIssuer,
            Some(rustls::Error::InvalidCertificate(error)) => Self::Certificate(error.clone()),
            _ => Self::Handshake(handshake.to_string()),
        }
    }
}

impl From<sqlx::Error> for Unreachable {
    fn from(error: sqlx::Error) -> Self {
        match error {
            sqlx::Error::Io(error) => Self::NoServer(error),
            other => Self::Refused(other),
        }
    }
}
