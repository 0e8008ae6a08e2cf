//! The one rule that decides whether a call reaches an API. The first check that fails decides.

use super::api::Api;
use super::application::{Subscription, SubscriptionStatus};
use super::entitlements::Caller;
use super::resource::{Method, Mismatch};
use super::scope::{ScopeName, ScopeSet};

#[derive(Debug, PartialEq, Eq)]
pub enum Refusal {
    MissingCredential,
    InvalidCredential,
    ApiUnavailable,
    NotSubscribed,
    Blocked,
    UnknownResource,
    MethodNotAllowed { allowed: Vec<Method> },
    MissingScope(ScopeName),
}

pub enum Credential<'a> {
    Missing,
    Invalid,
    Live { caller: &'a Caller, scopes: &'a ScopeSet },
}

/// `path` is what follows the API's context.
pub fn admit(credential: Credential<'_>, api: &Api, method: &str, path: &str) -> Result<(), Refusal> {
    let (caller, scopes) = match credential {
        Credential::Missing => return Err(Refusal::MissingCredential),
        Credential::Invalid => return Err(Refusal::InvalidCredential),
        Credential::Live { caller, scopes } => (caller, scopes),
    };
    let subscription = may_call(caller, api)?;
    let required = api.resources.required_scope(method, path).map_err(|mismatch| match mismatch {
        Mismatch::Path => Refusal::UnknownResource,
        Mismatch::Method { allowed } => Refusal::MethodNotAllowed { allowed },
    })?;
    if let Some(name) = required {
        let still_qualifies = api.scope(name).is_some_and(|scope| caller.qualifies(subscription, scope));
        if !(scopes.contains(name) && still_qualifies) {
            return Err(Refusal::MissingScope(name.clone()));
        }
    }
    Ok(())
}

/// The checks that do not depend on the request.
pub fn may_call<'a>(caller: &'a Caller, api: &Api) -> Result<&'a Subscription, Refusal> {
    if !api.status.is_callable() {
        return Err(Refusal::ApiUnavailable);
    }
    match caller.subscription(api.id) {
        Some((subscription, SubscriptionStatus::Active)) => Ok(subscription),
        Some((_, SubscriptionStatus::Blocked)) => Err(Refusal::Blocked),
        _ => Err(Refusal::NotSubscribed),
    }
}
