//! Limits on the size of one object's lists, the same for every interface.

/// The most roles, memberships, endpoints, scopes, profiles or subscriptions in one list.
pub const LIST_ITEMS: usize = 1000;

pub const RESOURCES: usize = 10_000;
