//! APIs' logos.

use std::sync::LazyLock;

use bytes::Bytes;

use super::{ApiService, find_as_manager};
use crate::domain::accounts::{AccessMode, Actor, Module};
use crate::domain::apis::ApiSlug;
use crate::domain::audit::AuditObject;
use crate::domain::values::Timestamp;
use crate::formats::logo;
use crate::service::shared::{Code, Error, Result, authorize, check_module};

static DEFAULT: LazyLock<Bytes> = LazyLock::new(|| logo::default_png().into());

impl ApiService {
    /// The PNG, and when the API last changed. It needs no sign-in, so the API must be visible to everyone.
    pub async fn public_logo(&self, slug: &ApiSlug) -> Result<(Bytes, Timestamp)> {
        let view = self.store.view().await?;
        let api = view
            .api_named(slug)
            .await?
            .filter(|api| api.summary().is_open_to_all())
            .ok_or_else(|| Error::not_found("API"))?;
        Ok((view.logo(api.id).await?.map_or_else(|| DEFAULT.clone(), Bytes::from), api.timestamps.updated_at))
    }

    pub async fn set_logo(&self, actor: &Actor, slug: &ApiSlug, file: Bytes) -> Result<()> {
        check_module(actor, Some(Module::Apis), AccessMode::Change)?;
        self.require_manager_of(actor, slug).await?;
        let png = self.file_parsers.run(move || logo::to_png(&file)).await?;
        let png = png.map_err(|reason| Error::at("logo", Code::Invalid, reason))?;
        self.save_logo(actor, slug, Some(png)).await
    }

    pub async fn remove_logo(&self, actor: &Actor, slug: &ApiSlug) -> Result<()> {
        self.save_logo(actor, slug, None).await
    }

    async fn save_logo(&self, actor: &Actor, slug: &ApiSlug, png: Option<Vec<u8>>) -> Result<()> {
        let mut tx = authorize::begin_write(&self.store, actor, Module::Apis).await?;
        let api = find_as_manager(&tx, actor, slug).await?;
        tx.save_logo(&api, png).await?;
        tx.audit(AuditObject::api(&api).updated(&["logo"]));
        Ok(tx.commit().await?)
    }
}
