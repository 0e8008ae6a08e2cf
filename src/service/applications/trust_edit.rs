//! Changing whose signatures a key pair takes.

use crate::domain::accounts::access::Actor;
use crate::domain::applications::trust::{
    KeySetUrl, OutsideIssuer, PublicKey, PublicKeys, Trust, Workload, WorkloadSubject,
};
use crate::service::shared::error::{Code, Result};
use crate::service::shared::validation::{Input, Review};

#[derive(Default)]
pub struct TrustEdit {
    pub public_keys: Option<Vec<PublicKey>>,
    pub jwks_uri: Option<Option<KeySetUrl>>,
    pub workload: Option<Option<WorkloadEdit>>,
}

#[derive(Default)]
pub struct WorkloadEdit {
    pub issuer: Option<OutsideIssuer>,
    pub subject: Option<WorkloadSubject>,
    pub public_keys: Option<Vec<PublicKey>>,
    pub jwks_uri: Option<Option<KeySetUrl>>,
}

impl Input<TrustEdit> {
    /// Gives the fields that changed. Whoever manages the key pair may remove a workload.
    pub(super) fn apply_to(self, trust: &mut Trust, actor: &Actor) -> Result<Vec<&'static str>> {
        let Self(edit, mut review) = self;
        let keys = edit.public_keys.map(PublicKeys::from_iter);
        review.field("public_keys", keys, PublicKeys::new(), &mut trust.public_keys);
        review.field("jwks_uri", edit.jwks_uri, None, &mut trust.jwks_uri);
        let workload = edit.workload.map(|given| given?.into_workload(&mut review));
        if review.field("workload", workload, None, &mut trust.workload)
            && trust.workload.is_some()
            && !actor.is_admin()
        {
            review.object("workload", Code::Forbidden, "can be set only by an administrator");
        }
        if let Err((field, reason)) = trust.check() {
            review.object(field, Code::Invalid, reason);
        }
        review.finish()
    }
}

impl WorkloadEdit {
    fn into_workload(self, review: &mut Review) -> Option<Workload> {
        let workload = Workload {
            issuer: self.issuer?,
            subject: self.subject?,
            public_keys: self.public_keys.into_iter().flatten().collect(),
            jwks_uri: self.jwks_uri.flatten(),
        };
        workload
            .checked()
            .map_err(|(field, reason)| review.object(format!("workload.{field}"), Code::Invalid, reason))
            .ok()
    }
}
