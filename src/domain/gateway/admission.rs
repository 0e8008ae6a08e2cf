//! The one rule that decides whether a call reaches an API. The first check that fails decides.

use std::borrow::Cow;
use std::sync::Arc;

use super::RequestPath;
use crate::domain::accounts::Account;
use crate::domain::apis::{Api, Method, Protocol, Resource, RouteMismatch, Scope, ScopeName, Security};
use crate::domain::applications::{ConsumerKey, KeyType};
use crate::domain::subscriptions::{Caller, Subscription, SubscriptionStatus};
use crate::domain::tokens::{Thumbprint, Token};
use crate::domain::usage::{Outcome, RemainingQuota};
use crate::domain::values::{Digest, Invalid, SubscriptionId};

#[derive(Debug, PartialEq, Eq)]
pub enum Refusal {
    MissingCredential,
    InvalidCredential,
    /// The token's DPoP binding does not match how the token was sent, or the proof uses a different key.
    WrongBinding(&'static str),
    InvalidProof(Invalid),
    /// The JWT names a scope that the API has defined since, and would overstate to an offline validator.
    OutdatedJwt,
    ApiUnavailable,
    /// The token is restricted to other APIs.
    OtherTarget,
    NotSubscribed,
    Blocked,
    NoSandbox,
    NoUser,
    UnknownResource,
    MethodNotAllowed {
        allowed: Vec<Method>,
    },
    MissingScope {
        needed: Security,
        /// The alternative that the caller comes nearest to meeting.
        nearest: Vec<ScopeName>,
    },
    /// A method override names a method that the resource lacks, or that needs a scope the caller lacks.
    OverrideNotAllowed(String),
    /// The API has no endpoint for the proxy, so only an external gateway can serve it.
    NoEndpoint,
    Throttled(RemainingQuota),
    AddressThrottled(RemainingQuota),
}

impl Refusal {
    pub fn outcome(&self) -> Outcome {
        match self {
            Self::MissingCredential
            | Self::InvalidCredential
            | Self::WrongBinding(_)
            | Self::InvalidProof(_)
            | Self::OutdatedJwt
            | Self::OtherTarget
            | Self::NotSubscribed
            | Self::NoSandbox
            | Self::NoUser => Outcome::NotSubscribed,
            Self::ApiUnavailable
            | Self::UnknownResource
            | Self::MethodNotAllowed { .. }
            | Self::OverrideNotAllowed(_)
            | Self::NoEndpoint => Outcome::NoResource,
            Self::Blocked => Outcome::Blocked,
            Self::MissingScope { .. } => Outcome::MissingScope,
            Self::Throttled(_) | Self::AddressThrottled(_) => Outcome::Throttled,
        }
    }
}

/// Which gateway forwards an admitted call to the backend.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum GatewayKind {
    Proxy,
    OtherGateway,
}

pub struct ApiCall<'a> {
    pub api: &'a Api,
    pub gateway: GatewayKind,
    pub method: &'a str,
    /// Methods named by method overrides. The backend may or may not obey them, so all must be allowed.
    pub method_overrides: &'a [String],
    /// The API's context, or the default version's second one.
    pub context: &'a str,
    /// The part of the path after the context.
    pub path: &'a RequestPath<'a>,
}

impl ApiCall<'_> {
    /// The path to append to an endpoint's own.
    pub fn backend_path(&self) -> Cow<'_, str> {
        match self.api.protocol {
            Protocol::Http => self.path.as_sent().into(),
            Protocol::Grpc => [self.context, self.path.as_sent()].concat().into(),
        }
    }
}

/// A live credential of a kind that calls APIs.
#[derive(Clone)]
pub enum Credential {
    Token(Arc<Token>),
    SubscriptionKey(SubscriptionId, Digest),
    ResourceKey(Digest),
}

#[derive(Clone)]
pub struct Identity {
    pub caller: Caller,
    pub credential: Credential,
}

impl Identity {
    /// An API key has no consumer key of its own, so its application's is used, if there is one.
    pub fn consumer_key(&self) -> Option<&ConsumerKey> {
        self.caller.application.key_pair(self.caller.key_type).map(|pair| &pair.consumer_key)
    }

    pub fn bound_key(&self) -> Option<&Thumbprint> {
        match &self.credential {
            Credential::Token(token) => token.restrictions.key.as_ref(),
            Credential::SubscriptionKey(..) | Credential::ResourceKey(_) => None,
        }
    }

    pub fn user(&self) -> Option<&Account> {
        self.caller.owner.as_deref().filter(|_| matches!(self.credential, Credential::ResourceKey(_)))
    }

