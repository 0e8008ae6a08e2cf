//! Deciding whether a call may reach an API.

use std::sync::Arc;

use super::TokenService;
use crate::domain::admission::{Credential, Refusal, admit};
use crate::domain::api::Api;
use crate::domain::application::ConsumerKey;
use crate::store::Result;

pub struct Verdict {
    /// Who called, if the credential is live.
    pub consumer_key: Option<ConsumerKey>,
    pub outcome: Result<(), Refusal>,
}

impl TokenService {
    /// The API under whose context `path` lies, and the rest of the path.
    pub async fn api_at<'p>(&self, path: &'p str) -> Result<Option<(Arc<Api>, &'p str)>> {
        self.store.check_fresh()?;
        self.store.api_at(path).await
    }

    /// `path` is what follows the API's context.
    pub async fn admit(
        &self,
        api: &Api,
        unverified_token: Option<&str>,
        method: &str,
        path: &str,
    ) -> Result<Verdict> {
        let live = match unverified_token {
            Some(token) => self.live_token(token).await?,
            None => None,
        };
        let credential = match (&live, unverified_token) {
            (Some(live), _) => Credential::Live { caller: &live.holder.caller, scopes: &live.token.scopes },
            (None, Some(_)) => Credential::Invalid,
            (None, None) => Credential::Missing,
        };
        let outcome = admit(credential, api, method, path);
        Ok(Verdict { consumer_key: live.map(|live| live.holder.consumer_key), outcome })
    }
}
