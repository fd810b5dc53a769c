//! Reading again when a writer that takes no lock has overtaken us.

use std::time::Duration;

use aelmdb::{Environment, Stop};

use super::location::Location;
use super::lock_file::Presence;
use crate::error::Context;
use crate::health::diagnose;
use crate::{Error, Result};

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
    pub fn pause(&self, stop: &Stop) -> Result<()> {
        let pause = FIRST_PAUSE * (1 << self.0.min(MOST_TRIES - 1)) / 2;
        stop.sleep(pause).or(Err(Error::Stopped))
    }
}

impl Location {
    /// Runs `read` on any environment, even one that is damaged or whose writer takes no lock. It
    /// creates no file and trusts no page, and runs `read` again if a writer has overtaken it.
    ///
    /// `read` should end each transaction with
    /// [`ensure_intact`](aelmdb::RoTransaction::ensure_intact). Its errors are [diagnosed](diagnose).
    pub fn inspect<T>(
        &self,
        max_dbs: u32,
        stop: &Stop,
        mut read: impl FnMut(&Environment) -> Result<T>,
    ) -> Result<T> {
        let (mut tries, trouble) = (Tries::default(), || format!("cannot read {self}"));
        loop {
            let presence = tries.presence(false);
            let env = self.afresh().open_to_read(max_dbs, presence, stop)?;
            let outcome = read(&env).map_err(|error| diagnose(&env, error));
            let intact = env.with_ro_txn(|txn| txn.ensure_intact());
            if intact != Err(aelmdb::Error::OVERTAKEN)
                && !outcome.as_ref().is_err_and(Error::is_overtaken)
            {
                return outcome.with_context(trouble);
            }
            drop(env);
            if tries.count() {
                return Err(Error::TooBusy).with_context(trouble);
            }
            tries.pause(stop)?;
        }
    }
}
