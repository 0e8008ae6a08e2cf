//! When an API's public URL may be a token's audience, and when two APIs' public URLs conflict.

use super::{Api, ApiSlug, BaseUrl};
use crate::domain::values::{ApiId, Issuer, NormalUrl, Text, choice_type};

choice_type!(
    #[derive(Default)]
    UrlStatus {
        /// Anyone can enter a URL, so an unconfirmed one is not an audience and conflicts with no other.
        #[default]
        Unconfirmed = "unconfirmed",
        /// Stored by a version of Keyward that did not confirm URLs. Still usable as an audience.
        Inherited = "inherited",
        /// Confirmed by a publisher, an administrator or the catalog.
        Confirmed = "confirmed",
    }
);

impl UrlStatus {
    pub fn of(is_confirmed: bool) -> Self {
        if is_confirmed { Self::Confirmed } else { Self::Unconfirmed }
    }
}

/// An API's public URL and its confirmation status.
pub struct PublicUrlClaim {
    pub api: ApiId,
    pub slug: ApiSlug,
    pub url: BaseUrl,
    pub status: UrlStatus,
}

impl PublicUrlClaim {
    /// Whether the URL stops another API from using it.
    pub fn is_exclusive(&self) -> bool {
        self.status != UrlStatus::Unconfirmed
    }
}

impl BaseUrl {
    /// The form in which public URLs are compared.
    pub fn for_conflict_check(&self) -> Option<NormalUrl> {
        NormalUrl::for_conflict_check(self.as_str())
    }
}

impl Api {
    /// None if the API has no public URL.
    pub fn is_url_confirmed(&self) -> Option<bool> {
        self.public_url.as_ref().map(|_| self.public_url_status == UrlStatus::Confirmed)
    }

    /// An unconfirmed URL qualifies only if it is the API's own gateway URL under the issuer.
    pub fn url_may_be_audience(&self, issuer: &Issuer) -> bool {
        self.public_url.as_ref().is_none_or(|url| {
            self.public_url_status != UrlStatus::Unconfirmed
                || NormalUrl::of_base(url.as_str()) == NormalUrl::of_base(&issuer.url(self.context.as_str()))
        })
    }
}
