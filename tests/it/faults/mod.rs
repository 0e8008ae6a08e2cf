//! Real processes, with things breaking around them. How long each recovery takes is for `bench/faults.py`.

mod clock;
mod ending;
mod overload;
mod panics;
mod storage;
