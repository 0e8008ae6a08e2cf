//! The work that a server does between requests.

use std::sync::Arc;
use std::time::Duration;

use tokio::task::JoinSet;
use tokio::time::{MissedTickBehavior, interval, sleep};
use tokio_util::sync::CancellationToken;

use super::accounts::mail::Mailer;
use super::gateway::Gateway;
use super::tokens::TokenService;
use super::{Operator, Services};
use crate::store::engine::leases::LeaseName;
pub use crate::store::engine::purge::Retention;
use crate::store::usage::counts::JournalCompaction;

/// Short enough that a crash loses less than a second of counts, including the time that a save takes.
const COUNTS_INTERVAL: Duration = Duration::from_millis(500);

/// Short enough that, together with the save interval, a server learns of another's calls within a second.
const LOAD_COUNTS_INTERVAL: Duration = Duration::from_millis(250);

const SAVE_INTERVAL: Duration = Duration::from_secs(1);

#[derive(Clone, Copy)]
pub struct Schedule {
    pub purge_interval: Duration,
    pub retention: Retention,
    /// How long the caches are trusted without the change feed.
    pub outage_grace: Duration,
}

pub struct Background {
    /// Tasks that can be aborted at any point.
    tasks: JoinSet<()>,
    /// Tasks that must save their state before they end.
    saving_tasks: JoinSet<()>,
    stop: CancellationToken,
}

impl Background {
    pub fn start(
        operator: &Operator,
        services: &Services,
        outbox: Option<Mailer>,
        schedule: Schedule,
    ) -> Self {
        let Services { tokens, gateway, sync_worker, monitor, .. } = services;
        let mut background =
            Self { tasks: JoinSet::new(), saving_tasks: JoinSet::new(), stop: CancellationToken::new() };
        let store = operator.store.clone();
        let grace = schedule.outage_grace;
        background.tasks.spawn(async move { store.follow_feed(grace).await });
        background.tasks.spawn(purge(operator.clone(), schedule));
        background.tasks.spawn(add_up_calls(operator.clone()));
        background.tasks.spawn(load_other_servers_counts(gateway.clone()));
        background.tasks.spawn(gateway.health.clone().run());
        if let Some(redis) = monitor.redis.clone() {
            background.tasks.spawn(async move { redis.keep_connected().await });
        }
        background.saving_tasks.spawn(sync_worker.clone().run(background.stop.clone()));
        if let Some(outbox) = outbox {
            background.tasks.spawn(outbox.run(operator.store.clone()));
        }
        background.saving_tasks.spawn(save_secret_uses(
            operator.clone(),
            tokens.clone(),
            background.stop.clone(),
        ));
        background.saving_tasks.spawn(save_counts(
            operator.clone(),
            gateway.clone(),
            background.stop.clone(),
        ));
        background
    }

    /// Stops all tasks, after saving the state that is only in memory.
    pub async fn stop(mut self) {
        self.stop.cancel();
        // Keep the change feed running meanwhile, since it is what detects an unresponsive database.
        while self.saving_tasks.join_next().await.is_some() {}
        self.tasks.shutdown().await;
    }
}

async fn purge(operator: Operator, schedule: Schedule) {
    loop {
        sleep(schedule.purge_interval).await;
        let purged = async {
            let Some(lease) = operator.store.try_lease(LeaseName::Purge).await? else { return Ok(()) };
            let purge = async {
                operator.store.purge(schedule.retention).await?;
                operator.purge_signing_keys().await
            };
            lease.while_held(purge).await.unwrap_or(Ok(()))
        };
        if let Err(error) = purged.await {
            tracing::warn!(%error, "the purge failed, and will be tried again");
        }
    }
}

async fn add_up_calls(operator: Operator) {
    let mut failing = false;
    loop {
        sleep(SAVE_INTERVAL).await;
        let added = operator.store.add_up_calls(JournalCompaction::IfDue).await;
        if let (Err(error), false) = (&added, failing) {
            tracing::warn!(%error, "cannot add up the saved calls; usage lags until then");
        }
        failing = added.is_err();
    }
}

async fn load_other_servers_counts(gateway: Arc<Gateway>) {
    loop {
        sleep(LOAD_COUNTS_INTERVAL).await;
        if let Err(error) = gateway.load_other_servers_counts().await {
            tracing::debug!(%error, "cannot read other servers' counts");
        }
    }
}

async fn save_secret_uses(operator: Operator, tokens: Arc<TokenService>, stop: CancellationToken) {
    let mut running = true;
    while running {
        running = stop.run_until_cancelled(sleep(SAVE_INTERVAL)).await.is_some();
        if let Err(error) = operator.store.record_secret_uses(tokens.secret_guard.take_unsaved_uses()).await {
            tracing::warn!(%error, "could not save when secrets were last used");
        }
    }
}

async fn save_counts(operator: Operator, gateway: Arc<Gateway>, stop: CancellationToken) {
    let mut running = true;
    let mut failing = false;
    let mut ticks = interval(COUNTS_INTERVAL);
    ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
    while running {
        running = stop.run_until_cancelled(ticks.tick()).await.is_some();
        let saved = gateway.save_counts().await;
        match &saved {
            Err(error) if !running => tracing::error!(%error, "the latest quota counts and usage are lost"),
            Err(error) if !failing => {
                tracing::warn!(%error, "cannot save quota counts and usage; keeping them in memory")
            }
            _ => {}
        }
        failing = saved.is_err();
    }
    // If the last save failed, leave the adding up to the next start.
    if !failing {
        let _ = operator.store.add_up_calls(JournalCompaction::Now).await;
    }
}
