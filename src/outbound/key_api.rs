//! Calls to a provider or a portal.
//!
//! No error repeats a path or anything that the other side wrote, since either may hold a key.

use std::time::Duration;

use bytes::Bytes;
use http_body_util::{BodyExt, Full};
use hyper::header::{ACCEPT, AUTHORIZATION, CONTENT_TYPE, HOST};
use hyper::{Method, Request, StatusCode};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use serde::Deserialize;
use serde::de::{DeserializeOwned, IgnoredAny};
use serde_json::{Value, json};

use super::{AnswerLimits, Body, ExchangeError, HttpClient};
use crate::domain::accounts::ApiKeySecret;
use crate::domain::apis::{ApiSlug, UpstreamCredential, UpstreamScheme};
use crate::domain::projects::{ProjectEdit, ProjectId, RemoteSystem, project};
use crate::domain::values::{AllowedAddresses, Secret, Text};
use crate::formats::key_api::{
    COMPANY_PREFIX, KEY_EXISTS, KeyView, PORTAL_PREFIX, ProfileView, Project, Projects,
};

const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'_');

#[derive(Clone, Copy)]
struct CallLimits {
    bytes: usize,
    timeouts: u32,
}

const ONE: CallLimits = CallLimits { bytes: 1 << 20, timeouts: 1 };
const LIST: CallLimits = CallLimits { bytes: 64 << 20, timeouts: 6 };

#[derive(Debug, thiserror::Error)]
pub enum CallError {
    #[error(transparent)]
    Exchange(#[from] ExchangeError),
    #[error("it answered {0}")]
    Refused(StatusCode),
    #[error("its answer is not what the specification describes")]
    Malformed,
}

type Result<T> = std::result::Result<T, CallError>;

#[derive(Deserialize)]
#[serde(rename_all = "PascalCase")]
struct Reply<T> {
    #[serde(default)]
    message: String,
    response_data: Option<T>,
}

struct Answer(StatusCode, Bytes);

impl Answer {
    async fn data<T: DeserializeOwned + Send + 'static>(self) -> Result<T> {
        if !self.0.is_success() {
            return Err(CallError::Refused(self.0));
        }
        // Parsed on a blocking thread, because a list can be large.
        let reply =
            tokio::task::spawn_blocking(move || crate::formats::key_api::read::<Reply<T>>(&self.1).ok())
                .await;
        reply.ok().flatten().and_then(|reply| reply.response_data).ok_or(CallError::Malformed)
    }

    /// The Key API's error message, if the status is in `statuses`. None for a web server's own error page,
    /// since such a 404 does not mean that the key is unknown.
    fn refusal(&self, statuses: &[StatusCode]) -> Option<String> {
        let reply = statuses
            .contains(&self.0)
            .then(|| crate::formats::key_api::read::<Reply<IgnoredAny>>(&self.1).ok())??;
        Some(reply.message).filter(|message| !message.is_empty())
    }

    fn success_or(self, harmless: &[StatusCode]) -> Result<()> {
        if self.0.is_success() || self.refusal(harmless).is_some() {
            Ok(())
        } else {
            Err(CallError::Refused(self.0))
        }
    }
}

pub struct KeyApiClient<'a> {
    pub outbound: &'a HttpClient,
    pub remote: RemoteSystem,
    pub destinations: AllowedAddresses,
    pub timeout: Duration,
}

