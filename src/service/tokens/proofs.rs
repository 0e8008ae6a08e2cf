//! Taking each DPoP proof once.

use parking_lot::Mutex;

use super::TokenService;
use crate::crypto::dpop;
use crate::crypto::vault::Subject;
use crate::domain::tokens::{ProofContext, Thumbprint};
use crate::domain::values::{Invalid, ensure};
use crate::store::Result;
use crate::store::tokens::used_jtis::{Jti, JtiUse, RecentJtis};

/// About 40 MB, and more than one core can verify in the time that they are kept.
const REMEMBERED: usize = 2_000_000;

/// The proofs that this server has sent to Redis, for the day when Redis fails or forgets them.
pub struct UsedProofs(Mutex<RecentJtis>);

impl UsedProofs {
    pub fn new() -> Self {
        Self(Mutex::new(RecentJtis::new(REMEMBERED)))
    }
}

impl TokenService {
    /// Gives the key that the proof shows possession of. Ask only for a known client, or strangers could fill the memory.
    pub async fn take_proof(
        &self,
        sent: Result<&str, Invalid>,
        proof_context: &ProofContext<'_>,
    ) -> Result<Result<Thumbprint, Invalid>> {
        let proof = match sent.and_then(|text| dpop::verify(text, proof_context, self.store.now())) {
            Ok(proof) => proof,
            Err(reason) => return Ok(Err(reason)),
        };
        let id = self.store.vault().digest(Subject::Proof, [proof.key.as_str(), &proof.jti]).fingerprint();
        let is_first = self.is_first(Jti { id, until: proof.until }).await?;
        Ok(ensure(is_first, "has a jti that has been used before").map(|()| proof.key))
    }

    /// The answer comes only once the proof is recorded outside this process, so a restart forgets none.
    async fn is_first(&self, jti: Jti) -> Result<bool> {
        if let Some(redis) = &self.redis {
            let now = self.store.now();
            if self.used_proofs.0.lock().note(jti, now) == JtiUse::Again {
                return Ok(false);
            }
            if let Some(is_first) = redis.use_once(jti, now).await? {
                return Ok(is_first);
            }
        }
        self.writer.use_once(jti).await
    }
}
