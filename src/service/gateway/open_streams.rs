//! Rechecking a call while its stream is open, by the same rules as admission except for the quota.

use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::time::sleep;

use super::{AdmittedCall, Gateway};
use crate::domain::apis::ScopeName;
use crate::domain::gateway::{
    ApiCall, Credential, GatewayKind, Identity, RequestPath, admit, public_resource,
};
use crate::domain::tokens::Token;
use crate::domain::values::{ApiId, Digest, Text, Timestamp};
use crate::store::{Result, StoreError};

/// Most bodies are complete within this delay, and so never need a watch.
const FIRST_CHECK: Duration = Duration::from_millis(100);
/// When the caches are cleared, all streams query the database at once, and some queries need retries.
const RETRY_FOR: Duration = Duration::from_secs(10);

/// The details of an admitted call that are needed to check it again.
pub struct OpenStream {
    /// None for a call to a public resource.
    identity: Option<Identity>,
    api: ApiId,
    method: String,
    method_overrides: Vec<String>,
    path: String,
    /// The scopes reported to the backend, which keeps relying on them. Losing one ends the stream.
    scopes: Vec<ScopeName>,
}

impl OpenStream {
    pub fn of(call: &ApiCall<'_>, admitted: &AdmittedCall<'_>) -> Self {
        Self {
            identity: admitted.identity.clone(),
            api: call.api.id,
            method: call.method.to_owned(),
            method_overrides: call.method_overrides.to_vec(),
            path: call.path.as_str().to_owned(),
            scopes: admitted.scopes.iter().copied().cloned().collect(),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum StreamEnd {
    Withdrawn,
    /// The database has been unreachable for too long to tell whether access was withdrawn.
    Unverifiable,
}

/// A credential that has not been revoked.
struct LiveCredential {
    identity: Identity,
    expires_at: Option<Timestamp>,
    /// The end of a rotation's overlap.
    withdrawn_at: Option<Timestamp>,
}

enum StreamStatus {
    Ends,
    GoesOn { until: Option<Timestamp> },
}

impl Gateway {
    /// Returns when the stream has to end.
    pub async fn wait_for_withdrawal(self: Arc<Self>, mut stream: OpenStream) -> StreamEnd {
        sleep(FIRST_CHECK).await;
        let mut watch = self.store.watch(stream.identity.as_ref(), stream.api);
        // The token may have been revoked before the watch began.
        let mut may_be_revoked = true;
        let mut failing_since = None;
        loop {
            may_be_revoked |= watch.take_token_changed();
            // Boxed, so that an idle stream does not carry the state of queries.
            match Box::pin(self.recheck(&mut stream, may_be_revoked)).await {
                Ok(StreamStatus::Ends) => return StreamEnd::Withdrawn,
                Ok(StreamStatus::GoesOn { until }) => {
                    may_be_revoked = false;
                    failing_since = None;
                    stream.identity.iter().for_each(|identity| watch.follow_owner_of(identity));
                    watch.wait(until).await;
                }
                Err(StoreError::Stale) => return StreamEnd::Unverifiable,
                Err(_) if failing_since.get_or_insert_with(Instant::now).elapsed() > RETRY_FOR => {
                    return StreamEnd::Unverifiable;
                }
                Err(_) => sleep(Duration::from_millis(fastrand::u64(50..250))).await,
            }
        }
    }

    async fn recheck(&self, stream: &mut OpenStream, may_be_revoked: bool) -> Result<StreamStatus> {
        self.store.check_fresh()?;
        let Some(api) = self.store.api(stream.api).await? else { return Ok(StreamStatus::Ends) };
        let Ok(path) = RequestPath::parse_by(api.path_rules(), &stream.path) else {
            return Ok(StreamStatus::Ends);
        };
        let call = ApiCall {
            context: api.context.as_str(),
            api: &api,
            gateway: GatewayKind::Proxy,
            method: &stream.method,
            method_overrides: &stream.method_overrides,
            path: &path,
        };
        let held = match stream.identity.as_ref().map(|identity| &identity.credential) {
            None if public_resource(&call).is_some() => return Ok(StreamStatus::GoesOn { until: None }),
            None => None,
            Some(Credential::Token(token)) => self.held_token(token, may_be_revoked).await?,
            Some(Credential::SubscriptionKey(_, key) | Credential::ResourceKey(key)) => {
                self.held_key(key).await?
            }
        };
        let Some(held) = held else { return Ok(StreamStatus::Ends) };
        let is_admitted = admit(&held.identity, &call, &mut None).is_ok();
        let keeps_scopes = held.identity.subscription(&api).is_some_and(|subscription| {
            stream
                .scopes
                .iter()
                .all(|name| api.scope(name).is_some_and(|scope| held.identity.has_scope(subscription, scope)))
        });
        let until =
            held.expires_at.filter(|_| api.end_streams_at_expiry).into_iter().chain(held.withdrawn_at).min();
        if !is_admitted || !keeps_scopes || until.is_some_and(|end| end <= self.store.now()) {
            return Ok(StreamStatus::Ends);
        }
        stream.identity = Some(held.identity);
        Ok(StreamStatus::GoesOn { until })
    }

    /// The purge deletes expired tokens, so a missing row means revocation only if `may_be_revoked` is set.
    async fn held_token(&self, token: &Arc<Token>, may_be_revoked: bool) -> Result<Option<LiveCredential>> {
        if may_be_revoked && self.store.token(token.id, &token.digest).await?.is_none() {
            return Ok(None);
        }
        let Some(holder) = self.tokens.holder_of(token).await? else { return Ok(None) };
        let mut secrets = holder.caller.application.key_pairs.iter().flat_map(|pair| &pair.secrets);
        let withdrawn_at = secrets.find(|secret| secret.id == token.secret).and_then(|secret| secret.ends_at);
        let identity = Identity { caller: holder.caller, credential: Credential::Token(token.clone()) };
        Ok(Some(LiveCredential { identity, expires_at: Some(token.expires_at), withdrawn_at }))
    }

    async fn held_key(&self, digest: &Digest) -> Result<Option<LiveCredential>> {
        let Some(found) = self.store.gateway_key(digest).await?.filter(|found| found.key.revoked.is_none())
        else {
            return Ok(None);
        };
        let expires_at = found.key.expires_at;
        let withdrawn_at = expires_at.filter(|_| found.key.is_replaced);
        Ok(self.holder_of_key(&found).await?.map(|identity| LiveCredential {
            identity,
            expires_at,
            withdrawn_at,
        }))
    }
}
