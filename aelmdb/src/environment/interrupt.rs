//! Stopping an environment's work from another thread.

use std::sync::{Arc, Weak};

use super::env::Environment;
use crate::state::Opening;
use crate::support::opaque_handle;

impl Environment {
    /// Sets or clears the interrupt flag, and does nothing else, so a signal handler may call it.
    ///
    /// While it is set, reads, writes, commits of writes, backups, conversions and checks fail
    /// with [`Error::INTERRUPTED`](crate::Error::INTERRUPTED), also those under way. Their
    /// transaction can then only be dropped or reset. A wait for the write lock goes on. All
    /// handles that share the environment share the flag.
    ///
    /// ```
    /// # use aelmdb::{Environment, Error, Transaction};
    /// # let dir = tempfile::tempdir()?;
    /// # let env = Environment::new().open(dir.path())?;
    /// # let db = env.open_db(None)?;
    /// env.set_interrupt(true);
    /// assert_eq!(env.begin_ro_txn()?.get(db, &"key"), Err(Error::INTERRUPTED));
    /// env.set_interrupt(false);
    /// assert_eq!(env.begin_ro_txn()?.get(db, &"key"), Err(Error::NotFound));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn set_interrupt(&self, on: bool) {
        self.state().set_interrupt(on);
    }

    /// A way to set the [interrupt flag](Self::set_interrupt) that borrows nothing and does not
    /// keep the environment open, as suits a thread that waits for Ctrl-C.
    pub fn interrupter(&self) -> Interrupter {
        Interrupter(Arc::downgrade(&self.opening))
    }
}

/// Sets an environment's interrupt flag. See [`Environment::interrupter`].
#[derive(Clone)]
pub struct Interrupter(Weak<Opening>);

opaque_handle!(Interrupter);

impl Interrupter {
    /// Sets the flag, unless the handle that made this is gone. It may take a lock, so call it
    /// from a thread and not from a signal handler.
    pub fn interrupt(&self) {
        if let Some(opening) = self.0.upgrade() {
            opening.env.set_interrupt(true);
        }
    }

    /// Whether the handle that made this still lives.
    pub fn is_attached(&self) -> bool {
        self.0.strong_count() > 0
    }
}