    /// The subscription that this caller's calls to `api` count against, even if it is not active.
    pub fn subscription(&self, api: &Api) -> Option<&Subscription> {
        let subscription = self.caller.subscription(api.id)?;
        let is_anothers =
            matches!(self.credential, Credential::SubscriptionKey(id, _) if id != subscription.id);
        (!is_anothers && self.is_meant_for(api)).then_some(subscription)
    }

    fn is_meant_for(&self, api: &Api) -> bool {
        !matches!(&self.credential, Credential::Token(token) if !token.restrictions.targets.include(api.id))
    }

    /// A token holds only its issued scopes. An API key holds all that its application qualifies for.
    pub fn has_scope(&self, subscription: &Subscription, scope: &Scope) -> bool {
        let is_withheld = matches!(&self.credential, Credential::Token(token) if !token.holds(scope));
        !is_withheld && self.caller.qualifies(subscription, scope)
    }
}

/// Runs the checks between authentication and the quota. Sets `matched` even if a later check refuses.
pub fn admit<'a>(
    identity: &Identity,
    call: &ApiCall<'a>,
    matched: &mut Option<&'a Arc<Resource>>,
) -> Result<(), Refusal> {
    let api = call.api;
    let key_type = identity.caller.key_type;
    check_published(api)?;
    if !identity.is_meant_for(api) {
        return Err(Refusal::OtherTarget);
    }
    let subscription = identity.subscription(api).ok_or(Refusal::NotSubscribed)?;
    if matches!(&identity.credential, Credential::Token(token) if token.names_ungranted_scope_of(api, subscription))
    {
        return Err(Refusal::OutdatedJwt);
    }
    check_status(subscription, key_type)?;
    let has_backend = has_backend(call, key_type);
    if !has_backend && key_type == KeyType::Sandbox {
        return Err(Refusal::NoSandbox);
    }
    if api.require_user && identity.user().is_none() {
        return Err(Refusal::NoUser);
    }
    let route = api.resources.route(call.method, call.path).map_err(|mismatch| match mismatch {
        RouteMismatch::Path => Refusal::UnknownResource,
        RouteMismatch::Method { allowed } => Refusal::MethodNotAllowed { allowed },
    })?;
    *matched = route.resource;
    let is_held =
        |name: &ScopeName| api.scope(name).is_some_and(|scope| identity.has_scope(subscription, scope));
    if let Some(needed) = route.unmet(is_held) {
        let nearest = needed.nearest_alternative(is_held).to_vec();
        return Err(Refusal::MissingScope { needed: needed.clone(), nearest });
    }
    for method in call.method_overrides {
        match api.resources.route(method, call.path) {
            Ok(route) if route.unmet(is_held).is_none() => *matched = route.resource,
            _ => return Err(Refusal::OverrideNotAllowed(method.clone())),
        }
    }
    if has_backend { Ok(()) } else { Err(Refusal::NoEndpoint) }
}

/// The resource of a call that needs no credential. None if [`admit`] has to decide.
pub fn public_resource<'a>(call: &ApiCall<'a>) -> Option<&'a Arc<Resource>> {
    let api = call.api;
    if !api.resources.has_public() || !api.status.is_callable() || !has_backend(call, KeyType::Production) {
        return None;
    }
    let public =
        |method| api.resources.route(method, call.path).ok().filter(|route| route.is_public)?.resource;
    call.method_overrides.iter().try_fold(public(call.method)?, |_, method| public(method))
}

fn has_backend(call: &ApiCall<'_>, key_type: KeyType) -> bool {
    let api = call.api;
    match call.gateway {
        GatewayKind::Proxy => api.builtin.is_some() || api.endpoints_for(key_type).next().is_some(),
        GatewayKind::OtherGateway => key_type == KeyType::Production || api.gateway_routes_sandbox,
    }
}

/// The checks that do not depend on the request.
pub fn may_call(caller: &Caller, api: &Api) -> bool {
    api.status.is_callable()
        && caller.subscription(api.id).is_some_and(|subscription| caller.is_active(subscription))
}

pub fn check_published(api: &Api) -> Result<(), Refusal> {
    if api.status.is_callable() { Ok(()) } else { Err(Refusal::ApiUnavailable) }
}

fn check_status(subscription: &Subscription, key_type: KeyType) -> Result<(), Refusal> {
    match subscription.status.for_key(key_type) {
        SubscriptionStatus::Active => Ok(()),
        SubscriptionStatus::Blocked => Err(Refusal::Blocked),
        _ => Err(Refusal::NotSubscribed),
    }
}