/// The calls that Keyward makes to a provider, acting as a portal.
impl KeyApiClient<'_> {
    pub async fn profiles(&self, api: &ApiSlug) -> Result<Vec<ProfileView>> {
        self.get(format!("{COMPANY_PREFIX}/apis/{api}/profiles"), ONE).await?.data().await
    }

    /// None if the provider does not know the key.
    pub async fn key(&self, key: &ApiKeySecret) -> Result<Option<KeyView>> {
        let answer = self.get(key_path(COMPANY_PREFIX, key), ONE).await?;
        match answer.refusal(&[StatusCode::BAD_REQUEST, StatusCode::NOT_FOUND]) {
            Some(_) => Ok(None),
            None => answer.data().await.map(Some),
        }
    }

    pub async fn key_of_project(&self, api: &ApiSlug, project: &ProjectId) -> Result<Option<KeyView>> {
        let keys: Vec<KeyView> =
            self.get(format!("{COMPANY_PREFIX}/apis/{api}/keys"), LIST).await?.data().await?;
        let mut theirs = keys.into_iter().filter(|key| key.project == project.as_str());
        let found = theirs.next();
        if theirs.next().is_some() { Err(CallError::Malformed) } else { Ok(found) }
    }

    /// Returns the project's existing key if it has one, as after a call that timed out but succeeded.
    pub async fn create_key(&self, api: &ApiSlug, project: project::Project) -> Result<KeyView> {
        let body = json!({"Note": "", "Project": Project::from(project)});
        let answer =
            self.call(Method::POST, format!("{COMPANY_PREFIX}/apis/{api}/keys"), Some(body), ONE).await?;
        let refusal = answer.refusal(&[StatusCode::BAD_REQUEST]).unwrap_or_default();
        let Some(quoted) = refusal.strip_prefix(KEY_EXISTS) else { return answer.data().await };
        let existing = quoted.trim().trim_matches('"').parse().map_err(|_| CallError::Malformed)?;
        self.key(&existing).await?.ok_or(CallError::Malformed)
    }

    pub async fn update_key(
        &self,
        key: &ApiKeySecret,
        note: &str,
        profile: &str,
        project: project::Project,
    ) -> Result<KeyView> {
        let body = json!({"Note": note, "Profile": profile, "Project": Project::from(project)});
        self.call(Method::PUT, key_path(COMPANY_PREFIX, key), Some(body), ONE).await?.data().await
    }

    /// Returns false if the provider does not know the key.
    pub async fn delete_key(&self, key: &ApiKeySecret) -> Result<bool> {
        let answer = self.call(Method::DELETE, key_path(COMPANY_PREFIX, key), None, ONE).await?;
        let was_there = answer.0.is_success();
        answer.success_or(&[StatusCode::BAD_REQUEST, StatusCode::NOT_FOUND]).map(|()| was_there)
    }
}

/// The calls that Keyward makes to a portal, acting as a provider. A 400 means no such key or API there.
impl KeyApiClient<'_> {
    pub async fn announce_key(&self, key: &ApiKeySecret) -> Result<()> {
        self.get(key_path(PORTAL_PREFIX, key) + "/refresh", ONE).await?.success_or(&[StatusCode::BAD_REQUEST])
    }

    pub async fn announce_profiles(&self, api: &ApiSlug) -> Result<()> {
        self.get(format!("{PORTAL_PREFIX}/apis/{api}/profiles/refresh"), ONE)
            .await?
            .success_or(&[StatusCode::BAD_REQUEST])
    }

    /// Each project's id and users. Fails if any project lacks either.
    pub async fn projects(&self, api: &ApiSlug) -> Result<Vec<(ProjectId, Vec<project::UserId>)>> {
        let Projects { projects } =
            self.get(format!("{PORTAL_PREFIX}/apis/{api}/Projects"), LIST).await?.data().await?;
        let read = |project: Project| {
            project.without_details().into_edit().ok().and_then(|ProjectEdit { id, users, .. }| id.zip(users))
        };
        projects.into_iter().map(read).collect::<Option<_>>().ok_or(CallError::Malformed)
    }
}

impl KeyApiClient<'_> {
    async fn get(&self, path: String, allowance: CallLimits) -> Result<Answer> {
        self.call(Method::GET, path, None, allowance).await
    }

    async fn call(
        &self,
        method: Method,
        path: String,
        body: Option<Value>,
        allowance: CallLimits,
    ) -> Result<Answer> {
        let origin = self.remote.contact.url.parts().origin;
        let request = self.request(method, &path, body)?;
        let limits = AnswerLimits { bytes: allowance.bytes, time: self.timeout * allowance.timeouts };
        let (status, body) = self.outbound.exchange(origin, &self.destinations, request, limits).await?;
        Ok(Answer(status, body))
    }

    fn request(&self, method: Method, path: &str, body: Option<Value>) -> Result<Request<Body>> {
        let RemoteSystem { contact, password } = &self.remote;
        let url = contact.url.parts();
        // The configured URL may or may not already end with the specification's path prefix.
        let base = [COMPANY_PREFIX, PORTAL_PREFIX]
            .iter()
            .find_map(|prefix| url.path.strip_suffix(prefix))
            .unwrap_or(url.path);
        let basic = UpstreamCredential {
            scheme: UpstreamScheme::Basic { username: contact.username.clone() },
            secret: password.clone(),
        };
        let mut request = Request::builder()
            .method(method)
            .uri([base, path].concat())
            .header(HOST, url.authority)
            .header(ACCEPT, "application/json")
            .header(AUTHORIZATION, basic.header_value().as_str());
        if body.is_some() {
            request = request.header(CONTENT_TYPE, "application/json");
        }
        let body = Full::from(body.map(|body| body.to_string()).unwrap_or_default());
        request.body(body.map_err(Into::into).boxed_unsync()).map_err(|_| CallError::Malformed)
    }
}

fn key_path(prefix: &str, key: &ApiKeySecret) -> String {
    format!("{prefix}/keys/{}", utf8_percent_encode(key.expose(), ESCAPED))
}
