//! An application's `keys`.

use crate::domain::applications::{
    ConsumerKey, ConsumerSecret, InvalidField, KeyType, MAX_KEYS, PublicKey, PublicKeys, Trust, Workload,
};
use crate::formats::toml_file::{Location, OrFalse, Sensitive, Table};

pub struct KeyEntry {
    pub key_type: KeyType,
    pub consumer_key: Option<ConsumerKey>,
    /// Some(None) for `consumer_secret = false`, which means that the key pair has no secret.
    pub consumer_secret: Option<Option<ConsumerSecret>>,
    pub trust: Trust,
    pub location: Location,
}

impl KeyEntry {
    pub(super) fn read(table: &mut Table<'_>) -> Option<Self> {
        let key_type = table.required("type");
        let consumer_key = table.optional("consumer_key").map(|Sensitive(key)| key);
        let consumer_secret =
            table.optional("consumer_secret").map(|OrFalse(stated)| stated.map(|Sensitive(secret)| secret));
        let trust = Trust {
            public_keys: public_keys(table),
            jwks_uri: table.optional("jwks_uri"),
            workload: table.table("workload", workload),
        };
        trust.check().unwrap_or_else(|mistake| report(table, mistake));
        if matches!(consumer_secret, Some(None)) && trust.needs_new_secret(false) {
            table.report(table.location().problem(
                "consumer_secret",
                "can be false only beside public_keys, a jwks_uri or a workload",
            ));
        }
        Some(Self { key_type: key_type?, consumer_key, consumer_secret, trust, location: table.location() })
    }
}

fn public_keys(table: &mut Table<'_>) -> PublicKeys {
    table.list::<PublicKey>("public_keys", MAX_KEYS).into_iter().flatten().collect()
}

fn workload(table: &mut Table<'_>) -> Option<Workload> {
    let issuer = table.required("issuer");
    let subject = table.required("subject");
    let public_keys = public_keys(table);
    let jwks_uri = table.optional("jwks_uri");
    let workload = Workload { issuer: issuer?, subject: subject?, public_keys, jwks_uri };
    workload.checked().map_err(|mistake| report(table, mistake)).ok()
}

fn report(table: &Table<'_>, (field, reason): InvalidField) {
    table.report(table.location().problem(field, reason));
}
