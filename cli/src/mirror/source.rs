//! The end whose environment is copied.

use std::fs;
use std::time::Duration;

use aelmdb::{Environment, EnvironmentFlags};
use aelmdb_mirror::Session;
use anyhow::Result;

use super::{OnRun, blame, ensure_exists, open_to_read};
use crate::store::Location;

/// How often a resting source looks whether its file has been replaced.
const REPLACEMENT_POLL: Duration = Duration::from_secs(1);

pub fn send(session: &mut Session, location: &Location, on_run: OnRun) -> Result<()> {
    let fail = |error| blame(error, location);
    if !session.request().follow {
        return on_run(&session.send(&open_to_read(location)?).map_err(fail)?);
    }
    loop {
        // Each run opens the file afresh. That frees the handles of databases that were dropped,
        // and finds a compacted copy that was moved into its place.
        let location = &location.afresh();
        let opened = identity(location);
        let watched = open_to_watch(location)?;
        let env = open_to_read(location)?;
        // Without the lock file a commit shows while it is being flushed, before readers see it.
        session.await_commit(&env, REPLACEMENT_POLL).map_err(fail)?;
        let summary = session.send(&env).map_err(fail)?;
        drop(env);
        on_run(&summary)?;
        let is_replaced = || identity(&location.afresh()).is_some_and(|now| Some(now) != opened);
        while !session
            .await_commit(&watched, REPLACEMENT_POLL)
            .map_err(fail)?
            && !is_replaced()
        {}
    }
}

/// Opens the data file only to see the id of its last commit, and leaves the lock file alone.
///
/// LMDB resets the lock file only when nobody has it open. If a resting source held it, stock LMDB
/// would start on a replaced data file with the old file's id, and so on the wrong meta page.
fn open_to_watch(location: &Location) -> Result<Environment> {
    ensure_exists(location)?;
    location.open(EnvironmentFlags::READ_ONLY | EnvironmentFlags::NO_LOCK, 0)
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
