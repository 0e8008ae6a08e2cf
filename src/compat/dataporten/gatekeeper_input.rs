//! A gatekeeper as it is sent.

use serde_json::{Value, json};

use crate::domain::accounts::account::{OrganizationSlug, Username};
use crate::domain::apis::api::ApiStatus;
use crate::domain::apis::exposure::Exposure;
use crate::domain::apis::gatekeeper::{GatekeeperId, HostUrl, ScopeDefinition, TrustSpelling};
use crate::domain::apis::upstream::{
    CredentialHeader, DATAPORTEN_AUTH, PinnedCertificate, UpstreamAuth, UpstreamSecret,
};
use crate::domain::values::text::{Choice, Description, Invalid, Name, Text, choice_type};
use crate::http::shared::fields::{Fields, Visit, bodies, object_schema};
use crate::http::shared::values::{Scalar, Wire, object};
use crate::service::apis::edit::{ApiEdit, UpstreamEdit};
use crate::service::shared::error::{Code, Objection};
use crate::service::shared::input::Input;
use crate::service::shared::ownership::Ownership;

choice_type!(
    /// `header` is Keyward's own, for a credential that was set in another way.
    TrustType { Bearer = "bearer", Basic = "basic", Token = "token", Header = "header" }
);

impl Scalar for TrustType {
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

    fn fields(&mut self, visit: &mut impl Visit) {
        visit.required("type", &mut self.kind, "`token` sends it in `X-Dataporten-Auth`.");
        visit.optional("token", &mut self.token, "");
        visit.optional("username", &mut self.username, "For `basic`.");
        visit.optional("password", &mut self.password, "For `basic`.");
        visit.optional("passwords", &mut self.passwords, "The same as `password`.");
        visit.optional("header", &mut self.header, "For `header`: its name.");
    }
}

impl Wire for Trust {
    fn read(value: &Value, key: &str, objections: &mut Vec<Objection>) -> Option<Self> {
        object(value, key, objections)
    }

    fn schema() -> Value {
        object_schema::<Self>()
    }
}

impl From<Trust> for UpstreamEdit {
    fn from(trust: Trust) -> Self {
        let (password, misprinted) = (trust.password.flatten(), trust.passwords.flatten());
        let spelling = if password.is_none() && misprinted.is_some() {
            TrustSpelling::Plural
        } else {
            TrustSpelling::Usual
        };
        let edit =
            |kind, secret| Self { kind: Some(kind), secret, shown_as: Some(spelling), ..Self::default() };
        let token = trust.token.flatten();
        match trust.kind {
            Some(TrustType::Basic) => Self {
                username: trust.username.flatten(),
                ..edit(UpstreamAuth::Basic, password.or(misprinted))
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

/// At least one.
struct Endpoints(Vec<HostUrl>);

impl Wire for Endpoints {
    fn read(value: &Value, key: &str, objections: &mut Vec<Objection>) -> Option<Self> {
        if *value == json!([]) {
            objections.push(Objection::at(key, Code::Invalid, "must not be empty"));
        }
        Wire::read(value, key, objections).map(Self)
    }

    fn schema() -> Value {
        json!({"type": "array", "minItems": 1, "items": <HostUrl as Wire>::schema()})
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

    fn fields(&mut self, visit: &mut impl Visit) {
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

pub fn into_edit<const IS_NEW: bool>(Input(sent, review): Input<Gatekeeper<IS_NEW>>) -> Input<ApiEdit> {
    let edit = ApiEdit {
        id: sent.id.map(Into::into),
        name: sent.name,
        has_descr: sent.descr.as_ref().map(|descr| *descr == Some(Description::default())),
        has_expose: sent.expose.as_ref().map(|expose| *expose == Some(Exposure::default())),
        description: sent.descr.map(Option::unwrap_or_default),
        ownership: Ownership { owner: None, organization: sent.organization.flatten().map(Some) },
        status: IS_NEW.then_some(ApiStatus::Published),
        endpoints: sent.endpoints.map(|Endpoints(urls)| urls.into_iter().map(Into::into).collect()),
        require_user: sent.requireuser,
        // For a gatekeeper, no exposure means that nothing is exposed.
        exposure: sent.expose.or(IS_NEW.then_some(None)).map(|exposure| Some(exposure.unwrap_or_default())),
        upstream_credential: sent.trust.map(|trust| trust.map(Into::into)),
        labels: sent.status,
        scope_definition: sent.scopedef.or(IS_NEW.then_some(None)),
        pinned_certificate: sent.httpscertpinned,
        ..ApiEdit::default()
    };
    Input(edit, review)
}
