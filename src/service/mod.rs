//! What Keyward does, whichever door it is asked through: authorise, validate, transact, audit.

pub mod accounts;
pub mod apis;
pub mod applications;
pub mod background;
mod catalog;
pub mod gateway;
pub mod monitoring;
pub mod projects;
pub mod shared;
pub mod subscriptions;
pub mod tokens;
pub mod usage;

use std::sync::Arc;

use tokio::sync::Semaphore;

pub use self::catalog::apply::{Commit, Report};
use self::shared::workers::Workers;
pub use self::shared::workers::cores;
use self::tokens::key_sets::KeySets;
use self::tokens::limit::TokenLimit;
use self::tokens::proofs::UsedProofs;
use self::tokens::secret_guard::SecretGuard;
pub use self::tokens::signing_keys::{KeyStatus, Start};
use crate::crypto::jws::Jwk;
use crate::domain::apis::scope::ScopeLimits;
use crate::domain::tokens::token::JwtType;
use crate::domain::tokens::validity::Validity;
use crate::domain::values::issuer::Issuer;
use crate::domain::values::network::Opening;
use crate::domain::values::throttle::Allowance;
use crate::domain::values::time::Clock;
use crate::outbound;
pub use crate::store::catalog::Source;
use crate::store::engine::redis::Redis;
pub use crate::store::engine::redis::{RedisOptions, RedisUrl};
use crate::store::engine::throttles::Throttles;
use crate::store::tokens::writer::TokenWriter;
pub use crate::store::{
    DatabaseUrl, KeyPlace, Mode, OpenError, Progress, Rotation, Storage, StoreError as Unavailable,
};
use crate::store::{Result, Store};

/// Well under a second of RS256 signatures.
const SIGNING_QUEUE_PER_CORE: usize = 512;

/// What whoever has the shell and the master key can do. It asks for no permission.
#[derive(Clone)]
pub struct Operator {
    store: Arc<Store>,
}

impl Operator {
    pub async fn open(storage: Storage, mode: Mode, clock: Arc<dyn Clock>) -> Result<Self, OpenError> {
        Ok(Self { store: Store::open(storage, mode, clock).await? })
    }

    /// Gives a running server the time to hear of a change, so that a script's next line sees it.
    pub async fn let_servers_catch_up(&self) {
        tokio::time::sleep(Store::FEED_DELAY).await;
    }

    /// Leaves no trace in the database's files of what was erased about people.
    pub async fn scrub(&self) {
        if let Err(error) = self.store.scrub().await {
            tracing::warn!(%error, "erased text may remain in the database's files until the next stop");
        }
    }

    pub async fn close(&self) {
        self.store.close().await;
    }
}

/// The operator's choices about tokens.
pub struct Policy {
    pub issuer: Issuer,
    pub jwt_type: JwtType,
    pub strict_scopes: bool,
    pub strict_assertion_audience: bool,
    pub allowed_upstreams: Vec<Opening>,
    pub max_validity: Option<Validity>,
    pub scope_limits: ScopeLimits,
    pub max_live_tokens: u64,
    pub wrong_secrets: Allowance,
}

/// Issues, checks and revokes tokens. Everything here is on the hot path.
pub struct TokenService {
    store: Arc<Store>,
    writer: TokenWriter,
    secret_guard: SecretGuard,
    token_limit: TokenLimit,
    key_sets: KeySets,
    used_proofs: UsedProofs,
    signers: Workers,
    signing_queue: Semaphore,
    redis: Option<Arc<Redis>>,
    policy: Policy,
}

impl TokenService {
    pub async fn start(
        operator: &Operator,
        policy: Policy,
        outbound: Arc<outbound::Client>,
        redis: Option<RedisOptions>,
    ) -> Arc<Self> {
        let store = operator.store.clone();
        let redis = match redis {
            Some(options) => Some(Redis::start(options, store.vault()).await),
            None => None,
        };
        Arc::new(Self {
            writer: TokenWriter::start(store.clone()),
            secret_guard: SecretGuard::new(
                Throttles::new(store.clone(), redis.clone()),
                policy.wrong_secrets,
            ),
            token_limit: TokenLimit::new(policy.max_live_tokens),
            key_sets: KeySets::new(outbound),
            used_proofs: UsedProofs::new(),
            signers: Workers::new("signing", cores()),
            signing_queue: Semaphore::new(SIGNING_QUEUE_PER_CORE * cores()),
            redis,
            store,
            policy,
        })
    }

    pub fn policy(&self) -> &Policy {
        &self.policy
    }

    /// Newest first.
    pub fn public_keys(&self) -> Vec<Jwk> {
        self.store.key_ring().signers.values().rev().map(|signer| signer.jwk()).collect()
    }

    pub fn check_ready(&self) -> Result<()> {
        self.store.check_fresh()
    }
}
