//! The ids that the objects in each suite's `world.toml` get, which follow from their order there.

pub mod authority {
    pub const BOSS_ACCOUNT: u32 = 2;
    pub const OPS_ACCOUNT: u32 = 3;
    pub const ANN_ACCOUNT: u32 = 4;
    pub const EVE_ACCOUNT: u32 = 6;
    pub const OPEN_NORMAL_PROFILE: u32 = 1;
    pub const OPEN_SMALL_PROFILE: u32 = 2;
    pub const METERED_SHARED_PROFILE: u32 = 3;
}

pub mod cluster {
    pub const PLANNER_APP: u32 = 2;
    pub const TIMETABLE_MONTHLY_PROFILE: u32 = 3;
    pub const PLANNER_TO_TIMETABLE: u32 = 1;
    pub const TEN_TO_TIMETABLE: u32 = 3;
}

pub mod gateway {
    pub const OPS_ACCOUNT: u32 = 2;
    pub const DEV_ACCOUNT: u32 = 3;
    pub const GUEST_ACCOUNT: u32 = 4;
    pub const DEV_DEFAULT_APP: u32 = 3;
    pub const PLANNER_APP: u32 = 5;
    pub const FORMULA_APP: u32 = 6;
    pub const DEVS_KEY: u32 = 1;
    pub const OPEN_TWO_PROFILE: u32 = 5;
    pub const PLANNER_TO_TIMETABLE: u32 = 1;
    pub const PLANNER_TO_OPEN: u32 = 2;
}

pub mod manage {
    pub const ROOT_ACCOUNT: u32 = 1;
    pub const BOSS_ACCOUNT: u32 = 2;
    pub const OPS_ACCOUNT: u32 = 3;
    pub const DEV_ACCOUNT: u32 = 4;
    pub const GUEST_ACCOUNT: u32 = 5;
    pub const ROOT_DEFAULT_APP: u32 = 1;
    pub const DEV_DEFAULT_APP: u32 = 4;
    pub const GUEST_DEFAULT_APP: u32 = 5;
    pub const PLANNER_APP: u32 = 6;
    pub const GATEWAY_APP: u32 = 7;
    pub const TIMETABLE_SILVER_PROFILE: u32 = 1;
    pub const TIMETABLE_BRONZE_PROFILE: u32 = 2;
    pub const PLANNER_TO_TIMETABLE: u32 = 1;
}

pub mod portal {
    pub const ROOT_ACCOUNT: u32 = 1;
    pub const DEV_ACCOUNT: u32 = 2;
    pub const OPS_ACCOUNT: u32 = 3;
    pub const ROOT_DEFAULT_APP: u32 = 1;
    pub const JOURNEY_PLANNER_APP: u32 = 4;
    pub const TIMETABLE_BRONZE_PROFILE: u32 = 1;
    pub const JOURNEY_PLANNER_TO_TIMETABLE: u32 = 1;
}

pub mod trafiklab {
    pub const ROOT_ACCOUNT: u32 = 1;
    pub const RIVAL_ACCOUNT: u32 = 3;
    pub const SOLO_ACCOUNT: u32 = 4;
    pub const DEV_ACCOUNT: u32 = 5;
    pub const SOLO_DEFAULT_APP: u32 = 4;
    pub const PLANNER_APP: u32 = 6;
    pub const TRAFIKLAB_EXPORT_API_SILVER_PROFILE: u32 = 1;
    pub const TRAFIKLAB_EXPORT_API_GOLD_PROFILE: u32 = 2;
    pub const REALTID_FREE_PROFILE: u32 = 3;
    pub const RIVALS_SILVER_PROFILE: u32 = 4;
    pub const PLANNER_TO_REALTID: u32 = 1;
}
