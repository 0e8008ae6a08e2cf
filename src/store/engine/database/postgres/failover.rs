//! Keeping every pool on the one server that takes writes.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use sea_orm::ConnectOptions;
use sqlx::Connection;
use tokio::sync::{Notify, watch};
use tokio::time::sleep;

use super::super::{Pool, pool_options};
use super::in_time;
use super::primary::{Finder, NotFound, Primary};
use super::session::{self, Role};

/// The writer's, the reader's and the feed's.
const POOLS: [(Role, u32); 3] = [(Role::Writer, 4), (Role::Reader, 8), (Role::Reader, 1)];

/// A connection idle for this long is pinged before use, since firewalls drop idle connections silently.
const IDLE_DOUBT: Duration = Duration::from_secs(1);
const PING_TIMEOUT: Duration = Duration::from_secs(1);

const BETWEEN_SEARCHES: Duration = Duration::from_millis(250);

/// Counts the changes of server. What was read or reserved before one may be missing after it.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub struct DatabaseEpoch(u64);

pub struct Failover {
    finder: Finder,
    current: watch::Sender<(Arc<Primary>, DatabaseEpoch)>,
    /// Notified when a connection fails in a way that a change of primary would explain.
    doubt: Arc<Notify>,
    /// Set while the connections that are open must not be used either.
    is_in_transaction_mode: AtomicBool,
}

impl Failover {
    pub async fn start(finder: Finder) -> Result<Self, String> {
        let primary = Arc::new(finder.find().await.map_err(|failure| failure.causes)?);
        Ok(Self {
            finder,
            current: watch::Sender::new((primary, DatabaseEpoch::default())),
            doubt: Arc::default(),
            is_in_transaction_mode: AtomicBool::default(),
        })
    }

    pub fn primary(&self) -> Arc<Primary> {
        self.current.borrow().0.clone()
    }

    pub fn epoch(&self) -> DatabaseEpoch {
        self.current.borrow().1
    }

    /// Completes when the pools are next moved.
    pub fn moved(&self) -> impl Future<Output = ()> {
        let mut current = self.current.subscribe();
        async move { drop(current.changed().await) }
    }

    pub fn is_in_transaction_mode(&self) -> bool {
        self.is_in_transaction_mode.load(Ordering::Relaxed)
    }

    /// The names of two hosts that both take writes, if there are such.
    pub async fn two_primaries(&self) -> Option<[String; 2]> {
        let primary = self.primary();
        self.finder.rival_of(&primary).await.map(|rival| [primary.name.clone(), rival])
    }

    pub fn doubt(&self) -> &Arc<Notify> {
        &self.doubt
    }

    /// In the order of `POOLS`.
    pub fn pool_options(&self) -> [ConnectOptions; 3] {
        POOLS.map(|(role, size)| options(self.primary(), self.doubt.clone(), role, size))
    }

    /// Runs until it is dropped.
    pub async fn follow(&self, pools: [&Pool; 3], wake_feed: &Notify) {
        loop {
            self.doubt.notified().await;
            let found = self.search(pools).await;
            if !found.is_same_as(&self.primary()) {
                tracing::warn!(
                    server = found.name,
                    "PostgreSQL has restarted, moved or failed over; using this server"
                );
                pools.iter().for_each(|pool| pool.abort_all());
                self.current.send_modify(|(primary, epoch)| {
                    epoch.0 += u64::from(found.identity != primary.identity);
                    *primary = found.into();
                });
                pools.iter().zip(self.pool_options()).for_each(|(pool, options)| pool.redirect(options));
            }
            self.is_in_transaction_mode.store(false, Ordering::Relaxed);
            wake_feed.notify_one();
            sleep(BETWEEN_SEARCHES).await;
        }
    }

    async fn search(&self, pools: [&Pool; 3]) -> Primary {
        let mut logged = String::new();
        loop {
            let NotFound { causes, has_transaction_mode } = match self.finder.find().await {
                Ok(primary) => return primary,
                Err(failure) => failure,
            };
            if has_transaction_mode {
                self.is_in_transaction_mode.store(true, Ordering::Relaxed);
                pools.iter().for_each(|pool| pool.abort_all());
            }
            if causes != logged {
                tracing::warn!(causes, "found no PostgreSQL server to write to; still looking");
                logged = causes;
            }
            sleep(BETWEEN_SEARCHES).await;
        }
    }
}

fn options(primary: Arc<Primary>, doubt: Arc<Notify>, role: Role, size: u32) -> ConnectOptions {
    let mut options = pool_options("postgres://", size);
    let connect = primary.options.clone();
    options
        .connect_lazy(true)
        .map_sqlx_postgres_opts(move |_| sqlx::ConnectOptions::disable_statement_logging(connect.clone()));
    options.map_sqlx_postgres_pool_opts(move |pool| {
        let (primary, doubt) = (primary.clone(), doubt.clone());
        pool.after_connect(move |connection, _| {
            let (primary, doubt) = (primary.clone(), doubt.clone());
            Box::pin(async move {
                // The same address may lead to another server by now, such as a standby.
                let reason = match session::identify(connection).await {
                    Ok(identity) if identity == primary.identity => {
                        return session::configure(connection, role).await;
                    }
                    Ok(_) => "PostgreSQL has restarted or failed over".to_owned(),
                    Err(reason) => reason.to_string(),
                };
                doubt.notify_one();
                Err(sqlx::Error::Configuration(reason.into()))
            })
        })
        .before_acquire(|connection, state| {
            Box::pin(async move {
                if state.idle_for >= IDLE_DOUBT {
                    in_time(PING_TIMEOUT, connection.ping()).await?;
                }
                Ok(true)
            })
        })
    });
    options
}
