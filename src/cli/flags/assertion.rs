//! The assertion that `keyward token` sends in place of a secret.

use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};

use anyhow::Context;
use clap::Args;
use serde_json::json;
use url::Url;
use zeroize::Zeroizing;

use crate::crypto::{key_file, random};
use crate::domain::tokens::ClientAssertion;
use crate::domain::values::{Clock, Secret, SystemClock, encoding};

const LIFE_SECONDS: i64 = 60;
const MAX_BYTES: u64 = 1 << 20;

#[derive(Args)]
pub struct AssertionFlags {
    /// Sign an assertion with this private key, in PEM or as a JWK, instead of sending a secret
    #[arg(long, value_name = "FILE", conflicts_with_all = ["assertion_file", "secret_in_body"])]
    key_file: Option<PathBuf>,
    /// The name by which the server knows that key [default: the JWK's kid]
    #[arg(long, value_name = "KID", requires = "key_file")]
    key_id: Option<String>,
    /// The assertion's aud, for a server that takes only its issuer [default: the token URL]
    #[arg(long, value_name = "URL", requires = "key_file")]
    assertion_audience: Option<String>,
    /// Send this file's JWT as the assertion, such as a Kubernetes service account's token
    #[arg(long, value_name = "FILE", conflicts_with = "secret_in_body")]
    assertion_file: Option<PathBuf>,
}

impl AssertionFlags {
    /// None if the client has a secret instead.
    pub fn assertion(&self, client_id: &str, token_url: &Url) -> anyhow::Result<Option<ClientAssertion>> {
        let Some(path) = self.key_file.as_ref().or(self.assertion_file.as_ref()) else { return Ok(None) };
        let text = read(path).and_then(|file| match self.key_file {
            Some(_) => self.sign(&file, client_id, token_url),
            None => Some(encoding::decode(&file)?.trim().to_owned())
                .filter(|jwt| !jwt.is_empty())
                .context("the file is empty"),
        });
        Ok(Some(ClientAssertion::new(text.with_context(|| format!("cannot use {}", path.display()))?)))
    }

    fn sign(&self, file: &[u8], client_id: &str, token_url: &Url) -> anyhow::Result<String> {
        let (signer, kid) = key_file::read(file)?;
        let now = SystemClock.now().seconds();
        let claims = json!({
            "iss": client_id,
            "sub": client_id,
            "aud": self.assertion_audience.as_deref().unwrap_or(token_url.as_str()),
            "iat": now,
            "exp": now + LIFE_SECONDS,
            "jti": random::alphanumeric(24)?,
        });
        Ok(signer.assertion(self.key_id.as_deref().or(kid.as_deref()), &claims)?)
    }
}

fn read(path: &Path) -> anyhow::Result<Zeroizing<Vec<u8>>> {
    let mut bytes = Zeroizing::new(Vec::new());
    File::open(path)?.take(MAX_BYTES).read_to_end(&mut bytes)?;
    Ok(bytes)
}
