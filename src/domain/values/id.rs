//! Row ids, one type per table. An id is never used twice.

macro_rules! id_types {
    ($($name:ident),* $(,)?) => {$(
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, serde::Serialize, serde::Deserialize)]
        pub struct $name(pub i64);

        impl RowId for $name {
            fn new(id: i64) -> Self {
                Self(id)
            }

            fn get(self) -> i64 {
                self.0
            }
        }

        impl std::str::FromStr for $name {
            type Err = crate::domain::values::Invalid;

            fn from_str(raw: &str) -> Result<Self, Self::Err> {
                raw.trim().parse().map(Self).map_err(|_| crate::domain::values::Invalid::new("must be a whole number"))
            }
        }

        impl std::fmt::Display for $name {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                self.0.fmt(f)
            }
        }
    )*};
}

/// The default value, zero, marks a record that has not been saved yet.
pub trait RowId: Copy + Eq + std::hash::Hash + Default {
    fn new(id: i64) -> Self;

    fn get(self) -> i64;

    fn is_saved(self) -> bool {
        self != Self::default()
    }
}

id_types!(
    AccountId,
    ApiId,
    ApiKeyId,
    ApplicationId,
    KeyPairId,
    OrganizationId,
    PasswordLinkId,
    PostId,
    ProfileId,
    ScopeId,
    SecretId,
    SessionId,
    SharedQuotaId,
    SigningKeyId,
    SubscriptionId,
    TokenId,
    UsageId,
);
