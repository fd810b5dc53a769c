//! Answers of the engine that a transaction keeps, because each search would ask for them again.

use std::cell::Cell;

use crate::{Database, DatabaseFlags, ffi};

/// A database, and the sizes of key and value that were last seen in it.
pub(super) type SizeNote = Cell<Option<(ffi::MDB_dbi, [usize; 2])>>;

/// What a reader knows of the database that it used last. In one snapshot, none of it changes.
#[derive(Default)]
pub(crate) struct ReaderNotes {
    pub(super) verified: Cell<Option<(Database, DatabaseFlags)>>,
    pub(super) integer_sizes: SizeNote,
}
