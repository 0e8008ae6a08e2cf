//! The flag that adds certificate authorities.

use std::path::PathBuf;

use anyhow::Context;
use clap::Args;

use crate::crypto::trust::Authorities;

#[derive(Args)]
pub struct TrustFlags {
    /// A PEM file of certificate authorities to trust in every outgoing connection, beside the system's
    #[arg(long, global = true, value_name = "FILE")]
    ca_certs: Option<PathBuf>,
}

impl TrustFlags {
    pub fn authorities(&self) -> anyhow::Result<Authorities> {
        let Some(file) = &self.ca_certs else { return Ok(Authorities::default()) };
        Authorities::in_file(file).with_context(|| format!("cannot use {} (see --ca-certs)", file.display()))
    }
}
