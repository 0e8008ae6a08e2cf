//! Keyed digests, by which secrets are recognised.

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD as BASE64;
use serde::Serialize;

/// A keyed digest. It has no `==`, because digests of secrets are compared in constant time.
#[derive(Clone, Copy, Debug, Default)]
pub struct Digest(pub [u8; 32]);

/// Enough of a digest to tell values apart, and too little to check a secret by.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Fingerprint(pub u64);

impl Fingerprint {
    /// Unlike any other.
    pub fn unique() -> Self {
        Self(fastrand::u64(..))
    }
}

impl Digest {
    pub fn fingerprint(&self) -> Fingerprint {
        Fingerprint(u64::from_be_bytes(std::array::from_fn(|at| self.0[at])))
    }
}

impl Serialize for Digest {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(&BASE64.encode(self.0))
    }
}
