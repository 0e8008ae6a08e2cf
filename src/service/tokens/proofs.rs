//! Verifying DPoP proofs, and rejecting replays.

use parking_lot::Mutex;

use super::TokenService;
use crate::crypto::dpop;
use crate::crypto::vault::DigestKind;
use crate::domain::tokens::{ProofContext, Thumbprint};
use crate::domain::values::{Invalid, ensure};
use crate::store::Result;
use crate::store::tokens::used_jtis::{Jti, JtiUse, RecentJtis};

/// About 40 MB, and more proofs than one core can verify before they expire.
const REMEMBERED: usize = 2_000_000;

/// A local copy of the proof ids that this server sent to Redis, in case Redis fails or loses them.
pub struct UsedProofs(Mutex<RecentJtis>);

impl UsedProofs {
    pub fn new() -> Self {
        Self(Mutex::new(RecentJtis::new(REMEMBERED)))
    }
}

impl TokenService {
    /// Returns the proof's key. Call it only for a known client, or anyone could fill the replay store.
    pub async fn verify_dpop_proof(
        &self,
        sent: Result<&str, Invalid>,
        proof_context: &ProofContext<'_>,
    ) -> Result<Result<Thumbprint, Invalid>> {
        let proof = match sent.and_then(|text| dpop::verify(text, proof_context, self.store.now())) {
            Ok(proof) => proof,
            Err(reason) => return Ok(Err(reason)),
        };
        let id = self.store.vault().digest(DigestKind::Proof, [proof.key.as_str(), &proof.jti]).fingerprint();
        let is_first = self.is_first(Jti { id, until: proof.until }).await?;
        Ok(ensure(is_first, "has a jti that has been used before").map(|()| proof.key))
    }

    /// Returns only after the proof is recorded outside this process, so a restart cannot allow a replay.
    async fn is_first(&self, jti: Jti) -> Result<bool> {
        if let Some(redis) = &self.redis {
            let now = self.store.now();
            if self.used_proofs.0.lock().note(jti, now) == JtiUse::Again {
                return Ok(false);
            }
            match redis.use_once(jti, now).await? {
                // It may have been used before and evicted, so the database decides.
                Some(true) if redis.may_evict() => {}
                Some(is_first) => return Ok(is_first),
                None => {}
            }
        }
        self.writer.use_once(jti).await
    }
}
