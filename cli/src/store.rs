//! Opening files as every command does.

use std::path::Path;

use aelmdb::Environment;
use aelmdb_events::{Access, Error, Store, StoreOptions};
use aelmdb_mirror::Location;
use anyhow::{Result, ensure};

use crate::interrupt;

/// A signal ends its work, and a signed event replaces any other payload.
pub fn options() -> StoreOptions {
    let mut options = StoreOptions::default();
    options.stop = interrupt::stop();
    #[cfg(feature = "nostr")]
    {
        options.verifier = Some(std::sync::Arc::new(aelmdb_nostr::Signatures));
    }
    options
}

pub fn open(path: &Path, access: Access) -> aelmdb_events::Result<Store> {
    Store::open_with(path, access, &options())
}

/// For commands that only read, and so may be given a damaged file.
pub fn open_untrusted(path: &Path) -> aelmdb_events::Result<Store> {
    let mut options = options();
    options.untrusted = true;
    Store::open_with(path, Access::Read, &options)
}

/// Runs `read` on a store or any other environment.
pub fn inspect<T>(
    path: &Path,
    max_dbs: u32,
    read: impl FnMut(&Environment) -> aelmdb_mirror::Result<T>,
) -> Result<T> {
    let location = Location::new(path);
    ensure!(location.exists(), Error::Missing(path.into()));
    Ok(location.inspect(max_dbs, &interrupt::stop(), read)?)
}
