//! Sessions, PINs, and the links that set a password.

use std::str::FromStr;
use std::time::Duration;

use super::{Account, PasswordHash};
use crate::domain::values::{
    AccountId, ApiKeyId, Invalid, Issuer, Secret, SessionId, Timestamp, choice_type, ensure, secret_type,
};

const PIN_TRIES: u32 = 5;

secret_type!(SessionToken);

secret_type!(
    /// What someone typed to sign in: a password or a PIN, right or wrong.
    PasswordAttempt,
    1..=1024
);

secret_type!(Pin);

secret_type!(LinkToken, 1..=255);

impl FromStr for Pin {
    type Err = Invalid;

    fn from_str(raw: &str) -> Result<Self, Invalid> {
        ensure(
            (6..=32).contains(&raw.len()) && raw.bytes().all(|byte| byte.is_ascii_digit()),
            "must be 6 to 32 digits",
        )?;
        Ok(Self::new(raw.to_owned()))
    }
}

impl PasswordAttempt {
    pub fn could_be_a_pin(&self) -> bool {
        self.expose().parse::<Pin>().is_ok()
    }
}

impl Account {
    /// None if no PIN is set, or after too many wrong tries until the next sign-in by password.
    pub fn usable_pin(&self) -> Option<&PasswordHash> {
        self.pin.as_ref().filter(|_| self.pin_failures < PIN_TRIES)
    }
}

choice_type!(
    /// How a caller authenticated.
    SignInMethod {
        Password = "password",
        Pin = "pin",
        ManagementKey = "management_key",
        IntegrationKey = "integration_key",
        /// A password that a program sends with each call, with no session.
        Basic = "basic",
    }
);

#[derive(Clone, Copy, Debug)]
pub struct Session {
    pub id: SessionId,
    /// For an integration key, the account that created the key.
    pub account: AccountId,
    pub key: Option<ApiKeyId>,
    pub proof: SignInMethod,
    pub expires_at: Timestamp,
}

choice_type!(
    /// Why a set-password link was sent.
    LinkPurpose { Invitation = "invitation", Reset = "reset", Forgotten = "forgotten" }
);

impl LinkPurpose {
    /// A user who forgot a password is waiting for the mail. Other recipients may be away for the weekend.
    pub fn lifetime(self) -> Duration {
        Duration::from_hours(if self == Self::Forgotten { 1 } else { 72 })
    }
}

impl LinkToken {
    pub const PATH: &str = "/portal/set-password";

    /// Built from the issuer URL, because a request's Host header can be forged.
    pub fn url(&self, issuer: &Issuer) -> String {
        format!("{}?token={}", issuer.url(Self::PATH), self.expose())
    }
}
