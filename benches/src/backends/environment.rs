//! The settings that all backends in LMDB share.

use std::path::Path;

use aelmdb::{Environment, EnvironmentFlags};
use anyhow::Result;

/// Commits do not wait for the disk, whose speed would hide that of the engine.
pub fn open(dir: &Path, flags: EnvironmentFlags) -> Result<Environment> {
    let mut builder = Environment::new();
    builder.set_flags(flags | EnvironmentFlags::NO_SYNC);
    Ok(builder
        .set_map_size(usize::try_from(16u64 << 30).unwrap_or(1 << 30))
        .open(dir)?)
}
