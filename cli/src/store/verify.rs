//! Verifying what a store holds, beyond the soundness of its file.

use aelmdb::Environment;
use anyhow::Result;

use super::{Snapshot, open_databases};
use crate::console;

/// If the environment is a store, how its index or its payloads disagree with its records.
pub fn disagreement(env: &Environment) -> Result<Option<anyhow::Error>> {
    let Some((records, ids)) = open_databases(env)? else {
        return Ok(None);
    };
    env.with_ro_txn(|txn| {
        let store = Snapshot::new(txn, records, ids);
        let bar = console::record_bar("Checking records", store.count()?);
        Ok(store.verify(&bar).err())
    })
}
