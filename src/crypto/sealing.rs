//! Authenticated encryption.

use aws_lc_rs::aead::{AES_256_GCM_SIV, Aad, LessSafeKey, NONCE_LEN, Nonce, UnboundKey};
use zeroize::Zeroizing;

use super::{CryptoError, random};

/// AES-256-GCM-SIV, because one key seals every token: plain GCM with random nonces is good for
/// only 2^32 messages.
pub struct SealingKey(LessSafeKey);

impl SealingKey {
    pub fn new(key: &[u8]) -> Result<Self, CryptoError> {
        Ok(Self(LessSafeKey::new(UnboundKey::new(&AES_256_GCM_SIV, key)?)))
    }

    /// Returns the nonce, the ciphertext and the tag. `binding` is associated data: `open` needs the same.
    pub fn seal(&self, binding: &[u8], plain: &[u8]) -> Result<Vec<u8>, CryptoError> {
        let nonce = random::bytes::<NONCE_LEN>()?;
        let mut text = plain.to_vec();
        self.0.seal_in_place_append_tag(
            Nonce::assume_unique_for_key(nonce),
            Aad::from(binding),
            &mut text,
        )?;
        Ok([nonce.as_slice(), &text].concat())
    }

    pub fn open(&self, binding: &[u8], sealed: &[u8]) -> Result<Zeroizing<Vec<u8>>, CryptoError> {
        let (nonce, text) = sealed.split_first_chunk::<NONCE_LEN>().ok_or(CryptoError)?;
        let mut text = Zeroizing::new(text.to_vec());
        let length =
            self.0.open_in_place(Nonce::assume_unique_for_key(*nonce), Aad::from(binding), &mut text)?.len();
        text.truncate(length);
        Ok(text)
    }
}
