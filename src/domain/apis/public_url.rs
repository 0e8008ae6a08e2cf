//! When an API's public URL may be a token's audience, and when two such URLs are the same place.

use super::{Api, ApiSlug, BaseUrl};
use crate::domain::values::{ApiId, Issuer, NormalUrl, Text, choice_type};

choice_type!(
    #[derive(Default)]
    UrlStatus {
        /// Anyone can state a URL, so this one is no audience and is in nobody's way.
        #[default]
        Unconfirmed = "unconfirmed",
        /// It was stored before URLs needed confirming, and goes on working.
        Inherited = "inherited",
        /// By a publisher, an administrator or the catalog.
        Confirmed = "confirmed",
    }
);

impl UrlStatus {
    pub fn of(is_confirmed: bool) -> Self {
        if is_confirmed { Self::Confirmed } else { Self::Unconfirmed }
    }
}

/// An API that states a public URL.
pub struct StatedUrl {
    pub api: ApiId,
    pub slug: ApiSlug,
    pub url: BaseUrl,
    pub status: UrlStatus,
}

impl StatedUrl {
    /// Whether it keeps another API from having a URL at `place`. Only a publisher may nest one URL under another.
    pub fn conflicts_with(&self, place: &NormalUrl, may_nest: bool) -> bool {
        let own = NormalUrl::of_place(self.url.as_str()).filter(|_| self.status != UrlStatus::Unconfirmed);
        own.is_some_and(|own| own == *place || (!may_nest && own.overlaps(place)))
    }
}

impl Api {
    /// None if it states no public URL.
    pub fn is_url_confirmed(&self) -> Option<bool> {
        self.public_url.as_ref().map(|_| self.public_url_status == UrlStatus::Confirmed)
    }

    /// Its own place under the issuer needs no confirming.
    pub fn url_may_be_audience(&self, issuer: &Issuer) -> bool {
        self.public_url.as_ref().is_none_or(|url| {
            self.public_url_status != UrlStatus::Unconfirmed
                || NormalUrl::of_base(url.as_str()) == NormalUrl::of_base(&issuer.url(self.context.as_str()))
        })
    }
}
