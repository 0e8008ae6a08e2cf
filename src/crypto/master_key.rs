//! The one key that lives outside the database. It only wraps the data keys.

use std::str::FromStr;

use base64::Engine;
use base64::engine::general_purpose::STANDARD as BASE64;
use zeroize::Zeroizing;

use super::sealing::SealingKey;
use super::vault::{DataKey, Purpose};
use super::{CryptoError, random};
use crate::domain::values::Invalid;

#[derive(Clone)]
pub struct MasterKey(Zeroizing<Vec<u8>>);

impl MasterKey {
    pub fn generate() -> Result<Self, CryptoError> {
        Ok(Self(Zeroizing::new(random::bytes::<32>()?.to_vec())))
    }

    pub fn expose(&self) -> Zeroizing<String> {
        Zeroizing::new(BASE64.encode(&*self.0))
    }

    pub fn wrap(&self, key: &DataKey) -> Result<Vec<u8>, CryptoError> {
        SealingKey::new(&self.0)?.seal(&binding(key.purpose, key.version), &key.bytes)
    }

    /// Fails if the data key was wrapped with a different master key.
    pub fn unwrap_key(&self, purpose: Purpose, version: u8, wrapped: &[u8]) -> Result<DataKey, CryptoError> {
        let bytes = SealingKey::new(&self.0)?.open(&binding(purpose, version), wrapped)?;
        Ok(DataKey { purpose, version, bytes })
    }
}

fn binding(purpose: Purpose, version: u8) -> Vec<u8> {
    format!("data_key:{purpose}:{version}").into_bytes()
}

impl FromStr for MasterKey {
    type Err = Invalid;

    fn from_str(raw: &str) -> Result<Self, Invalid> {
        match BASE64.decode(raw.trim()).map(Zeroizing::new) {
            Ok(bytes) if bytes.len() == 32 => Ok(Self(bytes)),
            _ => Err(Invalid::new(
                "a master key is 32 bytes in base64, as `keyward master-key generate` prints",
            )),
        }
    }
}
