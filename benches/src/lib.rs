//! What the benchmarks share: the backends, the sets, the clock and the tables.
//! `docs/benchmarks.md` has the method.

pub mod backends;
mod caches;
pub mod options;
pub mod paper;
pub mod sets;
pub mod table;
pub mod task;
pub mod timing;
