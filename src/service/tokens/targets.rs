//! Finding the APIs that a token is asked for.

use std::collections::BTreeSet;

use super::TokenService;
use super::issuing::IssueError;
use crate::domain::subscriptions::Entitlements;
use crate::domain::tokens::{ResourceUrl, Target, Targets};
use crate::domain::values::{ApiId, NormalUrl, Text};
use crate::store::Result;

impl TokenService {
    /// An unknown API and an unsubscribed one get the same answer, so that hidden APIs cannot be probed.
    pub async fn targets(
        &self,
        requested: &BTreeSet<Target>,
        entitlements: &Entitlements<'_>,
    ) -> Result<Targets, IssueError> {
        let mut targets = Targets::default();
        for target in requested {
            let mut subscribed = entitlements.active.iter().map(|(_, api)| api);
            let (found, url) = match target {
                Target::Audience(slug) => (subscribed.find(|api| api.slug.key() == slug.key()), None),
                Target::Resource(url) => {
                    let id = self.api_named_by(url).await?;
                    (subscribed.find(|api| Some(api.id) == id), Some(url.clone()))
                }
            };
            let api = found.ok_or_else(|| IssueError::UnknownTarget(target.clone()))?;
            targets.0.entry(api.id).or_default().extend(url);
        }
        Ok(targets)
    }

    /// The URL goes into `aud`, so it must name exactly one API, or another API could accept the token.
    async fn api_named_by(&self, url: &ResourceUrl) -> Result<Option<ApiId>> {
        let (issuer, Some(url)) = (&self.issuer, NormalUrl::of_base(url.as_str())) else {
            return Ok(None);
        };
        if let Some(path) = NormalUrl::of_base(issuer.as_str()).and_then(|base| url.path_below(&base))
            && let Some((api, _)) = self.store.api_at(&path).await?
        {
            return Ok((NormalUrl::of_base(&api.url(issuer)) == Some(url)).then_some(api.id));
        }
        Ok(match self.store.apis_published_at(&url).await?[..] {
            [only] => Some(only),
            _ => None,
        })
    }
}
