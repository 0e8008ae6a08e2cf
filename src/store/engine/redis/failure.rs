//! Telling a Redis that is down from one that can never work as it is set up.

use redis::{ErrorKind, RedisError, ServerErrorKind};

#[derive(Debug, thiserror::Error)]
pub enum RedisFailure {
    #[error("{0}")]
    Down(RedisError),
    #[error("{cause}")]
    Misconfigured { cause: String, remedy: &'static str },
}

impl RedisFailure {
    pub(super) fn misconfigured(cause: impl ToString, remedy: &'static str) -> Self {
        Self::Misconfigured { cause: cause.to_string(), remedy }
    }

    pub fn remedy(&self) -> &'static str {
        match self {
            Self::Down(error) => match error.code() {
                Some("OOM") => "Give Redis more memory.",
                Some("NOREPLICAS") => "Start its replicas, or lower min-replicas-to-write.",
                _ if error.is_connection_dropped() => {
                    "Check that Redis runs. If its port has TLS, --redis-url must begin with rediss."
                }
                _ => {
                    "Check that Redis runs and is the primary, and the host, port and password in --redis-url."
                }
            },
            Self::Misconfigured { remedy, .. } => remedy,
        }
    }
}

impl From<RedisError> for RedisFailure {
    fn from(error: RedisError) -> Self {
        let text = error.to_string();
        let says = |phrases: &[&str]| phrases.iter().any(|phrase| text.contains(phrase));
        // A script's refusal has no code of its own, and each version of Redis words it differently.
        let remedy = if error.kind() == ErrorKind::Server(ServerErrorKind::NoPerm)
            || says(&["NOPERM", "can't run this command", "can't access at least one", "ACL failure"])
        {
            "Give the user the ACL that the manual's page on high availability lists."
        } else if error.kind() == ErrorKind::AuthenticationFailed || says(&["NOAUTH", "WRONGPASS"]) {
            "Correct the user and password in --redis-url."
        } else if says(&["SELECT is not allowed", "refused to switch database"]) {
            "Correct the database number in --redis-url, or allow the user +select. A cluster has only 0."
        } else if says(&["CertificateRequired", "alert: UnknownCA", "alert: BadCertificate"]) {
            "Redis wants a client certificate that it trusts. Give one with --redis-cert and --redis-key."
        } else if says(&["invalid peer certificate"]) {
            "Name the authority of its certificate in --ca-certs, and a host that the certificate is for. \
             A cluster must announce such hosts too: see cluster-announce-hostname and cluster-preferred-endpoint-type."
        } else {
            return Self::Down(error);
        };
        Self::misconfigured(text, remedy)
    }
}
