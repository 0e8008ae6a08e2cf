//! An API's backend endpoints, and how the proxy and the backend authenticate each other.

use base64::prelude::{BASE64_STANDARD, Engine};
use zeroize::Zeroizing;

use crate::domain::accounts::Username;
use crate::domain::applications::KeyType;
use crate::domain::gateway::header_name;
use crate::domain::values::{
    AccountId, Invalid, Secret, SetterKind, Text, UrlParts, base_url, choice_type, ensure, identifier,
    secret_type, stored, text_type,
};

choice_type!(UpstreamAuth { Bearer = "bearer", Basic = "basic", Header = "header" });

choice_type!(
    #[derive(Default)]
    Protocol {
        #[default]
        Http = "http",
        Grpc = "grpc",
    }
);

text_type!(
    /// A path's last slash is kept, since a backend may tell `/graphql/` from `/graphql`.
    EndpointUrl,
    |raw| {
        let url = base_url(raw)?;
        let keeps_slash = raw.trim_end().ends_with('/') && !UrlParts::of(&url).path.is_empty();
        Ok(if keeps_slash { url + "/" } else { url })
    }
);

impl EndpointUrl {
    /// The path has no last slash.
    pub fn parts(&self) -> UrlParts<'_> {
        UrlParts::of(self.without_last_slash())
    }

    fn without_last_slash(&self) -> &str {
        self.0.trim_end_matches('/')
    }

    pub fn differs_at_most_in_last_slash(&self, other: &Self) -> bool {
        self.without_last_slash() == other.without_last_slash()
    }

    /// The path and query to ask for. `rest` is what a call has after the context, which may be nothing or a query.
    pub fn target(&self, rest: &str) -> String {
        let path = self.parts().path;
        let wants_slash = !rest.starts_with('/') && (path.is_empty() || self.0.ends_with('/'));
        [path, if wants_slash { "/" } else { "" }, rest].concat()
    }
}

pub const DATAPORTEN_AUTH: &str = "X-Dataporten-Auth";

text_type!(
    /// One certificate as PEM, kept as it was sent. `crypto::pem` parses it.
    PinnedCertificate
);

text_type!(CredentialHeader, |raw| {
    let name = identifier(raw, 100, "-_")?;
    ensure(
        name.eq_ignore_ascii_case(DATAPORTEN_AUTH)
            || !(header_name::is_reserved(&name) || name.eq_ignore_ascii_case("via")),
        "is a header that the proxy sets or removes",
    )?;
    Ok(name)
});

secret_type!(UpstreamSecret, 1..=8192);

/// How the upstream secret is sent. Holds nothing secret itself.
#[derive(Clone, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[serde(tag = "type", rename_all = "lowercase")]
pub enum UpstreamScheme {
    Bearer,
    Basic {
        #[serde(deserialize_with = "stored::unchecked")]
        username: Username,
    },
    Header {
        #[serde(deserialize_with = "stored::unchecked")]
        header: CredentialHeader,
    },
}

impl UpstreamScheme {
    /// An error includes the name of the invalid field.
    pub fn new(
        kind: UpstreamAuth,
        username: Option<Username>,
        header: Option<CredentialHeader>,
    ) -> Result<Self, (&'static str, Invalid)> {
        let missing = |field| (field, Invalid::new(format!("is required for the type {kind}")));
        let surplus = |field| (field, Invalid::new(format!("does not go with the type {kind}")));
        match (kind, username, header) {
            (UpstreamAuth::Bearer, None, None) => Ok(Self::Bearer),
            (UpstreamAuth::Basic, username, None) => {
                Ok(Self::Basic { username: username.ok_or_else(|| missing("username"))? })
            }
            (UpstreamAuth::Header, None, header) => {
                Ok(Self::Header { header: header.ok_or_else(|| missing("header"))? })
            }
            (UpstreamAuth::Bearer | UpstreamAuth::Header, Some(_), _) => Err(surplus("username")),
            (_, _, Some(_)) => Err(surplus("header")),
        }
    }
}

#[derive(Clone, Debug)]
pub struct UpstreamCredential {
    pub scheme: UpstreamScheme,
    pub secret: UpstreamSecret,
}

/// Not constant-time: used only to detect whether an edit changes the credential, never to authenticate.
impl PartialEq for UpstreamCredential {
    fn eq(&self, other: &Self) -> bool {
        self.scheme == other.scheme && self.secret.expose() == other.secret.expose()
    }
}

impl UpstreamCredential {
    pub fn header_name(&self) -> &str {
        match &self.scheme {
            UpstreamScheme::Header { header } => header.as_str(),
            UpstreamScheme::Bearer | UpstreamScheme::Basic { .. } => "authorization",
        }
    }

    pub fn header_value(&self) -> Zeroizing<String> {
        let secret = self.secret.expose();
        Zeroizing::new(match &self.scheme {
            UpstreamScheme::Bearer => format!("Bearer {secret}"),
            UpstreamScheme::Basic { username } => {
                format!("Basic {}", BASE64_STANDARD.encode(format!("{username}:{secret}")))
            }
            UpstreamScheme::Header { .. } => secret.to_owned(),
        })
    }
}

choice_type!(
    /// A backend inside Keyward.
    Builtin { Hello = "hello" }
);

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Endpoint {
    pub key_type: KeyType,
    pub url: EndpointUrl,
    pub setter_kind: SetterKind,
    pub set_by: Option<AccountId>,
    /// Whether the setter's account was deleted and was no active member of the API's organization. Otherwise
    /// an endpoint with no `set_by` counts as an integration key's, and may use the organization's addresses.
    pub setter_deleted: bool,
}
