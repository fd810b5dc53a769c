//! The end whose environment is copied.

use std::fs;
use std::time::Duration;

use aelmdb_mirror::Session;
use anyhow::Result;

use super::{OnRun, blame, open_to_read};
use crate::store::Location;

/// How often a resting source looks whether its file has been replaced.
const REPLACEMENT_POLL: Duration = Duration::from_secs(1);

pub fn send(session: &mut Session, location: &Location, on_run: OnRun) -> Result<()> {
    let fail = |error| blame(error, location);
    loop {
        // Each run opens the file afresh. That frees the handles of databases that were dropped,
        // and finds a compacted copy that was moved into its place.
        let opened = identity(location);
        let env = open_to_read(location)?;
        on_run(&session.send(&env).map_err(fail)?)?;
        if !session.request().follow {
            return Ok(());
        }
        let is_replaced = || identity(location).is_some_and(|now| Some(now) != opened);
        while !session.await_commit(&env, REPLACEMENT_POLL).map_err(fail)? && !is_replaced() {}
    }
}

#[cfg(unix)]
fn identity(location: &Location) -> Option<(u64, u64)> {
    use std::os::unix::fs::MetadataExt;
    let file = fs::metadata(location.data_file()).ok()?;
    Some((file.dev(), file.ino()))
}

#[cfg(not(unix))]
fn identity(location: &Location) -> Option<std::time::SystemTime> {
    fs::metadata(location.data_file()).ok()?.created().ok()
}
