//! The settings that give the portal the operator's own look.

use std::path::{Path, PathBuf};

use anyhow::Context;
use clap::Args;

use crate::domain::values::Name;
use crate::http::portal::{Accent, Brand, Logo};

#[derive(Args)]
pub struct PortalFlags {
    /// The name at the top of the portal's pages
    #[arg(long, value_name = "NAME", default_value = "Keyward")]
    portal_name: Name,
    /// The logo beside it: an SVG, PNG, JPEG, GIF or WebP file
    #[arg(long, value_name = "FILE")]
    portal_logo: Option<PathBuf>,
    /// The colour of links and buttons. It is made darker or lighter where text needs that
    #[arg(long, value_name = "COLOUR", default_value = "#2757c8")]
    portal_accent: Accent,
}

impl PortalFlags {
    pub fn brand(&self) -> anyhow::Result<Brand> {
        let read = |file: &Path| {
            read_logo(file).with_context(|| format!("cannot use {} (see --portal-logo)", file.display()))
        };
        let logo = self.portal_logo.as_deref().map(read).transpose()?;
        Ok(Brand { name: self.portal_name.clone(), logo, accent: self.portal_accent })
    }
}

fn read_logo(file: &Path) -> anyhow::Result<Logo> {
    Logo::read(&std::fs::read(file)?).map_err(|reason| anyhow::anyhow!("it {reason}"))
}
