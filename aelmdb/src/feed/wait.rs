//! Waiting for a commit. LMDB tells nobody of one, and a write to the map raises no event in the
//! file system, so this looks at the meta page.

use std::thread;
use std::time::{Duration, Instant};

use crate::error::check;
use crate::{Environment, Result, ffi};

/// Commits often come in bursts, so a pause is an eighth of the wait so far, within these limits.
const SHORTEST_PAUSE: Duration = Duration::from_micros(200);
const LONGEST_PAUSE: Duration = Duration::from_millis(10);

impl Environment {
    /// Waits until a new reader would see another [commit](crate::RoTransaction::commit_id) than
    /// `seen`, made by any process. It returns `false` if `timeout` passes first.
    ///
    /// It notices within 10 ms, and sooner after a short wait. It takes no lock and no reader slot.
    /// An [interrupt](Self::set_interrupt) ends it with [`INTERRUPTED`](crate::Error::INTERRUPTED).
    ///
    /// Readers go by the lock file, so they miss the first commit of a writer that takes no lock.
    /// Beside one, [step aside](Self::step_aside) or open with `NO_LOCK`.
    pub fn await_commit(&self, seen: usize, timeout: Duration) -> Result<bool> {
        let start = Instant::now();
        while self.last_commit()? == seen {
            let waited = start.elapsed();
            if waited >= timeout {
                return Ok(false);
            }
            let pause = (waited / 8).clamp(SHORTEST_PAUSE, LONGEST_PAUSE);
            thread::sleep(pause.min(timeout - waited));
        }
        Ok(true)
    }

    fn last_commit(&self) -> Result<usize> {
        let (_mapped, mut commit) = (self.state().map.hold(), 0);
        // SAFETY: the environment is open and its map is held.
        check(unsafe { ffi::mdb_env_last_commit(self.env(), &mut commit) })?;
        Ok(commit)
    }
}
