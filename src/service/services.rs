//! Builds every service of a running server, and gives each what it needs.

use std::sync::Arc;
use std::time::Duration;

use quick_cache::sync::Cache;

use super::Operator;
use super::accounts::AccountService;
use super::accounts::api_keys::ApiKeyService;
use super::accounts::organizations::OrganizationService;
use super::accounts::password_guard::PasswordGuard;
use super::accounts::sessions::SessionService;
use super::apis::ApiService;
use super::apis::forum::ForumService;
use super::apis::profiles::ProfileService;
use super::applications::ApplicationService;
use super::applications::key_pairs::KeyPairService;
use super::audit::AuditService;
use super::gateway::Gateway;
use super::gateway::health::HealthChecker;
use super::monitoring::Monitor;
use super::projects::ProjectService;
use super::projects::sync::{self, SyncWorker};
use super::shared::{AddressPolicy, BlockingPool, ObjectLimit};
use super::subscriptions::SubscriptionService;
use super::tokens::application_tokens::ApplicationTokenService;
use super::tokens::signing_key_admin::SigningKeyService;
use super::tokens::{TokenPolicy, TokenService};
use super::usage::UsageService;
use crate::domain::apis::{Limit, ReservedPaths};
use crate::domain::values::{AllowedRange, Issuer, ThrottleLimit, Timestamp};
use crate::outbound;
use crate::store::Store;
use crate::store::engine::redis::{Redis, RedisOptions};
use crate::store::engine::throttles::Throttles;

const KNOWN_PASSWORDS: usize = 10_000;
const FILE_REVIEWS: usize = 10_000;

pub struct ServiceOptions {
    pub issuer: Issuer,
    pub reserved_paths: ReservedPaths,
    pub allowed_upstreams: Vec<AllowedRange>,
    pub redis: Option<RedisOptions>,
    pub tokens: TokenPolicy,
    pub sync: sync::Options,
    pub session_validity: Duration,
    pub wrong_passwords: ThrottleLimit,
    pub max_per_account: u64,
    pub max_public_replies: u32,
    pub max_public_calls: Limit,
    pub upstream_timeout: Duration,
    pub max_file_bytes: usize,
    pub sends_mail: bool,
    pub key_publish_delay: Duration,
}

pub struct Services {
    pub issuer: Issuer,
    pub tokens: Arc<TokenService>,
    pub gateway: Arc<Gateway>,
    pub addresses: Arc<AddressPolicy>,
    pub monitor: Monitor,
    pub sessions: Arc<SessionService>,
    pub accounts: AccountService,
    pub api_keys: ApiKeyService,
    pub organizations: OrganizationService,
    pub apis: ApiService,
    pub profiles: ProfileService,
    pub forum: ForumService,
    pub applications: ApplicationService,
    pub key_pairs: KeyPairService,
    pub application_tokens: ApplicationTokenService,
    pub signing_keys: SigningKeyService,
    pub subscriptions: SubscriptionService,
    pub projects: ProjectService,
    pub usage: Arc<UsageService>,
    pub audit: AuditService,
    pub(super) sync_worker: Arc<SyncWorker>,
    store: Arc<Store>,
}

impl Services {
    pub async fn start(
        operator: &Operator,
        outbound: Arc<outbound::HttpClient>,
        options: ServiceOptions,
    ) -> Self {
        let store = || operator.store.clone();
        let issuer = || options.issuer.clone();
        let limit = ObjectLimit(options.max_per_account);
        let redis = match options.redis {
            Some(redis) => Some(Redis::start(redis, operator.store.vault()).await),
            None => None,
        };
        let throttles = Throttles::new(store(), redis.clone());
        let guard =
            Arc::new(PasswordGuard::new(throttles, options.wrong_passwords, options.tokens.wrong_secrets));
        let addresses =
            Arc::new(AddressPolicy { store: store(), allowed_upstreams: options.allowed_upstreams });
        let tokens = TokenService::start(
            store(),
            redis.clone(),
            outbound.clone(),
            addresses.clone(),
            issuer(),
            options.tokens,
        );
        let health =
            HealthChecker::new(store(), addresses.clone(), outbound.clone(), options.upstream_timeout);
        let gateway = Gateway::new(
            store(),
            redis.clone(),
            tokens.clone(),
            health.clone(),
            issuer(),
            options.max_public_calls,
        );
        let sync_worker = SyncWorker::new(store(), addresses.clone(), outbound, options.sync);
        let usage = Arc::new(UsageService { store: store(), gateway: gateway.clone() });
        let sessions = Arc::new(SessionService {
            store: store(),
            issuer: issuer(),
            guard: guard.clone(),
            validity: options.session_validity,
            known_passwords: Cache::new(KNOWN_PASSWORDS),
        });
        Self {
            monitor: Monitor { store: store(), redis, health: health.clone() },
            accounts: AccountService {
                store: store(),
                issuer: issuer(),
                guard,
                sessions: sessions.clone(),
                sends_mail: options.sends_mail,
            },
            api_keys: ApiKeyService { store: store(), limit },
            organizations: OrganizationService { store: store() },
            apis: ApiService {
                store: store(),
                issuer: issuer(),
                addresses: addresses.clone(),
                health,
                reserved_paths: options.reserved_paths,
                limit,
                max_public_replies: options.max_public_replies,
                max_file_bytes: options.max_file_bytes,
                file_parsers: BlockingPool::new("files", 1),
                file_reviews: Cache::new(FILE_REVIEWS),
                stored_file_lock: Default::default(),
            },
            profiles: ProfileService { store: store(), usage: usage.clone() },
            forum: ForumService { store: store() },
            applications: ApplicationService { store: store(), limit },
            key_pairs: KeyPairService { store: store() },
            application_tokens: ApplicationTokenService { store: store(), tokens: tokens.clone() },
            signing_keys: SigningKeyService { store: store(), publish_delay: options.key_publish_delay },
            subscriptions: SubscriptionService {
                store: store(),
                sync_worker: sync_worker.clone(),
                usage: usage.clone(),
            },
            projects: ProjectService { store: store(), sync_worker: sync_worker.clone() },
            audit: AuditService { store: store() },
            issuer: issuer(),
            store: store(),
            tokens,
            gateway,
            addresses,
            sessions,
            usage,
            sync_worker,
        }
    }

    pub fn now(&self) -> Timestamp {
        self.store.now()
    }
}
