//! Verifying what a store holds, beyond the soundness of its file.

use aelmdb::Environment;

use super::layout::Databases;
use super::snapshot::Snapshot;
use crate::error::Error;
use crate::progress::Progress;

/// If `env` is a store, tells how its index or its payloads disagree with its records.
///
/// It completes [`Environment::check_file`], which should come first. `env` needs room for two
/// named databases.
pub fn find_fault(
    env: &Environment,
    progress: impl FnMut(Progress),
) -> aelmdb::Result<Option<Error>> {
    let Some(databases) = Databases::open(env)? else {
        return Ok(None);
    };
    env.with_ro_txn(|txn| match Snapshot::new(txn, databases).verify(progress) {
        Err(Error::Stopped) => Err(aelmdb::Error::INTERRUPTED),
        verdict => Ok(verdict.err()),
    })
}
