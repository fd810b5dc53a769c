//! Reading again when a writer that takes no lock has overtaken us.

use std::thread;
use std::time::Duration;

use aelmdb::Environment;
use aelmdb_mirror::Error;
use anyhow::{Context, Result, anyhow, ensure};

use super::{Location, Presence};
use crate::interrupt;
use crate::peer::LinkError;

const MOST_TRIES: u32 = 8;
/// It doubles with each try.
const FIRST_PAUSE: Duration = Duration::from_millis(10);

/// Counts the reads that were overtaken.
#[derive(Default)]
pub struct Tries(u32);

impl Tries {
    /// A try that may be the last takes no chance: a listing can't be taken back once it is being
    /// printed, and a peer of version 1 can't begin again.
    pub fn presence(&self, may_be_last: bool) -> Presence {
        match (self.0, may_be_last) {
            // One restart of the program overtakes a guest once.
            (0 | 1, false) => Presence::Guest,
            (0, true) => Presence::Member,
            _ => Presence::Insistent,
        }
    }

    /// Counts one, and tells whether it was the last that is worth the while.
    pub fn count(&mut self) -> bool {
        self.0 = self.0.saturating_add(1);
        self.0 == MOST_TRIES
    }

    /// Gives a burst of commits time to end. It stays under a second.
    pub fn pause(&self) -> Result<()> {
        thread::sleep(FIRST_PAUSE * (1 << self.0.min(MOST_TRIES - 1)) / 2);
        ensure!(!interrupt::is_requested(), LinkError::Interrupted);
        Ok(())
    }

    pub fn refusal() -> anyhow::Error {
        anyhow!(
            "{}. Pause the writer, let it and us use the lock file, or read a snapshot of the \
             file system",
            Error::Overtaken
        )
    }
}

pub fn is_overtaken(error: &anyhow::Error) -> bool {
    matches!(error.downcast_ref(), Some(Error::Overtaken))
        || error.downcast_ref() == Some(&aelmdb::Error::OVERTAKEN)
}

/// Runs `read` on any environment until it has seen whole snapshots only.
pub fn look_at<T>(
    location: &Location,
    max_dbs: u32,
    mut read: impl FnMut(&Environment) -> Result<T>,
) -> Result<T> {
    let (mut tries, trouble) = (Tries::default(), || format!("cannot read {location}"));
    loop {
        let env = location
            .afresh()
            .open_to_look(max_dbs, tries.presence(false))?;
        let outcome = read(&env).map_err(|error| with_cause(&env, error));
        let is_mixed = env.with_ro_txn(|txn| txn.ensure_intact()) == Err(aelmdb::Error::OVERTAKEN);
        if !is_mixed && !outcome.as_ref().is_err_and(is_overtaken) {
            return outcome.with_context(trouble);
        }
        drop(env);
        if tries.count() {
            return Err(Tries::refusal()).with_context(trouble);
        }
        tries.pause()?;
    }
}

/// Replaces an error of the engine by the damage that caused it, if any did.
pub fn with_cause(env: &Environment, error: anyhow::Error) -> anyhow::Error {
    let from_engine = match (error.downcast_ref(), error.downcast_ref()) {
        (Some(&engine), _) | (_, Some(&aelmdb_negentropy::Error::Database(engine))) => engine,
        _ => return error,
    };
    match aelmdb_mirror::diagnose(env, Error::Database(from_engine)) {
        Error::Database(_) => error,
        cause => cause.into(),
    }
}
