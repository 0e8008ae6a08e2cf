//! Checking that a DPoP-bound token comes with a proof from its key (RFC 9449 §7).

use super::{Gateway, PresentedCredential};
use crate::domain::gateway::{ApiCall, Identity, Refusal};
use crate::domain::tokens::ProofContext;
use crate::store::Result;

impl Gateway {
    pub(super) async fn check_binding(
        &self,
        identity: &Identity,
        presented: &PresentedCredential<'_>,
        call: &ApiCall<'_>,
    ) -> Result<Result<(), Refusal>> {
        let refuse = |reason| Ok(Err(Refusal::WrongBinding(reason)));
        let (key, sent) = match (identity.bound_key(), &presented.proof) {
            (None, None) => return Ok(Ok(())),
            (None, Some(_)) => {
                return refuse("the credential is bound to no key, so it does not go with the scheme DPoP");
            }
            (Some(_), None) => {
                return refuse("the token is bound to a key; send it as Authorization: DPoP, with a proof");
            }
            (Some(key), Some(sent)) => (key, sent.clone()),
        };
        let base = &call.api.url_at(call.context, &self.issuer);
        let proof_context = ProofContext {
            method: call.method,
            base,
            path: call.path.as_str(),
            token: Some(&presented.unverified),
        };
        match self.tokens.verify_dpop_proof(sent, &proof_context).await? {
            Ok(proved) if proved == *key => Ok(Ok(())),
            Ok(_) => refuse("the token is bound to another key than the one that signed the proof"),
            Err(reason) => Ok(Err(Refusal::InvalidProof(reason))),
        }
    }
}
