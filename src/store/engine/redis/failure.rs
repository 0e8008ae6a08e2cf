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
            Self::Down(_) => {
                "Check that Redis runs and is the primary, and the host, port and password in --redis-url."
            }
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
        } else if says(&["SELECT is not allowed", "DB index is out of range"]) {
            "Correct the database number in --redis-url. A cluster has only 0."
        } else if says(&["invalid peer certificate"]) {
            "Name the authority of its certificate in --ca-certs, and a host that the certificate is for."
        } else {
            return Self::Down(error);
        };
        Self::misconfigured(text, remedy)
    }
}
