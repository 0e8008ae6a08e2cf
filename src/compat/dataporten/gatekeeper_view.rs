//! A gatekeeper as it is answered.

use serde::Serialize;
use serde_json::{Value, json};
use utoipa::ToSchema;

use super::annotations::{AsSent, TrustSpelling};
use super::extract::Owner;
use super::scope_definition::ScopeDefinition;
use crate::domain::apis::{Api, DATAPORTEN_AUTH, Exposure, UpstreamScheme};
use crate::domain::applications::KeyType;
use crate::domain::values::{Secret, Text, Timestamp};
use crate::service::shared::{Related, VisibleApi};

/// What its managers and the public both see.
#[derive(Serialize, ToSchema)]
#[schema(as = DataportenDescription)]
struct Description {
    id: String,
    name: String,
    descr: Option<String>,
    expose: Option<Exposure>,
    scopedef: Option<ScopeDefinition>,
}

impl Description {
    fn new(api: &Api) -> Self {
        let sent = AsSent::of(api);
        // An API that was made in another way hides nothing.
        let everything = || Exposure {
            clientid: Some(true),
            userid: Some(true),
            scopes: Some(true),
            ..Exposure::default()
        };
        Self {
            id: api.slug.to_string(),
            name: api.name.to_string(),
            descr: Some(api.description.to_string()).filter(|text| sent.has_descr || !text.is_empty()),
            expose: Some(api.exposure.clone().unwrap_or_else(everything))
                .filter(|exposure| sent.has_expose || *exposure != Exposure::default()),
            scopedef: ScopeDefinition::of(api),
        }
    }
}

#[derive(Serialize, ToSchema)]
#[schema(as = DataportenPublicGatekeeper)]
pub struct PublicView {
    #[serde(flatten)]
    description: Description,
    owner: Owner,
}

impl PublicView {
    pub fn new(VisibleApi { api, .. }: VisibleApi, related: &Related) -> Self {
        Self { description: Description::new(&api), owner: Owner::new(api.owner, related) }
    }
}

#[derive(Serialize, ToSchema)]
#[schema(as = DataportenGatekeeper)]
pub struct GatekeeperView {
    #[serde(flatten)]
    description: Description,
    /// The account's id.
    owner: String,
    organization: Option<String>,
    requireuser: bool,
    endpoints: Vec<String>,
    /// With its secret only if that was set here.
    #[schema(value_type = Option<Object>)]
    trust: Option<Value>,
    status: Option<Vec<String>>,
    httpscertpinned: Option<String>,
    created: Timestamp,
    updated: Timestamp,
}

impl GatekeeperView {
    pub fn new(VisibleApi { api, .. }: VisibleApi, related: &Related) -> Self {
        Self {
            description: Description::new(&api),
            owner: api.owner.to_string(),
            organization: api.organization.and_then(|id| related.organization(id)).map(ToString::to_string),
            requireuser: api.require_user,
            endpoints: api.endpoint_urls(KeyType::Production).iter().map(ToString::to_string).collect(),
            trust: trust(&api),
            status: api.labels.as_ref().map(|labels| labels.iter().map(ToString::to_string).collect()),
            httpscertpinned: api.pinned_certificate.as_ref().map(ToString::to_string),
            created: api.timestamps.created_at.whole_second(),
            updated: api.timestamps.updated_at.whole_second(),
        }
    }
}

fn trust(api: &Api) -> Option<Value> {
    let credential = api.upstream_credential.as_ref()?;
    let password =
        if AsSent::of(api).trust == Some(TrustSpelling::Plural) { "passwords" } else { "password" };
    let (mut trust, secret_field) = match &credential.scheme {
        UpstreamScheme::Bearer => (json!({"type": "bearer"}), "token"),
        UpstreamScheme::Basic { username } => (json!({"type": "basic", "username": username}), password),
        UpstreamScheme::Header { header } if header.as_str().eq_ignore_ascii_case(DATAPORTEN_AUTH) => {
            (json!({"type": "token"}), "token")
        }
        UpstreamScheme::Header { header } => (json!({"type": "header", "header": header}), "token"),
    };
    if api.upstream_secret_is_readable {
        trust[secret_field] = credential.secret.expose().into();
    }
    Some(trust)
}
