//! The ids of single-use assertions and proofs, recorded to reject replays.

use std::collections::{BTreeMap, HashSet};
use std::time::Duration;

use keyward_entity::used_jti::{ActiveModel, Entity};
use sea_orm::sea_query::OnConflict;
use sea_orm::{EntityTrait, Set};

use crate::domain::values::{Fingerprint, Timestamp};
use crate::store::Result;
use crate::store::engine::database::Transaction;

/// How long an id is kept after expiry, for requests in flight and servers whose clocks are behind.
pub(in crate::store) const MARGIN: Duration = Duration::from_mins(5);

const GENERATION: Duration = Duration::from_secs(30);

#[derive(Clone, Copy)]
pub struct Jti {
    /// Taken from a keyed digest, so that no client can choose an id that collides with another client's.
    pub id: Fingerprint,
    pub until: Timestamp,
}

/// Returns the ids that were not recorded before.
pub(in crate::store) async fn insert(db: &Transaction, mut jtis: Vec<Jti>) -> Result<Vec<Fingerprint>> {
    if jtis.is_empty() {
        return Ok(Vec::new());
    }
    // Insert in id order, so that two processes cannot deadlock.
    jtis.sort_unstable_by_key(|jti| jti.id);
    let rows =
        jtis.iter().map(|jti| ActiveModel { id: Set(jti.id.0.cast_signed()), expires_at: Set(jti.until.0) });
    let insert = Entity::insert_many(rows).on_conflict(OnConflict::new().do_nothing().to_owned());
    let inserted = insert.exec_with_returning_keys(db).await?;
    Ok(inserted.into_iter().map(|id| Fingerprint(id.cast_unsigned())).collect())
}

#[derive(Debug, PartialEq, Eq)]
pub enum JtiUse {
    First,
    Again,
    /// The id has not been seen, but could not be recorded because the set is full.
    Unrecorded,
}

/// The ids that this process has seen. An id is never evicted before it expires.
pub struct RecentJtis {
    /// Sets of ids, keyed by the time at which the whole set has expired.
    generations: BTreeMap<Timestamp, HashSet<Fingerprint>>,
    capacity: usize,
}

impl RecentJtis {
    pub fn new(capacity: usize) -> Self {
        Self { generations: BTreeMap::new(), capacity }
    }

    pub fn note(&mut self, jti: Jti, now: Timestamp) -> JtiUse {
        self.generations.retain(|end, _| now < *end);
        if self.generations.values().any(|ids| ids.contains(&jti.id)) {
            return JtiUse::Again;
        }
        if self.generations.values().map(HashSet::len).sum::<usize>() >= self.capacity {
            return JtiUse::Unrecorded;
        }
        // One extra second, for a request that was validated just before its proof expired.
        let end = (jti.until + Duration::from_secs(1)).floor(GENERATION) + GENERATION;
        self.generations.entry(end).or_default().insert(jti.id);
        JtiUse::First
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::domain::seeded())]

        #[test]
        fn it_stays_within_its_room_and_forgets_none_early(steps in prop::collection::vec((0..12u64, 0..120_000i64, 0..20_000i64), 0..80)) {
            let mut recent = RecentJtis::new(5);
            let mut recorded = BTreeMap::new();
            let mut now = Timestamp(0);
            for (id, life, pause) in steps {
                now.0 += pause;
                let jti = Jti { id: Fingerprint(id), until: Timestamp(now.0 + life) };
                let sighting = recent.note(jti, now);
                match recorded.get(&id) {
                    Some(until) if now <= *until => prop_assert_eq!(&sighting, &JtiUse::Again),
                    Some(until) if now <= *until + GENERATION * 2 => {}
                    _ => prop_assert_ne!(&sighting, &JtiUse::Again),
                }
                recorded.extend((sighting == JtiUse::First).then_some((id, jti.until)));
                prop_assert!(recent.generations.values().flatten().count() <= 5);
            }
        }
    }
}
