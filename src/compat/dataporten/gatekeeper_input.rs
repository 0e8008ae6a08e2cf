//! A gatekeeper as it is sent.

use serde_json::{Value, json};

use super::annotations::{self, TrustSpelling};
use super::scope_definition::ScopeDefinition;
use crate::domain::accounts::{OrganizationSlug, Username};
use crate::domain::apis::{
    ApiSettings, ApiSlug, ApiStatus, CredentialHeader, DATAPORTEN_AUTH, EndpointUrl, Exposure,
    PinnedCertificate, UpstreamAuth, UpstreamSecret,
};
use crate::domain::values::{
    Choice, Description, Invalid, Name, Text, UrlParts, base_url, choice_type, ensure, text_type,
};
use crate::http::shared::{
    FieldVisitor, Fields, FromJson, JsonScalar, bodies, object, object_schema, scalars, text,
};
use crate::service::apis::edit::{ApiEdit, UpstreamEdit};
use crate::service::shared::{Code, FieldError, Input, Ownership};

choice_type!(
    /// `header` is Keyward's own, for a credential that was set in another way.
    TrustType { Bearer = "bearer", Basic = "basic", Token = "token", Header = "header" }
);

impl JsonScalar for TrustType {
    fn parse(value: &Value) -> Result<Self, Invalid> {
        value.as_str().unwrap_or_default().parse()
    }

    fn schema() -> Value {
        json!({"type": "string", "enum": Self::ALL})
    }
}

#[derive(Default)]
struct Trust {
    kind: Option<TrustType>,
    token: Option<Option<UpstreamSecret>>,
    username: Option<Option<Username>>,
    password: Option<Option<UpstreamSecret>>,
    passwords: Option<Option<UpstreamSecret>>,
    header: Option<CredentialHeader>,
}

impl Fields for Trust {
    const IGNORES_UNKNOWN: bool = true;

    fn fields(&mut self, visit: &mut impl FieldVisitor) {
        visit.required("type", &mut self.kind, "`token` sends it in `X-Dataporten-Auth`.");
        visit.optional("token", &mut self.token, "");
        visit.optional("username", &mut self.username, "For `basic`.");
        visit.optional("password", &mut self.password, "For `basic`.");
        visit.optional("passwords", &mut self.passwords, "The same as `password`.");
        visit.optional("header", &mut self.header, "For `header`: its name.");
    }
}

impl FromJson for Trust {
    fn read(value: &Value, key: &str, field_errors: &mut Vec<FieldError>) -> Option<Self> {
        object(value, key, field_errors)
    }

    fn schema() -> Value {
        object_schema::<Self>()
    }
}

impl Trust {
    /// None if it states no secret.
    fn spelling(&self) -> Option<TrustSpelling> {
        let is_given = |secret: &Option<Option<UpstreamSecret>>| matches!(secret, Some(Some(_)));
        let is_misprinted = !is_given(&self.password) && is_given(&self.passwords);
        let has_secret = match self.kind {
            Some(TrustType::Basic) => is_given(&self.password) || is_misprinted,
            _ => is_given(&self.token),
        };
        has_secret.then_some(if is_misprinted { TrustSpelling::Plural } else { TrustSpelling::Usual })
    }
}

impl From<Trust> for UpstreamEdit {
    fn from(trust: Trust) -> Self {
        let edit = |kind, secret| Self { kind: Some(kind), secret, is_readable: true, ..Self::default() };
        let token = trust.token.flatten();
        match trust.kind {
            Some(TrustType::Basic) => Self {
                username: trust.username.flatten(),
                ..edit(UpstreamAuth::Basic, trust.password.flatten().or(trust.passwords.flatten()))
            },
            Some(TrustType::Token) => Self {
                header: Some(Text::stored(DATAPORTEN_AUTH.to_owned())),
                ..edit(UpstreamAuth::Header, token)
            },
            Some(TrustType::Header) => Self { header: trust.header, ..edit(UpstreamAuth::Header, token) },
            Some(TrustType::Bearer) | None => edit(UpstreamAuth::Bearer, token),
        }
    }
}

scalars!(text, json!({"type": "string", "pattern": "^[a-z][a-z0-9-]{2,14}$"}) => GatekeeperId);
scalars!(text, json!({"type": "string", "pattern": "^https?://[^/]+/?$", "examples": ["https://backend.example.org"]}) => HostUrl);

/// At least one.
struct Endpoints(Vec<HostUrl>);

impl FromJson for Endpoints {
    fn read(value: &Value, key: &str, field_errors: &mut Vec<FieldError>) -> Option<Self> {
        if *value == json!([]) {
            field_errors.push(FieldError::at(key, Code::Invalid, "must not be empty"));
        }
        FromJson::read(value, key, field_errors).map(Self)
    }

    fn schema() -> Value {
        json!({"type": "array", "minItems": 1, "items": <HostUrl as FromJson>::schema()})
    }
}

