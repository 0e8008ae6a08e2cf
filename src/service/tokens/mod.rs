//! Issuing, checking and revoking access tokens.

pub mod application_tokens;
pub mod assertions;
pub mod clients;
pub mod introspection;
pub mod issuing;
mod key_sets;
mod limit;
mod proofs;
mod secret_guard;
pub mod signing_key_admin;
pub mod signing_keys;
mod targets;

use std::sync::Arc;

use tokio::sync::Semaphore;

use self::key_sets::KeySets;
use self::limit::TokenLimit;
use self::proofs::UsedProofs;
use self::secret_guard::SecretGuard;
use crate::crypto::jws::Jwk;
use crate::domain::apis::ScopeLimits;
use crate::domain::tokens::{JwtType, Validity};
use crate::domain::values::{Issuer, ThrottleLimit};
use crate::outbound;
use crate::service::shared::{AddressPolicy, BlockingPool, cores};
use crate::store::Store;
use crate::store::engine::redis::Redis;
use crate::store::engine::throttles::Throttles;
use crate::store::tokens::writer::TokenWriter;

/// Well under a second of RS256 signatures.
const SIGNING_QUEUE_PER_CORE: usize = 512;

/// The operator's choices about tokens.
pub struct TokenPolicy {
    pub jwt_type: JwtType,
    pub strict_scopes: bool,
    pub strict_assertion_audience: bool,
    pub max_validity: Option<Validity>,
    pub scope_limits: ScopeLimits,
    pub max_live_tokens: u64,
    pub wrong_secrets: ThrottleLimit,
}

/// Issues, checks and revokes tokens. Everything here is on the hot path.
pub struct TokenService {
    store: Arc<Store>,
    writer: TokenWriter,
    pub(super) secret_guard: SecretGuard,
    token_limit: TokenLimit,
    key_sets: KeySets,
    used_proofs: UsedProofs,
    signers: BlockingPool,
    signing_queue: Semaphore,
    redis: Option<Arc<Redis>>,
    addresses: Arc<AddressPolicy>,
    issuer: Issuer,
    policy: TokenPolicy,
}

impl TokenService {
    pub fn start(
        store: Arc<Store>,
        redis: Option<Arc<Redis>>,
        outbound: Arc<outbound::HttpClient>,
        addresses: Arc<AddressPolicy>,
        issuer: Issuer,
        policy: TokenPolicy,
    ) -> Arc<Self> {
        Arc::new(Self {
            writer: TokenWriter::start(store.clone()),
            secret_guard: SecretGuard::new(
                Throttles::new(store.clone(), redis.clone()),
                policy.wrong_secrets,
            ),
            token_limit: TokenLimit::new(policy.max_live_tokens),
            key_sets: KeySets::new(outbound),
            used_proofs: UsedProofs::new(),
            signers: BlockingPool::new("signing", cores()),
            signing_queue: Semaphore::new(SIGNING_QUEUE_PER_CORE * cores()),
            redis,
            store,
            addresses,
            issuer,
            policy,
        })
    }

    pub fn policy(&self) -> &TokenPolicy {
        &self.policy
    }

    /// Newest first.
    pub fn public_keys(&self) -> Vec<Jwk> {
        self.store.key_ring().signers.values().rev().map(|signer| signer.jwk()).collect()
    }
}
