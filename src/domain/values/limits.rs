//! Bounds on the parts of one object, whichever door they come through.

/// Roles, memberships, endpoints, scopes, profiles and subscriptions.
pub const LIST_ITEMS: usize = 1000;

pub const RESOURCES: usize = 10_000;
