//! Keyed digests, by which secrets are recognised.

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD as BASE64;
use serde::Serialize;

/// A keyed digest. It has no `==`, because digests of secrets are compared in constant time.
#[derive(Clone, Copy, Debug, Default)]
pub struct Digest(pub [u8; 32]);

/// The first 64 bits of a digest: enough to tell values apart, but too short for verifying a secret.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Fingerprint(pub u64);

impl Fingerprint {
    /// A random fingerprint, which in practice equals no other.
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
