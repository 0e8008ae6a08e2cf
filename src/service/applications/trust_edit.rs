//! Changing which signers a key pair trusts.

use crate::domain::accounts::Actor;
use crate::domain::applications::{
    ExternalIssuer, KeySetUrl, PublicKey, PublicKeys, Trust, Workload, WorkloadSubject,
};
use crate::service::shared::{Code, Input, Result, Validator};

#[derive(Default)]
pub struct TrustEdit {
    pub public_keys: Option<Vec<PublicKey>>,
    pub jwks_uri: Option<Option<KeySetUrl>>,
    pub workload: Option<Option<WorkloadEdit>>,
}

#[derive(Default)]
pub struct WorkloadEdit {
    pub issuer: Option<ExternalIssuer>,
    pub subject: Option<WorkloadSubject>,
    pub public_keys: Option<Vec<PublicKey>>,
    pub jwks_uri: Option<Option<KeySetUrl>>,
}

impl Input<TrustEdit> {
    /// Returns the changed fields. Only an administrator may set a workload, but any manager may remove one.
    pub(super) fn apply_to(self, trust: &mut Trust, actor: &Actor) -> Result<Vec<&'static str>> {
        let Self(edit, mut validator) = self;
        let keys = edit.public_keys.map(PublicKeys::from_iter);
        validator.field("public_keys", keys, PublicKeys::new(), &mut trust.public_keys);
        validator.field("jwks_uri", edit.jwks_uri, None, &mut trust.jwks_uri);
        let workload = edit.workload.map(|given| given?.into_workload(&mut validator));
        if validator.field("workload", workload, None, &mut trust.workload)
            && trust.workload.is_some()
            && !actor.is_admin()
        {
            validator.reject("workload", Code::Forbidden, "can be set only by an administrator");
        }
        if let Err((field, reason)) = trust.check() {
            validator.reject(field, Code::Invalid, reason);
        }
        validator.finish()
    }
}

impl WorkloadEdit {
    fn into_workload(self, validator: &mut Validator) -> Option<Workload> {
        let workload = Workload {
            issuer: self.issuer?,
            subject: self.subject?,
            public_keys: self.public_keys.into_iter().flatten().collect(),
            jwks_uri: self.jwks_uri.flatten(),
        };
        workload
            .checked()
            .map_err(|(field, reason)| validator.reject(format!("workload.{field}"), Code::Invalid, reason))
            .ok()
    }
}
