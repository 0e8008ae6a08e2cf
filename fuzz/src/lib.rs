//! Keyward's parsers, compiled by themselves. They stay private that way, and build in a minute.

#![allow(unused)]

pub mod checks;
#[path = "../../src/domain/mod.rs"]
mod domain;

#[path = "../../src/crypto/mod.rs"]
mod crypto;

#[path = "../../src/http"]
mod http {
    pub mod shared {
        pub mod authorization;
    }

    pub mod oauth {
        pub mod form;
        use crate::Refusal as OAuthError;
    }

    pub mod gateway {
        pub mod credential;
        use crate::Refusal as GatewayError;
    }
}

mod service {
    pub mod gateway {
        pub struct KnownKey {
            pub value: String,
            pub may_call: bool,
        }

        pub struct PresentedCredential<'a> {
            pub unverified: std::borrow::Cow<'a, str>,
            pub as_token: bool,
            pub as_key: bool,
            pub proof: Option<Result<&'a str, crate::domain::values::Invalid>>,
        }
    }
}

/// Stands in for each route's own error type.
#[derive(Debug)]
pub struct Refusal(String);

impl Refusal {
    fn invalid_request(reason: impl ToString) -> Self {
        Self(reason.to_string())
    }

    fn bad_request(reason: impl ToString) -> Self {
        Self(reason.to_string())
    }

    fn missing(name: &str) -> Self {
        Self(name.to_owned())
    }
}
