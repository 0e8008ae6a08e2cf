//! The OpenAPI file that an API was imported from.

use serde::{Deserialize, Serialize};

use crate::domain::values::choice_type;

choice_type!(
    /// What a list of several scopes in one requirement means. OpenAPI says all, and some publishers mean any.
    #[derive(Default)]
    ScopeListMeaning {
        #[default]
        All = "all",
        Any = "any",
    }
);

choice_type!(
    /// Who may call the operations for which a file asks no credential.
    #[derive(Default)]
    PublicOperations {
        #[default]
        Subscribers = "subscribers",
        Open = "open",
    }
);

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct ImportOptions {
    pub scope_lists: ScopeListMeaning,
    pub public: PublicOperations,
}

#[derive(PartialEq, Eq)]
pub struct OpenApiFile {
    /// JSON, even if the file was YAML or a zip.
    pub json: String,
    pub options: ImportOptions,
}
