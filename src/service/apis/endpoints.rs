//! Checking an API's endpoints when they are saved, and showing their health.

use std::collections::HashSet;
use std::time::Duration;

use futures_util::future::join_all;
use tokio::time::timeout;

use super::edit::ApiEdit;
use super::{ApiService, find_managed};
use crate::domain::accounts::{Actor, Module};
use crate::domain::apis::{Api, ApiSlug, Endpoint, EndpointHealth, EndpointUrl};
use crate::domain::applications::KeyType;
use crate::domain::values::AllowedAddresses;
use crate::outbound;
use crate::service::shared::{Code, Input, Result, Validator, authorize};

/// A name that takes longer is saved unchecked. The rule is applied again at each call.
const RESOLVING_TIME: Duration = Duration::from_secs(2);
const RESOLVED_AT_ONCE: usize = 16;

const FORBIDDEN: &str = "is at an address that is not public. An admin can set it, or the operator can open its \
    range to you with allowed_upstreams";

/// The origins in an edit that the address rule closes to its actor.
#[derive(Default)]
pub(super) struct ForbiddenOrigins(HashSet<String>);

fn lists(edit: &ApiEdit) -> [(&'static str, KeyType, &[EndpointUrl]); 2] {
    [
        ("endpoints", KeyType::Production, edit.endpoints.as_deref().unwrap_or_default()),
        ("sandbox_endpoints", KeyType::Sandbox, edit.sandbox_endpoints.as_deref().unwrap_or_default()),
    ]
}

impl ForbiddenOrigins {
    /// An endpoint that the API has already keeps the addresses of whoever set it.
    pub(super) fn reject_new(&self, api: &Api, Input(edit, validator): &mut Input<ApiEdit>) {
        for (field, key_type, urls) in lists(edit) {
            for (index, url) in urls.iter().enumerate() {
                if self.0.contains(url.parts().origin) && api.endpoint_like(key_type, url).is_none() {
                    validator.reject(format!("{field}[{index}]"), Code::Invalid, FORBIDDEN);
                }
            }
        }
    }
}

/// Whoever set an endpoint with a path may have meant to open only that path.
pub(super) fn check_health_check_stays_below(
    actor: &Actor,
    before: &Api,
    api: &Api,
    validator: &mut Validator,
) {
    let root_path =
        |api: &Api| api.health_check.clone().filter(|check| check.from_root).map(|check| check.path);
    let is_anothers = |endpoint: &Endpoint| {
        !endpoint.url.parts().path.is_empty() && (endpoint.setter_kind, endpoint.set_by) != actor.url_setter()
    };
    if root_path(api).is_some_and(|path| Some(path) != root_path(before))
        && !actor.is_admin()
        && api.endpoints.iter().any(is_anothers)
    {
        validator.reject(
            "health_check",
            Code::Forbidden,
            "may have from_root only if you set the endpoints yourself, or are an admin",
        );
    }
}

impl ApiService {
    /// Call it before the transaction begins, since it waits for DNS.
    pub(super) async fn forbidden_origins(&self, actor: &Actor, edit: &ApiEdit) -> Result<ForbiddenOrigins> {
        let origins = lists(edit).into_iter().flat_map(|(_, _, urls)| urls).map(|url| url.parts().origin);
        let origins = Vec::from_iter(HashSet::<_>::from_iter(origins));
        let mut forbidden = ForbiddenOrigins::default();
        if origins.is_empty() {
            return Ok(forbidden);
        }
        let (setter_kind, set_by) = actor.url_setter();
        let destinations =
            self.addresses.destinations(setter_kind, set_by, actor.integration_organization()).await?;
        if destinations == AllowedAddresses::Anywhere {
            return Ok(forbidden);
        }
        for origins in origins.chunks(RESOLVED_AT_ONCE) {
            let check = |origin: &&str| {
                let origin = origin.to_string();
                let destinations = &destinations;
                async move { timeout(RESOLVING_TIME, outbound::is_forbidden(&origin, destinations)).await }
            };
            let answers = join_all(Vec::from_iter(origins.iter().map(check))).await;
            let closed = origins.iter().zip(&answers).filter(|(_, answer)| **answer == Ok(true));
            forbidden.0.extend(closed.map(|(origin, _)| origin.to_string()));
            if answers.iter().any(|answer| answer.is_err()) {
                break;
            }
        }
        Ok(forbidden)
    }

    /// As this server sees them.
    pub async fn endpoint_health(
        &self,
        actor: &Actor,
        slug: &ApiSlug,
    ) -> Result<Vec<(Endpoint, EndpointHealth)>> {
        let view = authorize::begin_read(&self.store, actor, Module::Apis).await?;
        let api = find_managed(&view, actor, slug).await?;
        Ok(api
            .endpoints
            .iter()
            .map(|endpoint| (endpoint.clone(), self.health.health_of(&api, endpoint)))
            .collect())
    }
}
