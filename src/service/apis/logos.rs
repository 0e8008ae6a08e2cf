//! APIs' logos.

use std::sync::LazyLock;

use bytes::Bytes;

use super::{ApiService, connected};
use crate::domain::accounts::access::{Actor, Intent, Module};
use crate::domain::apis::api::ApiSlug;
use crate::domain::audit::Object;
use crate::domain::values::time::Timestamp;
use crate::formats::logo;
use crate::service::shared::authorize::{self, check_area};
use crate::service::shared::error::{Code, Error, Result};

static DEFAULT: LazyLock<Bytes> = LazyLock::new(|| logo::default_png().into());

impl ApiService {
    /// The PNG, and when the API last changed. It is for anyone, so only of an API that everyone may see.
    pub async fn public_logo(&self, slug: &ApiSlug) -> Result<(Bytes, Timestamp)> {
        let view = self.store.view().await?;
        let api = view
            .api_named(slug)
            .await?
            .filter(|api| api.head().is_open_to_all())
            .ok_or_else(|| Error::not_found("API"))?;
        Ok((view.logo(api.id).await?.map_or_else(|| DEFAULT.clone(), Bytes::from), api.stamps.updated_at))
    }

    pub async fn set_logo(&self, actor: &Actor, slug: &ApiSlug, file: Bytes) -> Result<()> {
        check_area(actor, Some(Module::Apis), Intent::Change)?;
        self.require_manager_of(actor, slug).await?;
        let png = self.reader_of_files.run(move || logo::to_png(&file)).await?;
        let png = png.map_err(|reason| Error::at("logo", Code::Invalid, reason))?;
        self.save_logo(actor, slug, Some(png)).await
    }

    pub async fn remove_logo(&self, actor: &Actor, slug: &ApiSlug) -> Result<()> {
        self.save_logo(actor, slug, None).await
    }

    async fn save_logo(&self, actor: &Actor, slug: &ApiSlug, png: Option<Vec<u8>>) -> Result<()> {
        let mut tx = authorize::change(&self.store, actor, Module::Apis).await?;
        let api = connected(&tx, actor, slug).await?;
        tx.save_logo(&api, png).await?;
        tx.audit(Object::api(&api).updated(&["logo"]));
        Ok(tx.commit().await?)
    }
}
