//! The data keys in use: sealing, keyed digests and password hashing.

use argon2::password_hash::{PasswordHasher, PasswordVerifier};
use argon2::{Algorithm, Argon2, Params, Version};
use aws_lc_rs::constant_time;
use hmac::{Hmac, KeyInit, Mac};
use serde::Serialize;
use sha2::Sha256;
use zeroize::Zeroizing;

use super::sealing::SealingKey;
use super::{CryptoError, jws, random};
use crate::domain::accounts::{OrganizationSlug, PasswordHash};
use crate::domain::apis::ApiSlug;
use crate::domain::tokens::Kid;
use crate::domain::values::{
    AddressTag, Choice, ClientAddress, Digest, KeyPairId, Secret, Text, TokenId, choice_type,
};

choice_type!(Purpose { Sealing = "sealing", Digest = "digest", Pepper = "pepper", Session = "session" });

pub struct DataKey {
    pub purpose: Purpose,
    pub version: u8,
    pub bytes: Zeroizing<Vec<u8>>,
}

impl DataKey {
    pub fn generate(purpose: Purpose) -> Result<Self, CryptoError> {
        Ok(Self { purpose, version: 1, bytes: Zeroizing::new(random::bytes::<32>()?.to_vec()) })
    }
}

/// The database row that a sealed value belongs to. A value copied to another row fails to decrypt.
#[derive(Clone, Copy)]
pub enum SealedFor<'a> {
    Token(TokenId),
    ConsumerSecret(KeyPairId),
    ApiKey(&'a Digest),
    PasswordLink(&'a Digest),
    SigningKey(&'a Kid),
    UpstreamSecret(&'a ApiSlug),
    ProviderPassword(&'a ApiSlug),
    PortalPassword(&'a OrganizationSlug),
}

impl SealedFor<'_> {
    fn binding(self) -> Vec<u8> {
        match self {
            Self::Token(id) => format!("token:{id}").into_bytes(),
            Self::ConsumerSecret(id) => format!("consumer_secret:{id}").into_bytes(),
            Self::ApiKey(digest) => [b"api_key:".as_slice(), &digest.0].concat(),
            Self::PasswordLink(digest) => [b"password_link:".as_slice(), &digest.0].concat(),
            Self::SigningKey(kid) => format!("signing_key:{kid}").into_bytes(),
            Self::ProviderPassword(api) => format!("provider_password:{}", api.key()).into_bytes(),
            Self::PortalPassword(organization) => {
                format!("portal_password:{}", organization.key()).into_bytes()
            }
            Self::UpstreamSecret(api) => format!("upstream_secret:{}", api.key()).into_bytes(),
        }
    }
}

choice_type!(
    /// The kind of value being digested. Hashed with the value, so digests of different kinds never match.
    DigestKind {
        Token = "token",
        Reuse = "reuse",
        ConsumerSecret = "consumer_secret",
        ApiKey = "api_key",
        Address = "address",
        Guess = "guess",
        Assertion = "assertion",
        Proof = "proof",
        Project = "project",
        PurgedToken = "purged_token",
        Throttle = "throttle",
        Instance = "instance",
        KnownPassword = "known_password",
        Session = "session",
        Page = "page",
        DemoPassword = "demo_password",
        PasswordLink = "password_link",
        CatalogSalt = "catalog_salt",
        CatalogSecret = "catalog_secret",
    }
);

impl Digest {
    pub fn matches(&self, other: &Self) -> bool {
        constant_time::verify_slices_are_equal(&self.0, &other.0).is_ok()
    }
}

/// Real hashes take a quarter of the test suite's time. Only a `test-harness` build can use cheap ones.
fn password_cost() -> Result<Params, CryptoError> {
    if cfg!(all(feature = "test-harness", not(test)))
        && std::env::var_os("KEYWARD_TEST_CHEAP_HASHES").is_some()
    {
        return Params::new(Params::MIN_M_COST, 1, 1, None).map_err(|_| CryptoError);
    }
    Ok(Params::DEFAULT)
}

pub struct Vault {
    sealing: SealingKey,
    sealing_version: u8,
    digest: Hmac<Sha256>,
    pepper: Zeroizing<Vec<u8>>,
    session: Hmac<Sha256>,
}

impl Vault {
    pub fn new(keys: &[DataKey]) -> Result<Self, CryptoError> {
        let key = |purpose| keys.iter().find(|key| key.purpose == purpose).ok_or(CryptoError);
        let mac = |purpose| Hmac::new_from_slice(&key(purpose)?.bytes).map_err(|_| CryptoError);
        let sealing = key(Purpose::Sealing)?;
        Ok(Self {
            sealing: SealingKey::new(&sealing.bytes)?,
            sealing_version: sealing.version,
            digest: mac(Purpose::Digest)?,
            pepper: key(Purpose::Pepper)?.bytes.clone(),
            session: mac(Purpose::Session)?,
        })
    }

    /// The first byte of the result is the version of the data key.
    pub fn seal(&self, row: SealedFor<'_>, plain: &[u8]) -> Result<Vec<u8>, CryptoError> {
        let mut sealed = self.sealing.seal(&row.binding(), plain)?;
        sealed.insert(0, self.sealing_version);
        Ok(sealed)
    }

    pub fn open(&self, row: SealedFor<'_>, sealed: &[u8]) -> Result<Zeroizing<Vec<u8>>, CryptoError> {
        self.sealing.open(&row.binding(), sealed.strip_prefix(&[self.sealing_version]).ok_or(CryptoError)?)
    }

    pub fn open_secret<S: Secret>(&self, row: SealedFor<'_>, sealed: &[u8]) -> Result<S, CryptoError> {
        let plain = self.open(row, sealed)?;
        Ok(S::new(str::from_utf8(&plain).map_err(|_| CryptoError)?.to_owned()))
    }

    /// Each part is preceded by its length, so that no two lists give the same input.
    pub fn digest<'a>(&self, subject: DigestKind, parts: impl IntoIterator<Item = &'a str>) -> Digest {
        let mut context = self.digest.clone();
        for part in std::iter::once(subject.as_str()).chain(parts) {
            context.update(&(part.len() as u64).to_be_bytes());
            context.update(part.as_bytes());
        }
        Digest(context.finalize().into_bytes().into())
    }

    pub fn token_digest(&self, token: &str) -> Digest {
        self.digest(DigestKind::Token, [token])
    }

    /// Includes the consumer key, so that two key pairs with the same secret have different digests.
    pub fn secret_digest(&self, consumer_key: &str, secret: &str) -> Digest {
        self.digest(DigestKind::ConsumerSecret, [consumer_key, secret])
    }

    pub fn api_key_digest(&self, key: &str) -> Digest {
        self.digest(DigestKind::ApiKey, [key])
    }

    pub fn address_tag(&self, address: ClientAddress) -> AddressTag {
        let digest = self.digest(DigestKind::Address, [address.to_string().as_str()]);
        AddressTag(digest.fingerprint().0)
    }

    /// Takes about 20 ms and 19 MiB, so do not call it on an async worker thread.
    pub fn hash_password(&self, password: &impl Secret, salt: &[u8]) -> Result<PasswordHash, CryptoError> {
        let hash = self.argon2()?.hash_password_with_salt(password.expose().as_bytes(), salt);
        Ok(PasswordHash(hash.map_err(|_| CryptoError)?.to_string()))
    }

    /// Hashes with a random salt.
    pub fn hash_new_password(&self, password: &impl Secret) -> Result<PasswordHash, CryptoError> {
        self.hash_password(password, &random::bytes::<16>()?)
    }

    /// Computes a hash even if `hash` is None, so that timing does not reveal whether a password is set.
    pub fn verify_password(
        &self,
        attempt: &impl Secret,
        hash: Option<&PasswordHash>,
    ) -> Result<bool, CryptoError> {
        match hash {
            Some(hash) => {
                Ok(self.argon2()?.verify_password(attempt.expose().as_bytes(), hash.0.as_str()).is_ok())
            }
            None => self.hash_password(attempt, &[0; 16]).map(|_| false),
        }
    }

    /// Signs a session JWT. Its type, algorithm and key all differ from an access token's.
    pub fn sign_session(&self, claims: &impl Serialize) -> Result<String, CryptoError> {
        let input =
            jws::signing_input(&serde_json::json!({"alg": "HS256", "typ": "keyward-session+jwt"}), claims)?;
        let signature = self.session.clone().chain_update(&input).finalize().into_bytes();
        Ok(jws::with_signature(input, &signature))
    }

    fn argon2(&self) -> Result<Argon2<'_>, CryptoError> {
        Argon2::new_with_secret(&self.pepper, Algorithm::Argon2id, Version::V0x13, password_cost()?)
            .map_err(|_| CryptoError)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::domain::accounts::Password;

    fn vault() -> Vault {
        Vault::new(&Purpose::ALL.iter().map(|p| DataKey::generate(*p).unwrap()).collect::<Vec<_>>()).unwrap()
    }

    #[test]
    fn a_sealed_value_opens_only_unchanged_in_its_own_row_and_vault() {
        let other = vault();
        let vault = vault();
        let row = SealedFor::Token(TokenId(1));
        let sealed = vault.seal(row, b"plain").unwrap();
        assert_eq!(vault.open(row, &sealed).unwrap().as_slice(), b"plain");
        assert!(vault.open(SealedFor::Token(TokenId(2)), &sealed).is_err());
        assert!(vault.open(SealedFor::ConsumerSecret(KeyPairId(1)), &sealed).is_err());
        assert!(other.open(row, &sealed).is_err());
        for at in 0..sealed.len() {
            let mut changed = sealed.clone();
            changed[at] ^= 1;
            assert!(vault.open(row, &changed).is_err());
            assert!(vault.open(row, &sealed[..at]).is_err());
        }
    }

    #[test]
    fn digests_keep_their_parts_and_subjects_apart() {
        let vault = vault();
        assert!(vault.secret_digest("ab", "c").matches(&vault.secret_digest("ab", "c")));
        assert!(!vault.secret_digest("ab", "c").matches(&vault.secret_digest("a", "bc")));
        assert!(!vault.token_digest("x").matches(&vault.api_key_digest("x")));
    }

    #[test]
    fn a_password_hash_is_peppered_argon2id() {
        let password = Password::new("correct horse".to_owned());
        let hash = vault().hash_password(&password, &[7; 16]).unwrap();
        assert!(hash.0.starts_with("$argon2id$v=19$m=19456,t=2,p=1$"));
        assert_ne!(hash, vault().hash_password(&password, &[7; 16]).unwrap());
    }
}