#[derive(Default)]
pub struct Gatekeeper<const IS_NEW: bool> {
    id: Option<GatekeeperId>,
    organization: Option<Option<OrganizationSlug>>,
    name: Option<Name>,
    requireuser: Option<bool>,
    endpoints: Option<Endpoints>,
    descr: Option<Option<Description>>,
    expose: Option<Option<Exposure>>,
    trust: Option<Option<Trust>>,
    status: Option<Option<Vec<Name>>>,
    scopedef: Option<Option<ScopeDefinition>>,
    httpscertpinned: Option<Option<PinnedCertificate>>,
}

pub type NewGatekeeper = Gatekeeper<true>;
pub type GatekeeperUpdate = Gatekeeper<false>;

bodies!(NewGatekeeper = "DataportenNewGatekeeper", GatekeeperUpdate = "DataportenGatekeeperUpdate");

impl<const IS_NEW: bool> Fields for Gatekeeper<IS_NEW> {
    const IGNORES_UNKNOWN: bool = true;

    fn fields(&mut self, visit: &mut impl FieldVisitor) {
        if IS_NEW {
            visit.required("id", &mut self.id, "It is served at `/gk/<id>`.");
            visit.optional("organization", &mut self.organization, "One that you administer.");
        }
        visit.field("name", IS_NEW, &mut self.name, "");
        visit.field(
            "requireuser",
            IS_NEW,
            &mut self.requireuser,
            "Whether only a resource key, which carries a user, may call it.",
        );
        visit.field("endpoints", IS_NEW, &mut self.endpoints, "");
        visit.optional("descr", &mut self.descr, "");
        visit.optional(
            "expose",
            &mut self.expose,
            "What the backend is told of a caller. Nothing by default.",
        );
        visit.optional("trust", &mut self.trust, "The credential that the backend gets.");
        visit.optional("status", &mut self.status, "With `public`, it is in the public list.");
        visit.optional("scopedef", &mut self.scopedef, "Defines `gk_<id>` and `gk_<id>_<name>`.");
        visit.optional(
            "httpscertpinned",
            &mut self.httpscertpinned,
            "The only certificate to trust for the backend, as PEM.",
        );
    }
}

pub fn into_edit<const IS_NEW: bool>(Input(sent, validator): Input<Gatekeeper<IS_NEW>>) -> Input<ApiEdit> {
    let scopedef = sent.scopedef.or(IS_NEW.then_some(None));
    let annotations = [
        sent.trust.as_ref().and_then(|trust| trust.as_ref()?.spelling()).map(annotations::trust),
        sent.descr.as_ref().map(|descr| annotations::descr(*descr == Some(Description::default()))),
        sent.expose.as_ref().map(|expose| annotations::expose(*expose == Some(Exposure::default()))),
        scopedef.as_ref().map(annotations::scopedef),
    ];
    let scopedef = scopedef.map(Option::unwrap_or_default);
    let edit = ApiEdit {
        id: sent.id.map(Into::into),
        name: sent.name,
        settings: ApiSettings {
            description: sent.descr.map(Option::unwrap_or_default),
            needs_approval: scopedef.as_ref().map(ScopeDefinition::needs_approval),
            require_user: sent.requireuser,
            pinned_certificate: sent.httpscertpinned,
            ..ApiSettings::default()
        },
        ownership: Ownership { owner: None, organization: sent.organization.flatten().map(Some) },
        status: IS_NEW.then_some(ApiStatus::Published),
        endpoints: sent.endpoints.map(|Endpoints(urls)| urls.into_iter().map(Into::into).collect()),
        // For a gatekeeper, no exposure means that nothing is exposed.
        exposure: sent.expose.or(IS_NEW.then_some(None)).map(|exposure| Some(exposure.unwrap_or_default())),
        upstream_credential: sent.trust.map(|trust| trust.map(Into::into)),
        labels: sent.status,
        prefixed_scopes: scopedef.as_ref().map(ScopeDefinition::scopes),
        annotations: annotations.into_iter().flatten().collect(),
        ..ApiEdit::default()
    };
    Input(edit, validator)
}

text_type!(GatekeeperId, |raw| {
    let is_plain = raw.bytes().all(|byte| byte.is_ascii_lowercase() || byte.is_ascii_digit() || byte == b'-');
    let fits = is_plain && (3..=15).contains(&raw.len()) && raw.starts_with(|c: char| c.is_ascii_lowercase());
    ensure(fits, "must be 3 to 15 lower-case letters, digits and hyphens, and begin with a letter")?;
    Ok(raw.to_owned())
});

impl From<GatekeeperId> for ApiSlug {
    fn from(id: GatekeeperId) -> Self {
        Self::stored(id.0)
    }
}

text_type!(HostUrl, |raw| {
    let url = base_url(raw)?;
    ensure(UrlParts::of(&url).path.is_empty(), "must not have a path")?;
    Ok(url)
});

impl From<HostUrl> for EndpointUrl {
    fn from(url: HostUrl) -> Self {
        Self::stored(url.0)
    }
}
